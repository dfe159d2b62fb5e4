"""The bookkeeping of one sample, as Numba kernels: NumPy's calls would cost more than a pass."""

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from .sums import ACROSS, ALONG, CHARGE, DENSITY, DOUBLE, PAIR


@kernel
def add_monitors(monitors: Array, products: Array, extremes: Array) -> None:
    """See Tally."""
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


@kernel
def correlations_of(
    phase: float,
    sites: Array,
    pairs: Array,
    shares: Array,
    monitored: Array,
    along_axis: bool,
    flips: Array,
) -> tuple[Array, Array]:
    """Those of spins, charges and pairs; and their monitors, with that of the anisotropy.

    With `flips`, the signs of the sublattices, pairs and charges are components of one pseudospin.
    """
    density, double, nx = sites[DENSITY], sites[DOUBLE], sites.shape[1]
    arrays, monitors = np.empty((3, nx, nx)), np.zeros(4)
    for x in range(nx):
        for y in range(nx):
            along = shares[x, y] * pairs[ALONG, x, y] + shares[y, x] * pairs[ALONG, y, x]
            across = shares[x, y] * pairs[ACROSS, x, y] + shares[y, x] * pairs[ACROSS, y, x]
            charge = shares[x, y] * pairs[CHARGE, x, y] + shares[y, x] * pairs[CHARGE, y, x]
            spin, pair = along if along_axis else (along + 2 * across) / 3, pairs[PAIR, x, y]
            if len(flips):
                pair = flips[x] * flips[y] * (charge - (density[x] + density[y]) + phase) / 2
            if x == y:
                spin, charge = (density[x] - 2 * double[x]) / 4, density[x] + 2 * double[x]
                pair = double[x]
            elif not along_axis:
                monitors[3] += monitored[x, y] * (along - across)
            monitors[0] += monitored[x, y] * spin
            monitors[1] += monitored[x, y] * charge
            monitors[2] += (monitored[x, y] + 1 / nx) * pair
            arrays[0, x, y], arrays[1, x, y], arrays[2, x, y] = spin, charge, pair
    return arrays, monitors
