"""Each caution, on series that are made to deserve it, and none on those that are not."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fastudt import hubbard
from fastudt.hubbard import lattices
from fastudt.hubbard._measure import samplers
from fastudt.hubbard._measure.history import History
from fastudt.hubbard._measure.observables import Sample
from fastudt.hubbard._measure.tally import Tally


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


def test_bins_keep_the_sum_and_stay_as_many():
    tally = Tally.empty(2, 0)
    for value in range(1000):
        tally.add(Sample(np.array([1, value]), np.ones(1)))
    bins = tally.arrays["coarse"]
    assert bins.shape == (64, 2) and bins[1].tolist() == [16, sum(range(16, 32))]
    assert bins.sum(axis=0).tolist() == [1000, sum(range(1000))]


def test_a_lost_phase():
    model = hubbard.Model(lattices.chain(4), 6, 6, 24, mu=-1.5)
    results = hubbard.simulate(model, 200, "sweeps", thermalisation=20)
    assert set(results.cautions) == set(results) and "mean phase" in results.cautions["energy"]


def test_a_stuck_moment(monkeypatch):
    monkeypatch.setattr(samplers, "global_moves", lambda _, phi, weight, *rest: (phi, weight, 0))
    model = hubbard.Model(lattices.chain(2).kappa / 20, 18, 4, 64, basis="spin")
    assert "stuck" in hubbard.simulate(model, 300, "sweeps").cautions["spin"]
