"""What a simulation measures at equal times, and of its modes."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._internal import steady
from ..._matrix import Greens
from .._models.coupling import Coupling
from .._models.trial import count_of_times
from .bilinear import frontier_pairs
from .frontier import SINGLET, FrontierMeter
from .layout import Layout
from .measurement import charge_energies, mean_exciton, one_body
from .scheme import CHARGES, Extras, Scheme, key_of
from .staggering import monitored_weights
from .sums import DENSITY, DENSITY_BESIDE_PAIRS, DOUBLE, GREENS, Sums

LINEAR_SHARE = 0.7
SCALARS = ("energy", "density", "double_occupancy")
SUSCEPTIBILITIES = ("spin_susceptibility", "charge_susceptibility")
# The single numbers whose histories are kept. Each stands for the observable of its name.
EQUAL_TIME_MONITORS = (*SCALARS, "spin", "charge", "pair", "anisotropy")
DISPLACED_MONITORS = ("one_body", "exciton", *SUSCEPTIBILITIES)
CORRELATOR_MONITORS = tuple(map(key_of, CHARGES))
MONITORS = (EQUAL_TIME_MONITORS, DISPLACED_MONITORS, CORRELATOR_MONITORS)


class Sample(NamedTuple):
    """Real parts of phase times value. The phase is the first entry of both vectors."""

    values: Array
    monitors: Array


def layouts(
    nt: int, nx: int, particles: int | None, scheme: Scheme, extras: Extras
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
    return tuple(Layout(shapes, scheme) for shapes in groups)


class Observer:
    """Turns Green's functions into samples."""

    def __init__(
        self, coupling: Coupling, levels: Array, modes: Array, shapes: tuple[Layout, ...]
    ) -> None:
        self._coupling, self._modes, self._frontier = coupling, modes, frontier_pairs(levels)
        self.equal_time_layout, self.displaced_layout = shapes[:2]
        self._monitored = monitored_weights(coupling.kappa)
        self._gap_meter = FrontierMeter(coupling) if SINGLET in shapes[1].shapes else None
        # Only a site that interacts has a partner, so its row of an estimate is the better one.
        trust = np.where(coupling.u != 0, 1.0, 1e-30)[:, None]
        self._shares = trust / (trust + trust.T)

    def continue_monitors(self, totals: Sample) -> None:
        """Keep to the sums that a stored run has: older ones two-coloured any lattice."""
        signs = self._coupling.signs
        charge = self.equal_time_layout.unpack(totals.values[None], "charge")[0]
        stored = totals.monitors[1 + EQUAL_TIME_MONITORS.index("charge")]
        candidates = (self._monitored, np.outer(signs, signs) / len(signs))
        self._monitored = min(candidates, key=lambda each: abs((each * charge).sum() - stored))

    def _symmetric(self, rows: Array) -> Array:
        shared: Array = self._shares * rows
        return shared + shared.T

    def equal_time(self, phase: float, sums: Sums, of_fields: Any = None) -> Sample:
        """From means over time. `of_fields` takes (n_x - 1)(n_y - 1); see charge_energies."""
        from .accumulate import correlations_of

        coupling, (sites, pairs) = self._coupling, sums
        axes = coupling.holds_spin_axis, coupling.pseudospin
        (spin, charge, pair), monitors = correlations_of(
            phase, sites, pairs, self._shares, self._monitored, *axes
        )
        greens = pairs[GREENS]
        if coupling.kappa.dtype.kind == "c":
            greens = greens + 1j * pairs[GREENS + 1]
        arrays = {"spin": spin, "charge": charge, "pair": pair, "greens": greens}
        arrays["site_density"] = sites[DENSITY_BESIDE_PAIRS]
        (kinetic, density, double, _), nx = sites.sum(axis=1), len(coupling.u)
        energy = kinetic + coupling.whole_u @ (sites[DOUBLE] - sites[DENSITY] / 2 + phase / 4)
        if of_fields:
            beside = sites[DENSITY_BESIDE_PAIRS]
            further, values = of_fields(charge - beside - beside[:, None] + phase)
            energy += further.real
            arrays |= {name: np.array(value.real) for name, value in values.items()}
        number = 2 * coupling.particles * phase if coupling.particles else density
        numbers = np.array([phase, energy, number / nx, double / nx, *monitors])
        return Sample(self.equal_time_layout.pack(phase, arrays), numbers)

    def gaussian_field(self, phi: Array, up: Greens, down: Greens, phase: complex) -> Sample:
        from .estimators import add_field

        coupling = self._coupling
        kind = np.result_type(up.equal_time, coupling.z)
        changes, weights = (each.astype(kind) for each in coupling.partners(phi, False))
        nt, nx = changes.shape
        sums, stride = Sums.zeros(nx), max(nt // 48, 1)
        turn = phase if kind.kind == "c" else phase.real
        blocks = (each.equal_time.astype(kind, copy=False) for each in (up, down))
        add_field(
            coupling.kappa, *blocks, changes, weights, coupling.is_charge, turn, stride, *sums
        )
        means = Sums(sums.sites / nt, sums.pairs / -(-nt // stride))
        means.sites[DENSITY_BESIDE_PAIRS] *= nt / -(-nt // stride)
        if coupling.z.imag.any():
            self._blend_double_occupancy(phi[coupling.times], up, down, phase, means.sites)
        of_fields = functools.partial(charge_energies, coupling, phi, up, down, phase)
        return self.equal_time(phase.real, means, of_fields if coupling.fields else None)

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

    def displaced(
        self, phi: Array, is_discrete: bool, up: Greens, down: Greens, phase: complex
    ) -> Sample:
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
            arrays[name] = self._symmetric(arrays[name])
            monitors[index] = (self._monitored * arrays[name]).sum()
        return Sample(self.displaced_layout.pack(phase.real, arrays), monitors)


def correlator_monitors(one_body: Array, exciton: Array) -> tuple[Array, Array]:
    """The middle of time, where the noise is largest. Time is the last axis but for the modes."""
    middle = exciton.shape[-1] // 2
    return one_body[..., middle, :].mean(axis=-1), exciton[..., middle]
