"""The single numbers that stand for arrays, and what a simulation says of its accuracy."""

import base64
import concurrent.futures
import gzip
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from fastudt import hubbard, lattices
from fastudt._kernels.warning import warn_inaccurate
from fastudt._lattices.staggering import staggering
from fastudt.hubbard._measure import observables
from fastudt.qmc._moves import samplers

FREE = "--u 0 --beta 4 --dt 0.1 --method sweeps --length 8 --thermalisation 0 --quiet".split()  # noqa: SIM905


@pytest.mark.parametrize("t2", [0, -0.001, -0.3, 0.8])
def test_second_neighbours_leave_the_checkerboard(rng, t2):
    lattice, order = lattices.square(6, t2=t2), rng.permutation(36)
    signs = staggering((lattice.kappa + np.diag(order))[np.ix_(order, order)]).signs
    assert abs(signs @ (-1) ** lattice.positions[order].sum(axis=1)) == 36


def test_frustrated_lattices_have_no_pattern(rng):
    for lattice in (lattices.triangular(4), lattices.square(5), lattices.c60(), lattices.chain(3)):
        noise = rng.uniform(0.49, 0.51, lattice.kappa.shape)
        assert staggering(lattice.kappa * (noise + noise.T)) is None
    assert staggering(np.zeros((2, 2))).signs.tolist() == [1, 1]


def test_the_summary_names_its_pattern(command):
    lattice = lattices.square(4, t2=-0.001)
    levels, modes = np.linalg.eigh(lattice.kappa)
    g, signs = modes / (1 + np.exp(4 * levels)) @ modes.T, (-1) ** lattice.positions.sum(axis=1)
    exact = signs @ (g * (np.eye(16) - g)) @ signs / 32
    printed = " ".join(command("run", "square:4", "--t2", -0.001, *FREE).split())
    assert f"staggered spin {exact:.6g} " in printed and "strongest bonds, of size 1" in printed
    printed = command("run", "triangular:3", *FREE, "-o", "frustrated.h5")
    assert "staggered" not in printed and "neighbour spin" in printed


def test_cautions_stand_only_beside_printed_results(command):
    printed = command("run", "chain:4", *FREE, "--u", 4, "--correlators-every", 1)
    marked = re.findall(r".*  caution \d+$", printed, re.MULTILINE)
    assert "charge_correlator" in hubbard.load("run.h5").cautions
    assert len(marked) > 4 and all("+-" in line for line in marked)


def test_a_run_with_two_coloured_monitors_keeps_them(tmp_path, monkeypatch):
    model, signs = hubbard.Model(lattices.chain(3), 2, 1, 4), np.array([1, -1, -1])
    with monkeypatch.context() as patch:
        patch.setattr(observables, "monitored_weights", lambda _: np.outer(signs, signs) / 3)
        whole = hubbard.simulate(model, 60, "sweeps", 0, 2)
        hubbard.simulate(model, 30, "sweeps", 0, 2, tmp_path / "old.h5")
    resumed = hubbard.simulate(model, 60, "sweeps", 0, 2, tmp_path / "old.h5", resume=True)
    assert np.array_equal(resumed["charge"].error, whole["charge"].error)


def test_complex_weights(rng):
    results = hubbard.simulate(hubbard.Model(lattices.chain(4), 2, 1, 4), 40, "sweeps", 0, 2)
    a, b = rng.normal(size=(2, 4, 4))
    both, real, imaginary = (results.project("spin", each) for each in (a + 1j * b, a, b))
    assert both.mean == pytest.approx(real.mean + 1j * imaginary.mean)
    assert both.error == pytest.approx(np.hypot(real.error, imaginary.error), rel=0.3)
    wave = np.exp(0.5j * np.pi * np.arange(4))
    factor = results.project("spin", np.outer(wave, wave.conj()) / 4).mean
    assert np.isrealobj(factor)
    assert factor == pytest.approx(results.structure_factor("spin", np.pi / 2).mean)
    with pytest.raises(TypeError, match="momentum must be real"):
        results.structure_factor("spin", 1j)


@pytest.mark.parametrize(
    ("tol", "error", "counts"), [(1e-9, 1e-8, 1), (1e-3, 1e-4, 0), (None, 1e-5, 1)]
)
def test_updates_are_held_to_the_models_tol(monkeypatch, tol, error, counts):
    sample = samplers.SweepSampler.advance
    monkeypatch.setattr(
        samplers.SweepSampler, "advance", lambda *a: warn_inaccurate("", 1, error) or sample(*a)
    )
    results = hubbard.simulate(
        hubbard.Model([[0, 1], [1, 0]], 2, 1, 4, tol=tol), 50, "sweeps", 0, 2
    )
    assert ("less accurate than tol" in results.cautions.get("energy", "")) == counts


def test_simulations_in_threads_leave_the_warnings_alone():
    model = hubbard.Model([[0, 1], [1, 0]], 2, 1, 4)
    alone = hubbard.simulate(model, 50, "sweeps", 0, 2)["energy"].mean
    before = list(warnings.filters), warnings._showwarnmsg_impl
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: hubbard.simulate(model, 50, "sweeps", 0, 2), range(8)))
    assert (warnings.filters, warnings._showwarnmsg_impl) == before
    assert {run["energy"].mean for run in runs} == {alone}


def test_pickles_that_the_third_release_wrote():
    """With the values that it gave."""
    packed = (Path(__file__).parent / "release_3_pickles.txt").read_bytes()
    stored = pickle.loads(gzip.decompress(base64.decodebytes(packed)))
    model, chain, update, results, energy, measurement, operator, lattice = stored
    assert (model.u, chain.count, update.accepted, len(lattice.momenta)) == (2, 4, True, 3)
    assert chain.step_size == pytest.approx(0.22208072)
    assert chain.advance().delta_h == pytest.approx(0.00293542521)
    assert vars(results["energy"]) == pytest.approx(vars(energy))
    assert (energy.mean, energy.error) == pytest.approx((-2.66073712, 0.28063775))
    assert results["spin"].error[0] == pytest.approx([0.04552036, 0.04607095, 0.04607095])
    assert results.correlator("spin", sites=(0, 1)).mean[0] == pytest.approx(-0.02389018)
    again = hubbard.measure(model, np.ones((4, 3)), [operator])
    assert again.energy == pytest.approx(measurement.energy) and again.two_body.shape == (1, 4)
    assert pickle.loads(pickle.dumps(results))["energy"].mean == energy.mean


@pytest.mark.parametrize(
    ("module", "name"),
    [
        *(
            (f"_{name.lower()}", name)
            for name in ("Model", "Results", "History", "Tally", "Bilinear")
        ),
        *(("_hmc", name) for name in ("Chain", "Update")),
        ("_results", "Record"),
        ("_observables", "Layout"),
        ("_statistics", "Estimate"),
        ("_measure", "Measurement"),
    ],
)
def test_the_modules_that_pickles_of_the_second_release_name(module, name):
    assert pickle.loads(f"cfastudt.hubbard.{module}\n{name}\n.".encode()).__name__ == name
