"""The fermion matrix."""

import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._core import Core, Source
from ._gradients import Gradients, gradients
from ._resources import require_memory
from ._results import new_result
from .layers import Diagonal, Exponential, Vertices

BASES = ("charge", "spin")
_LIVING: "weakref.WeakValueDictionary[int, FermionMatrix]" = weakref.WeakValueDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class Greens:
    """The Green's functions of one field, with all else that comes at no further cost.

    Attributes
    ----------
    equal_time : ndarray, shape (nt, nx, nx)
        ``G(t, t)``.
    column : ndarray, shape (nt, nx, nx)
        ``G(t, source)``.
    row : ndarray, shape (nt, nx, nx)
        ``G(source, t)``.
    logdet : complex
    forces : ndarray, shape (nt, nx)
    error : float
        A measured estimate of the largest relative error, in the sense of `tol`.
    source : int
    """

    __module__ = "fastudt"

    equal_time: Array
    column: Array
    row: Array
    logdet: complex
    forces: Array
    error: float
    source: int


class FermionMatrix:
    """The fermion matrix M with slices ``expm(beta / nt * (kappa + mu)) @ diag(exp(z * phi[t]))``.

    The object holds no field and never changes, so threads may share it. In every method `phi`
    is real or complex with shape (nt, nx), and None means zero. For other slices, see
    `from_layers` and `from_slices`.

    Parameters
    ----------
    kappa : array_like or sparse matrix, shape (nx, nx)
        The Hermitian hopping matrix.
    beta : float
        The inverse temperature.
    nt : int
        The number of time slices.
    basis : {"charge", "spin"}
        ``z = 1j`` or ``z = 1``.
    mu : float
        The chemical potential.
    tol : float
        The error aimed at in each block, relative to its largest entry (at least 1 for equal
        times). Where it cannot be met, the call warns with `AccuracyWarning`.
    interval : int, optional
        Slices between decompositions. By default they are chosen from `tol`.
    threads : int, optional
        The most threads to use. By default ``OMP_NUM_THREADS``, else the CPUs allowed.
    trial : array_like, shape (nx, particles), optional
        Orbitals P, for a ground state: the determinant is then that of
        ``P.conj().T @ M[nt - 1] @ ... @ M[0] @ P``.

    Examples
    --------
    >>> matrix = FermionMatrix([[0, 1], [1, 0]], beta=1000, nt=4000)
    >>> round(matrix.logdet().real, 6)
    1000.0
    """

    __module__ = "fastudt"

    _kappa: Array | None = None
    _stack: Array | None = None
    _layers: tuple[Exponential | Diagonal | Vertices, ...] | None = None
    _basis: str | None = None
    _nx = 0  # of layers; the other sources have their own
    _beta: float | None = None
    _mu: float | None = None
    _trial: Array | None = None

    def __init__(
        self,
        kappa: ArrayLike,
        beta: float,
        nt: int,
        *,
        basis: str = "charge",
        mu: float = 0.0,
        tol: float = 1e-10,
        interval: int | None = None,
        threads: int | None = None,
        trial: ArrayLike | None = None,
    ) -> None:
        self._kappa = _checks.hopping_matrix(kappa)
        self._beta = _checks.positive_number(beta, "beta")
        self._nt = _checks.integer(nt, "nt")
        self._mu = _checks.real_number(mu, "mu")
        self._basis = _checks.choice(basis, "basis", BASES)
        self._set_options(tol, interval, threads)
        self._set_trial(trial, len(self._kappa))
        self._compile()

    @classmethod
    def from_slices(
        cls,
        slices: ArrayLike,
        *,
        basis: str = "charge",
        tol: float = 1e-10,
        interval: int | None = None,
        threads: int | None = None,
        trial: ArrayLike | None = None,
    ) -> Self:
        """Build the matrix with ``slices[t]`` in the place of the exponential.

        Parameters
        ----------
        slices : array_like, shape (nt, nx, nx)
            Any matrices, singular ones too. They are copied.
        basis, tol, interval, threads, trial
            As for the class.

        Examples
        --------
        >>> matrix = FermionMatrix.from_slices([[[2.0]], [[3.0]]])
        >>> round(float(np.exp(matrix.logdet().real)), 12)
        7.0
        """
        matrix = cls.__new__(cls)
        stack = _checks.square_matrices(slices, "slices", 3, "(nt, nx, nx)")
        matrix._stack = _checks.narrowed(stack).copy()
        matrix._nt = len(stack)
        matrix._basis = _checks.choice(basis, "basis", BASES)
        matrix._set_options(tol, interval, threads)
        matrix._set_trial(trial, stack.shape[1])
        matrix._compile()
        return matrix

    @classmethod
    def from_layers(
        cls,
        layers: Iterable[Exponential | Diagonal | Vertices],
        nx: int,
        nt: int,
        *,
        tol: float = 1e-10,
        interval: int | None = None,
        threads: int | None = None,
        trial: ArrayLike | None = None,
    ) -> Self:
        """Build the matrix whose slices are products of `fastudt.layers`.

        `phi` and the forces then have shape (nt, nf), with the layers' fields one after another.

        Parameters
        ----------
        layers : sequence of Exponential, Diagonal or Vertices
            In the order in which they act: a slice is the last times ... times the first.
        nx, nt : int
            The numbers of sites and of slices.
        tol, interval, threads, trial
            As for the class.

        Examples
        --------
        >>> bond = Vertices([[0, 1]], [[0, 1], [1, 0]])
        >>> matrix = FermionMatrix.from_layers([bond, Exponential([[0, 1], [1, 0]])], 2, 50)
        >>> matrix.nf, matrix.forces()[0].round(9)
        (1, array([1.]))
        """
        matrix = cls.__new__(cls)
        if not isinstance(layers, Iterable):
            raise TypeError(f"layers must be a list of layers, got {type(layers).__name__}")
        matrix._layers = tuple(layers)
        if not matrix._layers:
            raise ValueError("layers must not be empty")
        for index, layer in enumerate(matrix._layers):
            if not isinstance(layer, Exponential | Diagonal | Vertices):
                raise TypeError(
                    f"layers[{index}] must be an Exponential, a Diagonal or Vertices from "
                    f"fastudt.layers, got {type(layer).__name__}"
                )
        matrix._nx, matrix._nt = _checks.integer(nx, "nx"), _checks.integer(nt, "nt")
        require_memory(8 * matrix._nx**2, f"a matrix of {matrix._nx} sites")
        matrix._set_options(tol, interval, threads)
        matrix._set_trial(trial, matrix._nx)
        matrix._compile()
        return matrix

    def _set_options(self, tol: object, interval: object, threads: object) -> None:
        self._tol = _checks.tolerance(tol)
        self._interval = None if interval is None else _checks.integer(interval, "interval")
        self._threads_asked = None if threads is None else _checks.integer(threads, "threads")

    def _set_trial(self, trial: ArrayLike | None, nx: int) -> None:
        if trial is not None:
            self._trial = _checks.orbitals(trial, nx)

    def _compile(self) -> None:
        self._threads = _checks.thread_count(self._threads_asked)
        # The core refers to the arguments alone, so that no cycle keeps a matrix alive.
        given = self._kappa if self._stack is None else self._stack
        nx = self._nx if given is None else given.shape[-1]
        slices = (self._layers, self._stack, self._kappa, self._beta, self._mu, self._basis)
        source, interval = (
            Source(*slices, self._trial, self._nt, nx),
            min(self._interval or 0, self._nt),
        )
        self._core = Core(source, self._tol, interval, self._threads)
        _LIVING[self._core.key] = self

    def __getstate__(self) -> dict[str, Any]:
        """Only the arguments: later releases may prepare them differently."""
        derived = ("_core", "_threads")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def __repr__(self) -> str:
        fields = f"basis={self.basis!r}" if self._layers is None else f"nf={self.nf}"
        return f"<FermionMatrix nx={self.nx} nt={self.nt} {fields} tol={self.tol:g}>"

    @property
    def nx(self) -> int:
        """The number of sites."""
        return self._core.model.nx

    @property
    def nf(self) -> int:
        """The number of fields in one slice: nx, unless the matrix is from layers."""
        return self._core.model.nf

    @property
    def nt(self) -> int:
        """The number of time slices."""
        return self._nt

    @property
    def basis(self) -> str | None:
        """Either "charge" or "spin"; None for a matrix from layers."""
        return self._basis

    @property
    def kappa(self) -> Array | None:
        """A copy of the hopping matrix; None for a matrix from slices or layers."""
        return None if self._kappa is None else self._kappa.copy()

    @property
    def beta(self) -> float | None:
        """The inverse temperature; None for a matrix from slices or layers."""
        return self._beta

    @property
    def mu(self) -> float | None:
        """The chemical potential; None for a matrix from slices or layers."""
        return self._mu

    @property
    def trial(self) -> Array | None:
        """A copy of the trial state; None at finite temperature."""
        return None if self._trial is None else self._trial.copy()

    @property
    def tol(self) -> float:
        """The error aimed at."""
        return self._tol

    @property
    def interval(self) -> int | None:
        """Slices between decompositions; None if they are chosen from `tol`."""
        return self._interval

    @property
    def threads(self) -> int:
        """The most threads that a call uses."""
        return self._threads

    def _logdet_and_forces(self, phi: ArrayLike | None, out: Array | None) -> tuple[complex, Array]:
        field = self._core.field(phi)
        forces = self._core.forces_array(self._core.compiled.is_complex(field), out)
        _refuse_overlap(phi, field, out)
        is_complex = forces.dtype.kind == "c"
        return self._core.compiled.evaluate(field, is_complex, forces, stacklevel=3)[0], forces

    def logdet(self, phi: ArrayLike | None = None) -> complex:
        """Return log det M, with its imaginary part in (-pi, pi]; -inf if M is singular.

        Examples
        --------
        >>> matrix = FermionMatrix([[0.0]], beta=1, nt=2)
        >>> round(matrix.logdet([[0.5], [0.5]]).imag, 12)
        0.5
        """
        return self._core.compiled.evaluate(self._core.field(phi))[0]

    def forces(self, phi: ArrayLike | None = None, out: Array | None = None) -> Array:
        """Return the derivative of `logdet` by `phi`, holomorphic for a complex field.

        Parameters
        ----------
        phi : array_like, shape (nt, nx), optional
        out : ndarray, shape (nt, nx), optional
            C-contiguous, and complex128 or of the result's type.

        Returns
        -------
        ndarray, shape (nt, nx)
            float64 in the spin basis when every slice is real, otherwise complex128.

        Examples
        --------
        >>> FermionMatrix([[0, 1], [1, 0]], beta=2, nt=1, basis="spin").forces().round(12)
        array([[0.5, 0.5]])
        """
        return self._logdet_and_forces(phi, out)[1]

    def logdet_and_forces(
        self, phi: ArrayLike | None = None, out: Array | None = None
    ) -> tuple[complex, Array]:
        """Return `logdet` and `forces`, for the price of the forces.

        Examples
        --------
        >>> logdet, forces = FermionMatrix([[0, 1], [1, 0]], beta=2, nt=8).logdet_and_forces()
        >>> forces.shape
        (8, 2)
        """
        return self._logdet_and_forces(phi, out)

    def gradients(self, phi: ArrayLike | None = None) -> Gradients:
        """Return `logdet` and its derivatives by `phi`, and by kappa and mu or by the slices.

        Examples
        --------
        >>> found = FermionMatrix([[0, 1], [1, 0]], beta=90, nt=512).gradients()
        >>> found.kappa.round(6), round(found.mu, 6)
        (array([[45., 45.],
               [45., 45.]]), 90.0)
        """
        return gradients(self._core, self._core.field(phi))

    def equal_time_greens(self, phi: ArrayLike | None = None, out: Array | None = None) -> Array:
        """Return G(t, t) for every t.

        Parameters
        ----------
        phi : array_like, shape (nt, nx), optional
        out : ndarray, shape (nt, nx, nx), optional
            C-contiguous, and complex128 or of the result's type.

        Returns
        -------
        ndarray, shape (nt, nx, nx)
            float64 when every slice is real, otherwise complex128.

        Examples
        --------
        >>> FermionMatrix([[0, 1], [1, 0]], beta=90, nt=64).equal_time_greens()[0].round(9)
        array([[ 0.5, -0.5],
               [-0.5,  0.5]])
        """
        field = self._core.field(phi)
        shape, is_complex = (self._nt, self.nx, self.nx), self._core.compiled.is_complex(field)
        if out is None:
            result = new_result(shape, is_complex)
        else:
            result = _checks.output_array(out, shape, "(nt, nx, nx)", is_complex)
        _refuse_overlap(phi, field, out)
        self._core.compiled.evaluate(field, result.dtype.kind == "c", equal_time=result)
        return result

    def greens(self, phi: ArrayLike | None = None, source: int = 0) -> Greens:
        """Return G(t, t), G(t, source) and G(source, t) for every t, with logdet and forces.

        Examples
        --------
        >>> greens = FermionMatrix([[-1.0]], beta=400, nt=400).greens()
        >>> round(float(np.log(greens.column[300, 0, 0])), 9)
        -300.0
        """
        field = self._core.field(phi)
        source = _checks.integer(source, "source", 0, self._nt - 1)
        core, is_complex = self._core, self._core.compiled.is_complex(field)
        arrays = {"forces": core.forces_array(is_complex), **core.greens_arrays(is_complex)}
        logdet, error, *_ = core.compiled.evaluate(field, is_complex, source=source, **arrays)
        return Greens(logdet=logdet, error=error, source=source, **arrays)

    def greens_block(
        self,
        phi: ArrayLike | None = None,
        t_final: int | None = None,
        t_initial: int | None = None,
    ) -> Array:
        """Return G(t_final, t_initial), of shape (nx, nx), for about the price of `logdet`.

        Both times are required; only `phi` may be left out.

        Examples
        --------
        >>> FermionMatrix([[0.0]], beta=1, nt=4).greens_block(None, 1, 3)
        array([[-0.5]])
        """
        field = self._core.field(phi)
        time = _checks.integer(t_final, "t_final", 0, self._nt - 1)
        source = _checks.integer(t_initial, "t_initial", 0, self._nt - 1)
        is_complex = self._core.compiled.is_complex(field)
        block = new_result((self.nx, self.nx), is_complex)
        self._core.compiled.evaluate(field, is_complex, block=block, source=source, block_time=time)
        return block

    def inverse(self, phi: ArrayLike | None = None) -> Array:
        """Return all of the inverse, with G(t, s) at ``[t, s]``, in O(nx**3 * nt**2).

        Examples
        --------
        >>> FermionMatrix([[0, 1], [1, 0]], beta=1, nt=4).inverse().shape
        (4, 4, 2, 2)
        """
        field = self._core.field(phi)
        is_complex = self._core.compiled.is_complex(field)
        inverse = new_result((self._nt, self._nt, self.nx, self.nx), is_complex)
        self._core.compiled.evaluate(field, is_complex, inverse=inverse)
        return inverse

    def solve(self, phi: ArrayLike | None = None, b: ArrayLike | None = None) -> Array:
        """Solve M x = b in O(nx**3 * nt), without forming the inverse.

        Parameters
        ----------
        phi : array_like, shape (nt, nx), optional
        b : array_like, shape (nt, nx) or (nt, nx, k)
            One right-hand side or k of them. Required.

        Returns
        -------
        ndarray, of the shape of `b`
            The error of each slice of each solution is below `tol` times its largest entry, or
            that of the same slice of `b`.

        Examples
        --------
        >>> FermionMatrix([[0.0]], beta=1, nt=2).solve(None, [[1], [0]])
        array([[0.5],
               [0.5]])
        """
        field = self._core.field(phi)
        if self._trial is not None:
            raise ValueError("solve has no meaning with a trial state, which has no block matrix")
        if b is None:
            raise TypeError("b is required: call solve(phi, b), or solve(b=b) for a zero field")
        given = _checks.numeric_array(b, "b")
        axes = "(nt, nx, k)" if given.ndim > 2 else "(nt, nx)"
        _checks.require_shape(given.shape, (self._nt, self.nx, *given.shape[2:3]), "b", axes)
        _checks.require_finite(given, "b")
        is_complex = self._core.compiled.is_complex(field)
        if is_complex:
            given = given.astype(np.complex128, copy=False)
        result = new_result(given.shape, given.dtype.kind == "c")
        if result.size:
            # To real slices, a complex right-hand side is two real ones.
            dtype = np.complex128 if is_complex else np.float64
            sides, solution = (
                a.reshape(self._nt, self.nx, -1).view(dtype) for a in (given, result)
            )
            self._core.compiled.evaluate(field, is_complex, right_sides=sides, solution=solution)
        return result


