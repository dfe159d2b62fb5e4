"""A Model as a Hamiltonian with its weight, and what its estimators know of that.

The first nx columns of phi stand for u. Site x has the factor exp(psi O) with psi = z[x] phi, where
O is n_up - n_down in the spin basis and n_up + n_down - 1 in the charge basis, and z is 1 or i. The
interaction v, and then the phonons, each add nx more columns, which couple to the charge.
"""

import functools

import numpy as np
import scipy.linalg

from ..._checks import Array
from ..._matrix import FermionMatrix
from ..._sublattices import is_bipartite, sublattice_signs
from ...qmc._hamiltonian import Hamiltonian
from ...qmc._operators import Operators, Phonons, Square
from ...qmc._weight.fields import Fields
from ...qmc._weight.weight import Weight
from .holstein import Holstein

# How the estimators get the down spins: on their own, as a copy of the up spins, or as their holes.
APART, ALIKE, AS_HOLES = 0, 1, 2
MANY_SITES = 16
PAIR_MOVES = 0.5  # the share of the global moves that add or remove a pair, where there are any


def is_half_filled(kappa: Array, mu: float, particles: int | None = None) -> bool:
    """By particle-hole symmetry."""
    is_half = not particles or 2 * particles == len(kappa)
    return is_half and np.isrealobj(kappa) and is_bipartite(kappa + mu * np.eye(len(kappa)))


def _terms(
    u: Array, is_charge: bool, between: Array | None, phonons: Holstein | None
) -> list[Square | Phonons]:
    """A site has u (n - 1)**2 / 2 or -u (n_up - n_down)**2 / 2, which differ by a constant."""
    excess, moment = Operators(range(len(u)), 1, -1), Operators(range(len(u)), [[[1]], [[-1]]])
    terms: list[Square | Phonons] = [Square(excess, u / 2) if is_charge else Square(moment, -u / 2)]
    terms += [] if between is None else [Square(excess, between / 2)]
    return terms + ([Phonons(excess, phonons.omega, phonons.g)] if phonons else [])


