"""The Hubbard model with its auxiliary field."""

import cmath
import functools
import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._kernels.machine.blas import steady
from .._matrix import FermionMatrix, Greens


class Model:
    """``H = -sum kappa[x, y] c+_x c_y + U sum (n_up - 1/2)(n_down - 1/2) - mu N``.

    Parameters
    ----------
    kappa : array_like, shape (nx, nx)
    u : float
        The repulsion, above zero.
    beta, nt, basis, mu, tol, threads
        As for `FermionMatrix`.

    Attributes
    ----------
    matrix : FermionMatrix
        That of the up spins, or particles.
    kappa : ndarray, shape (nx, nx)
    u, beta, nt, nx, basis, mu

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=4, nt=32)
    >>> model.random_field(np.random.default_rng(0)).shape
    (32, 2)
    """

    def __init__(
        self,
        kappa: ArrayLike,
        u: float,
        beta: float,
        nt: int,
        *,
        basis: str = "charge",
        mu: float = 0.0,
        tol: float = 1e-10,
        threads: int | None = None,
    ) -> None:
        self._u = _checks.positive_number(u, "u")
        self._matrix = FermionMatrix(kappa, beta, nt, basis=basis, mu=mu, tol=tol, threads=threads)
        self._variance = self._u * float(beta) / self.nt

    matrix = property(lambda self: self._matrix)
    kappa = property(lambda self: self._matrix.kappa)
    u = property(lambda self: self._u)
    beta = property(lambda self: self._matrix.beta)
    nt = property(lambda self: self._matrix.nt)
    nx = property(lambda self: self._matrix.nx)
    basis = property(lambda self: self._matrix.basis)
    mu = property(lambda self: self._matrix.mu)

    @functools.cached_property
    def _eigensystem(self) -> tuple[Array, Array]:
        with steady():
            levels, modes = scipy.linalg.eigh(self.kappa, driver="evd")
        return levels, np.ascontiguousarray(modes)

    @property
    def levels(self) -> Array:
        """The eigenvalues of kappa, rising. A mode's energy is minus its level."""
        return self._eigensystem[0].copy()

    @property
    def modes(self) -> Array:
        """The eigenvectors of kappa, as columns."""
        return self._eigensystem[1].copy()

    def random_field(self, rng: np.random.Generator) -> Array:
        """Draw a field of shape (nt, nx) from the Gaussian part of the action."""
        return rng.normal(0, math.sqrt(self._variance), (self.nt, self.nx))

    def action(self, phi: ArrayLike) -> complex:
        """Return minus the logarithm of the weight of a real field of shape (nt, nx).

        HMC samples its real part; the imaginary part, in [-pi, pi], is minus the phase.
        """
        field = self._real_field(phi, "phi")
        up = self._matrix.logdet(field)
        down = up if self.basis == "charge" else self._matrix.logdet(-field)
        log_weight = self._log_determinants(field, up, down)
        gaussian = float(np.square(field).sum()) / (2 * self._variance)
        return complex(gaussian - log_weight.real, math.remainder(-log_weight.imag, math.tau))

    def _log_determinants(self, field: Array, up: complex, down: complex) -> complex:
        """In the charge basis, the hole's determinant follows from the down spin's."""
        if self.basis == "spin":
            return up + down
        level_sum = self.beta * (self.kappa.trace().real + self.nx * self.mu)
        return up + down - complex(level_sum, field.sum())

    def _greens(self, field: Array) -> tuple[Greens, Greens, complex]:
        """Up spins, down spins and the phase. In the charge basis both spins see one matrix."""
        up = self._matrix.greens(field)
        down = up if self.basis == "charge" else self._matrix.greens(-field)
        return up, down, cmath.exp(1j * self._log_determinants(field, up.logdet, down.logdet).imag)

    def _real_field(self, value: Any, name: str) -> Array:
        shape = (self.nt, self.nx)
        field = np.zeros(shape) if value is None else _checks.numeric_array(value, name)
        field = _checks.narrowed(field)
        if field.dtype.kind == "c":
            raise TypeError(f"{name} must be real")
        _checks.require_shape(field.shape, shape, name, "(nt, nx)")
        _checks.require_finite(field, name)
        return field


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a hubbard.Model, got {type(model).__name__}")
    return model
