"""What compiled code may do with a Sweeper."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload_attribute

from ... import metropolis
from ._inlining import inlined_overload, raises_in_place
from ._intrinsics import advance, describe, move, offer, read, read_beside
from ._overloads import _absent
from ._types import SweeperType


def _dtype_for(sweeper: SweeperType, given: Any, name: str) -> Any:
    """That of the sweeper's phi, if values of the given type fit it."""
    if not isinstance(given, types.Number | types.Boolean):
        raise TypingError(f"{name} must hold numbers, got {given}")
    if isinstance(given, types.Complex) and not sweeper.has_complex_phi:
        raise TypingError(f"{name} is complex, but the sweeper is real: give it a complex phi")
    return np.complex128 if sweeper.has_complex_phi else np.float64


@overload_attribute(SweeperType, "time")
def _time(sweeper: Any) -> Any:
    def time(sweeper: Any) -> Any:
        return int(describe((sweeper._address,), sweeper).real)

    return time


@overload_attribute(SweeperType, "error")
def _error(sweeper: Any) -> Any:
    def error(sweeper: Any) -> Any:
        return describe((sweeper._address,), sweeper).imag

    return error


@overload_attribute(SweeperType, "logdet", inline=raises_in_place)
def _logdet(sweeper: Any) -> Any:
    def logdet(sweeper: Any) -> Any:
        return read((sweeper._address, None, None, 2), sweeper)

    return logdet


@overload_attribute(SweeperType, "phi", inline=raises_in_place)
def _phi(sweeper: Any) -> Any:
    dtype = _dtype_for(sweeper, types.float64, "phi")

    def phi(sweeper: Any) -> Any:
        field = np.empty((sweeper.nt, sweeper.nf), dtype)
        if np.isnan(read((sweeper._address, field, None, 2), sweeper)):
            field[:] = np.nan
        return field

    return phi


