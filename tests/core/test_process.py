"""Life in a process: threads, pickles, fork, signals, imports and settings."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from samples import field

from fastudt import FermionMatrix
from fastudt.hubbard import lattices

KAPPA = lattices.honeycomb(6).kappa


def test_threads_share_a_matrix_and_leave_no_setting_changed(rng):
    matrix = FermionMatrix(KAPPA, 8, 40, threads=2)
    fields = [field(rng, 40, 72, 8) for _ in range(8)]
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = threadpoolctl.threadpool_info()
        results = list(pool.map(matrix.greens, fields))
        assert threadpoolctl.threadpool_info() == before
    for phi, result in zip(fields, results, strict=True):
        assert np.array_equal(result.row, matrix.greens(phi).row)
    assert np.float64(1e-300) * 1e-10 > 0


def test_bits_do_not_depend_on_blas_threads(rng):
    kappa, phi, results = lattices.honeycomb(10).kappa, field(rng, 16, 200, 4), []
    for count in (1, 2):
        with threadpoolctl.threadpool_limits(count):
            results.append(FermionMatrix(kappa, 4, 16, threads=2).forces(phi))
    assert np.array_equal(*results)


def test_a_view_keeps_its_result_from_being_reused(rng):
    matrix = FermionMatrix(KAPPA, 2, 16)
    view = matrix.equal_time_greens(field(rng, 16, 72, 2))[3].T
    before = view.copy()
    for _ in range(3):
        matrix.equal_time_greens(field(rng, 16, 72, 2))
    assert np.array_equal(view, before)


@pytest.mark.parametrize("clone", [lambda m: pickle.loads(pickle.dumps(m)), copy.deepcopy])
def test_pickles(rng, path, clone):
    options = {"basis": "spin", "tol": 1e-8, "interval": 3, "threads": 1}
    phi = field(rng, 8, 72, 1)
    slices = np.eye(72) + rng.normal(0, 0.02, (8, 72, 72))
    for matrix in (
        FermionMatrix(KAPPA, 1, 8, mu=0.2, **options),
        FermionMatrix.from_slices(slices, **options),
    ):
        other = clone(matrix)
        assert {name: getattr(other, name) for name in options} == options
        assert np.array_equal(clone(other.greens(phi)).column, matrix.greens(phi).column)


def test_a_pickle_of_the_first_release_opens(rng):
    state = {"_kappa": KAPPA, "_beta": 1.0, "_nt": 8, "_mu": 0.2, "_basis": "spin", "_tol": 1e-8}
    state |= {"_interval": 3, "_threads_asked": 1}
    new_object = b"\x80\x02cfastudt\nFermionMatrix\n)\x81"
    stored = new_object + pickle.dumps(state, 2)[2:-1] + pickle.BUILD + pickle.STOP
    fresh = FermionMatrix(KAPPA, 1, 8, mu=0.2, basis="spin", tol=1e-8, interval=3, threads=1)
    phi = field(rng, 8, 72, 1)
    assert pickle.loads(stored).logdet(phi) == fresh.logdet(phi)


@pytest.mark.parametrize(("setting", "count"), [("3", 3), ("5,2", 5), ("many", 7), ("0", 7)])
def test_default_threads(monkeypatch, setting, count):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    monkeypatch.setattr("fastudt._resources._cpu_quota", lambda: 100)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(7), raising=False)
    assert FermionMatrix([[0]], 1, 1).threads == count


PRELUDE = """
import os, signal, sys, threading, numpy as np, fastudt
from fastudt.hubbard import lattices
kappa = lattices.honeycomb(8).kappa
"""


def test_fork_while_another_thread_computes(python):
    script = """
matrix = fastudt.FermionMatrix(kappa, 4, 32, threads=2)
want, stop = matrix.forces(), threading.Event()
def churn():
    while not stop.is_set():
        matrix.forces()
thread = threading.Thread(target=churn)
thread.start()
statuses = []
for _ in range(4):
    if (child := os.fork()) == 0:
        os._exit(0 if np.array_equal(matrix.forces(), want) else 1)
    statuses.append(os.waitpid(child, 0)[1])
stop.set()
print(statuses)
"""
    assert python("-c", PRELUDE + script).stdout.strip() == "[0, 0, 0, 0]"


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_call_that_would_take_minutes(python, threads):
    script = f"""
signal.signal(signal.SIGINT, signal.default_int_handler)
matrix = fastudt.FermionMatrix(kappa, 1e5, 10**5, threads={threads})
phi = np.ones((10**5, 128))
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
signal.alarm(30)
try:
    matrix.logdet(phi)
except KeyboardInterrupt:
    print("stopped", fastudt.FermionMatrix(kappa * 0, 1, 4).logdet().real / np.log(2))
"""
    word, bits = python("-c", PRELUDE + script).stdout.split()
    assert word == "stopped" and float(bits) == pytest.approx(128)


def test_ctrl_c_stops_a_large_solve(python):
    script = """
matrix, phi = fastudt.FermionMatrix(kappa, 400, 400, interval=1), np.ones((400, 128))
polls = []
def handler(*_):
    polls.append(1)
    if len(polls) == 4:
        raise KeyboardInterrupt
signal.signal(signal.SIGALRM, handler)
b = np.ones((400, 128, 256))
signal.setitimer(signal.ITIMER_REAL, 0.2, 0.01)
try:
    matrix.solve(phi, b)
except KeyboardInterrupt:
    signal.setitimer(signal.ITIMER_REAL, 0)
    print("stopped inside", sys.exc_info()[2].tb_next.tb_frame.f_code.co_name)
"""
    assert python("-c", PRELUDE + script).stdout == "stopped inside solve\n"


def test_the_core_imports_nothing_optional(python):
    script = "import sys, fastudt; fastudt.FermionMatrix([[0]], 1, 1).greens(); print(*sys.modules)"
    loaded = set(python("-c", script).stdout.split())
    assert not loaded & {"numba", "torch", "h5py", "fastudt.hubbard", "fastudt.interop"}


def test_the_main_job(python):
    result = python("-m", "fastudt")
    assert "The stable forces match the finite difference" in result.stdout
    assert result.stderr == ""


def test_an_unknown_engine(python):
    result = python("-c", "import fastudt", status=1, FASTUDT_ENGINE="vax")
    assert "FASTUDT_ENGINE must be one of" in result.stderr
