"""Ordered fields that turn over for a while, on all sites or on some: the calls and the sweeper."""

import pickle

import numpy as np
import pytest
import truth
from hard_cases import (
    matrix_of,
    outcomes_at_walls,
    random_case,
    stretch_case,
    turned_case,
    unseen,
    watched,
)
from samples import slow

from fastudt import Sweeper
from fastudt.hubbard import lattices

RING, SQUARE = lattices.chain(4).kappa, lattices.square(4).kappa
NEEL = [1, -1, 1, -1]
WALLS = {
    "ring": turned_case(RING, NEEL, 4, 64, 0, np.s_[25:48], 1e-6),
    "doped ring": turned_case(RING, NEEL, 8, 48, 0.5, np.s_[16:34], 1e-5),
    "half of the sites": turned_case(RING, [-1, -1, 1, 1], 4, 40, 0.3, np.s_[8:32, 1::2], 1e-10),
    "short stretch": turned_case(SQUARE, np.kron(NEEL, NEEL), 6, 40, 0.5, np.s_[6:19], 1e-9),
    "truncation": random_case(5000439)._replace(tol=1e-5),
}
FULL_BANDS = {
    "half of the sites": turned_case(SQUARE, np.ones(16), 4, 80, 1, np.s_[60:, :8], 1e-4),
    "one site": turned_case(SQUARE, np.ones(16), 12, 80, 0.3, np.s_[71:, 14], 1e-10),
    "first cluster": turned_case(SQUARE, np.ones(16), 12, 80, 0.3, np.s_[:9, 14], 1e-10),
    "second pass": turned_case(
        lattices.chain(8).kappa * 1.25, np.ones(8), 5, 100, 0, np.s_[80:, 2], 1e-5
    ),
    "ring": turned_case(RING, np.ones(4), 4, 80, 6, np.s_[60:, 0], 1e-6),
}


def silent_misses(case, **options):
    outcomes = outcomes_at_walls(case, **options).items()
    return [(name, miss) for name, (miss, has_warned) in outcomes if miss > 10 and not has_warned]


@pytest.mark.parametrize("interval", [None, 5])
@pytest.mark.parametrize("name", WALLS)
def test_known_walls(name, interval):
    assert silent_misses(WALLS[name], interval=interval) == []


@pytest.mark.parametrize("seeds", [unseen(0, 9), *slow(unseen(9, 500), unseen(500, 1000))])
def test_random_stretches(seeds):
    assert [(seed, each) for seed in seeds for each in silent_misses(stretch_case(seed))] == []


@pytest.mark.parametrize("name", FULL_BANDS)
def test_the_logdet_of_a_nearly_full_band(name):
    """A long cluster loses a scale that G does not depend on."""
    miss, has_warned = outcomes_at_walls(FULL_BANDS[name])["logdet"]
    assert miss < 1 and not has_warned


def test_logdet_follows_the_moves_in_a_nearly_full_band():
    case = FULL_BANDS["ring"]
    sweeper = Sweeper(matrix_of(case), case.phi)
    sweeper.accept(2, -case.phi[0, 2])
    exact = truth.precise(case.kappa, 8, sweeper.phi, [0], "spin", case.mu).logdet
    for each in (sweeper, sweeper.copy(), pickle.loads(pickle.dumps(sweeper)), sweeper.displaced()):
        assert truth.logdet_error(each.logdet, exact) < case.tol


@pytest.mark.parametrize("case", [WALLS["ring"], FULL_BANDS["ring"]])
def test_reading_and_copying_change_no_bit(case):
    def walk():
        plain, read = (Sweeper(matrix_of(case), case.phi) for _ in range(2))
        for _ in range(2 * len(case.phi)):
            read.greens(after=True)
            assert np.isfinite(read.logdet)
            read = read.copy()
            for each in (plain, read):
                each.advance()
            assert np.array_equal(plain.greens(), read.greens())
        assert (plain.logdet, plain.error) == (read.logdet, read.error)
        return 0

    assert watched(walk)[0] == 0
