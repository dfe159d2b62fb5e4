"""Negligible columns are dropped, and fields that make them grow again must not be hurt by it."""

import pickle
import warnings

import numpy as np
import pytest
import truth
from hard_cases import hirsch
from samples import field, force_form, has_form, slow

from fastudt import AccuracyWarning, FermionMatrix, Sweeper, metropolis
from fastudt._matrix import core_of
from fastudt.hubbard import lattices

LATTICES = [
    lattices.square(3, 4).kappa,
    lattices.chain(14, False).kappa,
    lattices.square(4).kappa,
    lattices.honeycomb(3).kappa,
    lattices.chain(12).kappa / 30,
]


def regrowing_case(seed):
    """Some sites, or all, sink for a while and then rise, for good or for another while."""
    rng = np.random.default_rng(seed)
    kappa, nt = LATTICES[rng.integers(len(LATTICES))], int(rng.choice([100, 160]))
    nx, times = len(kappa), np.arange(nt)[:, None]
    first, second = np.sort(rng.integers(nt // 4, nt, 2))
    course = np.where((times < first) | (times >= second) & (seed % 2 == 0), -1, 1)
    sites = [rng.random(nx) < 0.3, np.arange(nx) == 0, np.ones(nx), (-1) ** np.arange(nx)]
    phi = rng.choice([0.2, 0.5, 1]) * course * sites[rng.integers(4)] * rng.choice([1, 1, -1])
    phi = phi + rng.choice([0, 0.01, 0.6]) * rng.choice([-1, 1], (nt, nx))
    return kappa, phi, rng.choice([0, -1, -3, 2]), rng.choice([1e-10, 1e-10, 1e-7, 1e-4])


def outcomes(kappa, phi, mu, tol, basis="spin", step=0.1):
    """For each call: its error in units of tol, and whether it warned."""
    nt = len(phi)
    times = [2 * nt // 3, *range(1, nt, nt // 7)]
    exact = truth.precise(kappa, nt * step, phi, times, basis, mu)
    forces = (1j if basis == "charge" else 1) * (1 - np.einsum("txx->tx", exact.equal_time))
    matrix = FermionMatrix(kappa, nt * step, nt, basis=basis, mu=mu, tol=tol)

    def force_error():
        logdet, got = matrix.logdet_and_forces(phi)
        miss = abs(got[times] - forces).max() / max(abs(got).max(), 1)
        return max(miss, truth.logdet_error(logdet, exact.logdet))

    def sweeper_error():
        sweeper = Sweeper(matrix, phi)
        metropolis([sweeper], [phi], np.full(phi.shape, np.inf), times[0])
        return truth.block_error(sweeper.greens(), exact.equal_time[0], 1)

    calls = {
        "logdet": lambda: truth.logdet_error(matrix.logdet(phi), exact.logdet),
        "forces": force_error,
        "greens": lambda: truth.greens_error(matrix.greens(phi), exact, times),
        "block": lambda: truth.block_error(matrix.greens_block(phi, times[0], 0), exact.column[0]),
        "sweeper": sweeper_error,
    }
    for name, call in calls.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            miss = call() / tol
        yield name, miss, bool(caught)


def assert_honest(monkeypatch, form, seeds):
    seeds = [seed for seed in seeds if has_form(regrowing_case(seed)[0], form)]
    force_form(monkeypatch, form)
    results = [(seed, *outcome) for seed in seeds for outcome in outcomes(*regrowing_case(seed))]
    assert [each for each in results if not (each[2] <= 10 or each[3])] == []
    assert sum(warned for *_, warned in results) < 0.4 * len(results)


@pytest.mark.parametrize(
    ("form", "seeds"),
    [("dense", range(8)), ("polynomial", [*range(20, 27), 2084]), ("fourier", range(40, 46))],
)
def test_fields_that_regrow_columns(monkeypatch, form, seeds):
    assert_honest(monkeypatch, form, seeds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "first"), [("dense", 1000), ("polynomial", 2000), ("fourier", 3000)]
)
def test_many_fields_that_regrow_columns(monkeypatch, form, first):
    assert_honest(monkeypatch, form, [*range(40), *range(first, first + 400)])


def test_a_truncation_that_proves_wrong_is_redone():
    """Without hopping, a site that sinks and rises is as free as the others, and no digit goes."""
    phi = np.zeros((200, 24))
    phi[:, 4:] = np.repeat([-1, 1], 100)[:, None]
    matrix = FermionMatrix(np.zeros((24, 24)), 20, 200, basis="spin", threads=1)
    logdet, _, _, attempts = core_of(matrix).compiled.evaluate(phi)
    assert attempts > 1 and logdet == pytest.approx(24 * np.log(2), abs=1e-10)


@pytest.mark.parametrize("mixing", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("depth", [0.5, 1, *slow(0.7, 1.5)])
def test_one_site_regrows_among_negligible_others(engine, depth, mixing):
    phi = np.zeros((160, 24))
    phi[:, 3:] = -np.linspace(0.6, 1.1, 21)
    phi[:, 11] = np.repeat([-depth, depth + 0.02], 80)
    results = list(outcomes(mixing * lattices.chain(24).kappa, phi, 0, 1e-10))
    assert [each for each in results if not (each[1] <= 10 or each[2])] == []
    # A rounded slice could spoil G where the site has sunk, so only logdet has to be quiet.
    (_, logdet_miss, logdet_warned), (_, forces_miss, _), *_ = results
    assert max(logdet_miss, forces_miss) < 1
    assert not logdet_warned


@pytest.mark.parametrize("tol", [1e-10, 1e-5])
@pytest.mark.parametrize(("basis", "mu"), [("charge", 0), ("spin", -2), ("spin", 2), ("charge", 2)])
def test_cold_fields_are_right_at_the_first_attempt(engine, monkeypatch, rng, basis, mu, tol):
    force_form(monkeypatch, "polynomial")
    kappa, phi = lattices.honeycomb(3, 4).kappa, field(rng, 120, 24, 24, 1)
    for name, miss, warned in outcomes(kappa, phi, mu, tol, basis, 0.2):
        assert miss < 1 and not warned, name
    core = core_of(FermionMatrix(kappa, 24, 120, basis=basis, mu=mu, tol=tol))
    assert core.compiled.evaluate(phi, True, np.empty(phi.shape, complex))[3] == 1
    assert (core.model.fewer_holes is not None) == (mu > 0)
    assert (core.model.slices[0].error > 0) == (tol > 1e-10)


def test_a_sweeper_that_has_lowered_its_floor_keeps_its_bits(engine):
    kappa, phi = lattices.square(6).kappa, np.zeros((120, 36))
    phi[:, 12:] = np.roll(np.repeat([-0.7, 0.7], 60), 30)[:, None]
    sweeper = Sweeper(FermionMatrix(kappa, 12, 120, basis="spin", tol=1e-6), phi)
    assert sweeper.__getstate__()["margin"] > 3
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for _ in range(3):
            other = pickle.loads(pickle.dumps(sweeper))
            for each in (sweeper, other):
                metropolis([each], [0.9 * each.phi], np.full(phi.shape, -0.01))
            assert np.array_equal(other.greens(), sweeper.greens())


def test_a_second_attempt_does_not_trust_one_combination_of_dropped_columns(engine):
    """Here that combination comes out 27 times smaller than what is missing."""
    sublattices, phi = np.array([0, 1, 2, 1, 2, 0, 2, 0, 1]), np.full((120, 9), hirsch(12))
    kappa = 1.0 * (sublattices[:, None] != sublattices)
    walls = [[0, 91, 92], [34, 56, 92], [0, 17, 41, 55, 97, 113], [5, 90], [0, 10, 11, 17, 90]]
    walls += [[36, 40, 64, 68, 87, 110], [0, 13], [], [0, 1, 18]]
    for site, times in enumerate(walls):
        for t in times:
            phi[t:, site] *= -1
    logdet = FermionMatrix(kappa, 12, 120, basis="spin", mu=2, tol=1e-6).logdet(phi)
    assert truth.logdet_error(logdet, truth.precise(kappa, 12, phi, [], "spin", 2).logdet) < 1e-6
