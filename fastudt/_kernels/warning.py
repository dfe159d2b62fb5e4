"""The warning that the kernels issue, and a way to collect it that is safe between threads."""

import contextlib
import contextvars
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than `tol`. The message gives the error and its cause."""

    __module__ = "fastudt"


class Inaccuracy(NamedTuple):
    message: str
    error: float


_collected = contextvars.ContextVar[list[Inaccuracy] | None]("inaccuracies", default=None)


def warn_inaccurate(message: str, stacklevel: int, error: float = math.inf) -> None:
    """`stacklevel` counts from the caller."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, AccuracyWarning, stacklevel + 1)
    else:
        collected.append(Inaccuracy(message, error))


@contextlib.contextmanager
def collecting_inaccuracies() -> Iterator[list[Inaccuracy]]:
    """Of this thread alone. `warnings.catch_warnings` would change the filters of all threads."""
    collected: list[Inaccuracy] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
