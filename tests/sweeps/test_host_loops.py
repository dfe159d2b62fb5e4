"""What a host's own loop asks of a sweeper: its order of sites, its last time and its blocks."""

import warnings

import hard_cases
import numpy as np
import pytest
import truth
from layered import EXAMPLES, example
from samples import field, hermitian, normal

from fastudt import AccuracyWarning, FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices

MATRIX = FermionMatrix(lattices.square(3).kappa, 6, 48, basis="spin", mu=-0.4)
RISING = np.tile(np.arange(9), (48, 1))


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("particles", [None, 2])
def test_every_decision_in_the_hosts_order(rng, name, particles):
    model, nt = example(name), 7
    matrix = model.matrix(nt, trial=particles and normal(rng, (model.nx, particles)))
    phi = normal(rng, (nt, matrix.nf), width=0.4)
    layer_of = np.repeat(range(len(model.counts)), model.counts)
    sweepers = [Sweeper(matrix, phi), Sweeper(matrix, -phi)]
    for way in (1, -1):
        proposal, thresholds = normal(rng, phi.shape, width=0.4), -rng.exponential(size=phi.shape)
        order = np.argsort(rng.random(phi.shape), axis=1)
        accepted = metropolis(sweepers, [proposal, -proposal], thresholds, order=order)
        before = (matrix.logdet(phi) + matrix.logdet(-phi)).real
        for t in range(nt)[::way]:
            for f in sorted(order[t], key=lambda f, way=way: way * layer_of[f]):
                old, phi[t, f] = phi[t, f], proposal[t, f]
                after = (matrix.logdet(phi) + matrix.logdet(-phi)).real
                assert accepted[t, f] == (after - before > thresholds[t, f])
                before, phi[t, f] = (after, phi[t, f]) if accepted[t, f] else (before, old)
        assert np.array_equal(sweepers[0].phi, phi)


def spoilt(value, dtype=np.int64):
    order = RISING.astype(dtype)
    order[40, 3] = value
    return order


@pytest.mark.parametrize(
    ("order", "error", "message"),
    [
        (spoilt(2), ValueError, r"order\[40, 3\] repeats"),
        (spoilt(9), ValueError, "out of range"),
        (spoilt(-6), ValueError, "out of range"),
        (spoilt(2**32 + 3), ValueError, "out of range"),
        (spoilt(2**63 + 3, np.uint64), ValueError, "out of range"),
        (RISING + 0.0, TypeError, "must hold integers"),
        (RISING[0], ValueError, "order must have shape"),
    ],
)
def test_an_order_that_is_no_permutation_changes_nothing(order, error, message):
    sweeper = Sweeper(MATRIX)
    with pytest.raises(error, match=message):
        metropolis([sweeper], [np.ones((48, 9))], np.full((48, 9), -np.inf), order=order)
    assert sweeper.time == 0 and not sweeper.phi.any()


@pytest.mark.parametrize("kind", ["real", "complex", "singular", "wild", "trial"])
def test_greens_after_every_slice(rng, engine, kind):
    """Against the dense block matrix. To look changes no bit of what follows."""
    slices = np.eye(5) + normal(rng, (14, 5, 5), kind == "complex", 0.2)
    slices[::6, 1] *= kind != "singular"
    trial = normal(rng, (5, 2)) if kind == "trial" else None
    matrix = FermionMatrix.from_slices(slices, basis="spin", trial=trial)
    draws = normal(rng, (29, 14, 5), width=1.5 if kind == "wild" else 0.4)
    asked, left_alone = Sweeper(matrix, draws[-1]), Sweeper(matrix, draws[-1])
    for draw in draws[:-1]:
        for each in (asked, left_alone):
            each.accept(3, draw[0, 0])
        now, after = slices * np.exp(asked.phi)[:, None], asked.time + 1
        if trial is None:
            want = truth.dense(now)[1][after % 14, after % 14]
        else:
            right = np.linalg.multi_dot([np.eye(5), *now[:after][::-1], trial])
            left = np.linalg.multi_dot([trial.T, *now[after:][::-1], np.eye(5)])
            want = np.eye(5) - right @ np.linalg.solve(left @ right, left)
        assert truth.block_error(asked.greens(after=True), want, 1) < 1e-9
        for each in (asked, left_alone):
            metropolis([each], [draw], np.zeros((14, 5)), 1)
    assert np.array_equal(asked.greens(), left_alone.greens()) and asked.error == left_alone.error


@pytest.mark.parametrize("family", ["random_case", "domain_case"])
def test_hard_fields_after_a_slice_are_right_or_warn(family):
    outcomes = []
    for seed in range(5000, 5040):
        case = getattr(hard_cases, family)(seed)
        nt, options = len(case.phi), {"basis": case.basis, "mu": case.mu}
        slices = truth.slices_of(case.kappa, nt / 10, case.phi, case.basis, case.mu)
        want = truth.given(slices, [(case.time + 1) % nt, 0]).equal_time
        matrix = FermionMatrix(case.kappa, nt / 10, nt, tol=case.tol, **options)

        def miss(case=case, matrix=matrix, want=want):
            sweeper, found = Sweeper(matrix, case.phi), []
            for time in (case.time, matrix.nt - 1):
                while sweeper.time < time:
                    sweeper.advance()
                found.append(sweeper.greens(after=True))
            return truth.block_error(np.array(found), want, 1) / case.tol

        outcomes.append(hard_cases.watched(miss))
    misses, warned = np.transpose(outcomes)
    assert misses[warned == 0].max() <= 10 and warned.mean() <= 0.2


@pytest.mark.parametrize("steps", [0, 9, 24, 48])
@pytest.mark.parametrize("basis", ["spin", "charge"])
def test_the_displaced_blocks_of_the_present_field(rng, basis, steps):
    kappa, phi = hermitian(rng, 6), field(rng, 24, 6, 5)
    sweeper = Sweeper(FermionMatrix(kappa, 5, 24, basis=basis), phi)
    metropolis([sweeper], [field(rng, 24, 6, 5)], -rng.exponential(size=(24, 6)), steps)
    sweeper.accept(2, 0.1)
    other, times = sweeper.copy(), np.arange(24)
    logdet, inverse = truth.dense(truth.slices_of(kappa, 5, sweeper.phi, basis, 0))
    for source in (0, 7):
        got = sweeper.displaced(source)
        assert truth.logdet_error(got.logdet, logdet) < 1e-9 and got.source == source
        assert truth.block_error(got.equal_time, inverse[times, times]) < 1e-9
        assert truth.block_error(got.column, inverse[:, source]) < 1e-9
        assert truth.block_error(got.row, inverse[source]) < 1e-9
    for each in (sweeper, other):
        metropolis([each], [phi], np.zeros((24, 6)))
    assert np.array_equal(sweeper.greens(), other.greens())


def test_displaced_blocks_warn_as_those_of_the_matrix_do(rng):
    with warnings.catch_warnings(action="ignore"):
        sweeper = Sweeper(FermionMatrix(MATRIX.kappa, 6, 48, tol=1e-15), field(rng, 48, 9, 6))
    with pytest.warns(AccuracyWarning, match="exceeds tol"):
        sweeper.displaced()
    with pytest.raises(ValueError, match="source must be from 0 to 47"):
        sweeper.displaced(48)
