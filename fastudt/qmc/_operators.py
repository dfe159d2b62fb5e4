"""Families of operators, and the terms of a Hamiltonian that are made of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array

ROUNDING = 1e-10  # of the largest entry or eigenvalue


class Family(NamedTuple):
    """Operators that fit a Hamiltonian: there is one matrix for each of its flavours."""

    sites: Array
    matrices: Array
    constant: complex

    @property
    def is_diagonal(self) -> bool:
        return not (self.matrices * (1 - np.eye(self.sites.shape[1]))).any()

    @property
    def is_hermitian(self) -> bool:
        mirrored = self.matrices.conj().swapaxes(1, 2)
        miss = abs(self.matrices - mirrored).max()
        return bool(miss <= ROUNDING * abs(self.matrices).max() and not self.constant.imag)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.matrices) or bool(self.constant.imag)

    @property
    def centre(self) -> float:
        """The mean over all states of the fermions."""
        return float(self.constant.real + np.einsum("faa->", self.matrices).real / 2)

    @property
    def centred(self) -> "Family":
        return self._replace(constant=self.constant - self.centre)

    @property
    def size(self) -> float:
        """That of a typical mean."""
        return float(abs(self.matrices).sum() + abs(self.constant)) or 1.0

    def summed(self, coefficients: Array, nx: int) -> Array:
        """The one-body matrices of sum(coefficients * operators), of shape (flavours, nx, nx)."""
        terms = coefficients[:, None, None] * self.matrices[:, None]
        total = np.zeros((len(terms), nx, nx), terms.dtype)
        np.add.at(total, (slice(None), self.sites[:, :, None], self.sites[:, None]), terms)  # type: ignore[arg-type]
        return total

    def means(self, densities: Array) -> Array:
        """From densities[f, x, y] = <c+_x c_y>."""
        blocks = densities[:, self.sites[:, :, None], self.sites[:, None]]
        return np.asarray(self.constant + np.einsum("fab,fiab->i", self.matrices, blocks))

    def arrays(self, prefix: str) -> dict[str, Array]:
        """As a run file keeps them."""
        return {f"{prefix}.{name}": np.asarray(value) for name, value in self._asdict().items()}


class Operators:
    """``O_i = constant + sum_f sum_ab matrices[f][a, b] c+(sites[i, a], f) c(sites[i, b], f)``.

    Parameters
    ----------
    sites : array_like of int, shape (n, k)
        The k different sites of each of the n operators. Rows may overlap. A flat list gives each
        operator one site.
    matrices : array_like
        It broadcasts to (flavours, k, k). In a term of a Hamiltonian it must be Hermitian.
    constant : number

    Examples
    --------
    >>> Operators([(0, 1), (1, 2)], [[0, 1], [1, 0]])  # the hops along two bonds
    <2 Operators on 2 site(s) each>
    """

    __module__ = "fastudt.qmc"

    def __init__(self, sites: ArrayLike, matrices: ArrayLike, constant: complex = 0.0) -> None:
        self._sites = _rows_of_sites(sites)
        size, given = self._sites.shape[1], _checks.numeric_array(matrices, "matrices")
        shape = (1,) * (3 - given.ndim) + given.shape
        if len(shape) > 3 or not given.size or not {*shape[1:]} <= {1, size}:
            raise ValueError(
                f"matrices must broadcast to (flavours, k, k) with k = {size}, got {given.shape}"
            )
        _checks.require_finite(given.reshape(shape), "matrices")
        self._matrices = _checks.narrowed(np.array(np.broadcast_to(given, (shape[0], size, size))))
        offset = _checks.numeric_array(constant, "constant")
        if offset.ndim or not np.isfinite(offset):
            raise ValueError(f"constant must be a finite number, got {constant!r}")
        self._constant = offset.item() if offset.imag else offset.real.item()

    def __len__(self) -> int:
        return len(self._sites)

    def __repr__(self) -> str:
        return "<{} Operators on {} site(s) each>".format(*self._sites.shape)


def _rows_of_sites(sites: ArrayLike) -> Array:
    table = _checks.numeric_array(sites, "sites")
    table = table[:, None] if table.ndim == 1 else table
    rows = _checks.site_numbers(table)
    for row in np.flatnonzero((np.diff(np.sort(rows)) == 0).any(axis=1)):
        raise ValueError(f"sites[{row}] = {rows[row].tolist()} has a site twice")
    return rows


def require_operators(given: object) -> Operators:
    if not isinstance(given, Operators):
        raise TypeError(f"operators must be qmc.Operators, got {type(given).__name__}")
    return given


def family_of(operators: Operators, flavours: int, nx: int, owner: str) -> Family:
    """`owner` names them in messages."""
    sites, matrices = operators._sites, operators._matrices
    if sites.max() >= nx:
        raise ValueError(f"{owner} has the site {sites.max()}, but sites run from 0 to {nx - 1}")
    if len(matrices) not in (1, flavours):
        raise ValueError(f"{owner} has {len(matrices)} matrices, but there are {flavours} flavours")
    each = np.array(np.broadcast_to(matrices, (flavours, *matrices.shape[1:])))
    return Family(sites, each, operators._constant)


def stored_operators(arrays: dict[str, Array], prefix: str) -> Operators:
    return Operators(*(arrays[f"{prefix}.{name}"] for name in Family._fields))  # type: ignore[arg-type]


class Square:
    """The term ``sum_i strength[i] O_i**2``, or ``sum_ij strength[i, j] O_i O_j``.

    Parameters
    ----------
    operators : Operators
    strength : float, or array_like of shape (n,) or (n, n)
        Real, and of either sign. A matrix is symmetric, and joins only operators that commute.
    """

    __module__ = "fastudt.qmc"

    def __init__(self, operators: Operators, strength: ArrayLike) -> None:
        self._operators, count = require_operators(operators), len(operators)
        given = _checks.narrowed(_checks.numeric_array(strength, "strength"))
        if given.dtype.kind == "c":
            raise TypeError("strength must be real")
        if given.ndim:
            shape = (count,) * min(given.ndim, 2)
            _checks.require_shape(given.shape, shape, "strength", "(n,) or (n, n)")
        given = given if given.ndim else np.full(count, given)
        _checks.require_finite(given, "strength")
        self._strength = _checks.hermitian(given, "strength") if given.ndim == 2 else given.copy()

    def __repr__(self) -> str:
        return f"<Square of {len(self._operators)} operators>"


class Phonons:
    """The term ``sum_i p_i**2 / 2 + omega**2 q_i**2 / 2 + g q_i O_i``.

    Parameters
    ----------
    operators : Operators
        Each has an oscillator of its own.
    omega : float
        The frequency, which is positive.
    g : float
    """

    __module__ = "fastudt.qmc"

    def __init__(self, operators: Operators, omega: float, g: float) -> None:
        self._operators = require_operators(operators)
        self._omega, self._g = _checks.positive_number(omega, "omega"), _checks.real_number(g, "g")

    def __repr__(self) -> str:
        return f"<Phonons on {len(self._operators)} operators>"


class Term(NamedTuple):
    """A Square or Phonons that fits a Hamiltonian. Phonons have no strength."""

    family: Family
    strength: Array | None
    omega: float = 0.0
    g: float = 0.0

    @property
    def is_local(self) -> bool:
        """Whether each value of its field is independent of all others, but for the fermions."""
        return self.strength is not None and self.strength.ndim == 1

    def arrays(self, prefix: str) -> dict[str, Array]:
        is_square = self.strength is not None
        own: dict[str, Any] = {"strength": self.strength} if is_square else {"phonons": self[2:]}
        own |= {"centre": self.family.centre} if self.family.centre else {}
        return self.family.arrays(prefix) | {f"{prefix}.{k}": np.array(a) for k, a in own.items()}


def stored_term(arrays: dict[str, Array], prefix: str) -> Square | Phonons:
    operators = stored_operators(arrays, prefix)
    if f"{prefix}.phonons" in arrays:
        return Phonons(operators, *arrays[f"{prefix}.phonons"])
    return Square(operators, arrays[f"{prefix}.strength"])


def _require_commuting(family: Family, strength: Array, owner: str) -> None:
    """Otherwise the order of the layers would add their commutator to the Hamiltonian."""
    rows = np.argwhere(np.triu(strength, 1) * (not family.is_diagonal))
    for i, j in [each for each in rows if {*family.sites[each[0]]} & {*family.sites[each[1]]}]:
        used, places = np.unique(family.sites[[i, j]], return_inverse=True)
        pair = family._replace(sites=places.reshape(2, -1))
        first, second = (pair.summed(each, len(used)) for each in np.eye(2))
        if abs(first @ second - second @ first).max() > ROUNDING * family.size**2:
            raise ValueError(
                f"the strength of {owner} joins the operators {i} and {j}, which do not commute; "
                "write their product with the squares of their sum and their difference"
            )


def term_of(given: object, flavours: int, nx: int, owner: str) -> Term:
    if not isinstance(given, Square | Phonons):
        raise TypeError(f"{owner} must be a qmc.Square or qmc.Phonons, got {type(given).__name__}")
    family = family_of(given._operators, flavours, nx, owner)
    if family.constant.imag:
        raise ValueError(f"{owner} is not Hermitian: its constant is {family.constant}")
    family = family._replace(matrices=_checks.hermitian(family.matrices, f"{owner}: matrices"))
    if isinstance(given, Phonons):
        return Term(family, None, given._omega, given._g)
    if given._strength.ndim == 2:
        _require_commuting(family, given._strength, owner)
    return Term(family, given._strength)
