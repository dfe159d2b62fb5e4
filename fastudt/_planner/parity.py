"""An exponential that a swap of sites leaves alone, as two blocks of half the size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .structs import Form, integers, rounded_layer

COMBINING_COST = 6.0
MOST_TRIES, MOST_CHOICES = 24, 8


class Parity(NamedTuple):
    """See _kernels/layers/kinds/parity.pxi."""

    pairs: int
    sites: NDArray[np.intc]


def _complete(labels: NDArray[Any], allowed: NDArray[np.bool_], site: int, image: int) -> Any:
    """Follow one swap to all the others, greedily. None at a dead end."""
    sites = np.arange(len(labels))
    for _ in range(MOST_CHOICES):
        allowed = allowed & (abs(labels[site][:, None] - labels[image]) < 1e-13)
        allowed &= allowed.T
        allowed[[site, image]], allowed[:, [site, image]] = False, False
        allowed[site, image] = allowed[image, site] = True
        choices = allowed.sum(axis=1)
        if choices.min() == 0 or choices.max() == 1:
            return allowed.argmax(axis=1) if choices.min() else None
        site = int((choices > 1).argmax())
        image = int((allowed[site] & (sites != site)).argmax())
    return None


def _best_swap(exponent: NDArray[Any], exponential: NDArray[Any]) -> NDArray[Any]:
    """Each site's image. The exponential tells distant sites apart, and the exponent decides."""
    sites = best = np.arange(len(exponent))
    labels = exponential.real / abs(exponential).max()
    kinds = labels.diagonal() + labels.sum(axis=1)
    allowed = abs(kinds[:, None] - kinds) < 1e-13
    site = int(allowed.sum(axis=1).argmax())
    images = np.flatnonzero(allowed[site] & (sites != site))
    # The farthest first, since an inversion leaves few sites in place.
    for image in images[np.argsort(abs(labels[site, images]), kind="stable")][:MOST_TRIES]:
        swap = _complete(labels, allowed, site, image)
        if swap is not None and np.array_equal(exponent[np.ix_(swap, swap)], exponent):
            best = min(best, swap, key=lambda each: np.sum(each == sites))
        if np.sum(best == sites) <= len(sites) / 8:
            break
    return best


def find(exponent: NDArray[Any], exponential: NDArray[Any]) -> Form | None:
    """None if there is no swap that pays."""
    nx, parts = len(exponent), 2 if np.iscomplexobj(exponent) else 1
    if parts * nx / 2 <= COMBINING_COST:
        return None
    sites, swap = np.arange(nx), _best_swap(exponent, exponential)
    left = sites[sites < swap]
    pairs, right, even = len(left), swap[left], np.concatenate([left, sites[sites == swap]])
    if (saved := parts * 2 * pairs * len(even) / nx) <= COMBINING_COST:
        return None
    same, across = exponential[np.ix_(left, left)], exponential[np.ix_(left, right)]
    sums = exponential[np.ix_(even, even)]
    sums[:pairs, :pairs] = (same + across) / 2
    blocks = np.concatenate([sums.ravel(), (same - across).ravel() / 2])
    layer = rounded_layer("parity", [Parity(pairs, integers(np.r_[even, right]))], blocks)
    return Form(layer, parts * nx - saved + COMBINING_COST, 2 * nx)
