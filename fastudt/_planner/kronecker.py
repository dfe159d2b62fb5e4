"""The exponential of a Kronecker sum, which is the Kronecker product of small exponentials."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dense import expm
from .structs import Form, integers, rounded_layer

MOST_FACTORS = 3
STAGE_COST = 3.5


class Kronecker(NamedTuple):
    """See _kernels/layers/kinds/kronecker.pxi."""

    factor_count: int
    sizes: NDArray[np.intc]


def _split(
    exponent: NDArray[Any], outer: int, rounding: float
) -> tuple[NDArray[Any], NDArray[Any]] | None:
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
    diagonal[abs(diagonal) <= rounding] = 0
    return None if rest.any() else (first, second)


def _cost(terms: list[NDArray[Any]]) -> float:
    return sum(STAGE_COST + (2 if np.iscomplexobj(term) else 1) * len(term) for term in terms)


def cost_of(terms: list[NDArray[Any]]) -> float:
    """Infinite for a single term, which is no product."""
    return _cost(terms) if len(terms) > 1 else np.inf


def terms_of(
    exponent: NDArray[Any], most: int = MOST_FACTORS, rounding: float = 0
) -> list[NDArray[Any]]:
    """The cheapest way to write it as a Kronecker sum; itself alone if there is none."""
    nx, options = len(exponent), []
    rounding += 4e-16 * abs(exponent.diagonal()).max()
    for outer in range(2, nx // 2 + 1 if most > 1 else 0):
        if nx % outer == 0 and (pair := _split(exponent, outer, rounding)):
            options += [list(pair), [pair[0], *terms_of(pair[1], most - 1, rounding)]]
    return min(options, key=_cost, default=[exponent])


def build(terms: list[NDArray[Any]]) -> Form:
    sizes = integers([len(term) for term in terms])
    factors = np.concatenate([expm(term).ravel() for term in terms])
    layer = rounded_layer("kronecker", [Kronecker(len(terms), sizes)], factors)
    return Form(layer, _cost(terms), 2 * int(sizes.prod()))
