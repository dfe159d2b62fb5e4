"""The guard against a trapped chain, parallel tempering, and moves by symmetries."""

import itertools

import numpy as np
import pytest
from many_body import Space, Stepped, assert_near
from samples import slow

from fastudt import hubbard, lattices, qmc
from fastudt.qmc import _ensemble
from fastudt.qmc._files.run import Run
from fastudt.qmc._moves.global_moves import GlobalMoves
from fastudt.qmc._moves.symmetry import SymmetryMoves
from fastudt.qmc._moves.tempering import spaced_widths
from fastudt.qmc._setup import HamiltonianSetup, settings_for
from fastudt.qmc._simulation import Simulation

Z, RING = [[[1]], [[-1]]], lattices.chain(4)
EXCESS, MOMENT = qmc.Operators([0], 1, -1), qmc.Operators([0], Z)
# One site, with a moment or with a pair or none. No symmetry leads from one to the other.
ATOM = qmc.Hamiltonian([[0]], [qmc.Square(MOMENT, -5), qmc.Square(EXCESS, -5.1)], mu=0.1)
OWN = {"moment": qmc.Product(MOMENT, [1])}
MOMENT_SQUARED = 1 / (1 + np.exp(0.4) * np.cosh(0.4))  # at beta = 4


def run(length, **options):
    return qmc.simulate(ATOM, 4, 16, length, OWN, **{"thermalisation": 64, "threads": 1} | options)


@pytest.mark.parametrize("method", ["sweeps", *slow("hmc")])
def test_tempering_starts_by_itself_and_frees_the_chain(monkeypatch, method):
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    results = run(2500, method=method)
    assert results.cautions == {} and results._records[0].rungs > 2
    assert_near(results["moment"], MOMENT_SQUARED, 0.04)
    assert_near(results["density"], 1 + (1 - MOMENT_SQUARED) * np.tanh(0.4), 0.06)


@pytest.mark.parametrize("length", [50, 3000])
def test_a_trapped_chain_has_a_caution_at_any_length(monkeypatch, length):
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    for seed in range(3):
        results = run(length, seed=seed, tempering="never")
        assert "apart in" in results.cautions["moment"] and "phase" not in results.cautions
        assert results._records[0].rungs == 1


def test_a_ladder_must_have_brought_new_fields(monkeypatch):
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    assert "tempering has brought only" in run(45).cautions["moment"]


def test_a_ladder_that_would_be_too_long_leaves_the_caution(monkeypatch):
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    monkeypatch.setattr(_ensemble, "fewest_rungs", lambda _: 0)
    monkeypatch.setattr(_ensemble, "MOST_RUNGS", 2)
    results = run(50)
    assert results._records[0].rungs == 1 and "may be trapped" in results.cautions["moment"]


def test_what_one_chain_has_found_holds_for_all(monkeypatch, tmp_path):
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    assert "moment" not in run(300, output=tmp_path / "a.h5").cautions
    run(300, output=tmp_path / "b.h5", seed=1, thermalisation=10)
    assert "apart in" in qmc.load(tmp_path.glob("*.h5")).cautions["moment"]


def test_an_ordinary_chain_is_left_alone():
    model = hubbard.Model(lattices.square(4), 4, 2, 20, basis="spin", threads=1)
    for seed in range(5):
        record = hubbard.simulate(model, 2, "sweeps", seed)._records[0]
        assert (record.rungs, record.apart) == (1, ())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sweeps", "hmc"])
@pytest.mark.parametrize("strength", [-2, 0.7])
def test_tempering_leaves_the_averages_as_they_are(method, strength):
    """Also on a contour with an offset."""
    space, excess = Space(2, 4), qmc.Operators(range(4), 1, -1)
    each = [space.density(x) - space.one for x in range(4)]
    free, energy = space.kinetic(RING.kappa), strength * sum(n @ n for n in each)
    exact = Stepped(space, free - 0.5 * sum(each), energy, 1.5, 8)
    hamiltonian = qmc.Hamiltonian(RING, [qmc.Square(excess, strength)], mu=0.5)
    results = qmc.simulate(hamiltonian, 1.5, 8, 3000, method=method, tempering="always", threads=1)
    assert results._records[0].arrivals > 100
    assert_near(results["energy"], exact.mean(free + energy), 0.05)
    assert_near(results["density"], exact.mean(space.density(0)), 0.01)


