"""Local updates."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._kernels import sweeping
from ._kernels.sweeping import CompiledSweeper
from ._matrix import FermionMatrix, Greens, core_of

PROGRESS = ("time", "step", "clusters", "offset", "scatter", "error", "margin")


class Sweeper:
    """A field that changes one value at a time, with its Green's function kept up to date.

    Time runs 0 ... nt - 1, then nt - 1 ... 0, and so on, so each end is visited twice. One thread
    at a time may use a sweeper. A copy goes on to the same bits, and so does a pickle that is
    made at the end of a pass. With a matrix from layers, read "field" for "site", and nf for nx in
    the shape of a field.

    Parameters
    ----------
    matrix : FermionMatrix
        Its `tol`, `interval` and `threads` hold for the sweeper.
    phi : array_like, shape (nt, nx), optional
        It is copied. Only a sweeper with a complex `phi` takes complex values.

    Examples
    --------
    >>> sweeper = Sweeper(FermionMatrix([[0.0]], beta=1, nt=4, basis="spin"))
    >>> round(sweeper.ratio(0, np.log(3)), 12)
    2.0
    >>> sweeper.accept(0, np.log(3))
    >>> sweeper.advance()
    >>> sweeper.time, sweeper.greens().round(12)
    (1, array([[0.25]]))
    """

    __module__ = "fastudt"

    def __init__(self, matrix: FermionMatrix, phi: ArrayLike | None = None) -> None:
        core = core_of(matrix)
        field = core.field(phi)
        self._start(matrix, np.zeros(core.shape) if field is None else field, {})
        # A whole scan knows whether this field is singular, or beyond what tol allows.
        is_complex = core.compiled.is_complex(field)
        forces = core.forces_array(is_complex)
        core.compiled.evaluate(field, forces.dtype.kind == "c", forces)

    def _start(self, matrix: FermionMatrix, phi: Array, progress: dict[str, Any]) -> None:
        core = core_of(matrix)
        self._matrix, self._shape, self._dtype = matrix, core.shape, phi.dtype
        self._axes = core.axes
        self._compiled = CompiledSweeper().start(core.compiled, core.holes, phi, **progress)

    def __getstate__(self) -> dict[str, Any]:
        return {"matrix": self._matrix, "phi": self.phi, **self._compiled.progress}

    def __setstate__(self, state: dict[str, Any]) -> None:
        matrix, nt = state["matrix"], state["matrix"].nt
        progress = {
            "time": _checks.integer(state["time"], "time", 0, nt - 1),
            "step": 1 if state["step"] > 0 else -1,
            "clusters": _checks.integer(state["clusters"], "clusters", 1, nt),
            "offset": _checks.real_number(state["offset"], "offset"),
            "scatter": _checks.real_number(state["scatter"], "scatter"),
            "error": state["error"],
            "margin": _checks.positive_number(state["margin"], "margin"),
        }
        field = core_of(matrix).field(state["phi"])
        assert field is not None
        self._start(matrix, field, progress)

    def copy(self) -> Self:
        """Return a sweeper that goes on, on its own, to the same bits."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _compiled=self._compiled.copy())
        return other

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()

    def __repr__(self) -> str:
        return f"<Sweeper nx={self._matrix.nx} nt={self._shape[0]} time={self.time}>"

    @property
    def matrix(self) -> FermionMatrix:
        """The matrix that it was made with."""
        return self._matrix

    @property
    def time(self) -> int:
        """The slice that moves change."""
        return self._compiled.time

    @property
    def phi(self) -> Array:
        """A copy of the field, with every accepted change."""
        field = np.empty(self._shape, self._dtype)
        self._compiled.read(phi=field)
        return field

    @property
    def logdet(self) -> complex:
        """Of the present field, with its phase."""
        return self._compiled.read()

    @property
    def error(self) -> float:
        """The largest drift of G that has been measured, relative as `tol` is."""
        return float(self._compiled.progress["error"])

    def greens(self, out: Array | None = None, after: bool = False) -> Array:
        """Return G(time, time), of shape (nx, nx), with every accepted change.

        With `after` it is G(time + 1, time + 1), just after the present slice, even the last one.
        """
        shape, is_complex = (self._matrix.nx,) * 2, self._compiled.is_complex
        if out is None:
            result = np.empty(shape, np.complex128 if is_complex else np.float64)
        else:
            result = _checks.output_array(out, shape, "(nx, nx)", is_complex)
        self._compiled.read(greens=result, after=bool(after))
        return result

    def displaced(self, source: int = 0) -> Greens:
        """Return ``matrix.greens(phi, source)``: every equal time, and the blocks of one source."""
        core, is_complex = core_of(self._matrix), self._compiled.is_complex
        source = _checks.integer(source, "source", 0, self._shape[0] - 1)
        arrays = {"forces": core.forces_array(is_complex), **core.greens_arrays(is_complex)}
        logdet, error = self._compiled.read_all(source, **arrays)
        return Greens(logdet=logdet, error=error, source=source, **arrays)

    def _values(self, value: ArrayLike, name: str) -> Array:
        """Of the type of phi."""
        values = _checks.numeric_array(value, name)
        if values.dtype == self._dtype:
            return values
        if self._dtype.kind == "c":
            return values.astype(np.complex128)
        if values.imag.any():
            raise TypeError(f"{name} is complex, but the sweeper is real: give it a complex phi")
        return values.real.copy()

    def _move(self, x: ArrayLike, value: ArrayLike, accepts: bool) -> complex:
        if type(x) is int and isinstance(value, float) and abs(x) < _checks.LARGEST_COUNT:
            return self._compiled.move_site(x, value, 0, accepts)
        sites, values = np.asarray(x), self._values(value, "value")
        if sites.ndim > 1 or (sites.dtype.kind not in "iu" and sites.size):
            raise TypeError(f"x must be a site or a list of sites, got {x!r}")
        if values.ndim:
            _checks.require_shape(values.shape, sites.shape, "value", "of x")
        values = np.broadcast_to(values, sites.shape).flatten()
        return self._compiled.move_sites(sites.astype(np.intp).ravel(), values, accepts)

    def ratio(self, x: ArrayLike, value: ArrayLike) -> complex:
        """Return det M with ``phi[time, x] = value``, over det M.

        Parameters
        ----------
        x : int or sequence of int
            One site, or several different ones.
        value : number or array_like, of the shape of `x`

        Returns
        -------
        float or complex
            A float if the sweeper's G is real.
        """
        return self._move(x, value, False)

    def accept(self, x: ArrayLike, value: ArrayLike) -> None:
        """Set ``phi[time, x] = value``; raise `LinAlgError` if the ratio rounds to zero."""
        self._move(x, value, True)

    def advance(self) -> None:
        """Go on to the next time."""
        self._compiled.advance()