def _refuse_overlap(phi: object, field: Array | None, out: Array | None) -> None:
    """The kernels see an overlap with the clean field, but not with what it was copied from."""
    copied = out is not None and phi is not field and isinstance(phi, np.ndarray)
    if copied and np.shares_memory(phi, out):  # type: ignore[arg-type]
        raise ValueError("out shares memory with phi, which would change")


def core_of(matrix: object) -> Core:
    if not isinstance(matrix, FermionMatrix):
        raise TypeError(f"matrix must be a FermionMatrix, got {type(matrix).__name__}")
    return matrix._core


def matrix_with_key(key: int) -> FermionMatrix:
    """For callers that can pass on a number but no object."""
    if (matrix := _LIVING.get(key)) is None:
        raise ValueError("the FermionMatrix that this was compiled for no longer exists")
    return matrix


def variant_of(matrix: FermionMatrix, **changes: Any) -> FermionMatrix:
    """A new matrix, with some arguments changed."""
    given: dict[str, Any] = {name: getattr(matrix, name) for name in ("tol", "interval")}
    given |= {"threads": matrix._threads_asked, "trial": matrix._trial}
    if matrix._layers is not None:
        return FermionMatrix.from_layers(matrix._layers, matrix.nx, matrix.nt, **given | changes)
    given["basis"] = matrix.basis
    if matrix._stack is not None:
        return FermionMatrix.from_slices(changes.pop("slices", matrix._stack), **given | changes)
    given |= {"kappa": matrix._kappa, "beta": matrix._beta, "nt": matrix._nt, "mu": matrix._mu}
    return FermionMatrix(**given | changes)


def with_threads(matrix: FermionMatrix, threads: int) -> FermionMatrix:
    """A copy that costs nothing to build."""
    if threads == matrix.threads:
        return matrix
    other = FermionMatrix.__new__(FermionMatrix)
    vars(other).update(vars(matrix), _threads=threads, _threads_asked=threads)
    other._core = matrix._core.with_threads(threads)
    return other
