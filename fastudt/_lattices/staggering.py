"""The pattern of signs in a staggered sum, for lattices that have one."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from .._checks import Array
from .._sublattices import sublattice_signs

# A bond between like signs must be weaker than this share of those that set the pattern. Otherwise
# a slight distortion of a frustrated lattice would pick one of many patterns.
CLEARLY_WEAKER = 0.9


class Staggering(NamedTuple):
    signs: Array
    name: str


def _bond_sizes(kappa: Array) -> Array:
    sizes: Array = abs(kappa - np.diag(kappa.diagonal()))
    return sizes


def staggering(kappa: Array) -> Staggering | None:
    """Signs that alternate along the strongest bonds that hold the lattice together."""
    sizes = _bond_sizes(kappa)
    weakest = -csgraph.minimum_spanning_tree(-csr_array(sizes)).data.max(initial=-sizes.max())
    signs = sublattice_signs(sizes > CLEARLY_WEAKER * weakest)
    frustrated = sizes[signs[:, None] == signs].max()
    if not frustrated:
        return Staggering(signs, "opposite signs on the two sublattices")
    if frustrated > CLEARLY_WEAKER * weakest:
        return None
    return Staggering(
        signs, f"opposite signs across the strongest bonds, of size {weakest:.3g} and up"
    )


def neighbour_weights(kappa: Array) -> Array:
    """Of the mean over all bonds, in which each counts with its size."""
    sizes = _bond_sizes(kappa)
    weights: Array = sizes / sizes.sum()
    return weights


def monitored_weights(kappa: Array) -> Array:
    """Of the sum that stands for an array of correlations: staggered, or else site less bond."""
    if pattern := staggering(kappa):
        return np.asarray(np.outer(pattern.signs, pattern.signs) / len(kappa))
    return np.asarray(np.eye(len(kappa)) / len(kappa) - neighbour_weights(kappa))
