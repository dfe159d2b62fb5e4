"""The factors that a time slice is made of, for `FermionMatrix.from_layers`.

A layer copies and checks its arguments, and never changes.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._planner.exponents import Exponent
from ._planner.fields import Fields

__all__ = ["Diagonal", "Exponential", "Vertices"]


def _couplings(value: ArrayLike) -> Array:
    couplings = _checks.numeric_array(value, "coupling")
    if couplings.ndim > 1:
        raise ValueError(
            f"coupling must be a number or a list of them, got shape {couplings.shape}"
        )
    _checks.require_finite(np.atleast_1d(couplings), "coupling")
    return couplings.copy() if couplings.imag.any() else couplings.real.copy()


def _for_each(couplings: Array, count: int, axes: str) -> Array:
    if couplings.ndim:
        _checks.require_shape(couplings.shape, (count,), "coupling", axes)
    return np.broadcast_to(couplings, count)


class Exponential:
    """``expm(h)``, which has no field.

    Parameters
    ----------
    h : array_like or sparse matrix, shape (nx, nx)
        Hermitian. For a step of hopping it is the time step times kappa. If it joins the sites
        only in small groups, as one family of a checkerboard does, that is found and used.

    Examples
    --------
    >>> Exponential([[0, 0.1], [0.1, 0]])
    <Exponential on 2 sites>
    """

    def __init__(self, h: ArrayLike) -> None:
        self._h = _checks.hermitian(_checks.square_matrices(h, "h", 2, "(nx, nx)"), "h")

    def __repr__(self) -> str:
        return f"<Exponential on {len(self._h)} sites>"

    def _recipe(self, nx: int) -> Exponent:
        _checks.require_shape(self._h.shape, (nx, nx), "h", "(nx, nx)")
        return Exponent(self._h)


class Diagonal:
    """``diag(exp(coupling * phi))``, with one field for each site.

    Parameters
    ----------
    coupling : number or array_like, shape (nx,)
        Real or complex: 1 is the spin basis, and 1j the charge basis.
    """

    def __init__(self, coupling: ArrayLike = 1.0) -> None:
        self._coupling = _couplings(coupling)

    def __repr__(self) -> str:
        return f"<Diagonal with the coupling {self._coupling}>"

    def _recipe(self, nx: int) -> Fields:
        return Fields.on_each_site(_for_each(self._coupling, nx, "(nx,)"))


class Vertices:
    """The product of ``expm(coupling * phi[v] * operators[v])``, with one field for each vertex.

    Parameters
    ----------
    sites : array_like of int, shape (n, k)
        The k sites that each of the n vertices acts on. No site may appear twice.
    operators : array_like, shape (k, k) or (n, k, k)
        Hermitian: one for all vertices, or one for each.
    coupling : number or array_like, shape (n,)
        Real or complex.

    Examples
    --------
    >>> Vertices([[0, 1], [2, 3]], [[0, 1], [1, 0]])
    <2 Vertices of 2 sites>
    """

    def __init__(self, sites: ArrayLike, operators: ArrayLike, coupling: ArrayLike = 1.0) -> None:
        self._sites = _disjoint(sites)
        count, size = self._sites.shape
        given = _checks.numeric_array(operators, "operators")
        if given.shape != (size, size):
            _checks.require_shape(
                given.shape, (count, size, size), "operators", "(k, k) or (n, k, k)"
            )
        _checks.require_finite(given, "operators")
        self._operators = _checks.hermitian(given, "operators")
        self._coupling = _for_each(_couplings(coupling), count, "(n,)").copy()

    def __repr__(self) -> str:
        return "<{} Vertices of {} sites>".format(*self._sites.shape)

    def _recipe(self, nx: int) -> Fields:
        if self._sites.max() >= nx:
            raise ValueError(f"sites must be from 0 to nx - 1 = {nx - 1}, got {self._sites.max()}")
        operators = np.broadcast_to(self._operators, (*self._sites.shape, self._sites.shape[1]))
        return Fields.of(self._sites, operators, self._coupling)


def _disjoint(sites: Any) -> Array:
    numbers = _checks.site_numbers(_checks.numeric_array(sites, "sites"))
    values, counts = np.unique(numbers, return_counts=True)
    if counts.max() > 1:
        site = values[counts.argmax()]
        first, second = np.nonzero(numbers == site)[0][:2]
        if first == second:
            raise ValueError(f"vertex {first} has site {site} twice")
        raise ValueError(
            f"vertices {first} and {second} overlap at site {site}: put them into separate layers"
        )
    return numbers
