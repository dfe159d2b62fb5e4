"""The exponential of a Kronecker sum, which is the Kronecker product of small exponentials."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_FACTORS = 3
# Costs for each entry of the matrix being multiplied, in multiplications of the dense product.
STAGE_COST = 3.5


class Kronecker(NamedTuple):
    """See Kronecker in structs.pxd."""

    sizes: tuple[int, ...]
    factors: NDArray[Any]
    sites: NDArray[np.intc]


def _split(exponent: NDArray[Any], outer: int) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """A and B, if the exponent is A x 1 + 1 x B to rounding and A has this size."""
    inner = len(exponent) // outer
    blocks = exponent.reshape(outer, inner, outer, inner)
    second = blocks[0, :, 0] - exponent[0, 0] * np.eye(inner)
    first = blocks[:, 0, :, 0]
    if np.count_nonzero(exponent[-1]) > outer + inner - 1:
        return None
    rest = blocks.copy()
    np.einsum("ijkj->jik", rest)[...] -= first
    np.einsum("ijik->ijk", rest)[...] -= second
    diagonal = np.einsum("ijij->ij", rest)
    # Only on the diagonal are two terms added, and so rounded.
    diagonal[abs(diagonal) <= 4e-16 * abs(exponent.diagonal()).max()] = 0
    return None if rest.any() else (first, second)


def _cost(terms: list[NDArray[Any]]) -> float:
    return sum(STAGE_COST + (2 if np.iscomplexobj(term) else 1) * len(term) for term in terms)


def cost_of(terms: list[NDArray[Any]]) -> float:
    """Infinite for a single term, which is no product."""
    return _cost(terms) if len(terms) > 1 else np.inf


def terms_of(exponent: NDArray[Any], most: int = MOST_FACTORS) -> list[NDArray[Any]]:
    """The cheapest way to write it as a Kronecker sum; itself alone if there is none."""
    nx, options = len(exponent), []
    for outer in range(2, nx // 2 + 1 if most > 1 else 0):
        if nx % outer == 0 and (pair := _split(exponent, outer)):
            options += [list(pair), [pair[0], *terms_of(pair[1], most - 1)]]
    return min(options, key=_cost, default=[exponent])


def exponentiate(terms: list[NDArray[Any]], expm: Callable[[Any], NDArray[Any]]) -> Kronecker:
    sizes = tuple(map(len, terms))
    factors = np.concatenate([expm(term).ravel() for term in terms])
    return Kronecker(sizes, factors, np.arange(np.prod(sizes), dtype=np.intc))
