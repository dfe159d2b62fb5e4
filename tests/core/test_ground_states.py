"""Matrices with a trial state."""

import pickle
import warnings

import numpy as np
import pytest
import truth
from numpy.testing import assert_allclose
from samples import field, hermitian, normal

from fastudt import AccuracyWarning, FermionMatrix, naive
from fastudt.hubbard import lattices


def by_definition(slices, trial):
    """logdet and all G(t, s), from plain products."""
    nt, nx, _ = slices.shape

    def product(start, end):
        return np.linalg.multi_dot([np.eye(nx), np.eye(nx), *slices[start:end][::-1]])

    equal = []
    for t in range(nt):
        right, left = product(0, t) @ trial, trial.conj().T @ product(t, nt)
        equal.append(np.eye(nx) - right @ np.linalg.solve(left @ right, left))
    blocks = [
        product(s, t) @ equal[s]
        if t >= s
        else (equal[t] - np.eye(nx)) @ np.linalg.inv(product(t, s))
        for t, s in np.ndindex(nt, nt)
    ]
    logdet = truth.logdet(trial.conj().T @ product(0, nt) @ trial)
    return logdet, np.reshape(blocks, (nt, nt, nx, nx))


@pytest.mark.parametrize(("nx", "particles", "nt"), [(1, 1, 1), (2, 1, 1), (5, 5, 3), (13, 4, 7)])
@pytest.mark.parametrize(("basis", "is_complex"), [("spin", 0), ("spin", 1), ("charge", 0)])
@pytest.mark.parametrize("interval", [None, 2])
def test_every_call_follows_the_definition(
    engine, path, rng, nx, particles, nt, basis, is_complex, interval
):
    kappa, phi = hermitian(rng, nx), field(rng, nt, nx, 1, 1)
    trial, times = normal(rng, (nx, particles), is_complex), np.arange(nt)
    logdet, blocks = by_definition(truth.slices_of(kappa, 1, phi, basis, 0.3), trial)
    forces = (1j if basis == "charge" else 1) * (1 - np.einsum("ttxx->tx", blocks))
    options = {"basis": basis, "trial": trial, "interval": interval}
    for matrix in (
        FermionMatrix(kappa, 1, nt, mu=0.3, **options),
        FermionMatrix.from_slices(truth.slices_of(kappa, 1, 0 * phi, "spin", 0.3), **options),
    ):
        for got in (matrix.logdet(phi), naive.logdet(matrix, phi), matrix.greens(phi).logdet):
            assert truth.logdet_error(got, logdet) < 1e-11
        for got in (matrix.forces(phi), naive.forces(matrix, phi), matrix.greens(phi).forces):
            assert_allclose(got, forces, atol=1e-10)
        assert_allclose(matrix.equal_time_greens(phi), blocks[times, times], atol=1e-10)
        assert_allclose(matrix.inverse(phi), blocks, atol=1e-10)
        assert np.iscomplexobj(matrix.inverse(phi)) == (is_complex or basis == "charge")
        for source in times:
            greens = matrix.greens(phi, source)
            assert_allclose(greens.column, blocks[:, source], atol=1e-10)
            assert_allclose(greens.row, blocks[source], atol=1e-10)
            singles = [matrix.greens_block(phi, t, source) for t in times]
            assert_allclose(singles, blocks[:, source], atol=1e-10)


def ground_state(kappa, particles):
    return np.linalg.eigh(kappa)[1][:, -particles:]


