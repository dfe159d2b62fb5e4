"""Measuring the correlators of one field."""

import itertools
from typing import Any

import numpy as np

from ..._checks import Array
from ..._lattices.staggering import monitored_weights
from ...qmc._measure import neighbours
from ...qmc._measure.meters import NEVER, Meter, source_of
from ...qmc._moves.samplers import Configuration
from ...qmc._series.layout import CONTROL, Layout
from ...qmc._series.series import Shelf
from ...qmc._series.tally import Sample
from ...qmc._weight.weight import Propagators
from .._models.coupling import APART, Coupling
from .._models.model import Model
from .observables import CORRELATOR_MONITORS, GROUPS
from .scheme import CHARGES, ON_SITES, bond_matrix, key_of

# Of spin flips in the spin's correlator. Any share is exact, and three equal axes would give 2/3.
ACROSS_SHARE = 0.8
WARM = 12  # the largest beta u at which flips are the less noisy, where both spins have each pole


def _across_share(coupling: Coupling) -> float:
    """In the cold, flips across a real field rest on rare fields. A charge field has no axis."""
    limit = WARM * (1 if coupling.is_half_filled else 2)
    is_cold = coupling.has_spin_axis and coupling.beta * abs(coupling.u).max() > limit
    return 0.0 if is_cold or coupling.is_charge or coupling.holds_spin_axis else ACROSS_SHARE


def _sparse(matrix: Array) -> tuple[Array, Array]:
    """The columns and the values of each row's entries, filled up with zeros."""
    width = max(int(np.count_nonzero(matrix, axis=1).max()), 1)
    columns = np.ascontiguousarray(np.argsort(matrix == 0, axis=1, kind="stable")[:, :width])
    return columns, np.take_along_axis(matrix, columns, axis=1)


class CorrelatorMeter(Meter):
    """Each correlator is watched by its sum over time: staggered for densities, and else local."""

    group = GROUPS[2]

    def __init__(
        self, model: Model, coupling: Coupling, layout: Layout, every: int, origins: int
    ) -> None:
        self._coupling, self.every = coupling, every or NEVER
        self.shelf = Shelf(layout, (*CORRELATOR_MONITORS, *layout.controls), {})
        self._across = _across_share(coupling)
        self._kind = np.result_type(coupling.kappa, coupling.fields.factors)
        self._origins = 1 if coupling.particles else origins
        self._names = [name for name in CHARGES if key_of(name) in layout.shapes]
        self._pseudospin = coupling.pseudospin[: model.nx * ("pair" in self._names)]
        forms = {name: bond_matrix(model, name) for name in self._names}
        self._bonds = {name: _sparse(form) for name, form in forms.items() if form is not None}
        self._monitors, local = {}, np.eye(model.nx) / model.nx
        for name in self._names:
            weights = monitored_weights(coupling.kappa) if name in ("spin", "charge") else local
            partition = layout.scheme[key_of(name)]._replace(is_lumped=False)
            self._monitors[name] = coupling.step * partition.weights_of_classes(weights)

    def _origin(self, greens: Propagators) -> Any:
        from .wick import Origin

        coupling, kind = self._coupling, self._kind
        spins = greens[0], greens[int(coupling.species == APART)]
        blocks = (
            tuple(getattr(each, name).astype(kind, copy=False) for each in spins)
            for name in ("equal_time", "column", "row")
        )
        turn = (greens.phase if kind.kind == "c" else greens.phase.real) / self._origins
        return Origin._make((*blocks, greens.source, coupling.species, coupling.signs, turn))

    def measure(self, configuration: Configuration, count: int) -> Sample:
        from . import partners, wick

        layout, kind, phase = self.shelf.layout, self._kind, 0.0
        times = layout.shapes[key_of(self._names[0])][0]
        sums = {
            name: np.zeros((times, len(self._monitors.get(name, ()))), kind) for name in CHARGES
        }
        reductions = dict.fromkeys(CHARGES, layout.reductions[key_of(self._names[0])])
        reductions |= {name: layout.reductions[key_of(name)] for name in self._names}
        site_sums = tuple(sums[name] for name in ON_SITES)
        excesses = np.zeros((2, self._coupling.nx), kind)
        indices = range(count * self._origins, (count + 1) * self._origins)
        parts = (neighbours.of_field(configuration, source_of(i, self._coupling)) for i in indices)
        for phi, greens in itertools.chain.from_iterable(parts):
            origin = self._origin(greens)
            phase += origin.phase.real
            if any(each.size for each in site_sums):
                site_reductions = tuple(reductions[name] for name in ON_SITES)
                wick.add_site_correlators(
                    origin, self._across, self._pseudospin, site_reductions, site_sums, excesses
                )
            if "pair" in self._names and not len(self._pseudospin):
                found = self._coupling.partners(
                    phi[self._coupling.times], configuration.seen is not None
                )
                changes, weights = (each.astype(kind) for each in found)
                partners.add_site_pairs(origin, changes, weights, reductions["pair"], sums["pair"])
            for name, (ends, amplitudes) in self._bonds.items():
                add = wick.add_current_correlator if name == "current" else wick.add_pair_correlator
                add(origin, ends, amplitudes.astype(kind), reductions[name], sums[name])
        watched = [
            (sums[name] @ self._monitors.get(name, np.zeros(0))).sum().real for name in CHARGES
        ]
        arrays = {key_of(name): sums[name] for name in self._names} | {"excesses": excesses.real}
        sample = Sample(layout.pack(phase, arrays), np.array([phase, *watched]))
        return self.shelf.with_control(sample, configuration.found.get(CONTROL, 0.0))
