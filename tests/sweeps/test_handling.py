"""Copies, pickles, threads, signals and bad input."""

import copy
import pickle
import threading

import numpy as np
import pytest
from samples import field

from fastudt import FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices

MATRIX = FermionMatrix(lattices.square(3).kappa, 6, 48, basis="spin", mu=-0.4)
ZEROS = np.zeros((48, 9))


def run(sweeper, seed, steps=None):
    rng = np.random.default_rng(seed)
    metropolis([sweeper], [field(rng, 48, 9, 6, 6)], -rng.exponential(size=(48, 9)), steps)
    return sweeper.phi.tobytes(), sweeper.greens().tobytes(), sweeper.logdet, sweeper.error


@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_a_pickle_at_the_end_of_any_pass_goes_on_to_the_same_bits(engine, basis):
    sweeper = Sweeper(FermionMatrix(MATRIX.kappa, 6, 48, basis=basis, mu=-0.4))
    for seed in range(30):
        other = pickle.loads(pickle.dumps(sweeper))
        assert np.array_equal(other.greens(), sweeper.greens())
        assert run(other, seed) == run(sweeper, seed)


def test_a_stored_sweeper_opens():
    state = {"matrix": MATRIX, "phi": ZEROS + 0.1, "time": 30, "step": -1, "clusters": 7}
    state |= {"offset": -2.0, "scatter": 0.5, "error": 1e-12, "margin": 3.0}
    stored = b"\x80\x02cfastudt\nSweeper\n)\x81" + pickle.dumps(state, 2)[2:-1] + b"b."
    sweeper = pickle.loads(stored)
    sweeper.advance()
    assert np.allclose(sweeper.greens(), MATRIX.greens_block(ZEROS + 0.1, 29, 29), 0, 1e-10)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, Sweeper.copy])
def test_a_copy_at_any_time_goes_on_alone_to_the_same_bits(clone):
    sweeper = Sweeper(MATRIX)
    for seed in range(8):
        sweeper.accept(seed, 0.3)
        other = clone(sweeper)
        other.greens(), other.ratio(0, 1.0)
        assert run(other, seed, 31) == run(sweeper, seed, 31)


def pair():
    return [Sweeper(MATRIX), Sweeper(MATRIX)]


def spoilt(value):
    array = ZEROS.copy()
    array[40, 3] = value
    return array


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s[0].accept(9, 1.0), ValueError, "x must be from 0 to 8, got 9"),
        (lambda s: s[0].ratio(-1, 1.0), ValueError, "x must be from 0"),
        (lambda s: s[0].accept([1, 2, 1], [1, 2, 3]), ValueError, "repeats site 1"),
        (lambda s: s[0].accept(1.0, 1), TypeError, "x must be a site"),
        (lambda s: s[0].accept([1, 2], [1, np.nan]), ValueError, "value is not finite: NaN"),
        (lambda s: s[0].accept([1, 2], [1, 2, 3]), ValueError, "value must have shape"),
        (lambda s: s[0].accept(1, 400), ValueError, "too large"),
        (lambda s: s[0].accept(1, 1j), TypeError, "the sweeper is real"),
        (lambda s: s[0].greens(np.zeros((9, 8))), ValueError, "out must have shape"),
        (lambda s: Sweeper(MATRIX, ZEROS.T), ValueError, "transpose would fit"),
        (lambda s: Sweeper(MATRIX, spoilt(np.inf)), ValueError, r"phi\[40, 3\] is not finite"),
        (lambda s: Sweeper(ZEROS), TypeError, "must be a FermionMatrix"),
        (lambda s: metropolis(s, [ZEROS], ZEROS), ValueError, "for each"),
        (lambda s: metropolis([], [], ZEROS), ValueError, "at least one"),
        (lambda s: metropolis([s[0], MATRIX], [ZEROS] * 2, ZEROS), TypeError, r"sweepers\[1\]"),
        (lambda s: metropolis([s[0]] * 2, [ZEROS + 1] * 2, ZEROS), ValueError, "given twice"),
        (lambda s: metropolis(s, [ZEROS + 1] * 2, ZEROS.T), ValueError, "thresholds must have"),
        (lambda s: metropolis(s, [ZEROS + 1] * 2, ZEROS, -1), ValueError, "steps must be"),
        (lambda s: metropolis(s, [ZEROS + 1] * 2, spoilt(np.nan)), ValueError, r"\[40, 3\] is NaN"),
        (
            lambda s: metropolis(s, [ZEROS + 1, spoilt(np.nan)], ZEROS),
            ValueError,
            r"proposals\[1\]\[40, 3\] is not finite",
        ),
    ],
)
def test_bad_input_changes_nothing(call, error, message):
    sweepers = pair()
    with pytest.raises(error, match=message):
        call(sweepers)
    assert run(sweepers[0], 1) == run(sweepers[1], 1) == run(Sweeper(MATRIX), 1)


