"""A target density, and the limit of a vanishing time step."""

import json
import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from fock import Fock
from samples import in_every_share, slow, slow_but

from fastudt import hubbard, lattices
from fastudt.hubbard._measure import tuning
from fastudt.qmc._extrapolation import _fitted
from fastudt.qmc._simulation import Simulation

RING = lattices.chain(4)
TARGETS = {  # u, beta, density, options, method
    "repulsive": (4, 1, 0.8, {}, "sweeps"),
    "attractive": (-4, 2, 0.8, {}, "sweeps"),
    "beyond the gap": (8, 3, 1.1, {}, "sweeps"),
    "dilute": (2, 2, 0.1, {}, "sweeps"),
    "v": (3, 1.5, 1.3, {"v": 0.5 * RING.kappa}, "hmc"),
}


@pytest.mark.parametrize(
    ("case",), slow_but([("repulsive",)], [(each,) for each in TARGETS], in_every_share)
)
def test_the_tuned_mu_gives_the_density(case):
    u, beta, density, options, method = TARGETS[case]
    model = hubbard.Model(RING, u, beta, int(8 * beta), density=density, threads=1, **options)
    results = hubbard.simulate(model, 500, method, correlators=())
    exact = Fock(RING.kappa, u, beta, model.nt, results.mu, model.v).interacting().observables()
    assert abs(exact["density"] - density) < 0.003 and "mu =" not in results.cautions.get(
        "density", ""
    )


def test_half_filling_and_free_fermions_need_no_search():
    assert hubbard.simulate(hubbard.Model(RING, 4, 1, 4, density=1), 3, "sweeps").mu == 0
    free = hubbard.simulate(hubbard.Model(RING, 0, 30, 60, density=0.7), 3, "sweeps")
    assert free["density"].mean == pytest.approx(0.7)


