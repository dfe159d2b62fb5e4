"""Flips of single values of a field, as Numba kernels; see neighbours.py.

A flip multiplies a slice by one factor 1 + growth |m><m| for each mode m of its operator. Each
factor multiplies the determinant by ratio = 1 + growth (1 - <m|G|m>), and takes

    (growth / ratio) (1 - G)|m><m|G

from G.
"""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from .neighbours import NEGLIGIBLE, Flips


@kernel
def _apply(
    flips: Flips, species: int, flip: int, change: float, sites: Array, greens: Array, room: Array
) -> Any:
    """Change G in place, and return the ratio of the determinants. `room` has two rows."""
    modes, left, right = flips.modes[species], room[0], room[1]
    total = one = greens.dtype.type(1)
    for m in range(len(sites)):
        growth, ratio = np.exp(change * flips.levels[species, flip, m]) - 1, one
        for x in range(len(greens)):
            left[x] = right[x] = 0
            for a in range(len(sites)):
                left[x] += ((x == sites[a]) - greens[x, sites[a]]) * modes[a, m]
                right[x] += np.conj(modes[a, m]) * greens[sites[a], x]
        for a in range(len(sites)):
            ratio += growth * np.conj(modes[a, m]) * left[sites[a]]
        total *= ratio
        for x in range(len(greens) if ratio else 0):
            factor = growth / ratio * left[x]
            for y in range(len(greens)):
                greens[x, y] -= factor * right[y]
    return total


@kernel
def survey(
    flips: Flips, greens: tuple[Array, ...], changes: Array, rarity: float
) -> tuple[Array, Array]:
    """For each time, the sum of the ratios that are far above one; and the flips that are rare.

    The changes have the shape (times, flips), and the rare ones are given as flat indices.
    """
    (times, count), size, kind = changes.shape, flips.sites.shape[1], flips.levels.dtype
    block, room, own_sites = (
        np.empty((size, size), kind),
        np.empty((2, size), kind),
        np.arange(size),
    )
    sums, rare, found = np.zeros(times), np.empty(changes.size, np.intp), 0
    for t in range(times):
        for flip in range(count):
            change, sites = changes[t, flip], flips.sites[flip]
            ratio = np.exp(change * flips.linear[flip].real) if flips.linear[flip].real else 1.0
            for species in range(len(greens)):
                if size == 1:
                    growth = np.exp(change * flips.levels[species, flip, 0]) - 1
                    own = abs(1 + growth * (1 - greens[species][t, sites[0], sites[0]]))
                else:
                    for a in range(size):
                        for b in range(size):
                            block[a, b] = greens[species][t, sites[a], sites[b]]
                    own = abs(_apply(flips, species, flip, change, own_sites, block, room))
                for _ in range(flips.powers[species]):
                    ratio *= own
            if not rarity <= ratio <= 1 / rarity:
                bound = rarity * np.exp(-abs(change) * flips.norms[flip])
                sums[t] += ratio * (ratio * bound > 1)
                rare[found] = t * count + flip
                found += NEGLIGIBLE < ratio < bound
    return sums, rare[:found]


@kernel
def _lengthened(blocks: tuple[Array, ...], times: Array) -> Array:
    """Those of each species at these times."""
    _, nx, _ = blocks[0].shape
    result = np.empty((len(blocks), len(times), nx, nx), blocks[0].dtype)
    for species in range(len(blocks)):
        for index, t in enumerate(times):
            source, target = blocks[species][t].ravel(), result[species, index].ravel()
            for entry in range(nx * nx):
                target[entry] = source[entry]
    return result


@kernel
def with_neighbours(
    flips: Flips,
    greens: tuple[Array, ...],
    values: Array,
    phases: Array,
    draw: float,
    rarity: float,
) -> tuple[Array, Array, Array, Array]:
    """The snapshots, and then some of their rare neighbours, each of which may stand for several.

    Return the snapshot that each stems from, their values, their phases times their shares, and
    their G; or no G if there is no neighbour.
    """
    size, count, changes = len(phases), len(flips.columns), -2 * values[:, flips.columns]
    sums, rare = survey(flips, greens, changes, rarity)
    added = min(len(rare), (size + 1) // 2)
    origins, chosen = np.arange(size + added), np.empty(added, np.intp)
    for index in range(added):
        origins[size + index], chosen[index] = divmod(
            rare[int((draw + index) * len(rare) / added) % len(rare)], count
        )
    blocks = _lengthened(greens, origins if added else origins[:0])
    values, shares = values[origins], phases[origins] * (len(origins) / size)
    room = np.empty((2, greens[0].shape[1]), flips.levels.dtype)
    for t in range(size):
        shares[t] /= 1 + sums[t]
    for index, flip in enumerate(chosen, size):
        change = changes[origins[index], flip]
        angle = change * flips.linear[flip].imag
        for species in range(len(greens)):
            own = blocks[species, index]
            ratio = _apply(flips, species, flip, change, flips.sites[flip], own, room)
            angle += flips.windings[species] * np.angle(ratio + 0j)
        values[index, flips.columns[flip]] *= -1
        shares[index] *= np.exp(1j * angle) * len(rare) / added
    if added:
        theirs = survey(flips, blocks[:, size:], -2 * values[size:, flips.columns], rarity)[0]
        for index in range(added):
            shares[size + index] /= 1 + theirs[index]
    return origins, values, shares, blocks
