"""Meters, each of which turns fields into the samples of one group."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, vstack

from ..._checks import Array
from ..._internal import collecting_inaccuracies, steady
from ..._lattices.automorphisms import Symmetry, orbits
from ..._lattices.staggering import staggering
from .._hamiltonian import is_complex, lattice_of
from .._moves.global_moves import least_global_moves
from .._moves.samplers import Configuration, snapshots_of
from .._moves.sweep import Snapshots
from .._observables import Correlator, Custom, Mean, Observable, OfOperators
from .._operators import Family, family_of
from .._series.layout import Layout
from .._series.partitions import Partition, by_symmetry
from .._series.series import COMPLEX, IN_TIME, PAIRS, REAL, Shelf
from .._series.tally import Sample, Tally, total
from .._weight.symmetries import permutations_of
from .._weight.weight import Weight
from . import neighbours
from .wick import Wick

EQUAL_TIMES, DISPLACED = "own_equal_time", "own_displaced"
TOTALS = ("energy", "density")  # what every Hamiltonian has
NEVER = -1
GOLDEN = (5**0.5 - 1) / 2  # its multiples are spread evenly
# Rough costs, in passes over one field for each site: of one origin of time, and of a trajectory.
ORIGIN_COST, TRAJECTORY_COST = 2.0, 4.0
MOST_ORIGINS = 4  # more of one field add little


class Meter(ABC):
    group: str
    shelf: Shelf
    every = (
        0  # updates between its measurements; NEVER; or 0 for the mean over each update's rounds
    )

    @abstractmethod
    def measure(self, configuration: Configuration, count: int) -> Sample:
        """`count` is that of its earlier measurements."""

    def resume(self, tally: Tally) -> None:  # noqa: B027
        """Before it adds to the bins of a stored run."""


class PhaseMeter(Meter):
    """The plain phase. The other groups divide by a mean that has the noise of their neighbours."""

    group, shelf = "phase", Shelf(Layout({}), (), {})

    def measure(self, configuration: Configuration, count: int) -> Sample:
        phases = configuration.seen.phases if configuration.seen else [configuration.greens().phase]
        mean = np.array([np.add.reduce(phases).real / len(phases)])
        return Sample(mean, mean)


def origins_for_each_update(nx: int, is_hmc: bool, layers: int = 1, further: float = 0) -> float:
    """Errors are cheapest where measuring takes about as long as updating.

    `layers` is the count of those with fields, and `further` a cost that an origin has besides.
    """
    update = (TRAJECTORY_COST if is_hmc else 2 * layers - 1) + least_global_moves(nx)
    return min(update / (ORIGIN_COST + further), MOST_ORIGINS)


def source_of(count: int, weight: Weight) -> int:
    """For the measurement of this number. A projection has room for one origin only."""
    return 0 if weight.trials else int(count * GOLDEN % 1 * weight.nt)


def _values_of(name: str, custom: Custom, greens: Array, shape: tuple[int, ...] | None) -> Array:
    return np.array([custom.value(each.copy(), name, shape) for each in greens])


def _flavours_in(weight: Weight, greens: tuple[Array, ...]) -> Array:
    """G, of shape (times, flavours, nx, nx)."""
    return np.stack([each.of_equal_times(greens[each.species]) for each in weight.images], axis=1)


def probe(name: str, custom: Custom, weight: Weight) -> Array:
    """Its value in a fixed real field with no symmetry.

    That tells its shape and its type, and one function from another.
    """
    shape, middle = (len(weight.sources), weight.nt, weight.slices.count), weight.nt // 2
    fields = np.random.RandomState(0).standard_normal(shape) / weight.nt**0.5
    with collecting_inaccuracies():
        pairs = zip(weight.matrices(), fields, strict=True)
        greens = tuple(each.greens_block(field, middle, middle)[None] for each, field in pairs)
    return np.asarray(_values_of(name, custom, _flavours_in(weight, greens), None)[0])


class OwnMeter(Meter):
    """The base of the meters of observables that are given as data.

    A result is watched by a few sums of its entries. Each has a number of its own size added, since
    the rounding of a sum that is zero by symmetry would look like noise.
    """

    def __init__(self, weight: Weight, stored: Shelf | None) -> None:
        self._weight, self._wick, self._stored = weight, Wick(weight.images), stored
        self._is_complex = is_complex(weight.hamiltonian)
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._kinds, self._scheme = dict[str, str](), dict[str, Partition]()
        self._parts: list[Array] = []  # which real numbers of the sums the vector takes
        self._watched: list[tuple[str, Array, float]] = []

    def _family(self, name: str, observable: OfOperators) -> Family:
        hamiltonian = self._weight.hamiltonian
        return family_of(observable._operators, hamiltonian.flavours, hamiltonian.nx, name)

    def _patterns(self, family: Family) -> list[Array]:
        """Of signs for the operators, along which order is likely."""
        found = staggering(lattice_of(self._weight.hamiltonian).kappa)
        staggered = [found.signs[family.sites[:, 0]]] if found else []
        return [np.ones(len(family.sites)), *staggered]

    def _orders(self, family: Family) -> list[Array]:
        """In which the symmetries leave its operators."""
        return [order for (order,) in permutations_of(self._weight.hamiltonian, [family])]

    def _keep(self, labels: Array, is_complex: bool) -> Array:
        """Entries with one label have one sum."""
        places = self._wick.new_sums(labels.max() + 1)[labels]
        self._parts.append((2 * places[:, None] + [0, 1][: 1 + is_complex]).ravel())
        return places

    def _add_array(
        self,
        name: str,
        shape: tuple[int, ...],
        is_complex: bool,
        size: float,
        patterns: list[Array],
        labels: Array | None = None,
    ) -> Array:
        self._shapes[name] = (*shape, 2) if is_complex else shape
        self._kinds[name] = COMPLEX if is_complex else REAL
        for pattern in patterns:
            parts = np.multiply.outer(pattern / abs(pattern).sum(), [1, 1][: 1 + is_complex])
            self._watched.append((name, parts.ravel(), size))
        return self._keep(np.arange(math.prod(shape)) if labels is None else labels, is_complex)

    def _add_pairs(
        self, name: str, family: Family, delays: tuple[int, ...], is_complex: bool
    ) -> None:
        count = len(family.sites)
        if self._stored:
            partition = self._stored.layout.scheme[name]
        else:
            moved = [Symmetry(order, np.ones(count)) for order in self._orders(family)]
            partition = by_symmetry(count, moved, 0, is_complex)
        self._shapes[name], self._scheme[name] = (*delays, count, count), partition
        self._kinds[name] = IN_TIME if delays else PAIRS
        places = self._keep(np.arange(partition.class_count), is_complex)
        self._wick.add_products(family, places[partition.labels], partition.shares())
        for pairs in [np.eye(count), *(np.outer(each, each) for each in self._patterns(family))]:
            weights = partition.weights_of_classes(pairs / count).conj()
            weights = weights.view(float) if is_complex else weights.real
            self._watched.append(
                (name, np.tile(weights, delays or 1) / np.prod(delays), family.size**2)
            )

    def _close(self) -> None:
        layout, rows = Layout(self._shapes, self._scheme), []
        for name, weights, size in self._watched:
            row = np.zeros((1, layout.size))
            row[0, 0], row[0, layout.places[name]] = 2 * size, weights
            rows.append(csr_array(row))
        phase = csr_array(([1.0], ([0], [0])), (1, layout.size))
        self._monitors = csr_array(vstack([phase, *rows]))
        self.shelf = Shelf(layout, tuple(name for name, *_ in self._watched), self._kinds)

    def _sample(self, phase: float, sums: Array, count: int) -> Sample:
        """From sums over so many measurements. `sums` has a row for each delay."""
        parts = sums.astype(complex, copy=False).view(float)
        values = np.concatenate([[phase], *(parts[:, each].ravel() for each in self._parts)])
        values /= count
        return Sample(values, self._monitors @ values)


class EqualTimeMeter(OwnMeter):
    group = EQUAL_TIMES

    def __init__(
        self,
        weight: Weight,
        observables: Mapping[str, Observable],
        totals: bool,
        stored: Shelf | None,
    ) -> None:
        super().__init__(weight, stored)
        self._phonons: list[tuple[slice, slice, float, float]] = []
        self._customs: list[tuple[str, Custom, tuple[int, ...], Array]] = []
        if totals:
            self._add_totals()
        for name, each in observables.items():
            if isinstance(each, Custom):
                self._add_custom(name, each)
            elif isinstance(each, Mean):
                self._add_mean(name, self._family(name, each), each._weights)
            else:
                self._add_product(name, self._family(name, each), each._weights)
        self._close()

    def _add_number(self, name: str, size: float, is_complex: bool = False) -> Array:
        return self._add_array(name, (), is_complex, size, [np.ones(1)])

    def _add_totals(self) -> None:
        """The energy comes first."""
        hamiltonian, wick, nx = self._weight.hamiltonian, self._wick, self._weight.nx
        all_sites, terms = np.arange(nx)[None], hamiltonian._terms
        kinetic = Family(all_sites, -hamiltonian._kappa, hamiltonian.constant)
        energy = self._add_number(TOTALS[0], kinetic.size)
        wick.add_means(kinetic, energy, 1)
        for term, place in zip(terms, self._weight.fields.places, strict=True):
            if term.strength is None:
                self._phonons.append((wick.operators(term.family), place, term.omega, term.g))
            else:
                wick.add_products(term.family, energy, term.strength)
        number = Family(all_sites.T, np.ones((hamiltonian.flavours, 1, 1)), 0.0)
        wick.add_means(number, self._add_number(TOTALS[1], number.size), 1 / nx)

    def _add_mean(self, name: str, family: Family, weights: Array | None) -> None:
        count = len(family.sites)
        is_complex = (self._is_complex or family.is_complex) and not family.is_hermitian
        labels = orbits(count, self._orders(family))
        sizes = np.bincount(labels)[labels]
        if weights is None:
            patterns = [*self._patterns(family), np.arange(count) == 0]
            places = self._add_array(name, (count,), is_complex, family.size, patterns, labels)
            self._wick.add_means(family, places, 1 / sizes)
        else:
            size = family.size * abs(weights).mean()
            place = self._add_number(name, size, is_complex or np.iscomplexobj(weights))
            totals = np.zeros_like(weights)
            np.add.at(totals, labels, weights)
            self._wick.add_means(family, place, totals[labels] / sizes / count)

    def _add_product(self, name: str, family: Family, weights: Array | None) -> None:
        if weights is None:
            commutes = family.is_diagonal and not family.is_complex
            self._add_pairs(
                name, family, (), (self._is_complex or family.is_complex) and not commutes
            )
        else:
            shares = np.outer(weights, weights.conj()) / np.vdot(weights, weights).real
            self._wick.add_products(family, self._add_number(name, family.size**2), shares)

    def _add_custom(self, name: str, custom: Custom) -> None:
        value = probe(name, custom, self._weight)
        entries = np.arange(value.size)
        patterns = [
            entries >= 0,
            entries == 0,
            np.random.RandomState(0).choice([-1, 1], value.size),
        ]
        is_complex, size = self._is_complex or np.iscomplexobj(value), abs(value).max() or 1.0
        places = self._add_array(name, value.shape, is_complex, size, patterns[: value.size])
        self._customs.append((name, custom, value.shape, places))

    def _phonon_energy(self, seen: Snapshots, means: Array) -> complex:
        """By the virial theorem, p**2 / 2 is the spring's energy and half that of the coupling."""
        total = np.zeros(len(means))
        for operators, columns, omega, g in self._phonons:
            q = seen.values[:, columns] + self._weight.fields.rests[columns]
            total = total + (q * (omega**2 * q + 1.5 * g * means[:, operators])).sum(axis=1)
        return complex(seen.phases @ total)

    def _of_snapshots(self, seen: Snapshots) -> Sample:
        sums, means = self._wick.at_equal_times(seen.greens, seen.phases)
        if self._phonons:
            sums[0] += self._phonon_energy(seen, means)
        greens = _flavours_in(self._weight, seen.greens) if self._customs else means
        for name, custom, shape, places in self._customs:
            with steady():
                values = _values_of(name, custom, greens, shape).reshape(len(greens), -1)
            if self._kinds[name] == REAL and values.imag.any() and not greens.imag.any():
                raise ValueError(
                    f"the observable {name!r} has changed from real to complex; let it always "
                    "return a complex number"
                )
            sums[places] = seen.phases @ values
        return self._sample(seen.phases.sum().real, sums[None], len(seen.phases))

    def measure(self, configuration: Configuration, count: int) -> Sample:
        if configuration.seen:
            return self._of_snapshots(neighbours.of_pass(configuration))
        parts = (snapshots_of(self._weight, *each) for each in neighbours.of_field(configuration))
        return total(map(self._of_snapshots, parts))


