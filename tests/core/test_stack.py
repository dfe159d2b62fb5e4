"""linalg.Stack, against arbitrary precision and the dense block matrix."""

import copy
import itertools
import pickle
import warnings

import hard_cases
import numpy as np
import pytest
import truth
from samples import field, hermitian, normal, slow

from fastudt import AccuracyWarning, FermionMatrix
from fastudt._stack import compiled_stack
from fastudt.hubbard import lattices
from fastudt.linalg import Stack


def factors(rng, count, nx, is_complex, beta=30):
    kappa, phi = hermitian(rng, nx, is_complex), field(rng, count, nx, beta, u=1)
    return truth.slices_of(kappa, beta, phi, "spin", 0.2)


def errors(stack, exact, times):
    pairs, floors = np.array([stack.displaced(i) for i in times]), np.where(times, 1e-250, 1)
    return [
        truth.logdet_error(stack.logdet(), exact.logdet),
        truth.block_error(np.array([stack.greens(i) for i in times]), exact.equal_time, 1),
        truth.block_error(pairs[:, 0], exact.column, floors),
        truth.block_error(pairs[:, 1], exact.row, floors),
    ]


def whole_calls(stack, i):
    """How many attempts on the whole product G(i, i) takes."""
    return compiled_stack(stack).read(i, np.empty((stack.nx, stack.nx), complex))[1]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("count", "nx"), [(1, 1), (1, 5), (2, 3), (7, 1), (5, 13)])
def test_against_the_block_matrix(rng, engine, count, nx, is_complex):
    now = normal(rng, (count, nx, nx), is_complex, nx**-0.5)
    stack = Stack(now)
    for i in rng.integers(count, size=6):
        now[i] = stack[i] = normal(rng, (nx, nx), is_complex, nx**-0.5)
        logdet, inverse = truth.dense(now)
        assert truth.logdet_error(stack.logdet(), logdet) < 1e-10
        for t in rng.permutation(count):
            got = np.array([stack.greens(t), *stack.displaced(t)])
            assert got.dtype == now.dtype
            assert truth.block_error(got, inverse[[t, t, 0], [t, 0, t]]) < 1e-10


@pytest.mark.parametrize("is_complex", [False, True])
def test_there_and_back_at_low_temperature(rng, engine, is_complex):
    now, new = (factors(rng, 40, 6, is_complex, 60) for _ in range(2))
    stack = Stack(now)
    for step, i in enumerate([*range(40), *range(39, -1, -1)]):
        now[i] = stack[i] = new[i] * (1 + step / 100)
        stack.greens(i)
        if step % 13 == 0:
            times = sorted({0, i, 21, 39})
            assert max(errors(stack, truth.given(now, times), times)) < 1e-10


