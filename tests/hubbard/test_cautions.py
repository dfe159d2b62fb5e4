"""Each caution, on series that are made to deserve it, and none on those that are not."""

import functools
import re

import numpy as np
import pytest
from scipy.signal import lfilter

from fastudt import hubbard, lattices
from fastudt.hubbard._measure.setup import ModelSetup, settings_for
from fastudt.qmc._moves import trajectory as hmc
from fastudt.qmc._moves.global_moves import GlobalMoves
from fastudt.qmc._series.history import History, less_control, ratio_of_bins
from fastudt.qmc._series.tally import Sample, Tally
from fastudt.qmc._simulation import Simulation


def history(*chains):
    tallies = [Tally.empty(1, 1) for _ in chains]
    for tally, chain in zip(tallies, chains, strict=True):
        for value in chain:
            tally.add(Sample(np.ones(1), np.array([1, value])))
    return History(tallies, 1)


def series(rng, length, memory=0.5):
    return lfilter([1], [1, -memory], rng.normal(size=length + 1000))[1000:]


def test_sound_chains_have_true_errors_and_no_caution(rng):
    histories = [history(series(rng, 2500, 0.8), series(rng, 900, 0.8)) for _ in range(30)]
    assert sum(each.caution() is not None for each in histories) <= 1
    errors, taus = np.array([(h.estimate.error, h.estimate.tau) for h in histories]).T
    assert errors.mean() == pytest.approx(5 / 3400**0.5, rel=0.12)
    assert taus.mean() == pytest.approx(4.5, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_unsound_chains(seed):
    rng = np.random.default_rng(seed)
    assert "too short" in history(series(rng, 600, 0.98)).caution()
    assert "heavy tail" in history(rng.pareto(1.2, 3000)).caution()
    assert "drifts" in history(series(rng, 3000) + 5 * np.exp(-np.arange(3000) / 100)).caution()
    assert "disagree" in history(series(rng, 1500), series(rng, 1500) + 0.7).caution()


def test_a_heavy_tail_names_the_test_that_it_has_failed(rng):
    assert re.search(r"exponent (0\.\d|1\.[0-8])\)", history(rng.pareto(1.2, 3000)).caution())
    outlier = history(np.append(rng.normal(size=3000), 100)).caution()
    assert "heavy tail (one measurement" in outlier and "exponent" not in outlier


def test_a_wide_spread_is_seen_without_its_far_tail(rng):
    wide, narrow = ([history(rng.lognormal(0, s, 250)) for _ in range(40)] for s in (1.8, 0.8))
    assert sum(each.wide_spread() is not None for each in wide) >= 36
    assert not any(each.wide_spread() for each in narrow)


def test_a_control_takes_a_slow_mode_out_and_leaves_a_true_error(rng):
    """The mode is far too slow for the run, and the control sees it through a little noise."""
    found = []
    for _ in range(200):
        slow = series(rng, 1024, 0.99)
        values = [3 + 2 * slow + rng.normal(size=1024), slow + rng.normal(0, 0.5, 1024)]
        own, control = (ratio_of_bins(v.reshape(64, -1).sum(1), np.full(64, 16)) for v in values)
        mean, deviations = less_control(*own, control)
        found.append((mean - 3, np.linalg.norm(deviations)))
    misses, errors = np.transpose(found)
    assert errors.mean() < 0.06 and np.std(misses / errors) == pytest.approx(1, abs=0.15)


def test_bins_keep_the_sum_and_stay_as_many():
    tally = Tally.empty(2, 0)
    for value in range(1000):
        tally.add(Sample(np.array([1, value]), np.ones(1)))
    bins = tally.arrays["coarse"]
    assert bins.shape == (64, 2) and bins[1].tolist() == [16, sum(range(16, 32))]
    assert bins.sum(axis=0).tolist() == [1000, sum(range(1000))]


def test_a_lost_phase():
    model = hubbard.Model(lattices.chain(4), 6, 6, 24, basis="charge", mu=-1.5)
    results = hubbard.simulate(model, 200, "sweeps", thermalisation=20)
    assert set(results.cautions) == set(results) and "mean phase" in results.cautions["energy"]


def test_trajectories_that_are_never_accepted(monkeypatch):
    """Also where only phonons have a field."""
    monkeypatch.setattr(hmc, "move", lambda _, phi, momentum, *rest: (phi, momentum, np.inf))
    model = hubbard.Model(lattices.chain(2), 0, 1, 4, phonons=hubbard.Holstein(1, 1))
    assert "stuck" in hubbard.simulate(model, 200, "hmc", 0, 0, correlators=()).cautions["energy"]


def test_one_interacting_site_among_many_is_not_stuck():
    model = hubbard.Model(lattices.chain(60), 2.0 * (np.arange(60) == 0), 0.5, 2, basis="spin")
    assert "energy" not in hubbard.simulate(model, 300, "sweeps", 0, 20, correlators=()).cautions


SLOW_PARTS = {  # a result, and the stored arrays that make it
    "displacement": ["displacement"],
    "displacement_squared": ["displacement_squared"],
    "phonon_energy": ["phonon_energy"],
    "site_density": ["site_density"],
    "greens": ["greens"],
    "compressibility": ["charge"],
    "charge_gap": ["frontier_hole"],
    "triplet_gap": ["frontier_triplet"],
}


@pytest.mark.parametrize("name", SLOW_PARTS)
def test_each_result_is_judged_by_its_own_history(monkeypatch, rng, name):
    """Every measurement is the same but for noise, which is slow in one result only."""
    model = hubbard.Model(lattices.chain(2), 0, 12, 96, phonons=hubbard.Holstein(1, 0.1))
    settings = settings_for(model, "hmc", 0, thermalisation=0, correlators="gaps")
    simulation, drift = Simulation(ModelSetup(model, settings)), iter(series(rng, 400, 0.99))
    step = simulation._ensemble.sample()._replace(acceptances=(1, 0, 0))

    def noisy(meter, first, *_):
        layout, fixed = meter.shelf.layout, len(first.monitors) - len(meter._watch.names)
        values, monitors = (np.append(1, a[1:] * rng.normal(1, 1e-4, len(a) - 1)) for a in first)
        for part in set(SLOW_PARTS[name]) & layout.places.keys():
            entries = values[layout.places[part]]
            # A density wave leaves the total as it is.
            entries += (
                next(drift) / 100 * (np.array([1, -1]) if part == "site_density" else entries)
            )
        return meter._watch.sample(values, monitors[:fixed])

    monkeypatch.setattr(simulation._ensemble, "sample", lambda: step)
    for meter in simulation._meters[1:]:
        meter.measure = functools.partial(noisy, meter, meter.measure(step.configuration, 0))
    results = simulation.run(199)
    assert np.min(results[name].tau) > 4 > results["energy"].tau
    assert name in results.cautions and not {"energy", "density"} & results.cautions.keys()


def test_a_stuck_moment(monkeypatch):
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    model = hubbard.Model(lattices.chain(2).kappa / 20, 18, 4, 64, basis="spin")
    cautions = hubbard.simulate(model, 300, "sweeps", tempering="never").cautions
    assert re.search("apart in .*spin", cautions["spin"]) and "density" not in cautions
