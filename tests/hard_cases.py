"""Fields on which products of slices are most likely to go wrong, with slices of 0.1."""

import functools
import operator
import warnings
from typing import NamedTuple

import numpy as np
import truth

from fastudt import AccuracyWarning, FermionMatrix, Sweeper, linalg, metropolis
from fastudt.hubbard import lattices

STAR = np.pad([[0.0, 1, 1, 1, 1]], [(0, 4), (0, 0)])
# Zero modes, sublattices and weak bonds give states that the hopping hardly mixes.
SMALL = [
    *(lattices.chain(n, False).kappa for n in (2, 3, 5)),
    *(lattices.chain(n).kappa for n in (3, 4)),
    lattices.square(2, 3).kappa,
    lattices.square(3).kappa,
    lattices.honeycomb(2).kappa,
    STAR + STAR.T,
    lattices.chain(4, False).kappa / 100,
]
LARGER = [
    *(lattices.chain(n, False).kappa for n in (7, 10, 13)),
    *(lattices.square(*sides).kappa for sides in ((3, 4), (4, 4), (4, 6))),
    lattices.triangular(3).kappa,
    lattices.lieb(2).kappa,
    lattices.chain(14).kappa,
    lattices.honeycomb(3).kappa,
]


class Case(NamedTuple):
    kappa: np.ndarray
    phi: np.ndarray
    mu: float
    time: int
    tol: float = 1e-10
    basis: str = "spin"
    trial: np.ndarray | None = None


def unseen(start, stop):
    """Seeds that tools/fit_policy.py, which counts from 0, has never fitted to."""
    return range(10**6 + start, 10**6 + stop)


def hirsch(u):
    return np.arccosh(np.exp(u / 20))


def random_case(seed, choices=SMALL):
    """Disordered, or ordered with walls in time, or something between."""
    rng = np.random.default_rng(seed)
    kappa = choices[rng.integers(len(choices))]
    nt, nx = int(rng.choice([40, 80, 120])), len(kappa)
    turns = rng.random((nt, nx)) < [0.5, 0, 0, 0.01][seed % 4]
    turns[0] = rng.random(nx) < 0.5
    if seed % 4:
        turns[rng.integers(nt, size=rng.integers(1, 3))] ^= True
    phi = hirsch(rng.choice([4, 8, 12])) * np.cumprod(np.where(turns, -1, 1), axis=0)
    mu, tol = rng.choice([0, 0.5, 2, 5, -3]), rng.choice([1e-10, 1e-10, 1e-8, 1e-6])
    return Case(kappa, phi, mu, int(rng.integers(1, nt)), tol, ["spin", "charge"][seed % 11 == 0])


def domain_case(seed):
    """Each site turns over a few times, at times of its own, and perhaps flickers."""
    rng, case = np.random.default_rng([seed, 1]), random_case(seed, SMALL + LARGER)
    turns = rng.random(case.phi.shape) < 2.5 / len(case.phi)
    signs = np.cumprod(np.where(turns, -1, 1), axis=0) * case.phi[0]
    phi = np.where(rng.random(signs.shape) < rng.choice([0, 0, 0.1]), -signs, signs)
    return case._replace(phi=phi, tol=10.0 ** rng.choice([-10, -8, -6, -4]), basis="spin")


def ground_state_case(seed):
    """The trial state is a free one, of any number of particles."""
    rng = np.random.default_rng([seed, 2])
    case = domain_case(seed) if seed % 3 else random_case(seed, SMALL + LARGER)
    nx = len(case.kappa)
    modes = np.linalg.eigh(case.kappa + np.diag(rng.normal(0, 0.01, nx)))[1]
    return case._replace(mu=0.0, trial=modes[:, -rng.integers(1, nx) :])


