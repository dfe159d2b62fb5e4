"""What compiled code may do with a Stack."""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from ._inlining import inlined_overload
from ._intrinsics import read_stack, replace
from ._overloads import _absent, _clean
from ._types import StackType


def _check_index(i: Any) -> None:
    if not isinstance(i, types.Integer):
        raise TypingError(f"i must be an integer, got {i}")


def _dtype_of(stack: StackType) -> Any:
    return types.complex128 if stack.is_complex else types.float64


@overload(len, strict=False)
def _length(stack: Any) -> Any:
    return (lambda stack: stack._count) if isinstance(stack, StackType) else None


@overload(operator.setitem, strict=False)
def _replace(stack: Any, i: Any, matrix: Any) -> Any:
    if not isinstance(stack, StackType):
        return None
    _check_index(i)
    if not (isinstance(matrix, types.Array) and matrix.ndim == 2):
        raise TypingError(f"matrix must be an array with two axes, (nx, nx), got {matrix}")
    if isinstance(matrix.dtype, types.Complex) and not stack.is_complex:
        raise TypingError("the matrix is complex, but the stack is real")

    def assign(stack: Any, i: Any, matrix: Any) -> Any:
        if matrix.shape != (stack.nx, stack.nx):
            raise ValueError("matrix must have shape (nx, nx)")
        if not -len(stack) <= i < len(stack):
            raise IndexError("i must be from -len(stack) to len(stack) - 1")
        values = _clean(matrix)
        replace((stack._address, np.intp(i) % len(stack), values, values.itemsize // 8), stack)

    return assign


@inlined_overload(StackType, "greens")
def _greens(stack: Any, i: Any, out: Any = None) -> Any:
    dtype = _dtype_of(stack)
    _check_index(i)
    if not _absent(out) and out not in (dtype[:, ::1], types.complex128[:, ::1]):
        raise TypingError(f"out must be a C-contiguous array of {dtype} with 2 axes, got {out}")

    def allocate(stack: Any, i: Any, out: Any = None) -> Any:
        return stack.greens(i, np.empty((stack.nx, stack.nx), dtype))

    def fill(stack: Any, i: Any, out: Any = None) -> Any:
        if out.shape != (stack.nx, stack.nx):
            raise ValueError("out must have shape (nx, nx)")
        if np.isnan(read_stack((stack._address, i, out, None, out.itemsize // 8), stack)):
            out[:] = np.nan
        return out

    return allocate if _absent(out) else fill


@inlined_overload(StackType, "displaced")
def _displaced(stack: Any, i: Any) -> Any:
    dtype = _dtype_of(stack)
    _check_index(i)

    def displaced(stack: Any, i: Any) -> Any:
        both = np.empty((2, stack.nx, stack.nx), dtype)
        if np.isnan(read_stack((stack._address, i, both[0], both[1], both.itemsize // 8), stack)):
            both[:] = np.nan
        return both[0], both[1]

    return displaced


@inlined_overload(StackType, "logdet")
def _logdet(stack: Any) -> Any:
    def logdet(stack: Any) -> Any:
        return read_stack((stack._address, 0, None, None, 2), stack)

    return logdet
