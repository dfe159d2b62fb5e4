"""Non-local interactions, phonons, the contour's offset and moves of pairs."""

import pickle
import re

import h5py
import numpy as np
import pytest
from fock import Fock, holstein_dimer
from samples import in_every_share, slow_but
from sectors import levels

from fastudt import hubbard, lattices
from fastudt.hubbard import Holstein, interactions
from fastudt.qmc._moves.trajectory import move

RING, PATH, TRIANGLE = lattices.chain(4), lattices.chain(3, False), lattices.chain(3)
DIMER = lattices.chain(2)


def model_of(lattice, u, strengths, beta=2, nt=16, **options):
    v = interactions.neighbours(lattice, *strengths)
    return hubbard.Model(lattice, u, beta, nt, v=v, threads=1, **options)


MODELS = {  # with the words for their fields
    "repulsive": (model_of(RING, 4, (1.2, 0.7), 5, 40), "real spin.*imaginary charge"),
    "all phases": (model_of(RING, 3, (0.8,), basis="charge"), "imaginary charge.*imaginary"),
    "doped": (model_of(PATH, [3, 2, 3], (0.8,), mu=1.5), "real spin.*real charge"),
    "doped phases": (model_of(PATH, 3, (0.8,), mu=1.5, basis="charge"), "imaginary.*imaginary"),
    "frustrated": (model_of(TRIANGLE, 4, (1,), mu=1), "real spin.*imaginary charge"),
    "attractive": (model_of(RING, -3, (-0.4,), mu=-0.1), "real charge.*real charge"),
    "charge order": (model_of(RING, 2, (1.5,)), "real spin.*real charge"),
    "indefinite": (model_of(TRIANGLE, 0.5, (1.5,), mu=0.3), "real spin.*complex charge"),
    "no u": (model_of(PATH, 0, (1,), mu=0.4, basis="charge"), "^a complex charge"),
    "twisted": (model_of(lattices.chain(3, twist=1), 3, (0.5,), mu=0.4), "real spin.*imaginary"),
    "ground state": (model_of(RING, 4, (1.2,), 6, 48, particles=2), "real spin.*imaginary"),
    "dilute": (model_of(TRIANGLE, 3, (1,), 4, 32, particles=1), "real spin.*imaginary"),
}
SIGN_FREE = ("repulsive", "all phases", "attractive", "ground state")
PHONONS = {  # u, omega, g, beta, nt, mu
    "slow": (0, 0.3, 0.4, 4, 40, 0.1),
    "with u": (2, 1, 1, 6, 48, 0),
    "bipolaron": (0, 1, 1.7, 6, 48, -0.05),
    "attractive": (-2, 2, 1.5, 3, 24, -0.2),
}


def exact_for(model):
    fock = Fock(model.kappa, model.u, model.beta, model.nt, model.mu, model.v)
    trial = model.matrix.trial
    return fock.interacting() if trial is None else fock.projected(trial, trial)


def assert_agrees(results, exact, errors):
    for name, want in exact.items():
        got = results[name]
        assert np.all(abs(got.mean - np.real(want)) < 4.5 * got.error + 1e-7), name
        assert np.max(got.error) < errors.get(name, 0.05), name


@pytest.mark.parametrize(("case",), slow_but([("doped phases",)], [(each,) for each in MODELS]))
def test_v_against_exact_diagonalisation(case):
    model, words = MODELS[case]
    assert re.search(words, model.decoupling)
    length = {"charge order": 3000, "all phases": 3000, "doped phases": 1500}.get(case, 1000)
    results, fock = hubbard.simulate(model, length, seed=1, thermalisation=60), exact_for(model)
    times = model._coupling.times
    exact = fock.observables(times) | ({} if model.particles else fock.correlations())
    assert_agrees(results, exact, {"double_occupancy": 0.008, "charge_susceptibility": 0.25})
    assert results["phase"].mean > (0.999 if case in SIGN_FREE else 0.3)
    if not model.particles:
        got = results.correlator("greens", sites=(0, 1))
        # The results are Hermitian. At a finite step G[0, 1] and G[1, 0] differ by O(step).
        want = sum(fock.correlator(fock.c[x], fock.created[1 - x]) for x in (0, 1)) / 2
        assert np.all(abs(got.mean - want.real) < 5 * got.error) and got.error.max() < 0.02


