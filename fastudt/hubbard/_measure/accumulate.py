"""The bookkeeping of one sample, as Numba kernels: NumPy's calls would cost more than a pass."""

import numpy as np

from ..._checks import Array
from ..._compile import kernel


@kernel
def add_monitors(monitors: Array, products: Array, extremes: Array) -> None:
    """See Tally."""
    count, sign = len(monitors), 1 if monitors[0] >= 0 else -1
    for i in range(count):
        products[0, i] += monitors[i] * monitors[i]
        products[1, i] += monitors[i] * monitors[0]
        # Without the sign of the phase, so that the extremes are those of the value.
        for row, value in ((i, sign * monitors[i]), (count + i, -sign * monitors[i])):
            least = np.argmin(extremes[row])
            extremes[row, least] = np.maximum(extremes[row, least], value)


@kernel
def pack_equal_time(
    phase: float,
    sites: Array,
    pairs: Array,
    shares: Array,
    monitored: Array,
    along_axis: bool,
    flips: Array,
    values: Array,
) -> Array:
    """Fill in the spin, charge and pair correlations, as the layout has them, after the phase.

    Return their monitors, and that of the anisotropy. With `flips`, the signs of the sublattices,
    pairs and charges are components of one pseudospin.
    """
    (_, density, double), nx = sites, sites.shape[1]
    triangle, monitors, at = nx * (nx + 1) // 2, np.zeros(4), 1
    values[0] = phase
    for x in range(nx):
        for y in range(nx):
            along = shares[x, y] * pairs[0, x, y] + shares[y, x] * pairs[0, y, x]
            across = shares[x, y] * pairs[1, x, y] + shares[y, x] * pairs[1, y, x]
            charge = shares[x, y] * pairs[2, x, y] + shares[y, x] * pairs[2, y, x]
            spin, pair = along if along_axis else (along + 2 * across) / 3, pairs[3, x, y]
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
            values[1 + 2 * triangle + x * nx + y] = pair
            if y >= x:
                values[at], values[at + triangle], at = spin, charge, at + 1
    return monitors