def compiled_sweeper(sweeper: object, name: str = "sweeper") -> CompiledSweeper:
    """What the package's own upper floors may use of a sweeper."""
    if not isinstance(sweeper, Sweeper):
        raise TypeError(f"{name} must be a Sweeper, got {type(sweeper).__name__}")
    return sweeper._compiled


def progress_of(sweeper: Sweeper) -> list[float]:
    """All that a sweeper needs, beside its field, to go on."""
    progress = compiled_sweeper(sweeper).progress
    return [progress[name] for name in PROGRESS]


def sweeper_at(matrix: FermionMatrix, phi: Array, progress: Iterable[float] | None) -> Sweeper:
    """The other way round. With no progress, a new sweeper whose field is known to be sound."""
    sweeper = Sweeper.__new__(Sweeper)
    if progress is None:
        sweeper._start(matrix, phi, {})
        return sweeper
    state: dict[str, Any] = dict(zip(PROGRESS, progress, strict=False))
    state |= {name: int(state[name]) for name in PROGRESS[:3]}
    sweeper.__setstate__({"matrix": matrix, "phi": phi, **state})
    return sweeper


def _order(given: ArrayLike, shape: tuple[int, int], axes: str) -> Array:
    """In C's integers. An entry that is out of range stays so, for the kernels to name."""
    order = np.asarray(given)
    if order.dtype.kind not in "iu":
        raise TypeError(f"order must hold integers, got {order.dtype}")
    _checks.require_shape(order.shape, shape, "order", axes)
    return np.ascontiguousarray(order.astype(np.int64, copy=False).clip(-1, shape[1]), np.intc)


def metropolis(
    sweepers: Iterable[Sweeper],
    proposals: Iterable[ArrayLike],
    thresholds: ArrayLike,
    steps: int | None = None,
    order: ArrayLike | None = None,
) -> Array:
    """Offer a new value to every site of the next slices, in order, and advance after each.

    A proposal is accepted for all sweepers if the sum of their ``log(abs(ratio))`` is above its
    threshold. For Metropolis's rule, that is the logarithm of a uniform random number plus the
    rise of the bosonic action. Layers are visited in their order while time rises, and in reverse
    while it falls; within a layer the index rises, unless there is an `order`.

    Parameters
    ----------
    sweepers : sequence of Sweeper
        One for each species, all at the same time.
    proposals : sequence of array_like, each of shape (nt, nx)
        One for each sweeper.
    thresholds : array_like, shape (nt, nx)
    steps : int, optional
        How many slices to visit; nt by default.
    order : array_like of int, shape (nt, nx), optional
        Each row is a permutation, in whose order the fields of each layer are visited at that time.

    Returns
    -------
    ndarray of bool, shape (nt, nx)
        Where the proposals have been accepted.

    Examples
    --------
    >>> sweeper = Sweeper(FermionMatrix([[0.0]], beta=1, nt=2, basis="spin"))
    >>> metropolis([sweeper], [[[1.0], [-1.0]]], np.zeros((2, 1))).ravel()
    array([ True, False])
    """
    if isinstance(sweepers, Sweeper):
        raise TypeError("sweepers must be a list of sweepers, even for one")
    team, given = list(sweepers), list(proposals)
    compiled = [compiled_sweeper(each, f"sweepers[{i}]") for i, each in enumerate(team)]
    if not team or len(given) != len(team):
        raise ValueError(
            "there must be at least one sweeper, and one array of proposals for each: got "
            f"{len(team)} and {len(given)}"
        )
    offers = [each._values(given[i], f"proposals[{i}]") for i, each in enumerate(team)]
    for i, (each, values) in enumerate(zip(team, offers, strict=True)):
        _checks.require_shape(values.shape, each._shape, f"proposals[{i}]", each._axes)
    shape, bounds = team[0]._shape, _checks.numeric_array(thresholds, "thresholds")
    if bounds.dtype.kind == "c":
        raise TypeError("thresholds must be real")
    _checks.require_shape(bounds.shape, shape, "thresholds", team[0]._axes)
    count = shape[0] if steps is None else _checks.integer(steps, "steps", 0)
    turns = None if order is None else _order(order, shape, team[0]._axes)
    accepted = np.zeros(shape, bool)
    sweeping.metropolis(compiled, offers, bounds, count, turns, accepted)
    return accepted
