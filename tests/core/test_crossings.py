"""Exactly ordered fields under which two scales change places, while every G(t, t) stays small."""

import warnings

import numpy as np
import pytest
import truth
from samples import force_form, slow

from fastudt import AccuracyWarning, FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices

LATTICES = [lattices.square(4).kappa, lattices.chain(12).kappa, lattices.square(4, 6).kappa]


def crossing_case(seed):
    """The field splits a degenerate level at the Fermi energy, one way for half of the time."""
    rng = np.random.default_rng(seed)
    kappa, nt = LATTICES[rng.integers(len(LATTICES))], int(rng.choice([80, 120, 160]))
    first = int(rng.integers(nt // 2 - 3))
    walls = [first, first + nt // 2 + int(rng.integers(-2, 3))]
    course = np.where((np.arange(nt) < walls[0]) | (np.arange(nt) >= walls[1]), -1, 1)
    pattern = (-1) ** (np.arange(len(kappa)) // rng.choice([1, 1, 2]))
    phi = rng.uniform(12, 40) / nt * np.outer(course, pattern)
    return kappa, phi, walls, rng.choice([0, 2, -2, 1]), 10.0 ** rng.integers(-10, -3)


def silent_misses(kappa, phi, walls, mu, tol):
    """The error is largest at the walls."""
    nt = len(phi)
    exact = truth.precise(kappa, nt / 10, phi, walls, "spin", mu).equal_time
    matrix = FermionMatrix(kappa, nt / 10, nt, basis="spin", mu=mu, tol=tol)

    def swept():
        sweeper, blocks = Sweeper(matrix, phi), []
        for steps in np.diff([0, *walls, nt]):
            metropolis([sweeper], [phi], np.full(phi.shape, np.inf), int(steps))
            blocks.append(sweeper.greens())
        return np.array(blocks[:2])

    calls = {
        "sweeper": swept,
        "equal times": lambda: matrix.equal_time_greens(phi)[walls],
        "greens": lambda: matrix.greens(phi).equal_time[walls],
        "blocks": lambda: np.array([matrix.greens_block(phi, t, t) for t in walls]),
        "forces": lambda: (
            exact * (1 - np.eye(len(kappa)))
            + np.eye(len(kappa)) * (1 - matrix.forces(phi)[walls, None])
        ),
    }
    for name, call in calls.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            miss = truth.block_error(call(), exact, 1) / tol
        if not (miss <= 10 or caught):
            yield name, miss


@pytest.mark.parametrize("tol", [1e-10, 1e-6])
def test_stripes_that_turn_over_twice(tol):
    course = np.repeat([-0.2, 0.2, -0.2], [42, 81, 37])
    phi = np.outer(course, (-1) ** np.arange(16))
    assert list(silent_misses(LATTICES[0], phi, [42, 123], 2, tol)) == []


@pytest.mark.parametrize("form", ["dense", "sparse", "kronecker", "quarters"])
@pytest.mark.parametrize("seeds", [range(3), *slow(range(3, 400))])
def test_random_crossings(monkeypatch, form, seeds):
    force_form(monkeypatch, form)
    assert [(seed, *miss) for seed in seeds for miss in silent_misses(*crossing_case(seed))] == []
