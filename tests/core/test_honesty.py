"""The promise: every result is within ten times tol of arbitrary precision, or warns."""

import warnings

import numpy as np
import pytest
import truth
from hard_cases import (
    LARGER,
    SMALL,
    Case,
    assert_honest,
    domain_case,
    ground_state_case,
    hirsch,
    outcomes,
    random_case,
    unseen,
)
from samples import force_form, has_form, slow

from fastudt import AccuracyWarning, FermionMatrix
from fastudt._matrix import core_of
from fastudt.hubbard import lattices


def test_random_fields():
    assert assert_honest(map(random_case, [*unseen(0, 40), 2146, 3675])), "no case was hard"


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [unseen(first, first + 1000) for first in range(0, 4000, 1000)])
def test_many_random_fields(seeds):
    assert assert_honest(map(random_case, seeds)), "no case was hard"


@pytest.mark.parametrize("seeds", [unseen(200, 205), *slow(unseen(0, 200))])
def test_larger_lattices(seeds):
    assert_honest(random_case(seed, LARGER) for seed in seeds)


def test_a_dropped_column_that_matters_at_one_wall_only(engine):
    """With four lanes, one of its five columns is dropped."""
    results = outcomes(random_case(1000655)._replace(time=88))
    assert all(miss <= 10 or has_warned for _, miss, has_warned in results)
    assert not any(has_warned for name, _, has_warned in results if name == "equal_time")


def test_a_direction_that_a_symmetry_hides():
    """From the kept columns. It grows after a wall, and spoils most calls."""
    assert assert_honest([random_case(115, LARGER)], most_warned=1) > 5


@pytest.mark.parametrize("seeds", [unseen(0, 8), *slow(range(8, 400))])
def test_sites_that_turn_over_on_their_own(seeds):
    assert_honest(map(domain_case, seeds))


@pytest.mark.parametrize("seeds", [[*unseen(0, 12), 2781], *slow(unseen(12, 1000))])
def test_trial_states(seeds):
    """In 2781, a symmetry hides a direction from the spare columns."""
    assert_honest(map(ground_state_case, seeds))


@pytest.mark.parametrize("seeds", [range(60), *slow(range(60, 1000))])
def test_trial_states_with_few_holes(seeds):
    """No particle can avoid a site that the field has lowered."""
    kappa = lattices.square(4).kappa
    for seed in seeds:
        rng = np.random.default_rng(seed)
        phi = hirsch(12) * rng.choice([-1, 1], (40, 16))
        trial = np.linalg.eigh(kappa + np.diag(rng.normal(0, 0.01, 16)))[1][:, 1 + seed % 4 :]
        loose, tight = (
            FermionMatrix(kappa, 4, 40, basis="spin", trial=trial, **options).logdet(phi)
            for options in ({"tol": 1e-6}, {"tol": 1e-8, "interval": 1})
        )
        assert truth.logdet_error(loose, tight) < 1e-6


@pytest.mark.slow
def test_random_fields_in_fourier_modes(monkeypatch):
    periodic = [kappa for kappa in SMALL if has_form(kappa, "fourier")]
    force_form(monkeypatch, "fourier")
    assert_honest(random_case(seed, periodic) for seed in range(5000, 5600))


@pytest.mark.parametrize("seeds", [range(20), range(20, 40)])
@pytest.mark.slow
def test_wide_and_warm_lattices(seeds):
    """Their clusters are longer than on any small one."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        kappa = [lattices.square(8).kappa, lattices.honeycomb(6).kappa][seed % 2]
        nt, times = int(rng.choice([40, 80])), [3, 20, 38]
        turns = rng.random((nt, len(kappa))) < [0.5, 0.02, 0][seed % 3]
        turns[0], turns[nt // 2] = rng.random(len(kappa)) < 0.5, seed % 3 == 2
        phi = hirsch(rng.choice([2, 4, 8])) * np.cumprod(np.where(turns, -1, 1), axis=0)
        mu = rng.choice([0, -0.5, 2])
        exact = truth.precise(kappa, nt / 10, phi, times, "spin", mu)
        matrix = FermionMatrix(kappa, nt / 10, nt, basis="spin", mu=mu)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            logdet, equal_time = matrix.logdet(phi), matrix.equal_time_greens(phi)[times]
        miss = max(
            truth.logdet_error(logdet, exact.logdet),
            truth.block_error(equal_time, exact.equal_time, 1),
        )
        assert miss < 1e-9 or (caught and seed % 3), seed
        assert miss > 1e-13 or not caught, seed


def neel_case(side, u, nt):
    pattern = (-1.0) ** np.add.outer(range(side), range(side)).ravel()
    phi = hirsch(u) * np.outer(np.repeat([1, -1], nt // 2), pattern)
    return Case(lattices.square(side).kappa, phi, 0.5, nt // 2)


def test_a_neel_field_that_turns_over():
    """Rounding the slices alone spoils most of these results. The mild ones must be quiet."""
    hard = [(4, 8, 40), (4, 4, 80), (2, 8, 100), (2, 12, 160)]
    assert assert_honest((neel_case(*each) for each in hard), most_warned=0.95) > 30
    assert_honest((neel_case(*each) for each in [(4, 4, 10), (4, 1, 20), (2, 2, 16)]), 0)


def doped_cluster(seed, sites, u, mu, tol):
    phi = hirsch(u) * np.random.default_rng(seed).choice([-1, 1], (160, sites))
    return Case(lattices.chain(sites, False).kappa, phi, mu, 80, tol)


DOPED = [(2, 12, 5, 1e-8), (2, 8, 4, 1e-10), (3, 12, 5, 1e-10), (3, 12, 2, 1e-6)]


@pytest.mark.parametrize("model", DOPED)
def test_small_doped_clusters_are_right_and_quiet(model):
    for seed in range(4):
        results = outcomes(doped_cluster(seed, *model))
        assert [each for each in results if each[1] > 10 or each[2]] == []


@pytest.mark.parametrize("model", DOPED)
def test_small_doped_clusters_seldom_start_again(model):
    again = []
    for seed in range(200):
        kappa, phi, mu, t, tol, *_ = doped_cluster(seed, *model)
        evaluate = core_of(
            FermionMatrix(kappa, 16, 160, basis="spin", mu=mu, tol=tol)
        ).compiled.evaluate
        block = evaluate(phi, False, block=np.empty_like(kappa), block_time=t)
        again.append([evaluate(phi)[3] > 1, block[3] > 1])
    assert (np.mean(again, axis=0) < 0.08).all()
