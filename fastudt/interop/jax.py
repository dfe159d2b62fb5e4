"""logdet as a differentiable JAX function."""

import functools
from typing import Any

import numpy as np

from .._matrix import FermionMatrix, core_of
from .._optional import require
from . import _batch

jax = require("jax")

__all__ = ["logdet"]

DOUBLE = (np.float64, np.complex128)
SINGLE_PRECISION = (
    "JAX is in single precision (float32), which is refused: "
    'call jax.config.update("jax_enable_x64", True) first'
)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _evaluate(matrix: FermionMatrix, wanted: tuple[bool, ...], inputs: list[Any]) -> Any:
    batch = np.broadcast_shapes(*_batch.batch_shapes(inputs))
    shapes = _batch.result_shapes(batch, inputs, wanted)

    def on_host(given: list[Any]) -> list[Any]:
        arrays = jax.tree.map(np.asarray, given)
        # JAX narrows the arguments on a thread that does not share the caller's setting.
        if any(each.dtype not in DOUBLE for each in jax.tree.leaves(arrays)):
            raise TypeError(SINGLE_PRECISION)
        return _batch.evaluate(matrix, arrays, wanted)

    # Outside every transform, errors keep their type.
    if not any(isinstance(each, jax.core.Tracer) for each in inputs):
        return [jax.numpy.asarray(result) for result in on_host(inputs)]
    results = [jax.ShapeDtypeStruct(shape, np.complex128) for shape in shapes]
    return jax.pure_callback(on_host, results, inputs, vmap_method="expand_dims")


@_evaluate.defjvp
def _refuse_second_derivative(*_: Any) -> None:
    raise TypeError(_batch.NO_SECOND_DERIVATIVE)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _logdet(matrix: FermionMatrix, inputs: list[Any]) -> Any:
    return _evaluate(matrix, (False,) * 4, inputs)[0]


@functools.partial(_logdet.defjvp, symbolic_zeros=True)
def _with_change(matrix: FermionMatrix, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """JAX transposes this itself, and so applies its own rule for complex gradients."""
    zero = type(None) | jax.custom_derivatives.SymbolicZero
    wanted = tuple(not isinstance(tangent, zero) for tangent in tangents[0])
    value, *derivatives = _evaluate(matrix, wanted, primals[0])
    changes = (
        (derivatives[index] * tangents[0][index]).sum(tuple(range(-_batch.RANKS[index], 0)))
        for index in np.flatnonzero(wanted)
    )
    return value, sum(changes, jax.numpy.zeros_like(value))


def _in_double_precision(value: Any, name: str) -> Any:
    if value is None:
        return None
    array = jax.numpy.asarray(value)
    if not jax.numpy.issubdtype(array.dtype, np.inexact):
        return array.astype(np.float64)
    if array.dtype not in DOUBLE:
        raise TypeError(
            f"{name} is {array.dtype}, but single precision is refused: give float64 or complex128"
        )
    return array


def logdet(
    matrix: FermionMatrix, phi: Any = None, *, kappa: Any = None, mu: Any = None, slices: Any = None
) -> Any:
    """Return log det M for each member of a batch, with stable first derivatives.

    The work is done on the CPU, and the matrix's threads share a batch. JAX must be in double
    precision.

    Parameters
    ----------
    matrix : FermionMatrix
        Under ``jax.jit``, a static argument or part of a closure.
    phi : array_like, shape (..., nt, nx), optional
        float64 or complex128.
    kappa : array_like, shape (..., nx, nx), optional
    mu : array_like, shape (...), optional
    slices : array_like, shape (..., nt, nx, nx), optional
        Each takes the place of the matrix's own, so that gradients flow to it. `kappa` must be
        Hermitian. The leading axes of all inputs broadcast.

    Returns
    -------
    jax.Array, shape (...), complex128

    Examples
    --------
    >>> jax.config.update("jax_enable_x64", True)
    >>> matrix = FermionMatrix([[0.0]], 1, 1, basis="spin")
    >>> jax.grad(lambda phi: logdet(matrix, phi).real)(np.zeros((1, 1))).tolist()
    [[0.5]]
    """
    shape = core_of(matrix).shape
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise TypeError(SINGLE_PRECISION)
    given = (np.zeros(shape) if phi is None else phi, kappa, mu, slices)
    inputs = list(map(_in_double_precision, given, _batch.NAMES))
    _batch.check_shapes(matrix, [None if each is None else each.shape for each in inputs])
    # vmap puts its axis first in each input, so all need the same number of batch axes.
    ranks = [len(each) for each in _batch.batch_shapes(inputs)]
    aligned = [
        None if each is None else each[(None,) * (max(ranks) - rank)]
        for each, rank in zip(inputs, ranks, strict=True)
    ]
    return _logdet(matrix, aligned)
