"""Runs that go on until an error is reached."""

from pathlib import Path

import pytest

from fastudt import hubbard, lattices, models, qmc
from fastudt.qmc._series.averages import Averages

T_V = models.t_v(lattices.chain(4), 2)
WORDS = ["run", "chain:4", "--u", 4, "--beta", 1, "--nt", 8, "--method", "sweeps", "--quiet"]
WORDS += ["--thermalisation", 20, "--length", 50, "--correlators", "none"]


def run(**options):
    return qmc.simulate(T_V, 1, 8, 50, thermalisation=20, threads=1, **options)


def test_it_ends_soon_after_the_error_is_reached(tmp_path):
    wanted = {"energy": 0.02, "charge": 0.01}
    results = run(error=wanted)
    assert 0.01 < results["energy"].error <= 0.02 and results["charge"].error.max() <= 0.01
    assert results.length > 100 and not results.cautions.keys() & wanted.keys()
    options = {"output": tmp_path / "run.h5", "resume": True, "fields_every": 3}
    assert vars(run(error=wanted, **options)["energy"]) == vars(results["energy"])
    assert run(error=wanted, **options).length == results.length
    assert run(error={"energy": 0.012}, **options)["energy"].error <= 0.012


def test_a_caution_makes_it_go_on():
    results = qmc.simulate(T_V, 1, 8, 5, thermalisation=20, error={"energy": 10})
    assert results.length >= 40 and "energy" not in results.cautions


def test_a_caution_that_lasts_ends_it_with_a_warning(monkeypatch):
    monkeypatch.setattr(Averages, "_common_caution", lambda _: "for good")
    with pytest.warns(UserWarning, match="is reached, but with a caution on energy: for good"):
        assert run(error={"energy": 10}).length == 800


@pytest.mark.parametrize("name", [None, "run.h5"])
def test_the_time_limit_keeps_what_was_measured(tmp_path, name):
    with pytest.warns(UserWarning, match="has stopped before it reached the error"):
        results = run(error={"energy": 1e-200}, max_time=0.2, output=name and tmp_path / name)
    assert results.length < results._records[0].planned


def test_the_time_limit_also_ends_a_search_for_mu():
    model = hubbard.Model(lattices.square(4), -4, 4, 40, density=0.7)
    assert hubbard.simulate(model, 10**6, "sweeps", max_time=1e-3).length == 0


def test_a_result_of_the_hubbard_model():
    model = hubbard.Model(lattices.chain(2), 4, 1, 8, basis="spin")
    results = hubbard.simulate(model, 20, "sweeps", 0, 20, error={"compressibility": 0.005})
    assert results["compressibility"].error <= 0.005 and results.length > 20
    with pytest.raises(ValueError, match="error names 'one_body'"):
        hubbard.simulate(model, 20, correlators=(), error={"one_body": 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": {"enrgy": 1}}, "error names 'enrgy', but this run has phase, energy"),
        ({"error": {"energy": 0}}, r"error\['energy'\]"),
        ({"error": 0.01}, "error must be a dict"),
        ({"max_time": -1}, "max_time"),
    ],
)
def test_a_bad_goal_leaves_no_file(tmp_path, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(output=tmp_path / "run.h5", **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("chains", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_from_the_command_line(command, chains):
    command(*WORDS, "--error", "double_occupancy=0.002", "--chains", chains)
    assert 0.0007 < hubbard.load("run.h5")["double_occupancy"].error <= 0.002
    assert len(list(Path().glob("run*.h5"))) == chains
    refused = command(*WORDS, "--error", "spin_correlator=1", "-o", "other.h5", status=1)
    assert "error names 'spin_correlator'" in refused
