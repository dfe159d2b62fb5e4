"""The trial state of a projection, and the times at which it is measured."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..._checks import Array
from ..._internal import steady
from ..._sublattices import is_bipartite, sublattice_signs
from .._hamiltonian import Hamiltonian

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


def trial_states(hamiltonian: Hamiltonian, particles: Sequence[int]) -> list[Array]:
    """One for each flavour. At half filling it is its own particle-hole image, if it can be."""
    nx, states = hamiltonian.nx, []
    families = [term.family for term in hamiltonian._terms]
    joined = sum(abs(each.summed(np.ones(len(each.sites)), nx)).max(axis=0) for each in families)
    for kappa, count in zip(hamiltonian._kappa, particles, strict=True):
        bonds = abs(kappa) + joined * (1 - np.eye(nx))  # a term may join sites that no hop does
        signs = sublattice_signs(bonds) if 2 * count == nx and is_bipartite(bonds) else None
        states.append(free_ground_state(kappa, count, signs) if count else kappa[:, :0])
    return states


def measured_times(nt: int, is_projection: object) -> slice:
    """All at finite temperature, and the middle quarter of a projection."""
    return slice(nt // 2 - nt // 8, nt // 2 + nt // 8 + 1) if is_projection else slice(0, nt)


def count_of_times(nt: int, is_projection: object) -> int:
    return len(range(nt)[measured_times(nt, is_projection)])
