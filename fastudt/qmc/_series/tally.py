"""Samples, summed into bins of a fixed number. Bins that are all full merge in pairs."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..._resources import require_memory

FINE_BINS = 2048
EXTREMES = 64


class Sample(NamedTuple):
    """Real parts of phase times value. The phase is the first entry of both vectors."""

    values: Array
    monitors: Array


def total(samples: Iterable[Sample]) -> Sample:
    return functools.reduce(lambda a, b: Sample(a[0] + b[0], a[1] + b[1]), samples)


def bin_size(count: int, bins: int) -> int:
    """The least power of two that fits so many samples."""
    return 1 << (max(count - 1, 0) // bins).bit_length()


def filled(bins: Array, count: int) -> Array:
    return bins[: -(-count // bin_size(count, len(bins)))]


class Tally:
    """`arrays` is its whole state.

    coarse : all values, in a few bins
    fine : the monitors, in many
    products : sums of each monitor times itself and times the phase
    extremes : the largest and the smallest values that each monitor has had, the latter negated
    """

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.arrays = arrays

    @classmethod
    def empty(cls, size: int, monitors: int) -> "Tally":
        bins = 64 if size <= 2**17 else 32 if size <= 2**19 else 16
        require_memory(8 * bins * size, f"keeping {bins} bins of {size:,} measured numbers")
        return cls(
            {
                "count": np.zeros((), np.int64),
                "coarse": np.zeros((bins, size)),
                "fine": np.zeros((FINE_BINS, monitors + 1)),
                "products": np.zeros((2, monitors + 1)),
                "extremes": np.full((2 * (monitors + 1), EXTREMES), -np.inf),
            }
        )

    @property
    def count(self) -> int:
        return int(self.arrays["count"])

    @property
    def bin_size(self) -> int:
        """Of the coarse bins."""
        return bin_size(self.count, len(self.arrays["coarse"]))

    def add(self, sample: Sample) -> None:
        from .accumulate import add_sample

        arrays = self.arrays
        bins = arrays["coarse"], arrays["fine"], arrays["products"], arrays["extremes"]
        add_sample(*sample, arrays["count"], *bins)