@in_every_share
def test_a_density_that_was_not_met_has_a_caution(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_UPDATES", 150)
    results = hubbard.simulate(hubbard.Model(RING, -4, 2, 8, density=0.8), 100, "sweeps", 0, 20)
    assert "not known to give the density 0.8 within 0.003" in results.cautions["density"]


def test_all_chains_find_one_mu_and_a_run_keeps_it(command, monkeypatch):
    words = "run chain:4 --u 1 --beta 0.5 --nt 4 --density 0.9 --method sweeps --quiet".split()  # noqa: SIM905
    assert "tuned to a density of 0.9" in command(*words, "--length", 20, "--seed", 1, "-o", "a.h5")
    command(*words, "--length", 10)
    monkeypatch.setattr(tuning.Search, "advance", None)
    command("run", "--resume", "--length", 20)
    command(*words, "--resume", "--length", 30)
    assert hubbard.load(["a.h5", "run.h5"]).length == 50
    assert "density was 0.9" in command(*words, "--resume", "--density", 0.8, status=1)


def signal_at(monkeypatch, owner, calls):
    """From within so many calls of its method `advance`."""
    advance, counter = owner.advance, iter(range(1, 10**9))

    def counted(*arguments):
        if next(counter) == calls:
            signal.raise_signal(signal.SIGTERM)
        return advance(*arguments)

    monkeypatch.setattr(owner, "advance", counted)


@pytest.mark.parametrize("method", ["sweeps", *slow("hmc")])
def test_a_search_stops_and_goes_on_to_the_same_bits(command, monkeypatch, method):
    monkeypatch.setattr(tuning, "MOST_UPDATES", 400)
    words = f"run chain:4 --u 4 --beta 1 --nt 4 --density 0.7 --length 9 --method {method}".split()
    assert "search for mu, stage 2" in command(*words, "-o", "whole.h5")
    assert "mu is still being tuned" in command(*words, "--max-time", 0)
    for calls in (150, 50, 130):  # the second ends a stage
        with monkeypatch.context() as patch:
            signal_at(patch, tuning.Search, calls)
            assert "0 of 9" in command("run", "--resume")
    # A chain that has found mu, and one that has not.
    command(*words, "--seed", 1, "--max-time", 0, "-o", "other.h5")
    assert hubbard.load(["other.h5", "whole.h5"]).mu == hubbard.load("whole.h5").mu
    printed = command("run", "--resume", "--json")
    assert "stage 1" not in printed and printed.startswith(command("summary", "whole.h5", "--json"))
    assert sorted(map(str, Path().iterdir())) == ["other.h5", "run.h5", "whole.h5"]


@pytest.mark.parametrize("calls", [5, 12, 15])
def test_the_hint_resumes_every_time_step(command, monkeypatch, calls):
    """The twelfth update is the last one of the first step."""
    line = "run chain:4 --u 2 --beta 1 --method sweeps --length 9 --thermalisation 3 --quiet"
    words = [*line.split(), "--dt", "0.25,0.2", "--max-time", 1000]
    whole = command(*words, "-o", "whole.h5")
    with monkeypatch.context() as patch:
        signal_at(patch, Simulation, calls)
        (hint,) = re.findall("`(.*)` goes on", command(*words, "-o", "a run.h5"))
    assert "--max-time" not in hint and command(*shlex.split(hint)) == whole


def test_the_errors_of_a_line_are_true(rng):
    steps, errors = np.array([0.2, 0.1, 0.05]), np.array([0.01, 0.02, 0.05])
    lines = [
        _fitted(
            steps,
            [hubbard.Estimate(mean=m, error=e, tau=1) for m, e in zip(row, errors, strict=True)],
        )
        for row in rng.normal(3 + 7 * steps**2, errors, (2000, 3))
    ]
    assert np.std([(each.limit.mean - 3) / each.limit.error for each in lines]) == pytest.approx(
        1, abs=0.05
    )
    assert np.mean([each.chance < 0.1 for each in lines]) == pytest.approx(0.1, abs=0.025)


@pytest.fixture(scope="module")
def runs():
    models = (hubbard.Model(lattices.chain(2), 4, 2, nt, basis="spin") for nt in (10, 7, 16))
    return [hubbard.simulate(model, 2500, "sweeps", model.nt, 50) for model in models]


@in_every_share
def test_the_limit_is_the_continuum(runs):
    limit, fock = hubbard.extrapolate(runs), Fock(lattices.chain(2).kappa, 4, 2, 700).interacting()
    energy, want = limit["energy"], fock.observables()["energy"]
    assert abs(energy.mean - want) < 3.5 * energy.error < 0.05 < abs(runs[1]["energy"].mean - want)
    greens, want = limit["greens_correlator"], fock.correlator(fock.c[0])[::100]
    assert np.allclose(limit.times, np.arange(7) * 2 / 7)
    assert np.all(abs(greens.mean - want) < 4 * greens.error + 1e-6) and greens.error.max() < 0.01
    again = limit.of(lambda run: run.correlator("greens"), in_time=True)
    assert np.array_equal(again.mean, greens.mean) and "energy" not in limit.cautions


@pytest.mark.slow
def test_pairs_and_unlike_sites_have_no_linear_error(mu=-1.5):
    """The middle of an open chain is unlike its ends, and u makes it more so."""
    chain, u, names = lattices.chain(3, False), [4, 0, 1], ["greens", "pair", "extended_s"]
    models = (hubbard.Model(chain, u, 2, nt, basis="spin", mu=mu) for nt in (10, 15, 20))
    limit = hubbard.extrapolate(
        hubbard.simulate(model, 8000, "sweeps", model.nt, correlators=names) for model in models
    )
    fock = Fock(chain.kappa, u, 2, 2000, mu).interacting()
    up, down = fock.c.reshape(2, 3, 64, 64)
    on_bonds = sum(chain.kappa[x, y] * down[y] @ up[x] for x, y in np.ndindex(3, 3)) / 2**0.5
    for name, operator in zip(names, (up.sum(0), (down @ up).sum(0), on_bonds), strict=True):
        got = limit.of(lambda run, name=name: run.susceptibility(name, [0]))
        want = fock.correlator(operator).sum() * fock.step / 3
        assert abs(got.mean - want) < 4 * got.error + 0.003 * want < 0.03 * want, name
    got = limit.of(lambda run: run.correlator("greens", sites=(0, 1)), in_time=True)
    want = fock.correlator(up[0], up[1].T)[::200]
    assert np.all(abs(got.mean - want) < 4 * got.error + 5e-4) and got.error.max() < 0.002


def test_a_poor_fit_has_a_caution():
    models = (hubbard.Model(lattices.chain(2), 4, 2, nt, basis="spin") for nt in (1, 3, 12))
    limit = hubbard.extrapolate(hubbard.simulate(model, 600, "sweeps", 0, 50) for model in models)
    assert "fits poorly" in limit.cautions["energy"]
    with pytest.warns(UserWarning, match="fits poorly"):
        limit.of(lambda run: run["energy"])


@in_every_share
def test_only_one_model_at_several_steps_has_a_limit(runs):
    other = hubbard.simulate(hubbard.Model(lattices.chain(2), 4, 3, 5), 4, thermalisation=0)
    for given, message in [
        (runs[:1], "at least two different nt"),
        ([*runs, other], "run 3 has another beta"),
        ([*runs, runs[0]], "two runs have nt = 10"),
    ]:
        with pytest.raises(ValueError, match=message):
            hubbard.extrapolate(given)


def test_several_steps_on_the_command_line(command):
    line = "run chain:4 --u 2 --beta 1 --method sweeps --length 60 --thermalisation 9 --quiet"
    words = line.split()
    assert "must give different nt" in command(*words, "--dt", "0.25,0.26", status=1)
    printed = command(*words, "--dt", "0.25,0.2,0.1", "--plot", "limit.png")
    files = sorted(Path().glob("run.dt*.h5"))
    assert printed == command("summary", "--extrapolate", *files) and Path("limit.png").exists()
    energy = hubbard.extrapolate(map(hubbard.load, files))["energy"]
    assert f"{energy.mean:.6g} +- {energy.error:.2g}" in printed.partition("vanishing")[2]
    report = json.loads(command(*words, "--dt", "0.25,0.2,0.1", "--resume", "--json"))
    assert report["energy"]["mean"] == energy.mean and len(report["runs"]) == 3