class DisplacedMeter(OwnMeter):
    """At finite temperature it has one delay more than there are times, which is beta itself."""

    group = DISPLACED

    def __init__(
        self,
        weight: Weight,
        observables: Mapping[str, Correlator],
        every: int,
        is_hmc: bool,
        stored: Shelf | None,
    ) -> None:
        super().__init__(weight, stored)
        self.every, self._delays = every, len(range(weight.nt)[weight.times]) + (not weight.trials)
        layers = weight.slices.layer_count
        self._origins = (
            1
            if weight.trials
            else max(round(origins_for_each_update(weight.nx, is_hmc, layers)), 1)
        )
        for name, each in observables.items():
            family = self._family(name, each)
            self._add_pairs(name, family, (self._delays,), self._is_complex or family.is_complex)
        self._close()

    def measure(self, configuration: Configuration, count: int) -> Sample:
        phase, sums = 0.0, np.zeros((self._delays, self._wick.size), complex)
        for index in range(count * self._origins, (count + 1) * self._origins):
            for _, greens in neighbours.of_field(configuration, source_of(index, self._weight)):
                phase += greens.phase.real
                sums += self._wick.in_time(greens, self._delays)
        return self._sample(phase, sums, self._origins)


def own_meters(
    weight: Weight,
    observables: Mapping[str, Observable],
    every: int,
    is_hmc: bool,
    totals: bool,
    stored: Mapping[str, Shelf],
) -> list[Meter]:
    """Those that have anything to measure."""
    # Their order sets their places in a bin, so it must not depend on how they were given.
    observables = dict(sorted(observables.items()))
    displaced = {name: each for name, each in observables.items() if isinstance(each, Correlator)}
    others = {name: each for name, each in observables.items() if name not in displaced}
    meters: list[Meter] = [PhaseMeter()] * totals
    if others or totals:
        meters.append(EqualTimeMeter(weight, others, totals, stored.get(EQUAL_TIMES)))
    if displaced:
        meters.append(DisplacedMeter(weight, displaced, every, is_hmc, stored.get(DISPLACED)))
    return meters
