"""The two halves of a lattice, between which all its bonds run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def sublattice_signs(kappa: NDArray[Any]) -> NDArray[np.float64]:
    """Opposite across every bond, if the lattice allows it."""
    signs = np.zeros(len(kappa))
    for root in range(len(kappa)):
        front, sign = (np.arange(len(kappa)) == root) & (signs == 0), 1
        while front.any():
            signs[front], sign = sign, -sign
            front = kappa[front].any(axis=0) & (signs == 0)
    return signs


def find(exponent: NDArray[Any]) -> NDArray[np.float64] | None:
    """The signs, if they turn the exponent into its negative."""
    if exponent.diagonal().any():
        return None
    signs = sublattice_signs(exponent)
    return None if exponent[signs[:, None] == signs].any() else signs


def is_bipartite(kappa: NDArray[Any]) -> bool:
    """With no energy on any site."""
    return find(kappa) is not None
