"""The promise: every result is within ten times tol of arbitrary precision, or warns."""

import functools
import operator
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import truth
from samples import force_form, slow

from fastudt import AccuracyWarning, FermionMatrix, linalg
from fastudt._matrix import core_of
from fastudt.hubbard import lattices

STAR = np.pad([[0.0, 1, 1, 1, 1]], [(0, 4), (0, 0)])
# Zero modes, sublattices and weak bonds give states that the hopping hardly mixes.
LATTICES = [
    *(lattices.chain(n, False).kappa for n in (2, 3, 5)),
    *(lattices.chain(n).kappa for n in (3, 4)),
    lattices.square(2, 3).kappa,
    lattices.square(3).kappa,
    lattices.honeycomb(2).kappa,
    STAR + STAR.T,
    lattices.chain(4, False).kappa / 100,
]


class Case(NamedTuple):
    kappa: np.ndarray
    phi: np.ndarray
    mu: float
    time: int
    tol: float = 1e-10
    basis: str = "spin"


def hirsch(u):
    return np.arccosh(np.exp(u / 20))


def random_case(seed):
    """With slices of 0.1: disordered, or ordered with walls in time, or something between."""
    rng = np.random.default_rng(seed)
    kappa = LATTICES[rng.integers(len(LATTICES))]
    nt, nx = int(rng.choice([40, 80, 120])), len(kappa)
    turns = rng.random((nt, nx)) < [0.5, 0, 0, 0.01][seed % 4]
    turns[0] = rng.random(nx) < 0.5
    if seed % 4:
        turns[rng.integers(nt, size=rng.integers(1, 3))] ^= True
    phi = hirsch(rng.choice([4, 8, 12])) * np.cumprod(np.where(turns, -1, 1), axis=0)
    mu, tol = rng.choice([0, 0.5, 2, 5, -3]), rng.choice([1e-10, 1e-10, 1e-8, 1e-6])
    return Case(kappa, phi, mu, int(rng.integers(1, nt)), tol, ["spin", "charge"][seed % 11 == 0])


def outcomes(case):
    """For each call: its error in units of its tolerance, and whether it warned."""
    kappa, phi, mu, t, tol, basis = case
    nt, nx = phi.shape
    times = [t, *range(1, nt, 9)]
    exact = truth.precise(kappa, nt / 10, phi, times, basis, mu)
    equal_time, column = exact.equal_time[0], exact.column[0]
    density = (1j if basis == "charge" else 1) * (1 - equal_time.diagonal())
    matrix = FermionMatrix(kappa, nt / 10, nt, basis=basis, mu=mu, tol=tol)
    slices = truth.slices_of(kappa, nt / 10, phi, basis, mu)[::-1]
    prefix, suffix = linalg.product(slices[nt - t :]), linalg.product(slices[: nt - t])
    error, source = truth.block_error, truth.point_source(nt, nx)

    def force_error():
        forces = matrix.forces(phi)
        return abs(forces[t] - density).max() / max(abs(forces).max(), 1)

    def one_by_one():
        return functools.reduce(operator.matmul, np.roll(slices, t, 0), linalg.udt(np.eye(nx)))

    calls = {
        "logdet": lambda: truth.logdet_error(matrix.logdet(phi), exact.logdet),
        "forces": force_error,
        "equal_time": lambda: error(matrix.equal_time_greens(phi)[times], exact.equal_time, 1),
        "greens": lambda: truth.greens_error(matrix.greens(phi), exact, times),
        "block(t, t)": lambda: error(matrix.greens_block(phi, t, t), equal_time, 1),
        "block(t, 0)": lambda: error(matrix.greens_block(phi, t, 0), column),
        "inverse": lambda: error(matrix.inverse(phi)[times, 0], exact.column),
        "solve": lambda: error(matrix.solve(phi, source)[times], exact.column),
        "linalg: logdet": lambda: truth.logdet_error(
            linalg.logdet_one_plus(suffix @ prefix), exact.logdet
        ),
        "linalg: product": lambda: error(
            linalg.inv_one_plus(linalg.product(np.roll(slices, t, 0))), equal_time, 1
        ),
        "linalg: steps": lambda: error(linalg.inv_one_plus(one_by_one()), equal_time, 1),
        "linalg: displaced": lambda: error(linalg.inv_inv_plus(prefix, suffix), column),
    }
    for name, call in calls.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            miss = call() / (1e-10 if "linalg" in name else tol)
        yield name, miss, bool(caught)


def assert_honest(seeds):
    results = [(seed, *outcome) for seed in seeds for outcome in outcomes(random_case(seed))]
    assert [each for each in results if not (each[2] <= 10 or each[3])] == []
    assert sum(warned and miss < 0.01 for *_, miss, warned in results) <= 0.02 * len(results)
    assert sum(miss > 10 for *_, miss, _ in results) > 0, "no case was hard"


def test_random_fields():
    assert_honest([*range(60), 2146, 3675])


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 5000, 1000))
def test_many_random_fields(first):
    assert_honest(range(first, first + 1000))


@pytest.mark.slow
def test_random_fields_on_folded_lattices(monkeypatch):
    force_form(monkeypatch, "quarters")
    assert_honest(range(5000, 6000))


@pytest.mark.parametrize("seeds", [range(1), *slow(range(1, 40))])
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


@pytest.mark.parametrize(("side", "u", "nt"), [(4, 8, 40), (4, 4, 80), (2, 8, 100), (2, 12, 160)])
def test_a_neel_field_that_turns_over(side, u, nt):
    pattern = (-1.0) ** np.add.outer(range(side), range(side)).ravel()
    phi = hirsch(u) * np.outer(np.repeat([1, -1], nt // 2), pattern)
    results = outcomes(Case(lattices.square(side).kappa, phi, 0.5, nt // 2))
    assert [each for each in results if not (each[1] <= 10 or each[2])] == []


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
        kappa, phi, mu, t, tol, _ = doped_cluster(seed, *model)
        evaluate = core_of(
            FermionMatrix(kappa, 16, 160, basis="spin", mu=mu, tol=tol)
        ).compiled.evaluate
        block = evaluate(phi, False, block=np.empty_like(kappa), block_time=t)
        again.append([evaluate(phi)[3] > 1, block[3] > 1])
    assert (np.mean(again, axis=0) < 0.08).all()