@pytest.mark.parametrize(("case",), slow_but([("bipolaron",)], [(each,) for each in PHONONS]))
def test_phonons_against_exact_diagonalisation(case):
    u, omega, g, beta, nt, mu = PHONONS[case]
    model = hubbard.Model(DIMER, u, beta, nt, mu=mu, phonons=Holstein(omega, g), threads=1)
    results = hubbard.simulate(model, 1000, seed=1, thermalisation=60, correlators=())
    loose = dict.fromkeys(("displacement", "displacement_squared"), 0.1 / omega**2)
    errors = loose | {"double_occupancy": 0.012, "phonon_energy": 0.15, "energy": 0.15}
    assert_agrees(results, holstein_dimer(*PHONONS[case]), errors)
    assert results["density"].tau < 3 and "density" not in results.cautions


def test_free_phonons_beside_v():
    """With the action's own modes, at a coarse step."""
    model = model_of(PATH, 2, (0.5,), 4, 8, phonons=Holstein(1.5, 0))
    results = hubbard.simulate(model, 400, thermalisation=30, correlators=())
    squares = np.mean(1 / (8 * np.sin(np.pi * np.arange(8) / 8) ** 2 + 1.5**2 / 2))
    energy = exact_for(model_of(PATH, 2, (0.5,), 4, 8)).observables()["energy"]
    wanted = {"displacement_squared": squares, "energy": energy + 3 * 1.5**2 * squares}
    assert_agrees(results, wanted, {"displacement_squared": 0.01, "energy": 0.08})


@pytest.mark.parametrize("case", ["repulsive", "doped", "indefinite", "no u", "dilute"])
@pytest.mark.parametrize("is_exact", [False, True])
def test_trajectories_are_reversible_and_of_second_order(rng, case, is_exact):
    plain = MODELS[case][0]
    options = {name: getattr(plain, name) for name in ("mu", "v", "basis", "particles")}
    phonons = None if plain.particles else Holstein(0.7, 0.5)
    model = hubbard.Model(plain.kappa, plain.u, 2, 12, phonons=phonons, **options)
    coupling = model._coupling.with_offsets(model._coupling.best_offsets)
    phi = model.random_field(rng)
    momentum = rng.normal(size=phi.shape)

    def energy(phi, momentum):
        action = coupling.fields.action(phi) - coupling.log_weight(phi).real
        return action + np.square(momentum).sum() / 2

    (*end, coarse), (*_, fine) = (
        move(coupling, phi, momentum, steps, 0.2, "leapfrog", is_exact, False) for steps in (8, 16)
    )
    assert coarse == pytest.approx(energy(*end) - energy(phi, momentum), abs=1e-9)
    assert coarse / fine == pytest.approx(4, rel=0.1)
    back = move(coupling, end[0], -end[1], 8, 0.2, "leapfrog", is_exact, False)
    assert abs(back[0] - phi).max() < 1e-9


def test_a_gaussian_action_is_followed_exactly(rng):
    model = hubbard.Model(RING, 0, 20, 400, phonons=Holstein(0.05, 0))
    phi = model.random_field(rng)
    end, _, delta_h = hubbard.trajectory(model, phi, rng.normal(size=phi.shape), 1, np.pi)
    assert abs(delta_h) < 1e-8 and np.allclose(end, -phi)


@pytest.mark.parametrize("case", ["repulsive", "indefinite", "twisted"])
def test_one_field_is_measured_as_fock_space_has_it(rng, case):
    model = MODELS[case][0]
    phi, fock = model.random_field(rng), exact_for(model)
    up, down = model._coupling.psis(phi)
    fock._with([fock.hop * np.exp(row) for row in up @ (fock.up - 0.5) + down @ (fock.down - 0.5)])
    got, phase = hubbard.measure(model, phi), fock.weight / abs(fock.weight)
    assert got.energy == pytest.approx(fock.observables()["energy"]) and got.phase == pytest.approx(
        phase
    )
    assert np.exp(-1j * model.action(phi).imag) == pytest.approx(phase)


