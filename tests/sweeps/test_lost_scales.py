"""A scale that long clusters lose while it is empty, and that later moves bring near one."""

import warnings

import numpy as np
import truth
from hard_cases import hirsch

from fastudt import FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices

RING = lattices.chain(4).kappa


def error_and_warning(seed, has_moves):
    """Of G near the end of a pass that fills three sites, and the fourth for a good half of it."""
    rng = np.random.default_rng(seed)
    start, end = hirsch(12) * np.where(rng.random((2, 120, 4)) < [[[0.9]], [[0.1]]], -1, 1)
    end[:, 2] = hirsch(12) * np.where(rng.random(120) < rng.uniform(0.25, 0.45), -1, 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sweeper = Sweeper(FermionMatrix(RING, 12, 120, basis="spin", mu=0.5, tol=1e-4), start)
        metropolis([sweeper], [end if has_moves else start], np.full(end.shape, -np.inf), 118)
        greens, phi = sweeper.greens(), sweeper.phi
        metropolis([sweeper], [phi], np.full(end.shape, np.inf), 2)
    exact = truth.precise(RING, 12, phi, [118], "spin", 0.5).equal_time[0]
    return truth.block_error(greens, exact, 1), bool(caught)


def test_the_last_empty_orbital_is_filled():
    """In these fields, nothing shows the error but the loss of the smallest scale."""
    seeds = [108, 217, 254, 340, 342, *range(15)]
    outcomes = [error_and_warning(seed, True) for seed in seeds]
    assert [error for error, warned in outcomes if error > 1e-3 and not warned] == []
    still = [error_and_warning(seed, False) for seed in seeds]
    assert sum(warned or error > 1e-3 for error, warned in still) <= 4
