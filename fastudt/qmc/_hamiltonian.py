"""A model as data."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._lattices.lattice import Lattice
from ._observables import Observable, checked_observables
from ._operators import Operators, Phonons, Square, stored_term, term_of


def _hoppings(kappa: Any, flavours: int | None) -> tuple[Array, Lattice | None]:
    """One matrix for each flavour, and the first lattice among them."""
    is_list = isinstance(kappa, list | tuple) and len(kappa) > 0
    is_list = is_list and (isinstance(kappa[0], Lattice) or len(np.shape(kappa[0])) == 2)
    given = list(kappa) if is_list or (isinstance(kappa, np.ndarray) and kappa.ndim == 3) else []
    count = (len(given) or 2) if flavours is None else _checks.integer(flavours, "flavours")
    if given and len(given) != count:
        raise ValueError(f"kappa has {len(given)} matrices, but there are {count} flavours")
    given = given or [kappa]
    matrices = [_checks.hopping_matrix(getattr(each, "kappa", each), "") for each in given]
    for index, each in enumerate(matrices):
        _checks.require_shape(each.shape, matrices[0].shape, f"kappa[{index}]", "of kappa[0]")
    lattice = next((each for each in given if isinstance(each, Lattice)), None)
    return np.array(matrices * (count // len(matrices))), lattice


class Hamiltonian:
    """``H = -sum kappa[x, y] c+_x c_y + terms + constant - mu N``, summed over the flavours.

    Parameters
    ----------
    kappa : array_like of shape (nx, nx), or Lattice; or a list with one for each flavour
        A lattice also gives its name and its momenta to the results.
    terms : list of Square or Phonons
    flavours : int, optional
        By default the length of a list `kappa`, or else 2.
    mu : float
        The chemical potential.
    constant : float
        It is added to the energy.
    observables : dict, optional
        Those that every run of this model measures, such as its order parameters.
    name : str
        For summaries.

    Attributes
    ----------
    kappa : ndarray, shape (flavours, nx, nx)
    flavours, nx, mu, terms, constant, observables, name, lattice

    Examples
    --------
    >>> excess = Operators([0, 1], 1, constant=-2)
    >>> Hamiltonian([[0, 1], [1, 0]], [Square(excess, 2)], flavours=4)
    <Hamiltonian of 4 flavour(s) on 2 sites, with 1 term(s)>
    """

    __module__ = "fastudt.qmc"

    def __init__(
        self,
        kappa: ArrayLike | Lattice | list[Any],
        terms: Iterable[Square | Phonons] = (),
        flavours: int | None = None,
        mu: float = 0.0,
        *,
        constant: float = 0.0,
        observables: Mapping[str, Observable] | None = None,
        name: str = "a Hamiltonian",
    ) -> None:
        self._kappa, self._lattice = _hoppings(kappa, flavours)
        if not isinstance(terms, Iterable):
            raise TypeError(f"terms must be a list of terms, got {type(terms).__name__}")
        self._given, self._name = tuple(terms), str(name)
        # So that there is a field, even if it does nothing.
        named = enumerate(self._given or [Square(Operators(range(self.nx), 1), 0)])
        self._terms = tuple(term_of(t, self.flavours, self.nx, f"terms[{i}]") for i, t in named)
        self._mu = _checks.real_number(mu, "mu")
        self._constant = _checks.real_number(constant, "constant")
        self._observables = checked_observables(observables, self.flavours, self.nx)

    kappa = property(lambda self: self._kappa.copy())
    flavours = property(lambda self: len(self._kappa))
    nx = property(lambda self: self._kappa.shape[1])
    mu = property(lambda self: self._mu)
    terms = property(lambda self: self._given)
    constant = property(lambda self: self._constant)
    observables = property(lambda self: dict(self._observables))
    name = property(lambda self: self._name)
    lattice = property(lambda self: self._lattice)

    def __repr__(self) -> str:
        return (
            f"<Hamiltonian of {self.flavours} flavour(s) on {self.nx} sites, with "
            f"{len(self._given)} term(s)>"
        )


def require_hamiltonian(given: object) -> Hamiltonian:
    if not isinstance(given, Hamiltonian):
        raise TypeError(f"hamiltonian must be a qmc.Hamiltonian, got {type(given).__name__}")
    return given


def one_body(hamiltonian: Hamiltonian) -> Array:
    """kappa + mu, for each flavour."""
    return np.asarray(hamiltonian._kappa + hamiltonian.mu * np.eye(hamiltonian.nx))


def is_complex(hamiltonian: Hamiltonian) -> bool:
    terms = hamiltonian._terms
    return np.iscomplexobj(hamiltonian._kappa) or any(term.family.is_complex for term in terms)


def lattice_of(hamiltonian: Hamiltonian) -> Lattice:
    """If none was given, one with all bonds and no positions."""
    bonds, nx = abs(hamiltonian._kappa).max(axis=0), hamiltonian.nx
    return hamiltonian._lattice or Lattice(f"a lattice of {nx}", bonds, np.zeros((nx, 3)))


def arrays_of(hamiltonian: Hamiltonian) -> dict[str, Array]:
    """As a run file keeps it."""
    arrays = {"kappa": hamiltonian.kappa}
    for index, term in enumerate(hamiltonian._terms):
        arrays |= term.arrays(f"terms.{index}")
    return arrays


def stored_terms(arrays: dict[str, Array]) -> list[Square | Phonons]:
    prefixes = (f"terms.{index}" for index in itertools.count())
    found = itertools.takewhile(lambda prefix: f"{prefix}.sites" in arrays, prefixes)
    return [stored_term(arrays, prefix) for prefix in found]