@in_every_share
def test_the_offset_raises_the_phase_and_keeps_the_averages(tmp_path):
    model = hubbard.Model(RING, 2, 3, 12, mu=1.5, basis="charge", threads=1)
    shifted = hubbard.simulate(model, 700, thermalisation=50, output=tmp_path / "run.h5")
    plain = hubbard.simulate(model, 300, thermalisation=50, offset=False, correlators=())
    assert shifted["phase"].mean > 0.5 > 0.2 > abs(plain["phase"].mean)
    fock = exact_for(model)
    assert_agrees(
        shifted,
        fock.observables() | fock.correlations(),
        {"charge_susceptibility": 0.2, "spin_susceptibility": 0.1},
    )
    assert "density" not in shifted.cautions
    with h5py.File(tmp_path / "run.h5") as file:
        field, again = file["fields"][5], hubbard.measure(model, file["fields"][5])
        for name in ("phase", "density"):
            assert getattr(again, name) == pytest.approx(file[f"measurements/{name}"][5])
    field[3] += 0.1j
    with pytest.raises(TypeError, match="phi must be real"):
        hubbard.measure(model, field)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sweeps", "hmc"])
@pytest.mark.parametrize(
    ("lattice", "beta", "mu"), [(DIMER, 5, -0.25), (PATH, 6, -0.3), (RING, 8, -0.4)]
)
def test_pairs_come_and_go_at_strong_attraction(lattice, beta, mu, method):
    model = hubbard.Model(lattice, -7, beta, 8 * beta, mu=mu, threads=1)
    results = hubbard.simulate(model, 4000, method, correlators=())
    assert_agrees(results, exact_for(model).observables(), {"double_occupancy": 0.004})
    assert "double_occupancy" not in results.cautions


@pytest.mark.slow
@pytest.mark.parametrize("u", [6, 6.001])
def test_a_phase_that_all_sites_share_crosses_the_zeros_of_the_determinant(u):
    """At u = 2 v little or nothing is left for a field on the sites."""
    ring = hubbard.lattices.chain(4).kappa
    model = hubbard.Model(0.2 * ring, u, 10, 80, v=3 * ring, threads=1)
    runs = [hubbard.simulate(model, 1000, seed=seed, correlators=()) for seed in range(10)]
    means, errors = np.transpose([list(vars(run["double_occupancy"]).values())[:2] for run in runs])
    misses = means - exact_for(model).observables()["double_occupancy"].real
    assert abs(misses / errors).max() < 4.5 and abs(np.median(misses)) < 0.02


def test_moves_of_pairs_have_no_bias():
    model = hubbard.Model(PATH, [-6, -7, -5], 2, 6, mu=-0.6, threads=1)
    results = hubbard.simulate(model, 1000, "sweeps", 0, 50, correlators=())
    assert_agrees(results, exact_for(model).observables(), {"double_occupancy": 0.007})


def test_only_symmetries_of_v_are_used():
    v = np.zeros((4, 4))
    v[0, 1] = v[1, 0] = 2
    model = hubbard.Model(RING, 4, 1, 6, v=v)
    charge = hubbard.simulate(model, 200, thermalisation=20, correlators=())["charge"]
    assert charge.mean[2, 3] - charge.mean[0, 1] > 5 * charge.error[0, 1]