@pytest.mark.parametrize("steps", [1, 95])
def test_sweepers_at_different_times_or_going_different_ways(steps):
    sweepers = pair()
    run(sweepers[0], 0, steps)
    with pytest.raises(ValueError, match="same time and go the same way"):
        metropolis(sweepers, [ZEROS] * 2, ZEROS)


def test_a_move_to_a_zero_determinant():
    matrix = FermionMatrix.from_slices([np.diag([-1, 2]), np.eye(2)], basis="spin")
    sweeper = Sweeper(matrix, [[0.7, 0], [0, 0]])
    before = sweeper.greens()
    assert sweeper.ratio(0, 0.0) == sweeper.ratio([1, 0], [3, 0]) == 0
    with pytest.raises(np.linalg.LinAlgError, match="ratio is zero"):
        sweeper.accept(0, 0)
    assert np.array_equal(sweeper.greens(), before) and sweeper.phi[0, 0] == 0.7
    assert not metropolis([sweeper], [np.zeros((2, 2))], np.full((2, 2), -np.inf), 1)[0, 0]
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        Sweeper(matrix)


@pytest.mark.parametrize("ratio", [1e-6, 1e-9, 1e-13, 1e-16])
def test_a_tiny_ratio_has_an_absolute_error(ratio):
    """The determinant is 3 (1 - exp(phi[0, 0]))."""
    matrix = FermionMatrix.from_slices([np.diag([-1, 2]), np.eye(2)], basis="spin")
    sweeper, value = Sweeper(matrix, [[np.log(2), 0], [0, 0]]), np.log1p(ratio)
    assert sweeper.ratio(0, value) == pytest.approx(ratio, abs=1e-14)
    if ratio < 1e-15:
        with pytest.raises(np.linalg.LinAlgError, match="zero within rounding"):
            sweeper.accept(0, value)


def test_two_threads_cannot_share_a_sweeper():
    sweeper, refusals = Sweeper(MATRIX), []

    def work():
        while not refusals:
            try:
                run(sweeper, 0, 960)
            except ValueError as error:
                refusals.append(str(error))

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert "in use by another thread" in refusals[0]
    assert abs(sweeper.logdet - MATRIX.logdet(sweeper.phi)) < 1e-9


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_leaves_all_sweepers_valid(python, threads):
    script = f"""
import os, signal, threading, numpy as np, fastudt
from fastudt.hubbard import lattices
signal.signal(signal.SIGINT, signal.default_int_handler)
matrix = fastudt.FermionMatrix(lattices.square(10).kappa, 2, 20, basis="spin", threads={threads})
sweepers, phi = [fastudt.Sweeper(matrix) for _ in range(2)], np.full((20, 100), 0.2)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
signal.alarm(60)
try:
    fastudt.metropolis(sweepers, [phi, -phi], -phi, steps=10**9)
except KeyboardInterrupt:
    t = sweepers[0].time
    print([np.allclose(s.greens(), matrix.greens_block(s.phi, t, t), 0, 1e-9) for s in sweepers])
"""
    assert python("-c", script).stdout == "[True, True]\n"


def test_memory_grows_with_the_clusters_and_not_the_slices(monkeypatch):
    monkeypatch.setattr("fastudt._core.memory_limit", lambda: 8 * 150 * 100 * 104)
    matrix = FermionMatrix(lattices.square(10).kappa, 4, 400, basis="spin", interval=20)
    assert Sweeper(matrix).logdet == pytest.approx(matrix.logdet())
