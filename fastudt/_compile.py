"""Numba's decorator, as all of the package's Numba kernels use it."""

from collections.abc import Callable
from typing import Any

from ._optional import require


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, and cache wherever there is a folder to write to."""
    njit = require("numba").njit
    try:
        return njit(cache=True, nogil=True)(function)
    except RuntimeError:
        return njit(nogil=True)(function)


def compiled_for(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """For arguments of the very same types, which Numba is slow to find for a sweeper."""
    compiled: Callable[..., Any] = function.compile(tuple(map(require("numba").typeof, arguments)))
    return compiled