@pytest.mark.parametrize("method", ["sweeps", *slow("hmc")])
def test_scouts_and_rungs_resume_to_the_same_bits(monkeypatch, tmp_path, method):
    """It stops before the scouts set out, among them, while the ladder is tuned, and after that."""
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    settings, path = settings_for(ATOM, method, 0, thermalisation=64), tmp_path / "run.h5"
    for updates in (10, 10, 15, 15, 3, 11, 4, 100):
        setup, calls = HamiltonianSetup(ATOM, 4, 16, settings, OWN, threads=1), itertools.count()
        Run(path, setup, 20, True, 2).finish(should_stop=lambda c=calls, u=updates: next(c) == u)
    resumed, whole = qmc.load(path), run(20, method=method)
    assert resumed._records[0].rungs == whole._records[0].rungs > 2 and resumed.length == 20
    assert resumed.cautions == whole.cautions
    assert all(vars(resumed[name]) == vars(whole[name]) for name in whole)


def test_rungs_are_placed_at_equal_distances():
    """The distance is 2 over the first of two halves, and 1.5 over the second."""
    widths = spaced_widths(np.array([1, 0.5]), np.array([2**4 + 2 * 2**2, 1.5**4 + 2 * 1.5**2]))
    assert widths == pytest.approx([1, 1 - 0.875 / 4, 1 - 1.75 / 4, 0.875 / 3])


@pytest.mark.parametrize(("mu", "signs"), [(0, 3), (0.4, 1)])
def test_a_move_by_a_symmetry_keeps_the_weight(rng, mu, signs):
    """The two spins can always change places, and particles and holes only at half filling."""
    terms = [qmc.Square(qmc.Operators(range(4), *each), -1) for each in ((Z,), (1, -1))]
    hamiltonian = qmc.Hamiltonian(RING, terms, mu=mu)
    weight = HamiltonianSetup(hamiltonian, 2, 6, settings_for(hamiltonian, None, 0)).weight
    moves, phi = SymmetryMoves(weight), rng.normal(size=(6, 8))
    images = {each.tobytes(): each for each in (moves.propose(phi, rng) for _ in range(400))}
    assert len(moves.signs) == signs and len(images) == 8 * (signs + 1)
    for image in images.values():
        assert weight.log_weight(image).real == pytest.approx(weight.log_weight(phi).real)


def test_an_ordered_state_is_averaged_over_its_images(monkeypatch):
    """A mean is so by its symmetries, and a function of G by the moves."""
    monkeypatch.setattr(GlobalMoves, "make", lambda _, phi, weight, *rest: (phi, weight, 0, 0))
    number, coupling = qmc.Operators(range(4), 1, -1), 4 * RING.kappa - 8 * np.eye(4)
    hamiltonian = qmc.Hamiltonian(RING, [qmc.Square(number, coupling / 2)])
    own = {"mean": qmc.Mean(number), "wave": qmc.Mean(number, [1, -1, 1, -1])}
    own |= {"order": qmc.Product(number, [1, -1, 1, -1]), "one": qmc.Custom(lambda g: g[0, 0, 0])}
    settings = settings_for(hamiltonian, None, 0, thermalisation=60)
    results = Simulation(HamiltonianSetup(hamiltonian, 2, 20, settings, own, threads=1)).run(300)
    assert results["order"].mean > 3.5 and abs(results["wave"].mean) < 1e-12
    assert_near(results["mean"], 0, 0.01)
    assert_near(results["one"], 0.5, 0.04)


def test_tempering_needs_time_to_tune_itself():
    with pytest.raises(ValueError, match="thermalisation of at least 64"):
        run(10, tempering="always", thermalisation=10)
    with pytest.raises(ValueError, match="tempering must be"):
        run(10, tempering=True)
