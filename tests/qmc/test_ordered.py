"""Errors from weak coupling into order, against exact averages at the same time step."""

import numpy as np
import pytest
from fock import Fock
from many_body import Space, Stepped, order, spins
from samples import HEXAGON

from fastudt import hubbard, lattices, models, qmc

pytestmark = pytest.mark.slow

BETA, NT, SEEDS = 4, 32, range(12)
PAIR, RING, SIX = lattices.chain(2), lattices.chain(4), lattices.chain(6)


def case(hamiltonian, space, free, interaction, **observables):
    """How to run it, and the exact results."""
    number = sum(map(space.density, range(space.nx)))
    exact = Stepped(space, free - hamiltonian.mu * number, interaction, BETA, NT)
    wanted = observables | {"energy": free + interaction, "density": number / space.nx}

    def run(seed):
        return qmc.simulate(hamiltonian, BETA, NT, 1000, seed=seed, threads=1)

    return run, {name: exact.mean(operator) for name, operator in wanted.items()}


def t_v(v):
    space = Space(1, 6)
    excess = [n - space.one / 2 for n in space.n[0]]
    energy = v * sum(excess[x - 1] @ excess[x] for x in range(6))
    parts = space, space.kinetic(SIX.kappa), energy
    return case(models.t_v(SIX, v), *parts, charge_order=order(excess))


def su_n(u):
    space = Space(4, 2)
    excess = [space.density(x) - 2 * space.one for x in range(2)]
    parts = space, space.kinetic(PAIR.kappa), sum(u / 2 * each @ each for each in excess)
    return case(models.su_n(PAIR, u), *parts, spin_order=spins(space, (0, 1)))


def kondo(j):
    space, energy = Space(2, 4), 0
    for c, f in ((0, 1), (2, 3)):
        excess, hop = space.density(f) - space.one, space.bilinear((c, f), [[0, 1], [1, 0]])
        energy = energy + j / 4 * (space.one - hop @ hop) + 2 * excess @ excess
    parts = space, space.kinetic(np.kron(PAIR.kappa, np.diag([1, 0]))), energy
    return case(models.kondo(PAIR, j, 4), *parts, f_spin_order=spins(space, (1, 3)))


def anderson(u):
    space = Space(2, 4)
    kappa = np.kron(PAIR.kappa, np.diag([1, 0])) + np.kron(np.eye(2), [[0, 0.8], [0.8, 0]])
    parts = space, space.kinetic(kappa), u * (space.repulsion(1) + space.repulsion(3))
    return case(models.anderson(PAIR, u, 0.8, mu=0.3), *parts, f_spin_order=spins(space, (1, 3)))


def kane_mele(u):
    space, left = Space(2, 6), np.roll(np.eye(6), 2, axis=0)
    coupling = space.bilinear(range(6), 0.2j * np.multiply.outer([1, -1], left - left.T))
    parts = space, space.kinetic(SIX.kappa) + coupling, u * sum(map(space.repulsion, range(6)))
    orders = {"spin_order": spins(space, range(6)), "in_plane_order": spins(space, range(6), 0)}
    return case(models.kane_mele(HEXAGON, u, 0.2), *parts, **orders)


def zeeman(u):
    space = Space(2, 4)
    moment = sum(space.spin(x)[2] for x in range(4))
    parts = space, space.kinetic(RING.kappa) - 0.5 * moment, u * sum(map(space.repulsion, range(4)))
    orders = {"magnetisation": moment / 4, "in_plane_order": spins(space, range(4), 0)}
    return case(models.zeeman(RING, u, 0.5), *parts, **orders)


def ssh(g):
    """The phonon couples to the dimer's own hop, which is conserved, and so only attracts that."""
    space, kappa = Space(2, 2), 0.05 * PAIR.kappa
    hop = -space.kinetic(PAIR.kappa)
    parts = space, space.kinetic(kappa), -(g**2) / 2 * hop @ hop
    run, exact = case(models.ssh(kappa, 1, g), *parts, hops=hop, bonds=hop @ hop)
    return run, {name: exact[name] for name in ("hops", "bonds")}