def test_the_builders():
    torus = lattices.triangular(5)
    assert np.array_equal(interactions.neighbours(torus, 2), 2 * torus.kappa)
    assert np.count_nonzero(interactions.neighbours(lattices.honeycomb(4), 0, 1)[0]) == 6
    row = interactions.coulomb(lattices.square(4), 3, 2)[0]
    distances = np.hypot(*np.meshgrid([0, 1, 2, 1], [0, 1, 2, 1])).ravel()[1:]
    assert row[0] == 0 and row[1:] == pytest.approx(3 * np.exp(-distances / 2) / distances)
    assert interactions.ohno(DIMER, [10, 14])[0, 1] == pytest.approx((1 / 144 + 14.397**-2) ** -0.5)
    with pytest.raises(ValueError, match="only 1 shell"):
        interactions.neighbours(TRIANGLE, 1, 1)
    with pytest.raises(ValueError, match="need positions"):
        interactions.coulomb(lattices.Lattice.from_edges([(0, 1)]), 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"v": [[0, 1], [2, 0]]}, ValueError, r"symmetric, but v\[0, 1\] is 1 and v\[1, 0\] is 2"),
        ({"v": [[1, 1], [1, 0]]}, ValueError, "zero diagonal"),
        ({"v": [[0, 1j], [1j, 0]]}, TypeError, "v must be real"),
        ({"v": [[0, np.nan], [np.nan, 0]]}, ValueError, "v.*not finite"),
        ({"v": np.zeros((3, 3))}, ValueError, "v must have shape"),
        ({"phonons": (1, 1)}, TypeError, "must be a hubbard.Holstein"),
        ({"phonons": Holstein(1, 1), "particles": 1}, ValueError, "phonons cannot.*particles"),
        ({"phonons": Holstein(1e-12, 1)}, ValueError, "too extreme"),
        ({"density": 2}, ValueError, "between 0 and 2"),
        ({"density": 0.8, "mu": 1}, ValueError, "density or mu"),
        ({"density": 0.8, "particles": 1}, ValueError, "density or particles"),
    ],
)
def test_bad_models(options, error, message):
    with pytest.raises(error, match=message):
        hubbard.Model(DIMER, 2, 1, 4, **options)


def test_what_cannot_be_simulated_is_refused_by_name():
    for name, term in {"v": DIMER.kappa, "phonons": Holstein(1, 1)}.items():
        with pytest.raises(ValueError, match=f'"sweeps" cannot simulate {name}'):
            hubbard.simulate(hubbard.Model(DIMER, 2, 1, 4, **{name: term}), 10**9, "sweeps")
    with pytest.raises(ValueError, match="has no mu yet"):
        hubbard.Chain(hubbard.Model(DIMER, 2, 1, 4, density=0.8), 0)
    with pytest.raises(ValueError, match="omega must be positive"):
        Holstein(0, 1)


@pytest.mark.slow
def test_the_ground_state_of_unequal_sublattices_is_the_multiplet():
    star = lattices.Lattice.from_edges([(0, 1), (0, 2), (0, 3)]).kappa
    model = hubbard.Model(star, 4, 8, 160, v=0.5 * star, particles=2, threads=1)
    results = hubbard.simulate(model, 1500, thermalisation=40, correlators=())
    triplet = levels(star, 4, 0.5 * star, np.ones(4), 3, 1)[0] - 4
    assert abs(results["energy"].mean - triplet) < 4 * results["energy"].error + 0.02 < 0.12
    with pytest.raises(ValueError, match="with this v the trial state could miss"):
        hubbard.Model(star, 1, 8, 80, v=2 * star, particles=2)


def test_v_from_a_file(command):
    words = ["run", "chain:2", "--u", 2, "--beta", 1, "--nt", 4, "--length", 3, "--v", "v.npy"]
    np.save("v.npy", [[0, 0.5], [0.7, 0]])
    assert "v is not symmetric" in command(*words, status=1)
    np.save("v.npy", [[0, 0.5], [0.5, 0]])
    assert "v is up to 0.5" in command(*words, "--thermalisation", 0)


def test_a_pickled_chain_goes_on_alike():
    chain = hubbard.Chain(model_of(PATH, 2, (0.5,), phonons=Holstein(1, 1)), 3)
    chain.thermalise(2)
    twin = pickle.loads(pickle.dumps(chain))
    assert chain.advance() == twin.advance() and chain.phi.shape == (16, 9)


@pytest.mark.parametrize(
    "options",
    [
        "--v 0.5,0.2 --mu 1 --basis charge",
        "--coulomb 1 --screening 2 --omega 1 --g 0.5",
        "--u -4 --mu -1",
    ],
)
def test_each_model_resumes_to_the_same_bits(command, options):
    words = f"run chain:4 --u 3 --beta 1 --nt 6 --thermalisation 3 --quiet --json {options}".split()
    whole = command(*words, "--length", 9, "-o", "whole.h5")
    command(*words, "--length", 4)
    assert command("run", "--resume", "--quiet", "--json", "--length", 9) == whole
    assert "v is not that of the file" in command("run", "--resume", "--v", 0.1, status=1)
    command(*words[:11], "--length", 4, "--seed", 1, "-o", "other.h5")
    assert "another model" in command("summary", "run.h5", "other.h5", status=1)
