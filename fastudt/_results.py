"""Memory for results.

Fresh pages from the system can cost as much as the Green's functions written to them, so the
blocks of the last few large results are used again once nothing refers to them.
"""

import collections
import contextlib
import math
import mmap
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ._resources import memory_limit, require_memory

SMALLEST_REUSED = 2**18
SMALLEST_RECLAIMABLE = 2**25  # malloc, too, keeps smaller blocks


class _Lease:
    """The base of one result array: it goes when the array and all its views have gone."""

    spare: ClassVar[collections.deque[mmap.mmap]] = collections.deque(maxlen=6)
    # Lets the system take the pages back whenever it is short of memory.
    reclaim: ClassVar[int | None] = getattr(mmap, "MADV_FREE", None)

    def __init__(self, block: mmap.mmap, shape: tuple[int, ...], dtype: type) -> None:
        self.block = block
        self.__array_interface__ = np.frombuffer(block, dtype).reshape(shape).__array_interface__

    def __del__(self) -> None:
        if len(self.block) >= SMALLEST_RECLAIMABLE:
            if self.reclaim is None:
                return
            try:
                self.block.madvise(self.reclaim)
            except OSError:
                return
        self.spare.append(self.block)


def _block_of(size: int) -> mmap.mmap:
    for block in _Lease.spare.copy():
        # remove() fails if another thread was faster.
        with contextlib.suppress(ValueError):
            if len(block) == size:
                _Lease.spare.remove(block)
                return block
    if size >= SMALLEST_RECLAIMABLE:
        _Lease.spare.clear()
    try:
        block = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"a result needs {size / 2**30:,.1f} GiB: {error}") from None
    with contextlib.suppress(AttributeError, OSError):
        block.madvise(mmap.MADV_HUGEPAGE)
    return block


def new_result(shape: tuple[int, ...], is_complex: bool) -> NDArray[Any]:
    """An uninitialised float64 or complex128 array, if it fits in memory."""
    dtype = np.complex128 if is_complex else np.float64
    size = math.prod(shape) * (16 if is_complex else 8)
    if size < SMALLEST_REUSED:
        return np.empty(shape, dtype)
    if size > memory_limit():
        require_memory(size, f"a result of shape {shape}")
    return np.asarray(_Lease(_block_of(size), shape, dtype))