def extended(v):
    """The charges order where v is positive, and the ring is full or empty where it is negative."""
    space, between = Space(2, 4), hubbard.interactions.neighbours(RING, v)
    excess = [space.density(x) - space.one for x in range(4)]
    energy = sum(2 * space.repulsion(x) + v * excess[x - 1] @ excess[x] for x in range(4))
    free = space.kinetic(RING.kappa)
    exact = Stepped(space, free - 0.03 * sum(excess), energy, BETA, NT)
    model = hubbard.Model(RING, 2, BETA, NT, mu=0.03, v=between, threads=1)
    wanted = {"energy": free + energy, "density": space.density(0)}
    wanted["double_occupancy"] = space.n[0][0] @ space.n[1][0]

    def run(seed):
        return hubbard.simulate(model, 500, seed=seed, correlators=())

    return run, {name: exact.mean(operator) for name, operator in wanted.items()}


def assert_true_errors(rows):
    """Each row has a deviation, its error, and whether it has a caution."""
    misses, errors, cautioned = np.array(rows).T
    is_noisy = errors > 1e-7
    assert abs(misses[~is_noisy & (cautioned == 0)]).max(initial=0) < 1e-6
    pulls = (misses / np.maximum(errors, 1e-7))[is_noisy & (cautioned == 0)]
    assert cautioned[is_noisy].mean() <= 0.1
    assert abs(pulls).max() < 5
    assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=0.3)


GRID = {
    t_v: (1, 2, 4),
    su_n: (2, 6, 10),
    kondo: (0.5, 1.5, 4),
    anderson: (2, 5, 8),
    kane_mele: (2, 5, 8),
    zeeman: (2, 4, 7),
    ssh: (0.3, 0.7, 2),
    extended: (-2, 0.5, 2),
}


@pytest.mark.parametrize("preset", GRID)
def test_errors_hold_into_order(preset):
    rows = []
    for run, exact in map(preset, GRID[preset]):
        for results in map(run, SEEDS[:: 1 + 2 * (preset is extended)]):  # it is tempered
            for name, want in exact.items():
                mean, error = np.sum(results[name].mean).real, np.sum(results[name].error)
                assert error < 0.15 * max(abs(want), 1 + 2 * (name == "energy")), name
                rows.append((mean - want, error, name in results.cautions))
    assert_true_errors(rows)


def test_cold_moments_in_a_weak_field():
    """Two values of the whole spin matter, and a start leads to either by chance."""
    chain, space = lattices.chain(4, False), Space(2, 4)
    moment, rows = sum(space.spin(x)[2] for x in range(4)), []
    parts = space.kinetic(chain.kappa) - 0.3 * moment, 8 * sum(map(space.repulsion, range(4)))
    want = Stepped(space, *parts, 16, 128).mean(moment / 4)
    for seed in range(4):
        results = qmc.simulate(models.zeeman(chain, 8, 0.3), 16, 128, 1000, seed=seed, threads=1)
        found = results["magnetisation"]
        rows.append(
            ((found.mean - want) / found.error, found.error, "magnetisation" in results.cautions)
        )
    pulls, errors, cautioned = np.transpose(rows)
    assert abs(pulls).max() < 4.5 and np.median(errors) < 0.03 and cautioned.mean() <= 0.25


@pytest.mark.parametrize(("u", "basis"), [(4, "spin"), (7, "spin"), (-4, "charge")])
def test_sixteen_interacting_sites(u, basis):
    """Four rings that no hop joins. From this size on, a strong field has all three spin axes."""
    kappa, signs = np.kron(np.eye(4), RING.kappa), np.tile([1, -1], 8)
    model, rows = hubbard.Model(kappa, u, BETA, NT, basis=basis, threads=1), []
    fock = Fock(RING.kappa, u, BETA, NT, 0).interacting()
    weights = np.kron(np.eye(4), np.ones((4, 4))) * np.outer(signs, signs) / 16
    exact = {name: np.real(array) for name, array in fock.correlations().items()}
    for seed in range(20):
        results = hubbard.simulate(model, 1000, "sweeps", seed)
        found = {name: results.project(name, weights) for name in exact}
        wanted = {name: 4 * (array * weights[:4, :4]).sum() for name, array in exact.items()}
        found["spin_correlator"] = results.susceptibility("spin")
        wanted["spin_correlator"] = exact["spin_susceptibility"][0, 0]
        found["energy"], wanted["energy"] = results["energy"], 4 * fock.observables()["energy"].real
        rows += [(e.mean - wanted[k], e.error, k in results.cautions) for k, e in found.items()]
        assert found["spin"].error < 0.03 and found["energy"].error < 0.01 * abs(wanted["energy"])
    assert_true_errors(rows)