def crossing_case(seed):
    """The field splits a degenerate level at the Fermi energy, one way for half of the time.

    Two scales then change places, while every G(t, t) stays small. The error is largest at a wall.
    """
    rng = np.random.default_rng(seed)
    kappa = [lattices.square(4), lattices.chain(12), lattices.square(4, 6)][rng.integers(3)].kappa
    nt = int(rng.choice([80, 120, 160]))
    first = int(rng.integers(nt // 2 - 3))
    walls = [first, first + nt // 2 + int(rng.integers(-2, 3))]
    course = np.where((np.arange(nt) < walls[0]) | (np.arange(nt) >= walls[1]), -1, 1)
    pattern = (-1) ** (np.arange(len(kappa)) // rng.choice([1, 1, 2]))
    phi = rng.uniform(12, 40) / nt * np.outer(course, pattern)
    return Case(
        kappa,
        phi,
        rng.choice([0, 2, -2, 1]),
        max(walls[seed % 2], 1),
        10.0 ** rng.integers(-10, -3),
    )


def turned_case(kappa, pattern, u, nt, mu, stretch, tol):
    """An ordered field, whose sign is changed in a stretch: an index of times and sites."""
    phi = hirsch(u) * np.outer(np.ones(nt), pattern)
    phi[stretch] *= -1
    return Case(kappa, phi, mu, 1, tol)


def stretch_case(seed):
    """One site, half of them or all turn over for a while. A uniform field fills the band."""
    rng = np.random.default_rng([seed, 3])
    kappa = [*(lattices.chain(n) for n in (4, 4, 6, 8)), lattices.square(4)][rng.integers(5)].kappa
    nx, nt, u = len(kappa), int(rng.choice([40, 48, 64, 80])), rng.choice([4, 6, 8, 12])
    neel = np.sign(np.linalg.eigh(kappa)[1][:, 0])
    pattern = [np.ones(nx), neel * neel[0], rng.choice([-1, 1], nx)][seed % 3]
    length = int(rng.uniform(6, 19) / hirsch(u))
    first, sites = rng.integers(nt - length), rng.permutation(nx)[: rng.choice([1, nx // 2, nx])]
    mu, tol = rng.choice([0, 0.3, 0.5, 1]), 10.0 ** rng.integers(-10, -3)
    return turned_case(kappa, pattern, u, nt, mu, np.s_[first : first + length, sites], tol)


def outcomes_at_walls(case, **options):
    """By name, each call's largest error at any wall in units of tol, and whether it warned."""
    kappa, phi, mu, _, tol, basis, _ = case
    walls = np.flatnonzero((phi != np.roll(phi, 1, 0)).any(axis=1)).tolist()
    exact, nt = truth.precise(kappa, len(phi) / 10, phi, walls, basis, mu), len(phi)
    matrix = FermionMatrix(kappa, nt / 10, nt, basis=basis, mu=mu, tol=tol, threads=1, **options)

    def error(blocks):
        return truth.block_error(blocks[walls], exact.equal_time, 1)

    def swept(read):
        """What is read at each time, on the way up and on the way down."""
        sweeper, values = Sweeper(matrix, phi), []
        for _ in range(2 * nt):
            values.append(read(sweeper))
            sweeper.advance()
        return np.array([values[:nt], values[: nt - 1 : -1]])

    calls = {
        "equal_time": lambda: error(matrix.equal_time_greens(phi)),
        "greens": lambda: truth.greens_error(matrix.greens(phi), exact, walls),
        "sweeper": lambda: max(map(error, swept(Sweeper.greens))),
        "after": lambda: max(map(error, np.roll(swept(lambda s: s.greens(after=True)), 1, 1))),
        "logdet": lambda: max(
            truth.logdet_error(each, exact.logdet) for each in swept(lambda s: s.logdet).flat
        ),
    }
    return {name: watched(lambda call=call: call() / tol) for name, call in calls.items()}


def times_of(case):
    return [case.time, *range(1, len(case.phi), 9 if len(case.kappa) < 10 else 37)]


def exact_answers(case):
    kappa, phi, mu, _, _, basis, trial = case
    if trial is None:
        return truth.precise(kappa, len(phi) / 10, phi, times_of(case), basis, mu)
    return truth.projected(kappa, len(phi) / 10, phi, trial, times_of(case), 0, basis)


def matrix_of(case):
    options = {"basis": case.basis, "mu": case.mu, "tol": case.tol, "trial": case.trial}
    return FermionMatrix(case.kappa, len(case.phi) / 10, len(case.phi), threads=1, **options)


def matrix_calls(case, matrix, exact):
    """Functions that give the error of each call, in units of tol."""
    phi, t, times, error = case.phi, case.time, times_of(case), truth.block_error
    equal_time, column = exact.equal_time[0], exact.column[0]
    density = (1j if case.basis == "charge" else 1) * (1 - equal_time.diagonal())

    def force_error():
        forces = matrix.forces(phi)
        return abs(forces[t] - density).max() / max(abs(forces).max(), 1)

    def sweeper_error():
        """Its warning may come as late as the end of the cluster."""
        sweeper, never = Sweeper(matrix, phi), np.full(phi.shape, np.inf)
        metropolis([sweeper], [phi], never, t)
        greens = sweeper.greens()
        metropolis([sweeper], [phi], never, min(len(phi) - t, 64))
        return error(greens, equal_time, 1)

    calls = {
        "logdet": lambda: truth.logdet_error(matrix.logdet(phi), exact.logdet),
        "forces": force_error,
        "equal_time": lambda: error(matrix.equal_time_greens(phi)[times], exact.equal_time, 1),
        "greens": lambda: truth.greens_error(matrix.greens(phi), exact, times),
        "block(t, t)": lambda: error(matrix.greens_block(phi, t, t), equal_time, 1),
        "block(t, 0)": lambda: error(matrix.greens_block(phi, t, 0), column),
        "sweeper": sweeper_error,
    }
    if case.trial is None:
        source = truth.point_source(*phi.shape)
        calls["solve"] = lambda: error(matrix.solve(phi, source)[times], exact.column)
    return {name: lambda call=call: call() / case.tol for name, call in calls.items()}


def other_calls(case, matrix, exact):
    """The dearer ones, and those of fastudt.linalg, whose tolerance is fixed."""
    (nt, nx), t, error = case.phi.shape, case.time, truth.block_error
    slices = truth.slices_of(case.kappa, nt / 10, case.phi, case.basis, case.mu)[::-1]
    prefix, suffix = linalg.product(slices[nt - t :]), linalg.product(slices[: nt - t])
    rolled, equal_time = np.roll(slices, t, 0), exact.equal_time[0]

    def one_by_one():
        return functools.reduce(operator.matmul, rolled, linalg.udt(np.eye(nx)))

    def inverse_error():
        return error(matrix.inverse(case.phi)[times_of(case), 0], exact.column) / case.tol

    calls = {
        "logdet": lambda: truth.logdet_error(linalg.logdet_one_plus(suffix @ prefix), exact.logdet),
        "product": lambda: error(linalg.inv_one_plus(linalg.product(rolled)), equal_time, 1),
        "steps": lambda: error(linalg.inv_one_plus(one_by_one()), equal_time, 1),
        "displaced": lambda: error(linalg.inv_inv_plus(prefix, suffix), exact.column[0]),
    }
    scaled = {f"linalg: {name}": lambda call=call: call() / 1e-10 for name, call in calls.items()}
    return scaled | ({"inverse": inverse_error} if nx < 10 else {})


def watched(call):
    """The error, and whether the call has warned or refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            miss = call()
        except np.linalg.LinAlgError:
            return np.inf, True
    return np.nan_to_num(miss, nan=np.inf), bool(caught)


def outcomes(case):
    """For each call: its name, its error in units of its tolerance, and whether it warned."""
    given = case, matrix_of(case), exact_answers(case)
    calls = matrix_calls(*given) | (other_calls(*given) if case.trial is None else {})
    return [(name, *watched(call)) for name, call in calls.items()]


def assert_honest(cases, most_warned=0.2):
    """Right or warned, with few warnings and fewer false alarms. Return how many calls missed.

    A false alarm is a warning about a field for which every call is right with room to spare.
    A sweeper's warning may be about another time, so it is never one.
    """
    results = [(index, *each) for index, case in enumerate(cases) for each in outcomes(case)]
    assert [each for each in results if not (each[2] <= 10 or each[3])] == []
    warned = [(index, name, miss) for index, name, miss, has_warned in results if has_warned]
    hard = {index for index, _, miss, _ in results if miss >= 0.01}
    assert len(warned) <= most_warned * len(results)
    alarms = [each for each in warned if each[0] not in hard and each[1] != "sweeper"]
    assert len(alarms) <= len(results) / 100, alarms
    return sum(miss > 10 for _, _, miss in warned)
