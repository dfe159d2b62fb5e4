"""Measuring the correlators of one field."""

import numpy as np

from ..._checks import Array
from ..._lattices.staggering import monitored_weights
from ...qmc._measure.meters import NEVER, Meter, source_of
from ...qmc._moves.samplers import Configuration
from ...qmc._series.layout import Layout
from ...qmc._series.series import Shelf
from ...qmc._series.tally import Sample
from .._models.coupling import APART, Coupling
from .._models.model import Model
from .observables import CORRELATOR_MONITORS, GROUPS
from .scheme import CHARGES, ON_SITES, bond_matrix, key_of

# Of spin flips in the spin's correlator. Any share is exact, and three equal axes would give 2/3.
# The axis of the field moves slowly, so it gets less: on 8x8 at U = 4 that saves a quarter.
ACROSS_SHARE = 0.8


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
        self._coupling, self.shelf, self.every = (
            coupling,
            Shelf(layout, CORRELATOR_MONITORS, {}),
            every or NEVER,
        )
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

    def measure(self, configuration: Configuration, count: int) -> Sample:
        from . import wick

        coupling, layout, values = (
            self._coupling,
            self.shelf.layout,
            configuration.phi[self._coupling.times],
        )
        kind = np.result_type(coupling.kappa, coupling.fields.factors)
        partners = [each.astype(kind) for each in coupling.partners(values, configuration.is_swept)]
        (times, nx), origins = partners[0].shape, self._origins
        sums = {
            name: np.zeros((times, len(self._monitors.get(name, ()))), kind) for name in CHARGES
        }
        reductions = dict.fromkeys(CHARGES, layout.reductions[key_of(self._names[0])])
        reductions |= {name: layout.reductions[key_of(name)] for name in self._names}
        site_sums = tuple(sums[name] for name in ON_SITES)
        excesses = np.zeros((2, nx), kind)
        for index in range(count * origins, (count + 1) * origins):
            greens = configuration.greens(source := source_of(index, coupling))
            spins, phase = (greens[0], greens[int(coupling.species == APART)]), greens.phase
            blocks = (
                tuple(getattr(each, name).astype(kind, copy=False) for each in spins)
                for name in ("equal_time", "column", "row")
            )
            turn = (phase if kind.kind == "c" else phase.real) / origins
            origin = wick.Origin._make(
                (*blocks, source, coupling.species, coupling.signs, *partners, turn)
            )
            if any(each.size for each in site_sums):
                across = 0.0 if coupling.holds_spin_axis else ACROSS_SHARE
                site_reductions = tuple(reductions[name] for name in ON_SITES)
                wick.add_site_correlators(
                    origin, across, self._pseudospin, site_reductions, site_sums, excesses
                )
            for name, (neighbours, amplitudes) in self._bonds.items():
                add = wick.add_current_correlator if name == "current" else wick.add_pair_correlator
                add(origin, neighbours, amplitudes.astype(kind), reductions[name], sums[name])
        watched = [
            (sums[name] @ self._monitors.get(name, np.zeros(0))).sum().real for name in CHARGES
        ]
        arrays = {key_of(name): sums[name] for name in self._names} | {"excesses": excesses.real}
        return Sample(layout.pack(phase.real, arrays), np.array([phase.real, *watched]))
