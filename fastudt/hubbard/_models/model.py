"""The Hubbard model with its auxiliary field."""

import copy
import functools
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._internal import steady
from ..._matrix import FermionMatrix, variant_of
from ..._sublattices import is_bipartite, sublattice_signs
from ...lattices import Lattice
from ...qmc._setup import default_tol
from ...qmc._weight.fields import phonon_memory
from ...qmc._weight.trial import free_ground_state
from . import non_local
from .coupling import Coupling, is_half_filled
from .holstein import Holstein

DERIVED = ("_coupling", "_sweep_coupling", "_in_spin_basis")  # which a pickle does without


class Model:
    """A Hubbard model at one temperature and time step, with any further interactions.

    Its Hamiltonian is::

        H = -sum kappa[x, y] c+_x c_y + sum u[x] (n_up - 1/2)(n_down - 1/2) - mu N
            + sum v[x, y] (n_x - 1)(n_y - 1) / 2 + that of the phonons

    Parameters
    ----------
    kappa : array_like, shape (nx, nx), or Lattice
        A lattice also gives its name and positions to the results.
    u : float or array_like, shape (nx,)
        Of either sign, or zero. For a crystal, one value for each orbital of the cell will do.
    beta, nt
        The inverse temperature, and the number of time slices.
    basis : {"charge", "spin"}, optional
        What the on-site field couples to. It is real for u > 0 in the spin basis, and for u < 0 in
        the charge basis. With `v`, `phonons` or `density` the default is the real one. Otherwise
        it is "charge", but `simulate` takes "spin" where that has the milder sign problem.
    mu : float
        The chemical potential.
    tol : float, optional
        By default 1e-10, and 1e-6 for the G of sweeps on more than eight sites. Both are far below
        any statistical error.
    particles : int, optional
        Of each spin. The model is then a projection of their free ground state through `beta`,
        and is measured in the middle quarter of time.
    threads : int, optional
        As for `FermionMatrix`.
    v : array_like, shape (nx, nx), optional
        Real and symmetric, with a zero diagonal. `interactions` builds the usual ones.
    phonons : Holstein, optional
    density : float, optional
        Between 0 and 2, in the place of `mu`, which `simulate` then finds. Until then `mu` is None.

    Attributes
    ----------
    matrix : FermionMatrix
        That of the up spins, or particles.
    kappa : ndarray, shape (nx, nx)
    lattice : Lattice or None
    u, beta, nt, nx, basis, mu, particles, v, phonons, density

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
    _v: Array | None = None
    _phonons: Holstein | None = None
    _density: float | None = None
    _is_basis_open = False  # none was given, and `simulate` may take another
    _notes: Mapping[str, float] = MappingProxyType({})  # further parameters, for its results

    def __init__(
        self,
        kappa: ArrayLike | Lattice,
        u: ArrayLike,
        beta: float,
        nt: int,
        *,
        basis: str | None = None,
        mu: float = 0.0,
        tol: float | None = None,
        threads: int | None = None,
        particles: int | None = None,
        v: ArrayLike | None = None,
        phonons: Holstein | None = None,
        density: float | None = None,
    ) -> None:
        if isinstance(kappa, Lattice):
            self._lattice, kappa = kappa, kappa.kappa
        hopping, trial = _checks.hopping_matrix(kappa), None
        self._u = _couplings(u, len(hopping), self._lattice.orbitals if self._lattice else None)
        if v is not None and (between := non_local.checked(v, len(hopping))).any():
            self._v = between
        if phonons is not None:
            if not isinstance(phonons, Holstein):
                raise TypeError(f"phonons must be a hubbard.Holstein, got {type(phonons).__name__}")
            self._phonons = phonons
        if density is not None:
            self._density = _checked_density(density, mu, particles)
        if particles is not None:
            self._particles = _checks.integer(particles, "particles", 1, len(hopping))
        on_site = self._on_site(hopping, _checks.real_number(mu, "mu"), basis)
        if basis is None:
            is_plain = v is None and phonons is None and density is None
            self._is_basis_open = is_plain
            basis = "charge" if is_plain or np.sum(on_site) <= 0 else "spin"
        if self._particles:
            if phonons is not None:
                raise ValueError("phonons cannot be simulated with particles; use a large beta")
            trial = _trial_for(hopping, on_site, basis, mu, self._particles)
        options: dict[str, Any] = {"tol": 1e-10 if tol is None else tol, "threads": threads}
        self._matrix = FermionMatrix(hopping, beta, nt, basis=basis, mu=mu, trial=trial, **options)
        if tol is not None:
            self._tol = self._matrix.tol
        if phonons is not None:
            phonon_memory(phonons.omega, self.beta / self.nt)  # which may refuse
        if self._particles and self._v is not None:
            _require_reach_of_multiplet(self._coupling)

    def _on_site(self, kappa: Array, mu: float, basis: str | None) -> Any:
        """The part of u that has a field of its own."""
        if self._v is None:
            return self._u
        is_half = self._density in (None, 1) and is_half_filled(kappa, mu, self._particles)
        return non_local.on_site_part(self._v, self._u + np.zeros(len(kappa)), is_half, basis)

    def _coupled(self, tol: float) -> Coupling:
        if self._density is not None:
            raise ValueError(
                "a model with a density has no mu yet: simulate it, and make one with results.mu"
            )
        on_site = self._on_site(self.kappa, self.mu, self.basis)
        return Coupling(self._matrix, self._u, on_site, self._v, self._phonons, tol)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in DERIVED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name not in DERIVED})

    matrix = property(lambda self: self._matrix)
    kappa = property(lambda self: self._matrix.kappa)
    u = property(lambda self: self._u if np.ndim(self._u) == 0 else self._u.copy())
    beta = property(lambda self: self._matrix.beta)
    nt = property(lambda self: self._matrix.nt)
    lattice = property(lambda self: self._lattice)
    nx = property(lambda self: self._matrix.nx)
    basis = property(lambda self: self._matrix.basis)
    mu = property(lambda self: self._matrix.mu if self._density is None else None)
    v = property(lambda self: None if self._v is None else self._v.copy())
    phonons = property(lambda self: self._phonons)
    density = property(lambda self: self._density)
    particles = property(lambda self: self._particles)

    @functools.cached_property
    def _coupling(self) -> Coupling:
        return self._coupled(self._matrix.tol)

    @functools.cached_property
    def _sweep_coupling(self) -> Coupling:
        return self._coupled(self._tol or default_tol("sweeps", self.nx))

    @functools.cached_property
    def _in_spin_basis(self) -> "Model":
        twin = copy.copy(self)
        twin._matrix, twin._is_basis_open = variant_of(self._matrix, basis="spin"), False
        return twin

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

    @property
    def decoupling(self) -> str:
        """The auxiliary fields that stand for `u` and `v`, in words."""
        coupling = _any_coupling(self)
        words = []
        if coupling.u.any():
            kind = _kind_of_field(coupling.z[coupling.u != 0])
            words.append(f"{kind} {self.basis} field on the sites for u = {coupling.u.mean():.4g}")
        if self._v is not None:
            words.append(f"{_kind_of_field(coupling.fields.mixing)} charge field for the rest")
        return " and ".join(words) or "no field"

    def random_field(self, rng: np.random.Generator) -> Array:
        """Draw a field from the Gaussian part of the action.

        Its shape is (nt, nx), with nx more columns for `v`, and then nx for the phonons.
        """
        return self._coupling.fields.field_of(rng.normal(0, 1, field_shape(self)))

    def action(self, phi: ArrayLike) -> complex:
        """Return minus the logarithm of the weight of a real field.

        HMC samples its real part; the imaginary part, in [-pi, pi], is minus the phase.
        """
        field, coupling = real_field(self, phi, "phi"), self._coupling
        log_weight = coupling.log_weight(field) - coupling.fields.action(field)
        if coupling.is_charge and not self.particles:  # the down spins count as holes
            log_weight -= self.beta * (coupling.kappa.trace().real + self.nx * self.mu)
        return complex(-log_weight.real, math.remainder(-log_weight.imag, math.tau))


def _kind_of_field(factors: Array) -> str:
    return (
        "a real"
        if not factors.imag.any()
        else "a complex"
        if factors.real.any()
        else "an imaginary"
    )


def _checked_density(density: Any, mu: float, particles: int | None) -> float:
    if particles is not None or _checks.real_number(mu, "mu") != 0:
        raise ValueError(f"give density or {'particles' if particles else 'mu'}, not both")
    if not 0 < _checks.real_number(density, "density") < 2:
        raise ValueError(f"density must lie between 0 and 2, got {density}")
    return float(density)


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


def _require_reach_of_multiplet(coupling: Coupling) -> None:
    """Two spins with one trial state are a singlet, which a repulsion's ground state is not."""
    is_attractive = coupling.is_charge and not coupling.fields.is_phase.any()
    if coupling.is_multiplet and not (coupling.is_mirrored or is_attractive):
        raise ValueError(
            "the sublattices differ in size, so with this v the trial state could miss the ground "
            "state at half filling; leave particles out, and use a large beta"
        )


