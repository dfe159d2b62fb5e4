"""What a simulation measures at equal times, and of its modes."""

import functools
from typing import Any

import numpy as np

from ..._checks import Array
from ..._internal import steady
from ..._lattices.staggering import monitored_weights
from ..._matrix import Greens
from ...qmc._measure import neighbours
from ...qmc._measure.meters import NEVER, Meter
from ...qmc._moves.samplers import Configuration, snapshots_of
from ...qmc._moves.sweep import Snapshots
from ...qmc._series.layout import CONTROL, Layout
from ...qmc._series.series import ANISOTROPY, Shelf
from ...qmc._series.tally import Sample, Tally, total
from ...qmc._weight.trial import count_of_times
from ...qmc._weight.weight import Propagators
from .._models.coupling import APART, Coupling
from .._models.model import Model, coupling_of
from .bilinear import frontier_pairs
from .frontier import SINGLET, FrontierMeter
from .measurement import charge_energies, mean_exciton, one_body
from .scheme import CHARGES, Extras, Scheme, key_of
from .sums import DENSITY, DENSITY_BESIDE_PAIRS, DOUBLE, GREENS, Sums
from .watched import Watch

LINEAR_SHARE = 0.7
SCALARS = ("energy", "density", "double_occupancy")
SUSCEPTIBILITIES = ("spin_susceptibility", "charge_susceptibility")
# The single numbers whose histories are kept. Each stands for the observable of its name.
EQUAL_TIME_MONITORS = (*SCALARS, "spin", "charge", "pair", ANISOTROPY)
DISPLACED_MONITORS = ("one_body", "exciton", *SUSCEPTIBILITIES)
CORRELATOR_MONITORS = tuple(map(key_of, CHARGES))
MONITORS = (EQUAL_TIME_MONITORS, DISPLACED_MONITORS, CORRELATOR_MONITORS)
GROUPS = ("equal_time", "displaced", "correlators")


def layouts(
    nt: int, nx: int, particles: int | None, scheme: Scheme, extras: Extras, control: bool = False
) -> tuple[Layout, ...]:
    """Of the measurements at equal times, those of the modes, and any correlators.

    A run of format version 2 has an empty scheme.
    """
    square, times = (nx, nx), count_of_times(nt, particles)
    equal_time: dict[str, tuple[int, ...]] = dict.fromkeys(("spin", "charge", "pair"), square)
    if scheme:
        equal_time |= {"greens": square, "site_density": (nx,)}
    displaced = {"one_body": (times, nx), "exciton": (times,)}
    if not particles:
        displaced |= {"occupation": (nx,)} | dict.fromkeys(SUSCEPTIBILITIES, square)
    groups = [equal_time, displaced]
    for name, (group, *shape) in sorted(extras.items()):
        groups[group][name] = tuple(shape)
    if names := [name for name in CORRELATOR_MONITORS if name in scheme]:
        groups.append({"excesses": (2, nx)} | dict.fromkeys(names, (times, *square)))
    for shapes in groups[1:] if control else ():
        shapes[CONTROL] = (1,)
    return tuple(Layout(shapes, scheme) for shapes in groups)


def _shares(coupling: Coupling) -> Array:
    """Of a pair's two estimates. Only a site that interacts has a field, so its row is better."""
    trust = np.where(coupling.u != 0, 1.0, 1e-30)[:, None]
    return np.asarray(trust / (trust + trust.T))


