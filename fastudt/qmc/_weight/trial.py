"""The trial state of a projection, and the times at which it is measured."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..._checks import Array
from ..._internal import steady
from ..._sublattices import is_bipartite, sublattice_signs

DEGENERATE = 1e-9


def free_ground_state(kappa: Array, particles: int, sublattices: Array | None) -> Array:
    """The highest modes of kappa. An open shell is filled as a fixed random hopping would have it.

    If that joins opposite `sublattices` only, the state is its own particle-hole image.
    """
    with steady():
        levels, modes = scipy.linalg.eigh(kappa, driver="evd")
        above, close = levels - levels[-particles], DEGENERATE * abs(levels).max()
        filled, shell = modes[:, above > close], modes[:, abs(above) <= close]
        hopping = np.random.RandomState(0).standard_normal(kappa.shape)
        if sublattices is not None:
            # Zero modes beyond the smaller sublattice's count feel no hopping.
            across = np.outer(sublattices, sublattices) < 0
            hopping *= np.where(across, 1, 1e-3 * (sublattices.sum() != 0))
        turn = scipy.linalg.eigh(shell.conj().T @ (hopping + hopping.T) @ shell)[1]
        return np.hstack([filled, (shell @ turn)[:, ::-1]])[:, :particles]


def trial_states(kappas: Array, particles: Sequence[int]) -> list[Array]:
    """One for each flavour. At half filling it is its own particle-hole image, if it can be."""
    states = []
    for kappa, count in zip(kappas, particles, strict=True):
        is_half = 2 * count == len(kappa) and is_bipartite(kappa)
        signs = sublattice_signs(kappa) if is_half else None
        states.append(free_ground_state(kappa, count, signs) if count else kappa[:, :0])
    return states


def measured_times(nt: int, is_projection: object) -> slice:
    """All at finite temperature, and the middle quarter of a projection."""
    return slice(nt // 2 - nt // 8, nt // 2 + nt // 8 + 1) if is_projection else slice(0, nt)


def count_of_times(nt: int, is_projection: object) -> int:
    return len(range(nt)[measured_times(nt, is_projection)])
