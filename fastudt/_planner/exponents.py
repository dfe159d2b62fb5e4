"""The forms that the exponential of one Hermitian matrix can take, and what each costs."""

import functools

import numpy as np
import scipy.linalg

from .._checks import Array
from . import dense, fourier, kronecker, parity, polynomial, vertices
from .structs import Form, parts_of

LARGEST_LOG = 700.0
TAME_LOG = 100.0  # below it, no factor of a Kronecker product can overflow


def cheapest_kind(costs: dict[str, float]) -> str:
    return min(costs, key=costs.__getitem__)


def prefers_fourier(cost: float, rival: str, rival_cost: float) -> bool:
    """A dense rival would use parity too, and the polynomial can run well above its count."""
    return cost < (0.92 if rival == "kronecker" else 0.6) * rival_cost


class Exponent:
    def __init__(self, matrix: Array, spectrum: Array | None = None) -> None:
        if spectrum is None:
            spectrum = scipy.linalg.eigvalsh(matrix, check_finite=False)
        self.matrix, self.spectrum, self._ends = matrix, spectrum, (spectrum[0], spectrum[-1])

    def inverse_transpose(self) -> "Exponent":
        return self._inverse_transpose

    @functools.cached_property
    def _inverse_transpose(self) -> "Exponent":
        return Exponent(-self.matrix.conj(), -self.spectrum[::-1])

    @functools.cached_property
    def _terms(self) -> list[Array]:
        return kronecker.terms_of(self.matrix) if self._is_tame else [self.matrix]

    @functools.cached_property
    def _exponential(self) -> Array:
        return dense.expm(self.matrix, self.spectrum)

    @property
    def _is_tame(self) -> bool:
        return bool(abs(self.spectrum).max() < TAME_LOG)

    def costs(self, leeway: float) -> dict[str, float]:
        """Of each kind that can be exact. `leeway` is the error that a first attempt may have."""
        groups, nx = vertices.groups_in(self.matrix), len(self.matrix)
        costs = {
            "dense": dense.cost_of(self.matrix),
            "polynomial": polynomial.cost_of(self.matrix, *self._ends, leeway),
            "kronecker": kronecker.cost_of(self._terms),
            "vertices": vertices.cost_of(groups, nx, parts_of(self.matrix)),
        }
        return {kind: cost for kind, cost in costs.items() if cost < np.inf}

    def exact_form(self, kind: str, order: Array | None) -> Form:
        if kind == "dense":
            return dense.build(self._exponential)
        if kind == "kronecker":
            return kronecker.build(self._terms)
        matrix = self._in(order)
        return (
            vertices.build(matrix) if kind == "vertices" else polynomial.build(matrix, *self._ends)
        )

    def quick_form(self, exact: Form, order: Array | None, leeway: float) -> Form | None:
        """Parity blocks, whose swapped sites share their rounding, or a shorter polynomial."""
        if exact.layer.kind == "dense":
            return parity.find(self.matrix, self._exponential)
        if exact.layer.kind == "polynomial" and self.costs(leeway)["polynomial"] < exact.cost:
            return polynomial.build(self._in(order), *self._ends, leeway)
        return None

    def fourier_form(self, exact: Form) -> Form | None:
        """In the sites' own order."""
        if self._is_tame and exact.layer.kind != "vertices":
            option = fourier.cheapest(self.matrix, self._terms)
            if option and prefers_fourier(option.cost, exact.layer.kind, exact.cost):
                return option.build()
        return None

    def _in(self, order: Array | None) -> Array:
        return self.matrix if order is None else self.matrix[np.ix_(order, order)]
