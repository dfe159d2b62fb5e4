"""Estimates without the poles of Wick's theorem, for any observable.

Near a zero of the determinant G is huge, and rare fields set the variance. Such a field has
neighbours of far greater weight, which differ from it by the flip of one value. So it hands most of
its part in the mean over to them. With the ratio r_i of the weights for the flip i, and

    F = 1 + sum of the r_i above 1 / c,

the estimate is O / F, plus O / F in each neighbour whose r_i is below c. Its mean is exact, and F
has the pole of O. The flips are those in a slice's first layer, which acts just where G(t, t)
stands. Each reflects a value about its mean, so the Gaussian weight does not change.
"""

import copy
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._compile import compiled_for
from .._hamiltonian import is_complex
from .._moves.samplers import Configuration
from .._moves.sweep import Snapshots
from .._weight.weight import Propagators, Weight

# c, against the least ratio that a G with no pole can give. A larger one cuts the tails earlier,
# and has more neighbours to measure.
RARE = 0.4
MANY_FLIPS = 1000  # among more, c falls
NEGLIGIBLE = 1e-12  # of a ratio: the G of such a neighbour cannot be computed


class Flips(NamedTuple):
    """To change a column by c multiplies a species' slice by exp(c levels) along its modes."""

    columns: Array
    sites: Array  # (flips, k)
    levels: Array  # (species, flips, k)
    modes: Array  # (species, k, k)
    linear: Array  # (flips,): what else c adds to the logarithm of the weight
    norms: Array  # (flips,): the most that it adds in all, in a G with no pole
    powers: Array
    windings: Array


def _rarity(flips: int) -> float:
    """Such that as few fields have an F above one on any lattice: their share is flips c**1.5."""
    return float(RARE * (1 + flips / MANY_FLIPS) ** (-2 / 3))


def _flips_of(weight: Weight) -> Flips:
    """A mixed column acts on all sites at once, and has none."""
    fields, (columns, sites, matrices) = weight.fields, weight.slices.first_layer()
    is_kept = (fields.is_local | (fields.memories > 0))[columns]
    columns, factors = columns[is_kept], fields.factors[columns[is_kept]]
    levels, modes = np.linalg.eigh(matrices[weight.sources])
    levels = (weight.amplitudes[:, columns] * factors)[..., None] * levels[:, None]
    kind = complex if is_complex(weight.hamiltonian) else factors.dtype
    return Flips(
        columns,
        sites[is_kept],
        np.ascontiguousarray(levels, kind),
        np.ascontiguousarray(modes, kind),
        weight.local_slopes[columns].astype(complex),
        abs(factors) * fields.extents[columns],
        weight.powers,
        weight.windings,
    )


class _Neighbours:
    def __init__(self, weight: Weight) -> None:
        self.flips, self.compiled = _flips_of(weight), dict[str, Callable[..., Any]]()

    def call(self, name: str, greens: tuple[Array, ...], *others: Any) -> Any:
        from . import flips

        kind = self.flips.levels.dtype
        arguments = (self.flips, tuple(np.ascontiguousarray(g, kind) for g in greens), *others)
        if name not in self.compiled:
            self.compiled[name] = compiled_for(getattr(flips, name), arguments)
        return self.compiled[name](*arguments)


_KNOWN = weakref.WeakKeyDictionary[Weight, _Neighbours]()


def _neighbours_of(weight: Weight) -> _Neighbours:
    return _KNOWN.get(weight) or _KNOWN.setdefault(weight, _Neighbours(weight))


def of_pass(configuration: Configuration) -> Snapshots:
    """What a pass has seen, and the neighbours within each of those slices.

    The phases hold the shares, so that the mean over them all is the estimate.
    """
    seen, known = configuration.seen, _neighbours_of(configuration.weight)
    assert seen is not None
    if "of_pass" not in configuration.found:
        given = (seen.values, seen.phases, configuration.draw, _rarity(len(known.flips.columns)))
        origins, values, phases, blocks = known.call("with_neighbours", seen.greens, *given)
        greens = tuple(blocks) if blocks.size else seen.greens
        configuration.found["of_pass"] = Snapshots(seen.times[origins], values, greens, phases)
    shared: Snapshots = configuration.found["of_pass"]
    return shared


def _shared(weight: Weight, phi: Array, greens: Propagators) -> tuple[Propagators, Array, Array]:
    """With 1 / F in their phase; and the changes of all flips, and which of those are rare."""
    known, shared = _neighbours_of(weight), copy.copy(greens)
    changes = np.ascontiguousarray(
        weight.fields.reflections(phi)[weight.times, known.flips.columns]
    )
    blocks = tuple(each.equal_time for each in greens.species)
    sums, rare = known.call("survey", blocks, changes, _rarity(changes.size))
    shared.phase /= 1 + sums.sum()
    return shared, changes, rare


def of_field(configuration: Configuration, source: int = 0) -> list[tuple[Array, Propagators]]:
    """The field, and perhaps one neighbour, which stands for the rare ones of all slices.

    The phases hold the shares, so that the sum over both is the estimate.
    """
    if not source and "of_field" in configuration.found:
        return list(configuration.found["of_field"])
    weight, phi = configuration.weight, configuration.phi
    greens, changes, rare = _shared(weight, phi, configuration.greens(source))
    parts = [(phi, greens)]
    if len(rare):
        chosen = rare[int((configuration.draw + source * 2**0.5) % 1 * len(rare))]
        (time, flip), phi = divmod(chosen, changes.shape[1]), phi.copy()
        column = _neighbours_of(weight).flips.columns[flip]
        phi[weight.times.start + time, column] += changes[time, flip]
        greens = _shared(weight, phi, weight.greens(phi, source))[0]
        greens.phase *= len(rare)
        parts.append((phi, greens))
    if not source:
        configuration.found["of_field"] = parts
    return parts
