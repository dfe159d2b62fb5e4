"""Estimates without the poles of Wick's theorem, for any observable.

Near a zero of the determinant G is huge, and rare fields set the variance. Such a field has
neighbours of far greater weight, which differ from it in the sign of one value. So it hands most of
its part in the mean over to them. With the ratio r_i of the weights for the flip i, and

    F = 1 + sum of the r_i above 1 / RARE,

the estimate is O / F, plus O / F in each neighbour whose r_i is below RARE. Its mean is exact, and
F has the pole of O. The flips are those of the local fields in a slice's first layer, which acts
just where G(t, t) stands.
"""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from .._hamiltonian import is_complex
from .._moves.samplers import Configuration
from .._moves.sweep import Snapshots
from .._weight.weight import Propagators, Weight

RARE = 0.1  # a larger one cuts the tails earlier, and has more neighbours to measure
GOLDEN = (5**0.5 - 1) / 2  # its multiples are spread evenly


class Flips(NamedTuple):
    """A flip changes phi by c, and a species' slice by the factor sum exp(c levels) projectors."""

    sites: Array  # (flips, k)
    levels: Array  # (species, flips, k)
    projectors: Array  # (species, k, k, k)
    linear: Array  # (flips,): what else c adds to the logarithm of the weight
    powers: Array


def _some_of(ratios: Array, most: int, count: int) -> tuple[Array, float]:
    """The places of so many rare ones, and how many each stands for. They take turns by count."""
    rare = np.argwhere(ratios < RARE)
    if len(rare) <= most:
        return rare, 1.0
    return rare[((count * GOLDEN**2 % 1 + np.arange(most)) * len(rare) / most).astype(int)], len(
        rare
    ) / most


def _kept_shares(ratios: Array, axis: int | None) -> Array:
    return np.asarray(1 / (1 + (ratios * (ratios > 1 / RARE)).sum(axis=axis)))


class Neighbours:
    """What it returns has the shares in its phases, and is to be summed."""

    def __init__(self, weight: Weight) -> None:
        self._weight, fields = weight, weight.fields
        columns, sites, matrices = weight.slices.first_layer()
        self._columns = columns[fields.is_local[columns]]
        levels, modes = np.linalg.eigh(matrices[weight.sources])
        factors = fields.factors[self._columns]
        scales = (weight.amplitudes[:, self._columns] * factors)[..., None]
        kind = complex if is_complex(weight.hamiltonian) else factors.dtype
        self._flips = Flips(
            sites[fields.is_local[columns]],
            (scales * levels[:, None]).astype(kind),
            np.einsum("sam,sbm->smab", modes, modes.conj()).astype(kind),
            weight.local_slopes[self._columns],
            weight.powers,
        )

    def _ratios(self, greens: Sequence[Array], values: Array) -> Array:
        """Their moduli, for each time and flip."""
        from .flips import flip_ratios

        kind = self._flips.levels.dtype
        blocks = tuple(each.astype(kind, copy=False) for each in greens)
        return np.asarray(flip_ratios(self._flips, blocks, -2 * values[:, self._columns]))

    def _flipped(self, seen: Snapshots, index: int, flip: int) -> Snapshots:
        """G' = G - (1 - G) Delta (1 + (1 - G) Delta)^-1 G, on the flip's sites."""
        flips, values, greens = self._flips, seen.values[index : index + 1].copy(), []
        change, sites = -2 * values[0, self._columns[flip]], flips.sites[flip]
        values[0, self._columns[flip]] *= -1
        angle = (change * flips.linear[flip]).imag
        for species, old in enumerate(each[index] for each in seen.greens):
            delta = np.tensordot(
                np.expm1(change * flips.levels[species, flip]), flips.projectors[species], 1
            )
            spread = -old[:, sites] @ delta
            spread[sites] += delta
            inner = np.eye(len(sites)) + spread[sites]
            greens.append((old - spread @ np.linalg.solve(inner, old[sites]))[None])
            angle += self._weight.windings[species] * cmath.phase(np.linalg.det(inner))
        phases = seen.phases[index : index + 1] * cmath.exp(1j * angle)
        return Snapshots(seen.times[index : index + 1], values, tuple(greens), phases)

    def at_equal_times(self, seen: Snapshots, count: int) -> list[Snapshots]:
        """Each snapshot has the neighbours of its own slice. `count` is that of the measurement."""
        ratios, size = self._ratios(seen.greens, seen.values), len(seen.phases)
        found = [seen._replace(phases=seen.phases * _kept_shares(ratios, 1) / size)]
        places, many = _some_of(ratios, max(size // 4, 1), count)
        for other in (self._flipped(seen, *place) for place in places):
            share = _kept_shares(self._ratios(other.greens, other.values), 1) * many / size
            found.append(other._replace(phases=other.phases * share))
        return found

    def in_time(
        self, configuration: Configuration, source: int, count: int
    ) -> list[tuple[Propagators, complex]]:
        """The field has the neighbours of all slices. One of them stands for all that are rare."""
        weight, phi, greens = self._weight, configuration.phi, configuration.greens(source)
        ratios = self._ratios([each.equal_time for each in greens.species], phi[weight.times])
        found = [(greens, complex(greens.phase * _kept_shares(ratios, None)))]
        places, many = _some_of(ratios, 1, count)
        for time, flip in places:
            phi = configuration.phi.copy()
            phi[weight.times.start + time, self._columns[flip]] *= -1
            greens = weight.greens(phi, source)
            ratios = self._ratios([each.equal_time for each in greens.species], phi[weight.times])
            found.append((greens, complex(greens.phase * _kept_shares(ratios, None) * many)))
        return found