def coupling_of(model: Model, for_sweeps: bool = False) -> Coupling:
    return require_model(model)._sweep_coupling if for_sweeps else require_model(model)._coupling


def has_milder_basis(model: Model) -> bool:
    """Whether the spin basis may be taken, and should be.

    A repulsion makes the charge field a phase, which cancels only by particle-hole symmetry. An
    attraction makes the spin field one, which cancels between the spins if kappa is real.
    """
    if not require_model(model)._is_basis_open:
        return False
    if (np.max(model.u) if np.isrealobj(model.kappa) else np.sum(model.u)) <= 0:
        return False
    return not (np.min(model.u) >= 0 and is_half_filled(model.kappa, model.mu, model.particles))


def in_spin_basis(model: Model) -> Model:
    """Unless its user has chosen the basis."""
    return model._in_spin_basis if require_model(model)._is_basis_open else model


def given_tol(model: Model) -> float | None:
    return model._tol


def _any_coupling(model: Model) -> Coupling:
    """Before a density has its mu, any with the same symmetry has the same fields."""
    return coupling_of(model if model.density is None else with_notes(model, model.density - 1))


def binds_pairs(model: Model) -> bool:
    """At once, and in a number that can change."""
    return bool(len(_any_coupling(model).pair_columns))


def notes_of(model: Model) -> Mapping[str, float]:
    return model._notes


def with_notes(model: Model, mu: float | None = None, **notes: float) -> Model:
    """A copy, which may have a mu in the place of its density."""
    twin = copy.copy(model)
    twin._notes = {**model._notes, **notes}
    if mu is not None:
        options = {"basis": model.basis, "tol": model.matrix.tol, "threads": model.matrix.threads}
        twin._matrix = FermionMatrix(model.kappa, model.beta, model.nt, mu=mu, **options)
        twin._density = None
    return twin


def field_shape(model: Model) -> tuple[int, int]:
    return model.nt, len(coupling_of(model).offsets)


def real_field(model: Model, value: Any, name: str) -> Array:
    shape = field_shape(require_model(model))
    field = np.zeros(shape) if value is None else _checks.numeric_array(value, name)
    field = _checks.narrowed(field)
    if field.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    _checks.require_shape(
        field.shape, shape, name, "(nt, nx)" if shape[1] == model.nx else "of random_field"
    )
    _checks.require_finite(field, name)
    if name == "phi" and field[:, coupling_of(model).fields.widths == 0].any():
        raise ValueError("phi must be zero on the sites where u is")
    return field


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a hubbard.Model, got {type(model).__name__}")
    return model