def outcomes(kappa, beta, phi, trial, basis, source, tol=1e-10):
    """For each call: its error in units of tol, and whether it warned or refused."""
    nt = len(phi)
    times = [nt // 3, source, *range(0, nt, nt // 5), nt - 1]
    exact = truth.projected(kappa, beta, phi, trial, times, source, basis)
    forces = (1j if basis == "charge" else 1) * (1 - np.einsum("txx->tx", exact.equal_time))
    matrix = FermionMatrix(kappa, beta, nt, basis=basis, trial=trial, tol=tol)

    def force_error():
        got = matrix.forces(phi)
        return abs(got[times] - forces).max() / max(abs(got).max(), 1)

    calls = {
        "logdet": lambda: truth.logdet_error(matrix.logdet(phi), exact.logdet),
        "forces": force_error,
        "greens": lambda: truth.greens_error(matrix.greens(phi, source), exact, times),
        "block": lambda: truth.block_error(
            matrix.greens_block(phi, times[0], source), exact.column[0]
        ),
    }
    for name, call in calls.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                yield name, call() / tol, bool(caught)
            except np.linalg.LinAlgError:
                yield name, np.inf, True


@pytest.mark.parametrize(("basis", "particles"), [("charge", 10), ("spin", 10), ("spin", 3)])
@pytest.mark.slow
def test_perylene_at_low_temperature(rng, basis, particles):
    kappa = lattices.perylene().kappa
    phi, trial = field(rng, 256, 20, 45), ground_state(kappa, particles)
    for name, miss, warned in outcomes(kappa, 45, phi, trial, basis, 100):
        assert miss < 1 and not warned, name


def hard_case(seed):
    """Hirsch's field, at random or ordered with walls in time, on any kind of trial."""
    rng = np.random.default_rng(seed)
    shapes = [lattices.chain(2), lattices.chain(4), lattices.square(2, 3), lattices.square(3, 4)]
    kappa, nt = shapes[rng.integers(4)].kappa, int(rng.choice([20, 60, 100]))
    turns = rng.random((nt, len(kappa))) < [0.5, 0, 0.01][seed % 3]
    turns[0] = rng.random(len(kappa)) < 0.5
    turns[rng.integers(nt, size=rng.integers(3))] ^= True
    size = np.arccosh(np.exp(rng.choice([0, 4, 4, 8, 12]) / 20))
    particles = int(rng.integers(1, len(kappa)))
    trials = [ground_state(kappa, particles), normal(rng, (len(kappa), particles))]
    trials += [trials[0], ground_state(-kappa, particles)]
    phi = size * np.cumprod(np.where(turns, -1, 1), axis=0)
    basis, tol = ["spin", "charge"][seed % 7 == 0], rng.choice([1e-10, 1e-10, 1e-6])
    return kappa, nt / 10, phi, trials[rng.integers(4)], basis, int(rng.integers(nt)), tol


def assert_honest(seeds):
    results = [(seed, *outcome) for seed in seeds for outcome in outcomes(*hard_case(seed))]
    assert [each for each in results if not (each[2] <= 10 or each[3])] == []
    assert sum(warned and miss < 0.01 for *_, miss, warned in results) <= 0.02 * len(results)
    assert 0 < sum(warned for *_, warned in results) < 0.3 * len(results)


@pytest.mark.slow
def test_hard_fields_are_right_or_warn():
    assert_honest([*range(60), 1325, 2266, 2418, 3571, 3611])


@pytest.mark.slow
def test_many_hard_fields():
    assert_honest([*range(60, 100), *range(1000, 4000)])


def test_free_fermions_at_beta_1000():
    kappa = lattices.chain(6, False).kappa
    levels, modes = np.linalg.eigh(kappa)
    greens = FermionMatrix(kappa, 1000, 4000, trial=modes[:, 3:] + 0.1 * modes[:, :3]).greens(
        None, 2000
    )
    assert greens.logdet == pytest.approx(1000 * levels[3:].sum(), 1e-13)
    for steps, part in ((1000, slice(3)), (-1000, slice(3, 6))):
        decayed = modes[:, part] * np.exp(levels[part] * steps / 4) @ modes[:, part].T
        assert truth.block_error(greens.column[2000 + steps], np.sign(steps) * decayed) < 1e-10


def test_two_threads_and_pickles(rng):
    kappa = lattices.honeycomb(6).kappa
    phi, trial = field(rng, 64, 72, 10), ground_state(kappa, 30)
    one, two = (FermionMatrix(kappa, 10, 64, trial=trial, threads=n) for n in (1, 2))
    for name in ("logdet", "forces", "equal_time", "column", "row"):
        got = [getattr(matrix.greens(phi, 9), name) for matrix in (one, two)]
        assert_allclose(*got, atol=1e-9)
    assert two.logdet(phi) == pytest.approx(one.logdet(phi), abs=1e-10)
    trial[:] = one.trial[:] = 0
    assert pickle.loads(pickle.dumps(one)).logdet(phi) == one.logdet(phi)


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (np.ones(3), r"shape \(nx, particles\)"),
        (np.eye(2, 3), "transpose would fit"),
        (np.ones((3, 0)), "1 to 3"),
        (np.ones((3, 4)), "1 to 3"),
        (np.ones((3, 2)), "2 columns but rank 1"),
        (np.zeros((3, 1)), "rank 0"),
        (np.full((3, 1), np.nan), "not finite"),
    ],
)
def test_bad_trials(trial, message):
    with pytest.raises(ValueError, match=message):
        FermionMatrix(lattices.chain(3).kappa, 1, 4, trial=trial)


@pytest.mark.parametrize("call", ["logdet", "forces", "greens", "inverse"])
def test_a_trial_orthogonal_to_the_result_is_refused(call):
    swapped = FermionMatrix.from_slices([[[0, 1], [1, 0]]] * 3, trial=[[1], [0]])
    lost = FermionMatrix.from_slices([np.diag([0, 1])] * 3, trial=[[1], [0]])
    kappa = lattices.chain(5, False).kappa
    excited = FermionMatrix(kappa, 40, 200, trial=ground_state(-kappa, 2))
    for matrix in (swapped, lost, excited):
        with pytest.raises(np.linalg.LinAlgError, match="trial state is orthogonal"):
            getattr(matrix, call)()


def test_solve_refuses_by_name():
    with pytest.raises(ValueError, match="solve has no meaning with a trial state"):
        FermionMatrix([[1.0]], 1, 1, trial=[[1]]).solve(None, [[1]])
