"""Each preset against the exact diagonalisation of its Hamiltonian as textbooks write it."""

import json
import pickle

import numpy as np
import pytest
from many_body import Space, Thermal, assert_near, order, spins
from samples import HEXAGON, slow_but

from fastudt import lattices, models, qmc

BETA, NT = 2, 40
PAIR, PATH, RING = lattices.chain(2), lattices.chain(3, False), lattices.chain(6)


def t_v():
    space = Space(1, 6)
    excess = [n - space.one / 2 for n in space.n[0]]
    energy = space.kinetic(RING.kappa) + 1.5 * sum(excess[x - 1] @ excess[x] for x in range(6))
    return models.t_v(RING, 1.5, mu=0.3), space, energy, {"charge_order": order(excess)}


def su_n():
    space = Space(4, 2)
    excess = [space.density(x) - 2 * space.one for x in range(2)]
    energy = space.kinetic(PAIR.kappa) + sum(3 / 2 * each @ each for each in excess)
    hop = space.kinetic(PAIR.kappa)
    return (
        models.su_n(PAIR, 3),
        space,
        energy,
        {"spin_order": spins(space, (0, 1)), "bonds": hop @ hop},
    )


def two_bands():
    space = Space(2, 4)
    orders = {"f_spin_order": spins(space, (1, 3)), "c_spin_order": spins(space, (0, 2))}
    return space, space.kinetic(np.kron(PAIR.kappa, np.diag([1, 0]))), orders


def kondo():
    """True spins, as a large energy keeps one fermion in each f orbital."""
    space, energy, orders = two_bands()
    for c, f in ((0, 1), (2, 3)):
        excess = space.density(f) - space.one
        exchange = sum(a @ b for a, b in zip(space.spin(c), space.spin(f), strict=True))
        energy = energy + 1.2 * exchange + 100 * excess @ excess
    return models.kondo(PAIR, 1.2, mu=0.4), space, energy, orders


def anderson():
    space, energy, orders = two_bands()
    energy = energy + space.kinetic(np.kron(np.eye(2), [[0, 0.7], [0.7, 0]]))
    energy = energy + sum(4 * space.repulsion(f) - 0.5 * space.density(f) for f in (1, 3))
    orders["f_density"] = (space.density(1) + space.density(3)) / 2
    return models.anderson(PAIR, 4, 0.7, -0.5, mu=0.2), space, energy, orders


def kane_mele():
    """Around the hexagon, the way from x to x + 2 turns left."""
    space, left = Space(2, 6), np.roll(np.eye(6), 2, axis=0)
    coupling = space.bilinear(range(6), 0.3j * np.multiply.outer([1, -1], left - left.T))
    energy = space.kinetic(RING.kappa) + coupling + sum(3 * space.repulsion(x) for x in range(6))
    orders = {"spin_order": spins(space, range(6)), "in_plane_order": spins(space, range(6), 0)}
    return models.kane_mele(HEXAGON, 3, 0.3), space, energy, orders


def ssh():
    space = Space(2, 2, levels=24)
    q, hop = (space.b + space.b.T) / np.sqrt(2 * 1.5), -space.kinetic(PAIR.kappa)
    energy = -hop + 1.5 * (space.b.T @ space.b + space.one / 2) + 0.8 * q @ hop
    energy = energy + sum(2 * space.repulsion(x) for x in range(2))
    return (
        models.ssh(PAIR, 1.5, 0.8, u=2, mu=0.5),
        space,
        energy,
        {"hops": hop, "spin_order": spins(space, (0, 1))},
    )


def zeeman():
    space = Space(2, 3)
    moment = sum(space.spin(x)[2] for x in range(3))
    energy = (
        space.kinetic(PATH.kappa) + sum(4 * space.repulsion(x) for x in range(3)) - 0.8 * moment
    )
    orders = {"magnetisation": moment / 3, "in_plane_order": spins(space, range(3), 1)}
    return models.zeeman(PATH, 4, 0.8, mu=-0.6), space, energy, orders


