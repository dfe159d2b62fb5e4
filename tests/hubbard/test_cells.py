"""Lattices from a cell, against Bloch's formula."""

import itertools

import numpy as np
import pytest

from fastudt import hubbard, lattices

SQUARE = [[1, 0], [0, 1]]
ALONG = [(0, 0, (1, 0), 1), (0, 0, (0, 1), 1)]


def bloch_levels(hops, orbitals, sizes, twist):
    levels = []
    for numbers in itertools.product(*map(range, sizes)):
        k, matrix = (2 * np.pi * np.array(numbers) + twist) / sizes, np.zeros((orbitals,) * 2) * 1j
        for start, end, shift, hopping in hops:
            term = hopping * np.exp(1j * k @ shift)
            matrix[end, start] += term
            matrix[start, end] += np.conj(term) * (start != end or any(shift))
        levels += list(np.linalg.eigvalsh(matrix))
    return np.sort(levels)


@pytest.mark.parametrize("twist", [0, 0.3])
@pytest.mark.parametrize("sizes", [(3, 4), (2, 5), (2, 2)])
def test_random_cells(rng, sizes, twist):
    shifts = [(1, 0), (0, 1), (1, -1)]
    pairs = itertools.product(range(3), range(3), shifts)
    hops = [(*pair, complex(*rng.normal(size=2))) for pair in pairs]
    hops += [(0, 2, (0, 0), 0.7j), (1, 1, (0, 0), -2.5)]
    lattice = lattices.crystal([[1, 0], [0.3, 2]], rng.random((3, 3)), hops, sizes, twist=twist)
    assert np.allclose(np.linalg.eigvalsh(lattice.kappa), bloch_levels(hops, 3, sizes, twist))
    assert len(lattice.momenta) == np.prod(sizes)


@pytest.mark.parametrize("periodic", [True, False, (True, False)])
def test_a_built_in_lattice_from_its_cell(periodic):
    made, known = lattices.crystal(SQUARE, [[0, 0]], ALONG, (3, 4), periodic), lattices.square(3, 4)
    assert np.array_equal(made.kappa, lattices.square(3, 4, periodic=periodic).kappa)
    assert np.allclose(made.positions, known.positions)


def test_a_bilayer_keeps_its_heights_and_has_momenta():
    hops = [*ALONG, *((1, 1, shift, 1) for _, _, shift, _ in ALONG), (0, 1, (0, 0), 0.5)]
    lattice = lattices.crystal(SQUARE, [[0, 0, 0], [0, 0, 3]], hops, 3)
    assert np.allclose(lattice.positions[:, 2], [0, 3] * 9)
    results = hubbard.simulate(hubbard.Model(lattice, 0, 2, 4), 4, "sweeps", 0, 0)
    bands = 4 + np.array([0.5, -0.5])
    assert results.occupation((0, 0)).mean == pytest.approx(np.mean(1 / (1 + np.exp(-2 * bands))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vectors": [[1, 0], [2, 0]]}, "independent"),
        ({"hops": [(0, 1, (1, 0), 1)]}, r"an orbital of hops\[0\]"),
        ({"hops": [(0, 0, (1,), 1)]}, r"the shift of hops\[0\] must have shape"),
        ({"hops": [(0, 0, (0.5, 0), 1)]}, r"the shift of hops\[0\]"),
        ({"hops": [(0, 0, (1, 0))]}, "start, end, shift, hopping"),
        ({"hops": [*ALONG, (0, 0, (-1, 0), 1)]}, r"hops\[2\] repeats a bond"),
        ({"hops": [(0, 0, (0, 0), 1j)]}, "must be real"),
        ({"hops": [(0, 0, (1, 0), np.nan)]}, "finite"),
        ({"cells": (2, 2, 2)}, "cells must have shape"),
    ],
)
def test_bad_cells(change, message):
    given = {"vectors": SQUARE, "orbitals": [[0, 0]], "hops": ALONG, "cells": 3}
    with pytest.raises((ValueError, TypeError), match=message):
        lattices.crystal(**given | change)
