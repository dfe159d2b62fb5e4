"""logdet as a differentiable PyTorch function.

An operator hides the kernels from the compiler, and a Function around it serves the transforms.
"""

from typing import Any

from .._matrix import FermionMatrix, core_of, matrix_with_key
from .._optional import require
from . import _batch

torch = require("torch")

__all__ = ["logdet"]


@torch.library.custom_op(
    "fastudt::logdet",
    mutates_args=(),
    schema="(SymInt key, bool[] wanted, Tensor phi, Tensor? kappa, Tensor? mu, Tensor? slices)"
    " -> (Tensor, Tensor, Tensor, Tensor, Tensor)",
)
def _operator(key: int, wanted: list[bool], *inputs: Any) -> tuple[Any, ...]:
    arrays = [None if each is None else _as_array(each) for each in inputs]
    results = _batch.evaluate(matrix_with_key(key), arrays, wanted)
    return tuple(torch.from_numpy(result).to(inputs[0].device) for result in results)


@_operator.register_fake
def _empty_results(key: int, wanted: list[bool], *inputs: Any) -> tuple[Any, ...]:
    batch = tuple(torch.broadcast_shapes(*_batch.batch_shapes(inputs)))
    shapes = _batch.result_shapes(batch, inputs, wanted)
    return tuple(inputs[0].new_empty(shape, dtype=torch.complex128) for shape in shapes)


def _as_array(tensor: Any) -> Any:
    wide = torch.complex128 if tensor.is_complex() else torch.float64
    return tensor.to("cpu", wide).numpy(force=True)


class _LastDerivative(torch.autograd.Function):  # type: ignore[name-defined]
    """Makes a derivative depend on the inputs, so that no second one passes for zero."""

    generate_vmap_rule = True

    @staticmethod
    def forward(derivative: Any, *inputs: Any) -> Any:
        return derivative.clone()

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def backward(*_: Any) -> None:
        raise RuntimeError(_batch.NO_SECOND_DERIVATIVE)

    jvp = backward


class _Logdet(torch.autograd.Function):  # type: ignore[name-defined]
    """`wanted` has a bit for each input whose derivative should be found on the way."""

    @staticmethod
    def forward(key: int, wanted: int, *inputs: Any) -> Any:
        return _operator(key, [bool(wanted >> index & 1) for index in range(4)], *inputs)

    @staticmethod
    def setup_context(ctx: Any, arguments: Any, results: Any) -> None:
        ctx.key, ctx.wanted, *inputs = arguments
        # The key alone would not keep the matrix alive.
        ctx.matrix = matrix_with_key(ctx.key) if isinstance(ctx.key, int) else None
        ctx.mark_non_differentiable(*results[1:])
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*inputs, *results[1:])
        ctx.save_for_forward(*inputs, *results[1:])

    @staticmethod
    def backward(ctx: Any, upstream: Any, *_: Any) -> tuple[Any, ...]:
        gradients: list[Any] = [None] * 4
        needed = [need and upstream is not None for need in ctx.needs_input_grad[2:]]
        for index, given, derivative in _derivatives(ctx, needed):
            # PyTorch wants the conjugate of a holomorphic derivative.
            terms = upstream[(..., *[None] * _batch.RANKS[index])] * derivative.conj()
            total = (terms if given.is_complex() else terms.real).sum_to_size(given.shape)
            gradients[index] = total.to(given.device, given.dtype)
        return None, None, *gradients

    @staticmethod
    def jvp(ctx: Any, _key: None, _wanted: None, *tangents: Any) -> tuple[Any, ...]:
        change = 0
        for index, _, derivative in _derivatives(ctx, [each is not None for each in tangents]):
            terms = (derivative * tangents[index])[..., None]
            change += terms.flatten(-1 - _batch.RANKS[index]).sum(-1)
        return change, None, None, None, None

    @staticmethod
    def vmap(info: Any, axes: Any, key: int, wanted: int, *inputs: Any) -> tuple[Any, Any]:
        """The mapped axis becomes the first of the batch."""
        moved = [
            None if each is None else each[None] if axis is None else each.movedim(axis, 0)
            for each, axis in zip(inputs, axes[2:], strict=True)
        ]
        ranks = [len(shape) for shape in _batch.batch_shapes(moved)]
        aligned = [
            None if each is None else each[(slice(None), *[None] * (max(ranks) - rank))]
            for each, rank in zip(moved, ranks, strict=True)
        ]
        return _Logdet.apply(key, wanted | _tracked(inputs), *aligned), (0,) * 5


def _bits(flags: Any) -> int:
    return sum(1 << index for index, flag in enumerate(flags) if flag)


def _tracked(inputs: Any) -> int:
    tracked = _bits(each is not None and each.requires_grad for each in inputs)
    return tracked if torch.is_grad_enabled() else 0


def _derivatives(ctx: Any, needed: list[bool]) -> list[tuple[int, Any, Any]]:
    """The place, the input and the derivative. Those not foreseen are found now."""
    saved = ctx.saved_tensors
    inputs, derivatives = saved[:4], saved[4:]
    if _bits(needed) & ~ctx.wanted:
        derivatives = _Logdet.apply(ctx.key, _bits(needed), *inputs)[1:]
    return [
        (index, inputs[index], _LastDerivative.apply(derivatives[index], *inputs))
        for index in range(4)
        if needed[index]
    ]


@torch.compiler.allow_in_graph
def _logdet(key: int, *inputs: Any) -> Any:
    return _Logdet.apply(key, _tracked(inputs), *inputs)[0]


def logdet(
    matrix: FermionMatrix, phi: Any = None, *, kappa: Any = None, mu: Any = None, slices: Any = None
) -> Any:
    """Return log det M for each member of a batch, with stable first derivatives.

    The work is done on the CPU in double precision, and the matrix's threads share a batch.

    Parameters
    ----------
    matrix : FermionMatrix
    phi : torch.Tensor, shape (..., nt, nx), optional
        Real or complex.
    kappa : torch.Tensor, shape (..., nx, nx), optional
    mu : torch.Tensor, shape (...), optional
    slices : torch.Tensor, shape (..., nt, nx, nx), optional
        Each takes the place of the matrix's own, so that gradients flow to it. `kappa` must be
        Hermitian. The leading axes of all inputs broadcast.

    Returns
    -------
    torch.Tensor, shape (...), complex128
        On the device of `phi`.

    Examples
    --------
    >>> phi = torch.zeros(3, 1, 1, requires_grad=True)
    >>> logdet(FermionMatrix([[0.0]], 1, 1, basis="spin"), phi).real.sum().backward()
    >>> phi.grad.flatten()
    tensor([0.5000, 0.5000, 0.5000])
    """
    core = core_of(matrix)
    inputs = [torch.zeros(core.shape) if phi is None else phi, kappa, mu, slices]
    for name, each in zip(_batch.NAMES, inputs, strict=True):
        if each is not None and not isinstance(each, torch.Tensor):
            raise TypeError(f"{name} must be a torch.Tensor, got {type(each).__name__}")
    _batch.check_shapes(matrix, [None if each is None else tuple(each.shape) for each in inputs])
    return _logdet(core.key, *inputs)
