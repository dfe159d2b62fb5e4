"""How a real auxiliary field enters the weight.

Site x has the factor exp(psi O) with psi = z[x] phi, where O is n_up - n_down in the spin basis
and n_up + n_down - 1 in the charge basis. z is 1 or i, by the basis and the sign of u.
"""

import cmath
import dataclasses
import functools
import math

import numpy as np

from ..._checks import Array
from ..._matrix import FermionMatrix, Greens, variant_of
from ..._sublattices import is_bipartite, sublattice_signs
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
        `widths` are those of the Gaussian field, and `signs` those of the sublattices.
    is_half_filled : bool
    particles : int or None
    times : slice
        Those that are measured.
    is_multiplet : bool
        The ground state is one member of a multiplet, by Lieb's theorem, and so has an axis.
    species : int
        APART, ALIKE or AS_HOLES.
    """

    def __init__(self, matrix: FermionMatrix, u: float | Array, tol: float) -> None:
        kappa, beta, mu = matrix.kappa, matrix.beta, matrix.mu
        assert kappa is not None and beta is not None and mu is not None
        self.kappa, self.step, self.is_charge = kappa, beta / matrix.nt, matrix.basis == "charge"
        self.matrix = matrix
        if self.is_charge or tol != matrix.tol:
            self.matrix = variant_of(matrix, basis="spin", tol=tol)
        self.particles = None if matrix.trial is None else matrix.trial.shape[1]
        self.times = measured_times(matrix.nt, self.particles)
        self.u = np.array(np.broadcast_to(u, matrix.nx), float)
        self.widths = np.sqrt(abs(self.u) * self.step)
        is_imaginary = self.u > 0 if self.is_charge else self.u < 0
        self.z = np.where(is_imaginary, 1j, 1) if is_imaginary.any() else np.ones(matrix.nx)
        self.signs = sublattice_signs(kappa)
        self.is_half_filled = is_half_filled(kappa, mu, self.particles)
        self.is_multiplet = bool(self.particles and self.is_half_filled and self.signs.sum())
        self.species = ALIKE if self.is_charge else AS_HOLES if self.is_half_filled else APART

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

    def proxies(self, phi: Array, is_discrete: bool = False) -> Array:
        """The function of each value whose average inserts O at its site and time."""
        sizes = np.where(self.u != 0, self.hirsch if is_discrete else self.widths, 1)
        result: Array = phi / (sizes * (np.tanh(self.z * sizes) if is_discrete else self.z * sizes))
        return result

    def partners(self, phi: Array, is_discrete: bool) -> tuple[Array, Array]:
        """For each measured value, how psi and the bosonic weight differ in its partner.

        That is its flip, or else a value two widths away, in pairs of cells that tile the line.
        """
        phi = phi[self.times]
        if is_discrete:
            return -2 * self.z * phi, np.ones(phi.shape)
        scaled = phi / np.where(self.widths > 0, self.widths, 1)
        jumps = np.where(np.floor(scaled / 2) % 2 == 0, -2.0, 2.0) * (self.widths > 0)
        return self.z * self.widths * jumps, np.exp(-jumps * (scaled + jumps / 2))

    def gaussian_action(self, phi: Array) -> float:
        scaled = phi / np.where(self.widths > 0, self.widths, np.inf)
        return float(np.square(scaled).sum()) / 2

    def _both(self, psi: Array, up: complex, down: complex) -> complex:
        return up + down if self.species == APART else 2 * up - complex(psi.sum())

    def log_weight(self, phi: Array) -> complex:
        """Of the fermions."""
        psi = self.z * phi
        up = self.matrix.logdet(psi)
        return self._both(psi, up, self.matrix.logdet(-psi) if self.species == APART else up)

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
        psi = self.z * phi
        up = self._greens(psi, source)
        down = self._greens(-psi, source) if self.species == APART else up
        return up, down, cmath.exp(1j * self._both(psi, up.logdet, down.logdet).imag)

    def greens(self, phi: Array) -> tuple[Greens, Greens, complex]:
        """Up spins, down spins and the phase. The first measured time is the source."""
        up, down, phase = self.independent_greens(phi)
        if self.species == AS_HOLES:
            flips = -np.outer(self.signs, self.signs)
            equal_time, column, row = (
                np.ascontiguousarray(flips * blocks.transpose(0, 2, 1))
                for blocks in (up.equal_time, up.row, up.column)
            )
            equal_time += np.eye(len(flips))
            column[0] = row[0] = equal_time[0]
            down = dataclasses.replace(up, equal_time=equal_time, column=column, row=row)
        return up, down, phase