@inlined_overload(SweeperType, "greens")
def _greens(sweeper: Any, out: Any = None, after: Any = False) -> Any:
    dtype = types.complex128 if sweeper.is_complex else types.float64
    if not _absent(out) and out not in (dtype[:, ::1], types.complex128[:, ::1]):
        raise TypingError(f"out must be a C-contiguous array of {dtype} with 2 axes, got {out}")

    def allocate(sweeper: Any, out: Any = None, after: Any = False) -> Any:
        return sweeper.greens(np.empty((sweeper.nx, sweeper.nx), dtype), after)

    def fill(sweeper: Any, out: Any = None, after: Any = False) -> Any:
        if out.shape != (sweeper.nx, sweeper.nx):
            raise ValueError("out must have shape (nx, nx)")
        if np.isnan(
            read_beside((sweeper._address, None, out, out.itemsize // 8, bool(after)), sweeper)
        ):
            out[:] = np.nan
        return out

    return allocate if _absent(out) else fill


def _move(sweeper: Any, x: Any, value: Any, accepts: bool) -> Any:
    """Return the ratio. For compiled code only."""
    raise NotImplementedError


@inlined_overload(_move)
def _move_overload(sweeper: Any, x: Any, value: Any, accepts: Any) -> Any:
    def entry_type(given: Any) -> Any:
        return getattr(given, "dtype", given)

    dtype = _dtype_for(sweeper, entry_type(value), "value")
    if not isinstance(entry_type(x), types.Integer) or getattr(x, "ndim", 1) != 1:
        raise TypingError(f"x must be a site or a list of sites, got {x}")

    def one(sweeper: Any, x: Any, value: Any, accepts: Any) -> Any:
        return move((sweeper._address, 1, (np.intp(x),), (dtype(value),), accepts), sweeper)

    def several(sweeper: Any, x: Any, value: Any, accepts: Any) -> Any:
        sites, given = np.asarray(x).astype(np.intp), np.asarray(value).astype(dtype)
        if given.ndim > 1 or (given.ndim == 1 and given.size != sites.size):
            raise ValueError("value must have the shape of x")
        values = np.zeros(sites.size, dtype) + given.ravel()
        return move((sweeper._address, sites.size, sites, values, accepts), sweeper)

    return one if isinstance(x, types.Integer) else several


@inlined_overload(SweeperType, "ratio")
def _ratio(sweeper: Any, x: Any, value: Any) -> Any:
    def whole(sweeper: Any, x: Any, value: Any) -> Any:
        return _move(sweeper, x, value, False)

    def real(sweeper: Any, x: Any, value: Any) -> Any:
        return _move(sweeper, x, value, False).real

    return whole if sweeper.is_complex else real


@inlined_overload(SweeperType, "accept")
def _accept(sweeper: Any, x: Any, value: Any) -> Any:
    def accept(sweeper: Any, x: Any, value: Any) -> Any:
        _move(sweeper, x, value, True)

    return accept


@inlined_overload(SweeperType, "advance")
def _advance(sweeper: Any) -> Any:
    def step(sweeper: Any) -> Any:
        advance((sweeper._address,), sweeper)

    return step


def _turns(order: Any, shape: Any) -> Any:
    """An order as the kernels take it. For compiled code only."""
    raise NotImplementedError


@inlined_overload(_turns)
def _turns_overload(order: Any, shape: Any) -> Any:
    def none(order: Any, shape: Any) -> Any:
        return None

    def narrowed(order: Any, shape: Any) -> Any:
        if order.shape != shape:
            raise ValueError("order must have shape (nt, nx), or (nt, nf) with layers")
        inside = np.minimum(np.maximum(order.astype(np.int64), -1), shape[1])
        return np.ascontiguousarray(inside.astype(np.intc))

    if _absent(order):
        return none
    if getattr(order, "ndim", 0) != 2 or not isinstance(order.dtype, types.Integer):
        raise TypingError(f"order must be an array of integers with two axes, got {order}")
    return narrowed


@inlined_overload(metropolis)
def _metropolis(
    sweepers: Any, proposals: Any, thresholds: Any, steps: Any = None, order: Any = None
) -> Any:
    member = getattr(sweepers, "dtype", None)
    if not isinstance(member, SweeperType):
        raise TypingError(f"sweepers must be a tuple or list of like sweepers, got {sweepers}")
    given = getattr(proposals, "dtype", None)
    if isinstance(proposals, types.Array):
        given = proposals.copy(ndim=proposals.ndim - 1)
    for name, array in (("each of proposals", given), ("thresholds", thresholds)):
        if not isinstance(array, types.Array) or array.ndim != 2:
            raise TypingError(f"{name} must be an array with two axes, (nt, nx), got {array}")
    if isinstance(thresholds.dtype, types.Complex):
        raise TypingError("thresholds must be real")
    dtype = _dtype_for(member, given.dtype, "proposals")  # type: ignore[union-attr]

    def run(
        sweepers: Any, proposals: Any, thresholds: Any, steps: Any = None, order: Any = None
    ) -> Any:
        if len(sweepers) == 0 or len(proposals) != len(sweepers):
            raise ValueError("there must be one array of proposals for each sweeper")
        shape = (sweepers[0].nt, sweepers[0].nf)
        if thresholds.shape != shape:
            raise ValueError("thresholds must have shape (nt, nx), or (nt, nf) with layers")
        values = [np.ascontiguousarray(np.asarray(each, dtype)) for each in proposals]
        offers = np.empty((len(sweepers), 2), np.intp)
        for i in range(len(sweepers)):
            if values[i].shape != shape:
                raise ValueError(
                    "each of proposals must have shape (nt, nx), or (nt, nf) with layers"
                )
            offers[i, 0], offers[i, 1] = sweepers[i]._address, values[i].ctypes.data
        bounds = np.ascontiguousarray(np.asarray(thresholds, np.float64))
        accepted, count = np.zeros(shape, np.bool_), shape[0] if steps is None else steps
        turns = _turns(order, shape)
        offer((len(sweepers), offers, bounds, turns, count, accepted), (sweepers, values))
        return accepted

    return run
