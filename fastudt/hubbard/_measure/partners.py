"""The correlator of pairs on sites, as Numba kernels. It has the heaviest tail of all.

So each term is also averaged over three partners of the field, which differ from it at the term's
own two ends: on the site x at the later time, on the site y at the origin, or on both.
"""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from ...qmc._series.accumulate import add_by_class
from .._models.coupling import ALIKE
from .wick import HOLE, PARTICLE, Origin, density, load_lines

WEIGHT, FACTORS, RATIOS = 0, 1, 3  # rows; the last two have one for each spin


@kernel
def _load_partners(origin: Origin, changes: Array, weights: Array, t: int, result: Array) -> None:
    """For each site: the partner's own weight, and what it does to a particle and a determinant."""
    for x in range(result.shape[1]):
        factor, is_charge = np.exp(changes[t, x]), origin.species == ALIKE
        result[WEIGHT, x] = weights[t, x] / factor if is_charge else weights[t, x]
        for spin in range(2):
            result[FACTORS + spin, x] = own = factor if is_charge or not spin else 1 / factor
            result[RATIOS + spin, x] = 1 + (own - 1) * density(origin, spin, t, x, x)


@kernel
def _ratio_of_both(later: Array, first: Array, lines: Array, spin: int, x: int, y: int) -> Any:
    growth = (later[FACTORS + spin, x] - 1) * (first[FACTORS + spin, y] - 1)
    loop = lines[spin, HOLE, x, y] * lines[spin, PARTICLE, x, y]
    return later[RATIOS + spin, x] * first[RATIOS + spin, y] + growth * loop


@kernel
def add_site_pairs(
    origin: Origin, changes: Array, weights: Array, reduction: tuple[Array, Array], sums: Array
) -> None:
    """The partner of a value has psi + changes, and `weights` times the field's own weight."""
    times, nx, _ = origin.columns[0].shape
    lines, block = np.empty((2, 2, nx, nx), sums.dtype), np.empty((nx, nx), sums.dtype)
    first, later = np.empty((5, nx), sums.dtype), np.empty((5, nx), sums.dtype)
    _load_partners(origin, changes, weights, origin.source, first)
    for delay in range(times - 1, -1, -1):
        _load_partners(origin, changes, weights, load_lines(origin, delay, lines), later)
        if delay == 0:  # the two partners could be one and the same
            first[WEIGHT] = 0
        for x in range(nx):
            weight = later[WEIGHT, x]
            at_x = 1 + abs(weight * later[RATIOS, x] * later[RATIOS + 1, x])
            for y in range(nx):
                both = weight * _ratio_of_both(later, first, lines, 0, x, y)
                both *= _ratio_of_both(later, first, lines, 1, x, y)
                at_y = abs(first[RATIOS, y] * first[RATIOS + 1, y]) + abs(both)
                ends = 1 + first[WEIGHT, y] * first[FACTORS, y] * first[FACTORS + 1, y]
                share = (1 + weight) * ends * (1 / (at_x + abs(first[WEIGHT, y]) * at_y))
                pair = lines[0, PARTICLE, x, y] * lines[1, PARTICLE, x, y]
                block[x, y] = origin.phase * share * pair
        add_by_class(block, *reduction, sums[delay])
