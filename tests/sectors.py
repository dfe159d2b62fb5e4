"""Exact levels at fixed numbers of up and down spins, for up to ten sites."""

import itertools

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh


def _one_spin(kappa, count):
    """The kinetic energy, and the occupations of each state."""
    states = list(itertools.combinations(range(len(kappa)), count))
    places, kinetic = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state, (x, y) in itertools.product(states, np.argwhere(kappa)):
        if y in state and (x == y or x not in state):
            moved = tuple(sorted({*state} - {y} | {x}))
            sign = (-1) ** (state.index(y) + moved.index(x))
            kinetic[places[moved], places[state]] -= sign * kappa[x, y]
    return kinetic, np.array([np.isin(range(len(kappa)), state) for state in states], float)


def levels(kappa, u, v, cores, ups, downs, count=1):
    """The interaction counts each charge from that of its core."""
    (first, up), (second, down) = _one_spin(kappa, ups), _one_spin(kappa, downs)
    charges = up[:, None] + down - cores
    potential = ((up[:, None] - cores / 2) * (down - cores / 2) * u).sum(axis=-1)
    potential += ((charges @ v) * charges).sum(axis=-1) / 2 + (u * (cores == 1)).sum() / 4

    def apply(vector):
        state = vector.reshape(potential.shape)
        return (first @ state + state @ second + potential * state).ravel()

    start = np.random.default_rng(0).normal(size=potential.size)
    return np.sort(
        eigsh(LinearOperator((potential.size,) * 2, apply), count, which="SA", v0=start)[0]
    )


def energy_and_gaps(kappa, u, v, cores):
    half, model = int(cores.sum()) // 2, (kappa, u, v, cores)
    ground, *excited = levels(*model, half, half, 7)
    triplets = levels(*model, half + 1, half - 1, 6)
    return {
        "pi_energy": ground,
        "charge_gap": sum(levels(*model, half + k, half)[0] - ground for k in (1, -1)),
        "singlet_gap": next(e for e in excited if abs(e - triplets).min() > 1e-6) - ground,
        "triplet_gap": triplets[0] - ground,
    }
