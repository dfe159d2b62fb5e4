"""Operators on the bonds of a built-in lattice, written out from the manual's definitions."""

import itertools

import numpy as np


def unit_bonds(lattice):
    """Each hop of length one: its start, its end, its vector and its hopping."""
    periods = np.zeros((0, 3)) if lattice.periods is None else lattice.periods
    twists = np.zeros(len(periods)) if lattice.twists is None else lattice.twists
    found, kappa = [], np.zeros(lattice.kappa.shape, complex)
    for laps in itertools.product([-1, 0, 1], repeat=len(periods)):
        vectors = lattice.positions - lattice.positions[:, None] + np.array(laps) @ periods
        for x, y in np.argwhere(np.isclose(np.linalg.norm(vectors, axis=2), 1)):
            found.append((x, y, vectors[x, y], np.exp(1j * (np.array(laps) @ twists))))
            kappa[y, x] += found[-1][3]
    assert np.allclose(kappa, lattice.kappa)
    return found


def current_hops(lattice):
    """The current at x is i sum_y hops[y, x] c+_y c_x + h.c. The first period lies along x."""
    hops = np.zeros(lattice.kappa.shape, complex)
    for x, y, vector, hopping in unit_bonds(lattice):
        hops[y, x] += hopping * max(vector[0], 0)
    return hops


def pair_factors(lattice, name):
    """Of a lattice in the xy plane."""
    factors, counts = np.zeros(lattice.kappa.shape, complex), np.zeros(len(lattice.kappa))
    for x, y, (along, across, _), _ in unit_bonds(lattice):
        phase = lattice.kappa[x, y] / abs(lattice.kappa[x, y])
        factors[x, y] += phase * (along**2 - across**2 if name == "d_wave" else 1)
        counts[x] += 1
    return factors / (2 * counts.max() ** 0.5)
