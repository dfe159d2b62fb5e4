"""The bookkeeping of one sample, as Numba kernels: NumPy's calls would cost more than a pass."""

import numpy as np

from ..._checks import Array
from ..._compile import kernel


@kernel
def _add_to_bin(values: Array, earlier: int, bins: Array) -> None:
    """After so many samples."""
    size, (count, width) = 1, bins.shape
    while size * count <= earlier:
        size *= 2
    for index in range(count if earlier == size * count // 2 and size > 1 else 0):
        for i in range(width):
            is_kept = 2 * index < count
            bins[index, i] = bins[2 * index, i] + bins[2 * index + 1, i] if is_kept else 0.0
    for i in range(width):
        bins[earlier // size, i] += values[i]


@kernel
def add_sample(
    values: Array,
    monitors: Array,
    samples: Array,
    coarse: Array,
    fine: Array,
    products: Array,
    extremes: Array,
) -> None:
    """See Tally."""
    _add_to_bin(values, samples[()], coarse)
    _add_to_bin(monitors, samples[()], fine)
    samples[()] += 1
    count, sign = len(monitors), 1 if monitors[0] >= 0 else -1
    for i in range(count):
        products[0, i] += monitors[i] * monitors[i]
        products[1, i] += monitors[i] * monitors[0]
        # The mean so far, and what this sample adds to it: a phase alone makes no extreme.
        mean = products[1, i] / products[0, 0] if products[0, 0] else 0.0
        own = sign * monitors[i] + (1 - abs(monitors[0])) * mean
        for row, value in ((i, own), (count + i, -own)):
            least = np.argmin(extremes[row])
            extremes[row, least] = np.maximum(extremes[row, least], value)


@kernel
def add_by_class(array: Array, labels: Array, shares: Array, sums: Array) -> None:
    for x in range(len(array)):
        for y in range(len(array)):
            sums[labels[x, y]] += shares[x, y] * array[x, y]
