"""What a simulation measures, and how one measurement is packed into a vector."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..._internal import steady
from ..._matrix import Greens
from .._models.coupling import Coupling
from .._models.trial import count_of_times
from .bilinear import frontier_pairs
from .measurement import mean_exciton, one_body
from .staggering import monitored_weights

LINEAR_SHARE = 0.7
SCALARS = ("energy", "density", "double_occupancy")
SUSCEPTIBILITIES = ("spin_susceptibility", "charge_susceptibility")
SYMMETRIC = ("spin", "charge", *SUSCEPTIBILITIES)
# The single numbers whose histories are kept. Each stands for the observable of its name.
EQUAL_TIME_MONITORS = (*SCALARS, "spin", "charge", "pair", "anisotropy")
DISPLACED_MONITORS = ("one_body", "exciton", *SUSCEPTIBILITIES)


class Sample(NamedTuple):
    """Real parts of phase times value. The phase is the first entry of both vectors."""

    values: Array
    monitors: Array


class Layout:
    """Where each array lies in a vector. Of a symmetric one, only the upper triangle is kept."""

    def __init__(self, shapes: dict[str, tuple[int, ...]]) -> None:
        self.shapes, self.places, self.size = shapes, {}, 1
        for name, shape in shapes.items():
            length = shape[0] * (shape[0] + 1) // 2 if name in SYMMETRIC else math.prod(shape)
            self.places[name] = slice(self.size, self.size + length)
            self.size += length

    def pack(self, phase: float, arrays: dict[str, Array]) -> Array:
        vector = np.empty(self.size)
        vector[0] = phase
        for name, place in self.places.items():
            array = arrays[name]
            vector[place] = (
                array.take(_triangle(len(array))) if name in SYMMETRIC else array.ravel()
            )
        return vector

    def unpack(self, vectors: Array, name: str) -> Array:
        entries, shape = vectors[:, self.places[name]], self.shapes[name]
        if name in SYMMETRIC:
            index = np.zeros(shape, np.intp)
            index.flat[_triangle(shape[0])] = np.arange(entries.shape[1])
            return entries[:, np.maximum(index, index.T)]
        return entries.reshape(len(vectors), *shape)


@functools.lru_cache(maxsize=4)
def _triangle(n: int) -> Array:
    return np.flatnonzero(np.triu(np.ones((n, n))))


def layouts(nt: int, nx: int, particles: int | None) -> tuple[Layout, Layout]:
    """Of the measurements at equal times, and of those that are displaced in time."""
    square, times = (nx, nx), count_of_times(nt, particles)
    displaced = {"one_body": (times, nx), "exciton": (times,)}
    if not particles:
        displaced |= {"occupation": (nx,)} | dict.fromkeys(SUSCEPTIBILITIES, square)
    return Layout(dict.fromkeys(("spin", "charge", "pair"), square)), Layout(displaced)


class Sums(NamedTuple):
    """What the kernels of _estimators.py add to."""

    sites: Array
    pairs: Array

    @classmethod
    def zeros(cls, nx: int) -> "Sums":
        return cls(np.zeros((3, nx)), np.zeros((4, nx, nx)))


class Observer:
    """Turns Green's functions into samples."""

    def __init__(self, coupling: Coupling, levels: Array, modes: Array) -> None:
        nt, nx = coupling.matrix.nt, coupling.matrix.nx
        self._coupling, self._modes, self._frontier = coupling, modes, frontier_pairs(levels)
        self.equal_time_layout, self.displaced_layout = layouts(nt, nx, coupling.particles)
        self._monitored = monitored_weights(coupling.kappa)
        # A real field holds moments along its own axis, and only rare fields show the other axes,
        # unless many sites average them out.
        self._field_has_axis = coupling.has_real_field and (nx < 16 or coupling.is_strong)
        self._field_has_axis |= coupling.is_multiplet
        is_pseudospin = coupling.is_charge and coupling.is_half_filled and not coupling.is_multiplet
        self._pseudospin = coupling.signs[: nx * bool(self._field_has_axis and is_pseudospin)]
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

    def equal_time(self, phase: float, sums: Sums) -> Sample:
        """From means over time."""
        from .accumulate import pack_equal_time

        coupling, values = self._coupling, np.empty(self.equal_time_layout.size)
        along_axis = bool(self._field_has_axis and not coupling.is_charge)
        monitors = pack_equal_time(
            phase, *sums, self._shares, self._monitored, along_axis, self._pseudospin, values
        )
        (kinetic, density, double), nx = sums.sites.sum(axis=1), len(coupling.u)
        energy = kinetic + coupling.u @ (sums.sites[2] - sums.sites[1] / 2 + phase / 4)
        number = 2 * coupling.particles * phase if coupling.particles else density
        return Sample(values, np.array([phase, energy, number / nx, double / nx, *monitors]))

    def gaussian_field(self, phi: Array, up: Greens, down: Greens, phase: complex) -> Sample:
        """The partner of a value is two widths away, in pairs of cells that tile the line."""
        from .estimators import add_field

        coupling, phi = self._coupling, phi[self._coupling.times]
        nt, nx = phi.shape
        scaled = phi / np.where(coupling.widths > 0, coupling.widths, 1)
        jumps = np.where(np.floor(scaled / 2) % 2 == 0, -2.0, 2.0) * (coupling.widths > 0)
        kind = np.result_type(up.equal_time, coupling.z)
        changes = (coupling.z * coupling.widths * jumps).astype(kind)
        weights = np.exp(-jumps * (scaled + jumps / 2)).astype(kind)
        sums, stride = Sums.zeros(nx), max(nt // 48, 1)
        turn = phase if kind.kind == "c" else phase.real
        blocks = (each.equal_time.astype(kind, copy=False) for each in (up, down))
        add_field(
            coupling.kappa, *blocks, changes, weights, coupling.is_charge, turn, stride, *sums
        )
        means = Sums(sums.sites / nt, sums.pairs / -(-nt // stride))
        if coupling.z.imag.any():
            self._blend_double_occupancy(phi, up, down, phase, means.sites)
        return self.equal_time(phase.real, means)

    def _blend_double_occupancy(
        self, phi: Array, up: Greens, down: Greens, phase: complex, sites: Array
    ) -> None:
        """An imaginary field times O is a second estimate of O**2, with independent noise."""
        coupling, (_, density, double) = self._coupling, sites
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

    def displaced(self, proxies: Array, up: Greens, down: Greens, phase: complex) -> Sample:
        with steady():
            arrays = {
                "one_body": one_body(self._modes, up, down),
                "exciton": mean_exciton(self._modes, self._frontier, up, down),
            }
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