class Coupling(Weight):
    """`matrix` is the model's own, and `u` the part of `whole_u` that has an on-site field.

    Attributes
    ----------
    z, widths, signs : ndarray, shape (nx,)
        Of the on-site field. `signs` are those of the sublattices.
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
        whole_u: float | Array,
        u: float | Array,
        v: Array | None,
        phonons: Holstein | None,
        tol: float,
    ) -> None:
        kappa, beta, mu, nx = matrix.kappa, matrix.beta, matrix.mu, matrix.nx
        assert kappa is not None and beta is not None and mu is not None
        self.kappa, self.mu, self.v, self.phonons = kappa, mu, v, phonons
        self.u, self.whole_u = u + np.zeros(nx), whole_u + np.zeros(nx)
        self.particles = None if matrix.trial is None else matrix.trial.shape[1]
        self.has_charge_fields = v is not None or phonons is not None
        # With no on-site field, nothing tells the spins apart.
        self.is_charge = matrix.basis == "charge" or (self.has_charge_fields and not self.u.any())
        between = None if v is None else v + np.diag(self.whole_u - self.u)
        hamiltonian = Hamiltonian(kappa, _terms(self.u, self.is_charge, between, phonons), 2, mu)
        fields = Fields(hamiltonian._terms, beta / matrix.nt)
        self.widths, self.signs = fields.widths[:nx], sublattice_signs(kappa)
        self.z = fields.factors[:nx] if fields.is_phase[:nx].any() else np.ones(nx)
        self.is_half_filled = is_half_filled(kappa, mu, self.particles)
        self.is_multiplet = bool(self.particles and self.is_half_filled and self.signs.sum())
        as_holes = self.is_half_filled and not self.has_charge_fields
        self.species = ALIKE if self.is_charge else AS_HOLES if as_holes else APART
        are_phases = np.isrealobj(self.z) and not (phonons or fields.mixing.real.any())
        self.is_mirrored = self.species == APART and self.is_half_filled and are_phases
        trials = None if matrix.trial is None else [matrix.trial] * 2
        if trials and (self.species == AS_HOLES or self.is_mirrored):
            trials[1] = self.signs[:, None] * scipy.linalg.null_space(trials[0].T)
        super().__init__(hamiltonian, beta, matrix.nt, trials, tol, matrix.threads)

    def _on_sites(self, psi: Array) -> tuple[Array, Array]:
        up, down = self.slices.kernel_fields(psi, self.slices.amplitudes)
        return up, down

    def psis(self, phi: Array) -> tuple[Array, Array]:
        """What the up and the down spins feel on each site."""
        return self._on_sites(self.psi(phi))

    @property
    def mean_field(self) -> Array:
        """What the best offsets add to both."""
        return np.asarray(self._on_sites(-self.fields.mix(self.best_offsets[None]).imag)[0][0])

    @functools.cached_property
    def uniform_phase(self) -> Array:
        """The least noise that adds the same phase to every site; zero if there is none."""
        roots = np.mean(self._on_sites(self.fields.mix(np.diag(self.fields.widths)).imag), axis=0).T
        noise = np.linalg.lstsq(roots, np.ones(self.nx), rcond=1e-7)[0]
        return np.asarray(noise * np.allclose(roots @ noise, 1, 0, 1e-10))

    @functools.cached_property
    def pair_columns(self) -> Array:
        """The first columns of the fields that bind pairs at once, if their number can change."""
        is_bound = self.is_charge and self.u.any() and np.isrealobj(self.z)
        if self.particles or not is_bound or self.phonons:
            return np.zeros(0, int)
        return np.array([0, self.nx] if self.fields.mixing.real.any() else [0])

    def own_moves(
        self, phi: Array, log_weight: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, float, int, int]:
        if len(self.pair_columns) and (lines := int(count * PAIR_MOVES + rng.random())):
            from .pair_moves import pair_moves

            return *pair_moves(self, phi, lines, rng), lines
        return phi, log_weight, 0, 0

    @property
    def _is_real(self) -> bool:
        return bool(((self.z.imag == 0) & (self.u != 0)).any())

    @property
    def has_spin_axis(self) -> bool:
        """Along which a real field lies."""
        return self._is_real and not self.is_charge

    @property
    def _is_strong(self) -> bool:
        """Beyond about three quarters of the bandwidth."""
        return bool(abs(self.u).max() > 1.5 * abs(self.kappa).sum(axis=1).max())

    @functools.cached_property
    def holds_spin_axis(self) -> bool:
        """On a few sites at strong coupling or in a ground state, the other axes are noisier."""
        is_held = (
            self._is_real and self.nx < MANY_SITES and (self._is_strong or bool(self.particles))
        )
        return (self.is_multiplet or is_held) and not self.is_charge

    @functools.cached_property
    def pseudospin(self) -> Array:
        """The signs that make pairs of charges, where that is the better way; or else none."""
        is_symmetric = self.is_charge and self.is_half_filled and not self.is_multiplet
        is_held = self._is_real and (self._is_strong or self.nx < MANY_SITES)
        return self.signs[: self.nx * bool(is_held and is_symmetric and not self.has_charge_fields)]

    def proxies(self, phi: Array, is_discrete: bool = False) -> Array:
        """The function of each value whose average inserts O at its site and time."""
        sizes = np.where(
            self.u != 0, self.fields.sizes[: self.nx] if is_discrete else self.widths, 1
        )
        values = self.on_contour(phi)[:, : self.nx]
        result: Array = values / (
            sizes * (np.tanh(self.z * sizes) if is_discrete else self.z * sizes)
        )
        return result

    def partners(self, values: Array, is_discrete: bool) -> tuple[Array, Array]:
        """For each of these values of phi, how psi and the bosonic weight differ in its partner.

        That is its flip, or else a value two widths away, in pairs of cells that tile the line.
        """
        phi = self.on_contour(values)[:, : self.nx]
        if is_discrete:
            return -2 * self.z * phi, np.ones(phi.shape)
        scaled = phi / np.where(self.widths > 0, self.widths, 1)
        jumps = np.where(np.floor(scaled.real / 2) % 2 == 0, -2.0, 2.0) * (self.widths > 0)
        return self.z * self.widths * jumps, np.exp(-jumps * (scaled + jumps / 2))
