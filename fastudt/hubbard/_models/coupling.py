"""How a real auxiliary field enters the weight.

Site x has the factor exp(psi O) with psi = z[x] phi, where O is n_up - n_down in the spin basis
and n_up + n_down - 1 in the charge basis. z is 1 or i, by the basis and the sign of u. Those are
the first nx columns of phi. Each ChargeField adds nx more, which act on both spins alike.
"""

import cmath
import copy
import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from ..._matrix import FermionMatrix, Greens, variant_of
from ..._sublattices import is_bipartite, sublattice_signs
from .charge_field import ChargeField
from .hartree import saddle_point
from .trial import measured_times

# How the down spins follow from the up spins: not at all, as a copy, or as their holes.
APART, ALIKE, AS_HOLES = 0, 1, 2
LOOSE_TOL = 1e-4


def is_half_filled(kappa: Array, mu: float, particles: int | None = None) -> bool:
    """By particle-hole symmetry."""
    is_half = not particles or 2 * particles == len(kappa)
    return is_half and np.isrealobj(kappa) and is_bipartite(kappa + mu * np.eye(len(kappa)))


class Coupling:
    """Everything about a model that the chains and the estimators share.

    Attributes
    ----------
    matrix : FermionMatrix
        In the spin basis, so that it takes psi itself.
    z, u, widths, signs : ndarray, shape (nx,)
        Of the on-site field. `signs` are those of the sublattices.
    whole_u : ndarray, shape (nx,)
        The model's u, of which a charge field may carry a part.
    fields : tuple of ChargeField
    column_widths, memories, offsets : ndarray, shape (columns,)
        Of every column of phi. The contour runs along phi + i offsets.
    mixing : ndarray, shape (columns - nx, nx)
    shift : ndarray, shape (nx,)
        What the offsets add to psi.
    turning_groups : list
        The first columns of fields that global moves turn together, with the sites that have them.
    is_half_filled : bool
    particles : int or None
    times : slice
        Those that are measured.
    is_multiplet : bool
        The ground state is one member of a multiplet, by Lieb's theorem, and so has an axis.
    species : int
        APART, ALIKE or AS_HOLES.
    is_mirrored : bool
        The spins are APART, but the down spins are the complex conjugates of the up spins' holes.
    """

    def __init__(
        self,
        matrix: FermionMatrix,
        u: float | Array,
        tol: float,
        fields: Sequence[ChargeField] = (),
    ) -> None:
        kappa, beta, mu = matrix.kappa, matrix.beta, matrix.mu
        assert kappa is not None and beta is not None and mu is not None
        self.kappa, self.step, self.is_charge = kappa, beta / matrix.nt, matrix.basis == "charge"
        self.matrix, self.fields = matrix, tuple(fields)
        if self.is_charge or tol != matrix.tol:
            self.matrix = variant_of(matrix, basis="spin", tol=tol)
        self.particles = None if matrix.trial is None else matrix.trial.shape[1]
        self.times = measured_times(matrix.nt, self.particles)
        self.u = np.array(np.broadcast_to(u, matrix.nx), float)
        self.whole_u = self.u + sum(each.diagonal for each in fields)
        self.widths = np.sqrt(abs(self.u) * self.step)
        self.is_charge |= bool(fields) and not self.u.any()  # nothing tells the spins apart
        is_imaginary = self.u > 0 if self.is_charge else self.u < 0
        self.z = np.where(is_imaginary, 1j, 1) if is_imaginary.any() else np.ones(matrix.nx)
        self.signs = sublattice_signs(kappa)
        self.is_half_filled = is_half_filled(kappa, mu, self.particles)
        self.is_multiplet = bool(self.particles and self.is_half_filled and self.signs.sum())
        as_holes = self.is_half_filled and not fields
        self.species = ALIKE if self.is_charge else AS_HOLES if as_holes else APART
        are_phases = all(each.is_phase for each in fields) and np.isrealobj(self.z)
        self.is_mirrored = self.species == APART and self.is_half_filled and are_phases
        nx = matrix.nx
        self.column_widths = np.append(self.widths, np.repeat([each.width for each in fields], nx))
        self.memories = np.repeat([0.0, *(each.memory for each in fields)], nx)
        self.mixing = np.concatenate([self.z[None][:0], *(each.mixing for each in fields)])
        self.turning_groups = self._turning_groups()
        self.offsets = np.zeros(len(self.memories))
        self.shift: Array = np.zeros(nx)

    @property
    def needs_both_spins(self) -> bool:
        """Otherwise the modulus of the weight is that of det**2 exp(-sum psi)."""
        return self.species == APART and not self.is_mirrored

    def _turning_groups(self) -> list[tuple[Array, Array]]:
        """A pair sits in all real charge fields at once, and a moment in the spin field."""
        nx, on_site = len(self.u), [0] if self.u.any() else []
        pairs = [nx * k for k, each in enumerate(self.fields, 1) if not each.is_phase]
        is_joined = self.is_charge and np.isrealobj(self.z) and pairs
        groups = [(on_site * (not is_joined), np.flatnonzero(self.u))]
        groups.append((on_site * bool(is_joined) + pairs, np.arange(nx)))
        return [(np.array(starts), sites) for starts, sites in groups if starts]

    @functools.cached_property
    def pair_columns(self) -> Array:
        """The first columns of the fields that bind pairs at once, if their number can change."""
        is_bound = self.is_charge and self.u.any() and np.isrealobj(self.z)
        if self.particles or not is_bound or self.memories.any():
            return np.zeros(0, int)
        return self.turning_groups[-1][0]

    @functools.cached_property
    def _phases(self) -> Array:
        """For each column, the imaginary part of what it adds to the charge field of each site."""
        return np.concatenate([np.diag(self.z.imag * self.is_charge), self.mixing.imag])

    @property
    def is_phase(self) -> Array:
        """For each column, whether it gives the charge a phase."""
        return np.asarray(self._phases.any(axis=1))

    @functools.cached_property
    def best_offsets(self) -> Array:
        """The contour through the saddle point, where the phase is stationary."""
        roots = self._phases * self.column_widths[:, None] / self.step**0.5
        if self.is_half_filled or not roots.any():
            return np.zeros(len(roots))
        one_body = self.kappa + (self.matrix.mu or 0) * np.eye(len(self.u))
        point = saddle_point(one_body, roots, self.step * self.matrix.nt, self.particles)
        return np.asarray(point * self.column_widths * self.step**0.5)

    @functools.cached_property
    def uniform_phase(self) -> Array:
        """The least noise that adds the same phase to every site; zero if there is none."""
        roots = (self._phases * self.column_widths[:, None]).T
        noise = np.linalg.lstsq(roots, np.ones(len(roots)), rcond=1e-7)[0]
        return np.asarray(noise * np.allclose(roots @ noise, 1, 0, 1e-10))

    @property
    def mean_field(self) -> Array:
        """What those add to psi."""
        return np.asarray(-self.best_offsets @ self._phases)

    def with_offsets(self, offsets: Array) -> "Coupling":
        shifted = copy.copy(self)
        shifted.loose_matrix = self.loose_matrix
        shifted.offsets, shifted.shift = offsets, -offsets @ self._phases
        return shifted

    def charge_part(self, phi: Array) -> Array:
        """Of psi, besides the on-site field's own."""
        return self.shift + phi[:, len(self.u) :] @ self.mixing if self.fields else self.shift

    def psis(self, phi: Array) -> tuple[Array, Array]:
        """Of the up and the down spins."""
        common, own = self.charge_part(phi), self.z * phi[:, : len(self.u)]
        up = common + own
        return up, up if self.is_charge else common - own

    def _scaled(self, values: Array) -> Array:
        return np.asarray(values / np.where(self.column_widths > 0, self.column_widths, np.inf))

    def noise_of(self, phi: Array) -> Array:
        """The white noise that makes this field."""
        return self._scaled(phi - self.memories * np.roll(phi, 1, axis=0) if self.fields else phi)

    def field_of(self, noise: Array) -> Array:
        phi: Array = noise * self.column_widths
        if self.memories.any():
            from .gaussian import recur

            recur(self.memories, phi, 1)
        return phi

    @property
    def has_real_field(self) -> bool:
        return bool(((self.z.imag == 0) & (self.u != 0)).any())

    @property
    def is_strong(self) -> bool:
        """Whether the interaction is beyond about three quarters of the bandwidth."""
        return bool(abs(self.u).max() > 1.5 * abs(self.kappa).sum(axis=1).max())

    @property
    def _holds_axis(self) -> bool:
        """A real field holds moments along its own axis, and only rare fields show the other axes,
        unless many sites average them out.
        """
        return self.is_multiplet or (self.has_real_field and (len(self.u) < 16 or self.is_strong))

    @functools.cached_property
    def holds_spin_axis(self) -> bool:
        return self._holds_axis and not self.is_charge

    @functools.cached_property
    def pseudospin(self) -> Array:
        """The signs that make pairs of charges, where that is the better way; or else none."""
        is_symmetric = self.is_charge and self.is_half_filled and not self.is_multiplet
        is_symmetric &= not self.fields
        return self.signs[: len(self.u) * bool(self._holds_axis and is_symmetric)]

    @functools.cached_property
    def loose_matrix(self) -> FermionMatrix:
        """For the forces inside a trajectory."""
        return variant_of(self.matrix, tol=max(self.matrix.tol, LOOSE_TOL))

    @functools.cached_property
    def hirsch(self) -> Array:
        """The size of the discrete field, for which cosh(z phi) = exp(z**2 |u| step / 2)."""
        half = self.widths**2 / 2
        sizes: Array = np.where(
            self.z.imag == 0, np.arccosh(np.exp(half)), np.arccos(np.exp(-half))
        )
        return sizes

    def on_contour(self, phi: Array) -> Array:
        return phi + 1j * self.offsets if self.offsets.any() else phi

    def proxies(self, phi: Array, is_discrete: bool = False) -> Array:
        """The function of each value whose average inserts O at its site and time."""
        sizes = np.where(self.u != 0, self.hirsch if is_discrete else self.widths, 1)
        values = self.on_contour(phi)[:, : len(sizes)]
        result: Array = values / (
            sizes * (np.tanh(self.z * sizes) if is_discrete else self.z * sizes)
        )
        return result

    def partners(self, phi: Array, is_discrete: bool) -> tuple[Array, Array]:
        """For each measured value, how psi and the bosonic weight differ in its partner.

        That is its flip, or else a value two widths away, in pairs of cells that tile the line.
        """
        phi = self.on_contour(phi)[self.times, : len(self.u)]
        if is_discrete:
            return -2 * self.z * phi, np.ones(phi.shape)
        scaled = phi / np.where(self.widths > 0, self.widths, 1)
        jumps = np.where(np.floor(scaled.real / 2) % 2 == 0, -2.0, 2.0) * (self.widths > 0)
        return self.z * self.widths * jumps, np.exp(-jumps * (scaled + jumps / 2))

    def gaussian_action(self, phi: Array) -> float:
        return float(np.square(self.noise_of(phi)).sum()) / 2

    def _both(self, phi: Array, psis: tuple[Array, Array], up: complex, down: complex) -> complex:
        """With the phase that an offset gives to the Gaussian."""
        if self.needs_both_spins:
            total = up + down - complex((psis[0] + psis[1]).sum()) / 2
        else:
            total = 2 * up - complex(psis[0].sum())
        if self.offsets.any():
            total -= 1j * float(phi.sum(axis=0) @ self._scaled(self._scaled(self.offsets)))
        return complex(total.real) if self.is_mirrored else total

    def log_weight(self, phi: Array) -> complex:
        """Of the fermions."""
        psis = self.psis(phi)
        up = self.matrix.logdet(psis[0])
        return self._both(
            phi, psis, up, self.matrix.logdet(psis[1]) if self.needs_both_spins else up
        )

    def modulus_or_nothing(self, phi: Array) -> float:
        """The real part of `log_weight`, for a proposal that may be too wild to compute."""
        try:
            return self.log_weight(phi).real
        except ValueError:  # a slice overflows, so the weight is nil
            return -math.inf

    def _greens(self, psi: Array, source: int) -> Greens:
        greens = self.matrix.greens(psi, self.times.start + source)
        names = ("equal_time", "column", "row")
        return dataclasses.replace(greens, **{k: getattr(greens, k)[self.times] for k in names})

    def independent_greens(self, phi: Array, source: int = 0) -> tuple[Greens, Greens, complex]:
        """Up spins, down spins if they are APART, and the phase. Times count from the first one
        that is measured.
        """
        psis = self.psis(phi)
        up = self._greens(psis[0], source)
        down = self._greens(psis[1], source) if self.needs_both_spins else up
        phase = cmath.exp(1j * self._both(phi, psis, up.logdet, down.logdet).imag)
        return up, self._holes(up, source) if self.is_mirrored else down, phase

    def _holes(self, up: Greens, source: int) -> Greens:
        flips = -np.outer(self.signs, self.signs)
        equal_time, column, row = (
            np.multiply(flips, blocks.transpose(0, 2, 1), order="C")
            for blocks in (up.equal_time, up.row, up.column)
        )
        for blocks in (equal_time, column, row) if self.is_mirrored else ():
            np.conjugate(blocks, out=blocks)
        equal_time += np.eye(len(flips))
        column[source] = row[source] = equal_time[source]
        return dataclasses.replace(up, equal_time=equal_time, column=column, row=row)

    def greens(self, phi: Array) -> tuple[Greens, Greens, complex]:
        """Up spins, down spins and the phase. The first measured time is the source."""
        up, down, phase = self.independent_greens(phi)
        return up, self._holes(up, 0) if self.species == AS_HOLES else down, phase
