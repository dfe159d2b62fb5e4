"""The exponential of a Kronecker sum, which is the Kronecker product of small exponentials."""

import numpy as np

from .._checks import Array
from . import parity, stages
from .dense import expm
from .stages import Lines
from .structs import Option, parts_of
from .symmetry import Graph

# A table of the sites with one axis for each term of the sum, and those terms.
Sum = tuple[Array, list[Array]]


def _split(exponent: Array, table: Array, rounding: float) -> list[Array] | None:
    """A and B, if the exponent is A x 1 + 1 x B to rounding, in the order of this table."""
    rest = exponent[np.ix_(table.ravel(), table.ravel())].reshape(table.shape * 2)
    first, second = rest[:, 0, :, 0].copy(), rest[0, :, 0] - rest.flat[0] * np.eye(table.shape[1])
    np.einsum("ijkj->jik", rest)[...] -= first
    np.einsum("ijik->ijk", rest)[...] -= second
    diagonal = np.einsum("ijij->ij", rest)
    # Only on the diagonal are two terms added, and so rounded.
    diagonal[abs(diagonal) <= rounding] = 0
    return None if rest.any() else [first, second]


def lines_along(table: Array, axis: int) -> Array:
    return np.moveaxis(table, axis, -1).reshape(-1, table.shape[axis])


def _plain_lines(found: Sum) -> list[Lines]:
    table, terms = found
    return [Lines.plain(lines_along(table, i), parts_of(term)) for i, term in enumerate(terms)]


def _sums(graph: Graph, rounding: float, may_recur: bool) -> list[Sum]:
    """The ways to write its matrix as a sum of two terms, or of three if it may recur."""
    found: list[Sum] = []
    for table in graph.products():
        if table.shape[0] > table.shape[1]:
            table = table.T
        if terms := _split(graph.matrix, table, rounding):
            found.append((table, terms))
            if may_recur:
                inner = _sums(Graph(terms[1]), rounding, False)
                found += [(table[:, places], [terms[0], *more]) for places, more in inner]
    return found


def options(graph: Graph) -> list[Option]:
    """The product as it is, and with parity blocks along its axes."""
    nx, sums = len(graph.matrix), _sums(graph, 8e-16 * abs(graph.matrix.diagonal()).max(), True)
    if not sums:
        return []
    best = min(sums, key=lambda each: sum(lines.cost(nx) for lines in _plain_lines(each)))
    plain, terms = _plain_lines(best), best[1]
    split = [parity.cheapest_lines(a.sites, Graph(b)) for a, b in zip(plain, terms, strict=True)]
    return [
        stages.option(kind, shapes, lambda: [expm(term) for term in terms])
        for kind, shapes in (("kronecker", plain), ("parity", split))
    ]
