"""The forms that the exponential of one Hermitian matrix can take."""

import functools

import scipy.linalg

from .._checks import Array
from . import dense, fourier, kronecker, parity, polynomial, vertices
from .structs import Option
from .symmetry import Graph

LARGEST_LOG = 700.0
TAME_LOG = 100.0  # below it, no factor of a Kronecker product can overflow
# No form with stages costs less than the first, and none with a Fourier transform than the second.
LEAST_STAGED_COST, LEAST_FOURIER_COST = 10.0, 25.0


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
    def _exponential(self) -> Array:
        return dense.expm(self.matrix, self.spectrum)

    def options(self, leeway: float) -> list[Option]:
        """`leeway` is the error that a first attempt may have."""
        found = [
            dense.option(self.matrix, lambda: self._exponential),
            vertices.option(self.matrix),
            *polynomial.options(self.matrix, *self._ends, leeway),
        ]
        if abs(self.spectrum).max() < TAME_LOG and worth_a_search(found, LEAST_STAGED_COST):
            graph = Graph(self.matrix)
            found += kronecker.options(graph) or parity.options(graph, lambda: self._exponential)
            if worth_a_search(found, LEAST_FOURIER_COST):
                found += fourier.options(graph)
        return found


def worth_a_search(found: list[Option], least_cost: float) -> bool:
    return min(option.cost for option in found) > least_cost
