"""The methods of FermionMatrix that compiled code may call.

Numba insists that an overload and its implementation have equal signatures, annotations too.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from ._inlining import inlined_overload
from ._intrinsics import evaluate
from ._types import MatrixType


def _absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _check_field(phi: Any) -> None:
    if _absent(phi):
        return
    if not isinstance(phi, types.Array) or not isinstance(phi.dtype, types.Number | types.Boolean):
        raise TypingError(f"phi must be an array of numbers or None, got {phi}")
    if phi.ndim != 2:
        raise TypingError(f"phi must have two axes, (nt, nx), got {phi}")


def _result_dtype(matrix: MatrixType, phi: Any, out: Any, ndim: int) -> Any:
    """Types alone decide here, where Python looks at the values."""
    _check_field(phi)
    is_complex = (
        matrix.is_complex
        or (matrix.has_complex_couplings and (ndim == 2 or not _absent(phi)))
        or (not _absent(phi) and isinstance(phi.dtype, types.Complex))
    )
    allowed = [types.complex128] if is_complex else [types.float64, types.complex128]
    if not _absent(out) and not (
        isinstance(out, types.Array)
        and out.dtype in allowed
        and (out.ndim, out.layout, out.mutable, out.aligned) == (ndim, "C", True, True)
    ):
        raise TypingError(
            f"out must be a writable C-contiguous array of {allowed[0]} with {ndim} axes, got {out}"
        )
    return np.complex128 if is_complex else np.float64


def _clean(phi: Any) -> Any:
    """The field as the kernels read it. For compiled code only."""
    raise NotImplementedError


@overload(_clean, strict=False)
def _clean_overload(phi: Any) -> Any:
    if _absent(phi):
        return lambda phi: None
    if phi.dtype in (types.float64, types.complex128) and phi.layout == "C" and phi.aligned:
        return lambda phi: phi
    dtype = np.complex128 if isinstance(phi.dtype, types.Complex) else np.float64
    return lambda phi: np.ascontiguousarray(phi.astype(dtype))


@inlined_overload(MatrixType, "logdet")
def _logdet(matrix: Any, phi: Any = None) -> Any:
    _check_field(phi)

    def logdet(matrix: Any, phi: Any = None) -> Any:
        return evaluate(matrix, _clean(phi), None, False)[1]

    return logdet


@inlined_overload(MatrixType, "logdet_and_forces")
def _logdet_and_forces(matrix: Any, phi: Any = None, out: Any = None) -> Any:
    dtype = _result_dtype(matrix, phi, out, 2)

    def allocate(matrix: Any, phi: Any = None, out: Any = None) -> Any:
        return matrix.logdet_and_forces(phi, np.empty((matrix.nt, matrix.nf), dtype))

    def fill(matrix: Any, phi: Any = None, out: Any = None) -> Any:
        return evaluate(matrix, _clean(phi), out, False)[1], out

    return allocate if _absent(out) else fill


@inlined_overload(MatrixType, "forces")
def _forces(matrix: Any, phi: Any = None, out: Any = None) -> Any:
    _result_dtype(matrix, phi, out, 2)

    def forces(matrix: Any, phi: Any = None, out: Any = None) -> Any:
        return matrix.logdet_and_forces(phi, out)[1]

    return forces


@inlined_overload(MatrixType, "equal_time_greens")
def _equal_time_greens(matrix: Any, phi: Any = None, out: Any = None) -> Any:
    dtype = _result_dtype(matrix, phi, out, 3)

    def allocate(matrix: Any, phi: Any = None, out: Any = None) -> Any:
        return matrix.equal_time_greens(phi, np.empty((matrix.nt, matrix.nx, matrix.nx), dtype))

    def fill(matrix: Any, phi: Any = None, out: Any = None) -> Any:
        evaluate(matrix, _clean(phi), out, False)
        return out

    return allocate if _absent(out) else fill