class EqualTimeMeter(Meter):
    group = GROUPS[0]

    def __init__(self, coupling: Coupling, layout: Layout, watch: Watch) -> None:
        self._coupling, self._watch = coupling, watch
        self.shelf = Shelf(layout, (*EQUAL_TIME_MONITORS, *watch.names), {})
        self.monitored = monitored_weights(coupling.kappa)

    def resume(self, tally: Tally) -> None:
        """Keep to the sums that a stored run has: older ones two-coloured any lattice."""
        signs, totals = self._coupling.signs, tally.arrays["coarse"].sum(axis=0, keepdims=True)
        charge = self.shelf.layout.unpack(totals, "charge")[0]
        stored = tally.arrays["fine"][:, 1 + EQUAL_TIME_MONITORS.index("charge")].sum()
        candidates = (self.monitored, np.outer(signs, signs) / len(signs))
        self.monitored[:] = min(candidates, key=lambda each: abs((each * charge).sum() - stored))

    def _sample(self, phase: float, sums: Sums, of_fields: Any = None) -> Sample:
        """From means over time. `of_fields` takes (n_x - 1)(n_y - 1); see charge_energies."""
        from .estimators import correlations_of

        coupling, (sites, pairs) = self._coupling, sums
        axes = coupling.holds_spin_axis, coupling.pseudospin
        (spin, charge, pair), monitors = correlations_of(phase, sites, pairs, self.monitored, *axes)
        greens = pairs[GREENS]
        if coupling.kappa.dtype.kind == "c":
            greens = greens + 1j * pairs[GREENS + 1]
        arrays = {"spin": spin, "charge": charge, "pair": pair, "greens": greens}
        arrays["site_density"] = self.shelf.layout.of_sites("charge", sites[DENSITY_BESIDE_PAIRS])
        (kinetic, density, double, _), nx = sites.sum(axis=1), len(coupling.u)
        energy = kinetic + coupling.whole_u @ (sites[DOUBLE] - sites[DENSITY] / 2 + phase / 4)
        if of_fields:
            beside = sites[DENSITY_BESIDE_PAIRS]
            further, values = of_fields(charge - beside - beside[:, None] + phase)
            energy += further.real
            arrays |= {name: np.array(value.real) for name, value in values.items()}
        number = 2 * coupling.particles * phase if coupling.particles else density
        numbers = np.array([phase, energy, number / nx, double / nx, *monitors])
        return self._watch.sample(self.shelf.layout.pack(phase, arrays), numbers)

    def _sums(self, seen: Snapshots, stride: int) -> Sums:
        from .estimators import add_times

        coupling = self._coupling
        kind, sums = np.result_type(*seen.greens, coupling.z), Sums.zeros(coupling.nx)
        up = down = seen.greens[0].astype(kind, copy=False)
        if coupling.species == APART:
            image = coupling.images[1]
            down = image.of_equal_times(seen.greens[image.species]).astype(kind, copy=False)
        phases = seen.phases if kind.kind == "c" else seen.phases.real.copy()
        spins = (up, down, coupling.species, coupling.signs)
        add_times(coupling.kappa, *spins, phases, stride, *sums)
        return sums

    def _of_field(self, phi: Array, greens: Propagators) -> Sample:
        coupling, phase = self._coupling, greens.phase
        seen = snapshots_of(coupling, phi, greens, 1)
        sums = self._sums(seen, max(len(seen.times) // 48, 1))
        if coupling.z.imag.any():
            self._blend_double_occupancy(seen.values, greens[0], greens[1], phase, sums.sites)
        if not coupling.has_charge_fields:
            return self._sample(phase.real, sums)
        of_fields = functools.partial(charge_energies, coupling, phi, greens[0], greens[1], phase)
        return self._sample(phase.real, sums, of_fields)

    def measure(self, configuration: Configuration, count: int) -> Sample:
        if configuration.seen:
            seen = neighbours.of_pass(configuration)
            sample = self._sample(seen.phases.sum().real / len(seen.phases), self._sums(seen, 1))
        else:
            sample = total(self._of_field(*each) for each in neighbours.of_field(configuration))
        configuration.found[CONTROL] = sample.monitors[1 + EQUAL_TIME_MONITORS.index(ANISOTROPY)]
        return sample

    def _blend_double_occupancy(
        self, phi: Array, up: Greens, down: Greens, phase: complex, sites: Array
    ) -> None:
        """An imaginary field times O is a second estimate of O**2, with independent noise."""
        coupling, density, double = self._coupling, sites[DENSITY], sites[DOUBLE]
        holes = [np.einsum("txx->tx", each.equal_time) for each in (up, down)]
        coupled = 1 - holes[0] - holes[1] if coupling.is_charge else holes[1] - holes[0]
        squares = (phase * (coupling.proxies(phi) * coupled).mean(axis=0)).real
        linear = (density + (squares - phase.real if coupling.is_charge else -squares)) / 2
        double += LINEAR_SHARE * coupling.z.imag * (linear - double)


class ModeMeter(Meter):
    """`monitored` are the weights that stand for an array of pairs."""

    group = GROUPS[1]

    def __init__(
        self,
        model: Model,
        coupling: Coupling,
        layout: Layout,
        watch: Watch,
        every: int,
        monitored: Array,
    ) -> None:
        self._model, self._coupling, self._watch, self.every = (
            model,
            coupling,
            watch,
            every or NEVER,
        )
        self._modes, self._frontier = model.modes, frontier_pairs(model.levels)
        self._gap_meter = FrontierMeter(coupling) if SINGLET in layout.shapes else None
        self._shares, self._monitored = _shares(coupling), monitored
        self.shelf = Shelf(layout, (*DISPLACED_MONITORS, *watch.names, *layout.controls), {})

    def _susceptibilities(self, proxies: Array, up: Greens, down: Greens) -> tuple[Array, ...]:
        """Of O, from the field, which stands for it; of the other from like spins less that.

        Either way no term has more than a simple pole. Also return the mean occupations.
        """
        coupling, nt = self._coupling, len(proxies)
        means, firsts, alike = [], [], np.zeros(())
        for greens in (up, down):
            densities = 1 - np.einsum("txx->tx", greens.equal_time)
            loops = np.einsum("txy,tyx->xy", greens.column, greens.row)
            alike = alike + np.outer(densities.sum(axis=0), densities[0]) - loops
            alike = alike + np.diag(greens.column[0].diagonal())
            means.append(densities.mean(axis=0))
            firsts.append(densities[0])
        sign = 1 if coupling.is_charge else -1
        unlike = nt * (np.outer(means[0], firsts[1]) + np.outer(means[1], firsts[0]))
        occupation, coupled = means[0] + means[1], means[0] + sign * means[1]
        summed = proxies.sum(axis=0) + nt * coupling.is_charge
        own = np.where((coupling.u != 0)[:, None], np.outer(summed, coupled), alike + sign * unlike)
        moments, charges = (2 * alike - own, own) if coupling.is_charge else (own, 2 * alike - own)
        return coupling.step * moments / 4, coupling.step * charges, occupation

    def measure(self, configuration: Configuration, count: int) -> Sample:
        """Modes decay far, so they have the model's own tol, and not that of a sweep."""
        control, is_discrete = configuration.found[CONTROL], bool(configuration.seen)
        if is_discrete:
            tight = coupling_of(self._model)
            configuration = Configuration(tight, configuration.phi, None, configuration.draw)
        parts = (self._of_field(*each, is_discrete) for each in neighbours.of_field(configuration))
        return self.shelf.with_control(total(parts), control)

    def _of_field(self, phi: Array, greens: Propagators, is_discrete: bool) -> Sample:
        up, down, phase = greens[0], greens[1], greens.phase
        proxies = self._coupling.proxies(phi, is_discrete)
        with steady():
            arrays = {
                "one_body": one_body(self._modes, up, down),
                "exciton": mean_exciton(self._modes, self._frontier, up, down),
            }
            arrays |= self._gap_meter.measure(phi, up, down) if self._gap_meter else {}
        names = () if self._coupling.particles else SUSCEPTIBILITIES
        if names:
            arrays |= zip(
                (*names, "occupation"), self._susceptibilities(proxies, up, down), strict=True
            )
        arrays = {name: (phase * array).real for name, array in arrays.items()}
        monitors = np.zeros(1 + len(DISPLACED_MONITORS))
        monitors[:3] = phase.real, *correlator_monitors(arrays["one_body"], arrays["exciton"])
        for index, name in enumerate(names, 3):
            shared = self._shares * arrays[name]
            arrays[name] = shared + shared.T
            monitors[index] = (self._monitored * arrays[name]).sum()
        if names:
            arrays["occupation"] = self.shelf.layout.of_sites(names[0], arrays["occupation"])
        return self._watch.sample(self.shelf.layout.pack(phase.real, arrays), monitors)


def correlator_monitors(one_body: Array, exciton: Array) -> tuple[Array, Array]:
    """The middle of time, where the noise is largest. Time is the last axis but for the modes."""
    middle = exciton.shape[-1] // 2
    return one_body[..., middle, :].mean(axis=-1), exciton[..., middle]
