"""The ratios of the weights for all flips of a field, as a Numba kernel; see neighbours.py."""

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from .neighbours import Flips


@kernel
def _determinant(
    flips: Flips, species: int, flip: int, change: float, greens: Array, room: Array
) -> float:
    """The modulus of det(1 + Delta (1 - G)), by Gauss's elimination."""
    sites, size, result = flips.sites[flip], len(room), 1.0
    for a in range(size):
        for b in range(size):
            room[a, b] = a == b
    for m in range(size):
        growth = np.exp(change * flips.levels[species, flip, m]) - 1
        for a in range(size):
            for c in range(size):
                delta = growth * flips.projectors[species, m, a, c]
                for b in range(size):
                    room[a, b] += delta * ((b == c) - greens[sites[c], sites[b]])
    for a in range(size):
        result *= abs(room[a, a])
        for c in range(a + 1, size if result else 0):
            for b in range(a + 1, size):
                room[c, b] -= room[c, a] * room[a, b] / room[a, a]
    return result


@kernel
def flip_ratios(flips: Flips, greens: tuple[Array, ...], changes: Array) -> Array:
    """Their moduli, of the shape of the changes: (times, flips)."""
    ratios, size = np.empty(changes.shape), flips.sites.shape[1]
    room = np.empty((size, size), flips.levels.dtype)
    for t in range(len(changes)):
        for flip in range(changes.shape[1]):
            rise = changes[t, flip] * flips.linear[flip].real
            ratios[t, flip] = np.exp(rise) if rise else 1
        for species in range(len(greens)):
            block, levels, power = greens[species][t], flips.levels[species], flips.powers[species]
            for flip in range(changes.shape[1]):
                change, x = changes[t, flip], flips.sites[flip, 0]
                if size == 1:
                    own = abs(1 + (np.exp(change * levels[flip, 0]) - 1) * (1 - block[x, x]))
                else:
                    own = _determinant(flips, species, flip, change, block, room)
                for _ in range(power):
                    ratios[t, flip] *= own
    return ratios
