"""Sweepers from Numba, C, Cython and Fortran give the bits that Python gives."""

import importlib
import shutil
from pathlib import Path

import building
import numba
import numpy as np
import pytest
import truth
from manual import blocks
from samples import hermitian, in_every_share, normal, slow_but

from fastudt import FermionMatrix, Sweeper, metropolis

DIMER = FermionMatrix([[0, 1], [1, 0]], 3, 12, basis="spin", threads=1)
ORDER = np.tile([3, 0, 4, 2, 1], (30, 1))


@numba.njit(nogil=True)
def by_hand(up, down, values, thresholds):
    accepted = metropolis((up, down), (values, -values), thresholds, 7)
    accepted |= metropolis((up, down), (-values, values), thresholds, 2, order=ORDER)
    later = down.greens(after=True)
    ratio = up.ratio(2, values[0, 0]) * up.ratio(np.array([3, 1]), values[1, :2])
    up.accept(2, values[0, 0])
    up.accept((0, 3), 0.5)
    up.advance()
    return accepted, ratio, up.time, up.phi, up.logdet, up.error, up.greens(), down.phi, later


@pytest.mark.parametrize(
    ("basis", "is_complex"),
    slow_but([("spin", False)], [("spin", False), ("charge", True)], in_every_share),
)
def test_numba(rng, basis, is_complex):
    matrix = FermionMatrix(hermitian(rng, 5), 6, 30, basis=basis)
    phi, values = normal(rng, (2, 30, 5), is_complex, 0.4)
    thresholds = -rng.exponential(size=(30, 5))
    results = [
        function(Sweeper(matrix, phi), Sweeper(matrix, -phi), values, thresholds)
        for function in (by_hand, by_hand.py_func)
    ]
    for got, want in zip(*results, strict=True):
        assert np.array_equal(got, want) and np.result_type(got) == np.result_type(want)


@pytest.mark.slow
def test_numba_refuses_what_python_refuses():
    accept, sweeper = numba.njit(lambda sweeper, x, value: sweeper.accept(x, value)), Sweeper(DIMER)
    with pytest.raises(ValueError, match="x must be from 0 to 1, got 2"):
        accept(sweeper, 2, 1.0)
    with pytest.raises(numba.TypingError, match="the sweeper is real"):
        accept(sweeper, 0, 1j)
    offer = numba.njit(lambda sweeper, values: metropolis([sweeper], values, np.zeros((12, 2))))
    with pytest.raises(ValueError, match="proposals must have shape"):
        offer(sweeper, np.zeros((1, 2, 12)))


def test_c(tmp_path):
    source = shutil.copy(Path(__file__).parent / "sweeps.c", tmp_path)
    numbers, *refusals = building.build_and_run("cc", Path(source)).splitlines()
    offers, thresholds = np.subtract.outer(range(12), [0, 5]) / 8, np.full((12, 2), -0.1)
    sweeper = Sweeper(DIMER)
    metropolis([sweeper], [offers], thresholds)
    metropolis([sweeper, sweeper.copy()], [offers] * 2, thresholds, 5)
    ratio = sweeper.ratio([1, 0], [0.25, -0.5])
    sweeper.accept([1, 0], [0.25, -0.5])
    sweeper.advance()
    want = [sweeper.time, ratio, sweeper.logdet.real, sweeper.greens()[0, 1]]
    assert list(map(float.fromhex, numbers.split())) == want
    assert refusals[0] == "x repeats site 1" and "complex phi" in refusals[1]


def test_cython(tmp_path, monkeypatch):
    (tmp_path / "sweeping.pyx").write_text("""
from cpython.object cimport PyObject
cimport fastudt

def step(sweeper, int site, double value):
    cdef fastudt.Sweeper *handle
    cdef int status = fastudt.sweeper_from_python(<PyObject *>sweeper, &handle, NULL)
    with nogil:
        status += fastudt.sweeper_accept(handle, 1, &site, &value, fastudt.REAL, NULL)
        status += fastudt.sweeper_advance(handle, NULL)
    fastudt.sweeper_destroy(handle)
    return status
""")
    building.build_cython(tmp_path / "sweeping.pyx")
    monkeypatch.syspath_prepend(tmp_path)
    sweeper = Sweeper(DIMER)
    assert importlib.import_module("sweeping").step(sweeper, 1, 0.5) == 0
    assert (sweeper.time, sweeper.phi[0, 1]) == (1, 0.5)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_fortran(tmp_path):
    source = shutil.copy(Path(__file__).parent / "sweeps.f90", tmp_path)
    sweeper = Sweeper(DIMER)
    metropolis([sweeper], [np.full((12, 2), -0.5)], np.full((12, 2), -0.1))
    printed = building.build_and_run_fortran(Path(source))
    assert float(printed) == pytest.approx(sweeper.logdet.real, abs=1e-12)


def test_the_loop_of_the_manual(tmp_path):
    (tmp_path / "main.c").write_text(blocks("sweeps.md", "c")[0])
    build = "cc -Wall -Wextra -Werror main.c $(fastudt config --cflags --libs)"
    exact = truth.precise(np.array([[0.0, 1], [1, 0]]), 2, np.full((20, 2), 0.5), [19], "spin")
    printed = building.shell(f"{build}; ./a.out", tmp_path)
    assert float(printed) == pytest.approx(exact.equal_time[0, 0, 1], abs=1e-5)
