"""The Hubbard model with its auxiliary field."""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._internal import steady
from ..._matrix import FermionMatrix
from ..._sublattices import is_bipartite, sublattice_signs
from ..lattices import Lattice
from .coupling import Coupling
from .trial import free_ground_state

SWEEP_TOL = 1e-6


class Model:
    """``H = -sum kappa[x, y] c+_x c_y + sum u[x] (n_up - 1/2)(n_down - 1/2) - mu N``.

    Parameters
    ----------
    kappa : array_like, shape (nx, nx), or Lattice
        A lattice also gives its name and positions to the results.
    u : float or array_like, shape (nx,)
        Of either sign, or zero. For a crystal, one value for each orbital of the cell will do.
    basis : {"charge", "spin"}
        What the field couples to. It is real for u > 0 in the spin basis, and for u < 0 in the
        charge basis.
    tol : float, optional
        By default 1e-10, and 1e-6 for the G of sweeps, far below any statistical error.
    particles : int, optional
        Of each spin. The model is then a projection of their free ground state through `beta`,
        and is measured in the middle quarter of time.
    beta, nt, mu, threads
        As for `FermionMatrix`.

    Attributes
    ----------
    matrix : FermionMatrix
        That of the up spins, or particles.
    kappa : ndarray, shape (nx, nx)
    lattice : Lattice or None
    u, beta, nt, nx, basis, mu, particles

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=4, nt=32)
    >>> model.random_field(np.random.default_rng(0)).shape
    (32, 2)
    """

    # What a pickle without them stands for.
    _lattice: Lattice | None = None
    _tol: float | None = None
    _particles: int | None = None

    def __init__(
        self,
        kappa: ArrayLike | Lattice,
        u: ArrayLike,
        beta: float,
        nt: int,
        *,
        basis: str = "charge",
        mu: float = 0.0,
        tol: float | None = None,
        threads: int | None = None,
        particles: int | None = None,
    ) -> None:
        if isinstance(kappa, Lattice):
            self._lattice, kappa = kappa, kappa.kappa
        hopping, trial = _checks.hopping_matrix(kappa), None
        self._u = _couplings(u, len(hopping), self._lattice.orbitals if self._lattice else None)
        if particles is not None:
            self._particles = _checks.integer(particles, "particles", 1, len(hopping))
            trial = _trial_for(hopping, self._u, basis, mu, self._particles)
        options: dict[str, Any] = {"tol": 1e-10 if tol is None else tol, "threads": threads}
        self._matrix = FermionMatrix(hopping, beta, nt, basis=basis, mu=mu, trial=trial, **options)
        if tol is not None:
            self._tol = self._matrix.tol

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_coupling", "_sweep_coupling")
        return {name: value for name, value in vars(self).items() if name not in derived}

    matrix = property(lambda self: self._matrix)
    kappa = property(lambda self: self._matrix.kappa)
    u = property(lambda self: self._u if np.ndim(self._u) == 0 else self._u.copy())
    beta = property(lambda self: self._matrix.beta)
    nt = property(lambda self: self._matrix.nt)
    lattice = property(lambda self: self._lattice)
    nx = property(lambda self: self._matrix.nx)
    basis = property(lambda self: self._matrix.basis)
    mu = property(lambda self: self._matrix.mu)
    particles = property(lambda self: self._particles)

    @functools.cached_property
    def _coupling(self) -> Coupling:
        return Coupling(self._matrix, self._u, self._matrix.tol)

    @functools.cached_property
    def _sweep_coupling(self) -> Coupling:
        return Coupling(self._matrix, self._u, self._tol or SWEEP_TOL)

    @functools.cached_property
    def _eigensystem(self) -> tuple[Array, Array]:
        with steady():
            levels, modes = scipy.linalg.eigh(self.kappa, driver="evd")
        return levels, np.ascontiguousarray(modes)

    @property
    def levels(self) -> Array:
        """The eigenvalues of kappa, rising. Energies are minus these: the last mode fills first."""
        return self._eigensystem[0].copy()

    @property
    def modes(self) -> Array:
        """The eigenvectors of kappa, as columns."""
        return self._eigensystem[1].copy()

    def random_field(self, rng: np.random.Generator) -> Array:
        """Draw a field of shape (nt, nx) from the Gaussian part of the action."""
        return rng.normal(0, self._coupling.widths, (self.nt, self.nx))

    def action(self, phi: ArrayLike) -> complex:
        """Return minus the logarithm of the weight of a real field of shape (nt, nx).

        HMC samples its real part; the imaginary part, in [-pi, pi], is minus the phase.
        """
        field, coupling = real_field(self, phi, "phi"), self._coupling
        log_weight = coupling.log_weight(field) - coupling.gaussian_action(field)
        if coupling.is_charge and not self.particles:  # the down spins count as holes
            log_weight -= self.beta * (coupling.kappa.trace().real + self.nx * self.mu)
        return complex(-log_weight.real, math.remainder(-log_weight.imag, math.tau))


def _couplings(u: Any, nx: int, orbitals: int | None) -> Any:
    if np.ndim(u) == 0:
        return _checks.real_number(u, "u")
    values = _checks.numeric_array(u, "u")
    if values.dtype.kind == "c":
        raise TypeError("u must be real")
    if orbitals and values.shape == (orbitals,):
        values = np.tile(values, nx // orbitals)
    meaning = f"({orbitals},), for the orbitals of a cell, or (nx,)" if orbitals else "(nx,)"
    _checks.require_shape(values.shape, (nx,), "u", meaning)
    _checks.require_finite(values, "u")
    return values.copy()


def _trial_for(kappa: Array, u: Any, basis: str, mu: float, particles: int) -> Array:
    if _checks.real_number(mu, "mu") != 0:
        raise ValueError("give particles or mu, not both: mu has no meaning at a fixed number")
    if 2 * particles != len(kappa) or not is_bipartite(kappa):
        return free_ground_state(kappa, particles, None)
    signs = sublattice_signs(kappa)
    is_real = np.isrealobj(kappa) and np.all(u <= 0 if basis == "charge" else u >= 0)
    if signs.sum() and not is_real:
        raise ValueError(
            "the sublattices differ in size, so the trial state would miss the ground state at "
            "half filling unless kappa and the field are real: use the spin basis for u > 0, and "
            "the charge basis for u < 0"
        )
    return free_ground_state(kappa, particles, signs)


def coupling_of(model: Model, for_sweeps: bool = False) -> Coupling:
    return require_model(model)._sweep_coupling if for_sweeps else require_model(model)._coupling


def given_tol(model: Model) -> float | None:
    return model._tol


def real_field(model: Model, value: Any, name: str) -> Array:
    shape = (require_model(model).nt, model.nx)
    field = np.zeros(shape) if value is None else _checks.numeric_array(value, name)
    field = _checks.narrowed(field)
    if field.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    _checks.require_shape(field.shape, shape, name, "(nt, nx)")
    _checks.require_finite(field, name)
    if name == "phi" and field[:, coupling_of(model).u == 0].any():
        raise ValueError("phi must be zero on the sites where u is")
    return field


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a hubbard.Model, got {type(model).__name__}")
    return model