@pytest.mark.parametrize("first", [0, *slow(*range(60, 1200, 60))])
@pytest.mark.parametrize("family", ["random_case", "domain_case", "crossing_case"])
def test_hard_fields_are_right_or_warn(family, first):
    outcomes = []
    for seed in hard_cases.unseen(first, first + (6 if family == "crossing_case" else 60)):
        case = getattr(hard_cases, family)(seed)
        slices = truth.slices_of(case.kappa, len(case.phi) / 10, case.phi, case.basis, case.mu)
        size = [1, 2, 5][seed % 3]
        clusters = slices[::size]
        for step in range(1, size):
            clusters = slices[step::size] @ clusters
        times, stack = [0, case.time // size], Stack(clusters[::-1], tol=case.tol)
        for i in np.random.default_rng(seed).permutation(len(stack)):
            stack[i] = clusters[i]
        exact = truth.given(clusters, times)
        outcomes.append(hard_cases.watched(lambda: max(errors(stack, exact, times)) / case.tol))  # noqa: B023
    misses, warned = np.transpose(outcomes)
    assert misses[warned == 0].max() <= 10
    assert warned.mean() <= (0.7 if family == "crossing_case" else 0.2)


def test_usual_fields_never_need_the_whole_product(rng):
    kappa = lattices.square(6).kappa
    slices = truth.slices_of(kappa, 12, rng.choice([-0.65, 0.65], (120, 36)), "spin", -1)
    stack = Stack([np.linalg.multi_dot(list(each[::-1])) for each in slices.reshape(24, 5, 36, 36)])
    assert [whole_calls(stack, i) for i in range(24)] == [0] * 24


def test_a_doubtful_result_is_that_of_the_fermion_matrix(rng):
    slices = factors(rng, 30, 4, False)
    stack, matrix = Stack(slices, tol=1e-14), FermionMatrix.from_slices(slices, tol=1e-14)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        assert whole_calls(stack, 7) > 0
        assert np.array_equal(stack.greens(7), matrix.greens_block(None, 7, 7))
    with pytest.warns(AccuracyWarning, match="exceeds tol") as caught:
        stack.displaced(7)
    assert caught[0].filename == __file__


def test_long_factors_are_named_and_not_tried_again(rng):
    slices = truth.slices_of(lattices.square(4).kappa, 12, rng.normal(0, 0.6, (120, 16)), "spin", 0)
    stack = Stack([np.linalg.multi_dot(list(each[::-1])) for each in slices.reshape(4, 30, 16, 16)])
    with pytest.warns(AccuracyWarning, match="put fewer slices in a factor"):
        assert whole_calls(stack, 2) == 1


def test_singular_factors_and_sums():
    stack = Stack([np.eye(2), np.diag([3.0, 0])])
    assert np.allclose(stack.greens(1), np.diag([0.25, 1]))
    stack[1] = np.diag([-1.0, 2])
    assert stack.logdet() == -np.inf
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        stack.greens(0)
    stack[0] = 2 * np.eye(2)
    assert stack.logdet() == pytest.approx(np.log(5) + np.pi * 1j)


def test_scales_beyond_a_double():
    stack = Stack([np.diag([100, 0.01])] * 1000)
    assert stack.logdet() == pytest.approx(2000 * np.log(10))
    assert np.allclose(stack.greens(3), np.diag([0, 1]))


def results_of(stack):
    return np.concatenate([[stack.logdet()], stack.greens(0), *stack.displaced(3)], axis=None)


@pytest.mark.parametrize(
    ("i", "matrix", "error", "message"),
    [
        (6, np.eye(3), IndexError, "from -6 to 5"),
        (-7, np.eye(3), IndexError, "from -6 to 5"),
        (1.0, np.eye(3), TypeError, "integer"),
        (slice(2), np.eye(3), TypeError, "integer"),
        (1, np.eye(4), ValueError, "shape"),
        (1, np.ones(3), ValueError, "shape"),
        (1, np.diag([1, 1, np.nan]), ValueError, r"\[2, 2\] of matrices\[1\] is not finite: NaN"),
        (1, np.diag([1, np.inf, 1]), ValueError, "infinity"),
        (1, np.full((3, 3), 1e308), ValueError, "overflow"),
        (1, 1j * np.eye(3), ValueError, "complex, but the stack is real"),
        (1, [["a"] * 3] * 3, TypeError, "numbers"),
    ],
)
def test_a_bad_replacement_changes_nothing(rng, i, matrix, error, message):
    slices = factors(rng, 6, 3, False, 4)
    stack = Stack(slices)
    before = results_of(stack)
    with pytest.raises(error, match=message):
        stack[i] = matrix
    assert np.array_equal(list(stack), slices) and np.array_equal(results_of(stack), before)


def test_other_bad_input():
    stack = Stack(np.ones((3, 2, 2), complex))
    for call, i in itertools.product([stack.greens, stack.displaced], [-1, 3]):
        with pytest.raises(ValueError, match="i must be from 0 to 2"):
            call(i)
    with pytest.raises(TypeError, match="complex128"):
        stack.greens(0, np.empty((2, 2)))
    with pytest.raises(ValueError, match="read-only"):
        stack[0][0, 0] = 2
    for matrices in (np.eye(2), np.ones((0, 2, 2)), [[[np.nan]]], [[[1e308]]]):
        with pytest.raises(ValueError, match="matrices|overflow"):
            Stack(matrices)
    with pytest.raises(ValueError, match="tol"):
        Stack([[[1]]], tol=2)


def test_input_is_copied_and_converted(rng):
    slices, matrix = factors(rng, 6, 3, True, 4), np.asfortranarray(normal(rng, (3, 3)))
    stack = Stack(slices)
    stack[-1], slices[-1] = matrix, matrix
    logdet = truth.dense(slices)[0]
    slices[:], matrix[:] = 0, 0
    assert truth.logdet_error(stack.logdet(), logdet) < 1e-12


def test_copies_and_questions_change_no_bit(rng):
    slices = factors(rng, 12, 5, True)
    stack, asked = Stack(slices), Stack(slices)
    for i in (3, 9, 4):
        stack[i] = asked[i] = slices[i - 1]
        asked.greens(11 - i)
    others = [asked, copy.copy(stack), copy.deepcopy(stack), pickle.loads(pickle.dumps(stack))]
    want = results_of(stack)
    stack[0] = np.eye(5)
    assert all(np.array_equal(results_of(other), want) for other in others)


def test_a_stored_state_opens():
    stack = Stack.__new__(Stack)
    state = {"matrices": np.full((2, 1, 1), 2.0), "threads": None, "tol": 1e-8, "meeting": 2}
    stack.__setstate__(state)
    assert stack.greens(1) == pytest.approx(0.2) and stack.__getstate__().keys() == state.keys()
    assert b"fastudt.linalg" in pickle.dumps(stack)


def test_two_threads(rng):
    slices = factors(rng, 4, 210, False, 4)
    assert abs(Stack(slices, 2).greens(2) - truth.dense(slices)[1][2, 2]).max() < 1e-10
