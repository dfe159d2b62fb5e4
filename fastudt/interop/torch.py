"""logdet as a differentiable PyTorch function."""

import math
from typing import Any

import numpy as np

from .._checks import Array
from .._matrix import FermionMatrix, core_of
from .._optional import require

torch = require("torch")

__all__ = ["logdet"]


def _evaluate(matrix: FermionMatrix, fields: Array, with_forces: bool) -> tuple[Array, Array]:
    values = np.empty(fields.shape[:-2], np.complex128)
    forces = np.empty(fields.shape if with_forces else 0, np.complex128)
    for index in np.ndindex(values.shape):
        try:
            if with_forces:
                values[index], _ = matrix.logdet_and_forces(fields[index], out=forces[index])
            else:
                values[index] = matrix.logdet(fields[index])
        except ValueError as error:
            if math.prod(values.shape) > 1:
                error.add_note(f"in the field at batch index {index}")
            raise
    return values, forces


class _Logdet(torch.autograd.Function):  # type: ignore[name-defined]
    @staticmethod
    def forward(ctx: Any, phi: Any, matrix: FermionMatrix, with_forces: bool) -> Any:
        wide = phi.to("cpu", torch.complex128 if phi.is_complex() else torch.float64)
        values, forces = _evaluate(matrix, wide.numpy(force=True), with_forces)
        ctx.save_for_backward(torch.from_numpy(forces).to(phi.device))
        ctx.dtype = phi.dtype
        return torch.from_numpy(values).to(phi.device)

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> tuple[Any, None, None]:
        if torch.is_grad_enabled():
            raise RuntimeError("fastudt's logdet has no second derivative; use create_graph=False")
        # PyTorch wants the conjugate of a holomorphic derivative.
        gradient = upstream[..., None, None] * ctx.saved_tensors[0].conj()
        return (gradient if ctx.dtype.is_complex else gradient.real).to(ctx.dtype), None, None


def logdet(matrix: FermionMatrix, phi: Any = None) -> Any:
    """Return log det M for each field of a batch; the backward pass is the stable forces.

    Parameters
    ----------
    matrix : FermionMatrix
    phi : torch.Tensor, shape (..., nt, nx), optional
        Real or complex. The work is done on the CPU in double precision.

    Returns
    -------
    torch.Tensor, shape (...), complex128
        On the device of `phi`. It has first derivatives only.

    Examples
    --------
    >>> phi = torch.zeros(3, 1, 1, requires_grad=True)
    >>> logdet(FermionMatrix([[0.0]], 1, 1, basis="spin"), phi).real.sum().backward()
    >>> phi.grad.flatten()
    tensor([0.5000, 0.5000, 0.5000])
    """
    shape = core_of(matrix).shape
    if phi is None:
        phi = torch.zeros(shape)
    if not isinstance(phi, torch.Tensor):
        raise TypeError(f"phi must be a torch.Tensor, got {type(phi).__name__}")
    if tuple(phi.shape[-2:]) != shape:
        hint = "; its transpose would fit" if tuple(phi.shape[-2:]) == shape[::-1] else ""
        raise ValueError(
            f"phi must have shape (..., nt, nx) ending in {shape}, got {tuple(phi.shape)}{hint}"
        )
    return _Logdet.apply(phi, matrix, phi.requires_grad and torch.is_grad_enabled())
