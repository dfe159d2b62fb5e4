"""The lowest excitations of a system with a gap, from the orbitals beside that gap.

Their correlators decay within a short time, so every stretch of that length serves as an origin.
Over so short a time plain products of slices lose only a few digits of G.
"""

import numpy as np
import scipy.linalg

from ..._checks import Array
from ..._matrix import Greens
from ...qmc._weight.trial import DEGENERATE
from .._models.coupling import Coupling

ORBITALS, MOST_ORBITALS = 2, 5  # on each side of the gap; a degenerate level is taken whole
REACH = 12.0  # in the time of the fastest level: the error of G grows by its exponential
LOOSEST_TOL = 1e-9
ORIGINS_FOR_EACH_REACH = 4
ADDED, REMOVED, SINGLET, TRIPLET, TRANSITIONS = NAMES = (
    "frontier_particle",
    "frontier_hole",
    "frontier_singlet",
    "frontier_triplet",
    "frontier_transitions",
)


def _nearest(levels: Array, modes: Array) -> Array:
    """Of levels that begin at the gap."""
    distances = abs(levels - levels[0])
    last = distances[:ORBITALS][-1] + 1e-3 * distances[-1] + DEGENERATE
    return modes[:, distances <= last][:, :MOST_ORBITALS]


def _product(stack: Array, matrix: Array) -> Array:
    """stack @ matrix, as one product."""
    flat = stack.reshape(-1, len(matrix)) @ matrix.astype(stack.dtype)
    return np.asarray(flat.reshape(*stack.shape[:-1], -1))


class FrontierMeter:
    """An excitation takes a fermion from a full orbital i to an empty one a."""

    def __init__(self, coupling: Coupling) -> None:
        nx, nt, step = len(coupling.u), coupling.nt, coupling.step
        one_body = coupling.kappa + coupling.mu * np.eye(nx)
        if np.iscomplexobj(one_body):
            raise ValueError("gaps cannot be measured with a complex kappa")
        levels, modes = scipy.linalg.eigh(one_body + np.diag(coupling.mean_field / step))
        empty = nx - (coupling.particles or int(np.sum(levels > 0)))
        edges = levels[max(empty - 1, 0) : empty + 1]
        width = np.ptp(edges) if coupling.particles else abs(edges).min()
        if len(edges) < 2 or width < 1e-6 * abs(levels).max():
            raise ValueError(
                "gaps need a closed shell, but a level is partly filled; choose other correlators"
            )
        self._coupling = coupling
        self._full = _nearest(levels[empty:], modes[:, empty:])
        self._empty = _nearest(levels[:empty][::-1], modes[:, :empty][:, ::-1])
        fastest = abs(levels).max() + abs(coupling.u * coupling.z.real).max() / 2
        longest = nt // (4 if coupling.particles else 2)
        self._times = 1 + min(int(REACH / (step * fastest)), longest)
        if self._times < 12:
            raise ValueError("gaps need more time slices: raise beta, or lower the time step")
        self._hops = [scipy.linalg.expm(sign * step * one_body) for sign in (1, -1)]
        count = len(range(nt)[coupling.times])
        self._origins = np.arange(0, count, max(self._times // ORIGINS_FOR_EACH_REACH, 1))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        empty, full = self._empty.shape[1], self._full.shape[1]
        sides = (empty, full, empty * full, empty * full)
        squares = [(self._times, side, side) for side in sides]
        return dict(zip(NAMES, [*squares, (empty * full,)], strict=True))

    def _lines(self, psi: Array, greens: Greens) -> tuple[Array, Array, Array]:
        """<c_a(t) c+_b(0)> and <c+_i(t) c_j(0)> for each origin; and <c+_i c_a> and <c+_a c_i>."""
        both, count = np.hstack([self._empty, self._full]), self._empty.shape[1]
        columns = _product(greens.equal_time, both).transpose(0, 2, 1)
        # Rows are the orbitals at the origin, and columns the sites at the later time.
        particle = columns[self._origins, :count]
        hole = self._full.T - self._full.T @ greens.equal_time[self._origins]
        factors, starts = np.exp(psi), self._coupling.times.start + self._origins
        particles, holes = [], []
        for delay in range(self._times):
            particles.append(_product(particle, self._empty))
            holes.append(_product(hole, self._full))
            factor = factors[(starts + delay) % len(psi), None]
            particle = _product(particle * factor, self._hops[0])
            hole = _product(hole * (1 / factor), self._hops[1])
        densities = -_product(columns, both)  # between different orbitals, <c+ c> is -G
        down, up = densities[:, count:, :count].transpose(0, 2, 1), densities[:, :count, count:]
        return np.array(particles), np.array(holes), np.stack([down, up]).reshape(2, len(up), -1)

    def _without_uniform_noise(self, phi: Array) -> tuple[Array, Array]:
        """Factors for the particle and the hole lines, of shape (times, origins, 1, 1).

        The weight depends on a phase that all sites share only through its sum over time. The rest
        of that phase is most of a charged line's noise. It is Gaussian, and is averaged exactly.
        """
        coupling, nt, delays = self._coupling, len(phi), np.arange(self._times)[:, None]
        direction = coupling.uniform_phase
        variance = 1 / (direction @ direction) if direction.any() else 0
        angles = coupling.fields.noise_of(phi) @ direction * variance
        sums = np.cumsum(np.concatenate([[0], *[angles - angles.mean()] * 2]))
        starts = coupling.times.start + self._origins
        turns = np.exp(-1j * (sums[starts + delays] - sums[starts]))[..., None, None]
        mean = np.exp(-variance * delays * (1 - delays / nt) / 2)[..., None, None]
        return mean * turns, mean / turns

    def measure(self, phi: Array, up: Greens, down: Greens) -> dict[str, Array]:
        psis = self._coupling.psis(phi)
        first = self._lines(psis[0], up)
        second = first if down is up else self._lines(psis[1], down)
        particles, holes = (np.stack([first[k], second[k]]) for k in range(2))
        shape = self.shapes[SINGLET]
        # Between the spins of the particle and the hole.
        loops = np.einsum("stoab,rtoij->srtaibj", particles, holes, optimize=True)
        loops = loops.reshape(2, 2, *shape) / len(self._origins)
        alike, flipped = (loops[0, 0] + loops[1, 1]) / 2, (loops[0, 1] + loops[1, 0]) / 2
        later, earlier = (first[2] + second[2]) / 2**0.5
        count, is_periodic = len(later), not self._coupling.particles
        twice = np.concatenate([later, later])
        apart = [
            twice[t : t + count].T @ earlier / count
            if is_periodic
            else later[t:].T @ earlier[: count - t] / (count - t)
            for t in range(self._times)
        ]
        charged = zip((particles, holes), self._without_uniform_noise(phi), strict=True)
        arrays = (
            *((lines * factors).mean(axis=(0, 2)) for lines, factors in charged),
            alike + apart,
            flipped,
        )
        return dict(zip(NAMES, (*arrays, (later + earlier).mean(axis=0) / 2), strict=True))