PRESETS = [(each,) for each in (t_v, su_n, kondo, anderson, kane_mele, ssh, zeeman)]


@pytest.mark.parametrize(("preset",), slow_but(PRESETS[:2], PRESETS))
def test_against_exact_diagonalisation(preset):
    hamiltonian, space, energy, observables = preset()
    exact, nx = Thermal(space, energy, BETA, hamiltonian.mu), hamiltonian.nx
    results = qmc.simulate(
        hamiltonian, BETA, NT, 10000 if preset is kondo else 4000, seed=2, threads=1
    )
    assert_near(results["energy"], exact.mean(energy), 0.04, step_error=0.003 * nx)
    assert_near(
        results["density"], exact.mean(sum(map(space.density, range(nx)))) / nx, 0.01, 0.002
    )
    for name, operator in observables.items():
        size = max(abs(want := exact.mean(operator)), 0.5)
        assert_near(results[name], want, 0.04 * size, step_error=0.006 * size)


def test_the_spin_orbit_coupling_opens_its_known_gap():
    levels = np.linalg.eigvalsh(models.kane_mele(lattices.honeycomb(3), 0, 0.1).kappa)
    assert abs(levels).min(axis=1) == pytest.approx([3 * 3**0.5 * 0.1] * 2)
    for wrong in (lattices.square(4), lattices.honeycomb(1, 3), lattices.honeycomb(3, twist=1)):
        with pytest.raises(ValueError, match="kane_mele needs"):
            models.kane_mele(wrong, 1, 0.1)


def test_the_ground_state_of_the_kondo_lattice_has_no_sign_problem():
    _, space, energy, _ = kondo()
    results = qmc.simulate(models.kondo(PAIR, 1.2), 16, 320, 1200, particles=2, threads=1)
    assert results["phase"].mean == pytest.approx(1)
    assert_near(results["energy"], np.linalg.eigvalsh(space.sector(energy, 2))[0], 0.1, 0.02)


def test_a_distorted_lattice_keeps_its_bonds(rng):
    square = lattices.square(4, periodic=False)
    places = square.positions * [1, 1.2, 1] + rng.normal(0, 0.02, (16, 3))
    further = np.isclose(
        np.linalg.norm(square.positions[:, None] - square.positions, axis=2), 2**0.5
    )
    hamiltonian = models.t_v(lattices.Lattice("bent", square.kappa + 0.3 * further, places), 4)
    assert hamiltonian.constant == 24


def test_a_preset_can_be_pickled():
    assert "in_plane_order" in pickle.loads(pickle.dumps(models.zeeman(RING, 2, 1))).observables


COMMANDS = {
    "t_v": (["--v", 1], "charge_order"),
    "su_n": (["--u", 2, "--set", "flavours=3"], "spin_order"),
    "kondo": (["--set", "j=1"], "f_spin_order"),
    "anderson": (["--u", 2, "--v", 1], "f_density"),
    "kane-mele": (["--u", 2, "--set", "spin-orbit=0.1"], "in_plane_order"),
    "ssh": (["--omega", 1, "--g", 0.3], "hops"),
    "zeeman": (["--u", 2, "--set", "field=1"], "magnetisation"),
}


@pytest.mark.parametrize(("model",), slow_but([("kondo",)], [(each,) for each in COMMANDS]))
def test_from_the_command_line(command, model):
    couplings, name = COMMANDS[model]
    words = ["run", "honeycomb:2", "--model", model, *couplings, "--beta", 1, "--nt", 8]
    words += ["--thermalisation", 5, "--threads", 1]
    assert f"\n{name}" in command(*words, "--length", 10, "--plot", "run.png", "--export", "out")
    assert np.loadtxt("out/energy.txt")[1] == pytest.approx(qmc.load("run.h5")["energy"].mean)
    assert "20 of 20" in command(*words, "--length", 20, "--resume")
    report = json.loads(command("summary", "run.h5", "--json"))
    assert report[name]["mean"] == pytest.approx(qmc.load("run.h5")[name].mean.real)
