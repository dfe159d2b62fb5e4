"""The weight and the estimators on single fields, against products in the whole Fock space."""

import itertools

import numpy as np
import pytest
from many_body import Space
from scipy.linalg import expm

from fastudt import hubbard, lattices, qmc
from fastudt.hubbard._measure import setup as hubbard_setup
from fastudt.qmc._measure import neighbours
from fastudt.qmc._measure.meters import DISPLACED, EQUAL_TIMES
from fastudt.qmc._moves.samplers import Configuration, snapshots_of
from fastudt.qmc._moves.trajectory import move
from fastudt.qmc._setup import HamiltonianSetup, settings_for

HOP, Z, PATH = np.array([[0, 1], [1, 0]]), [[[1]], [[-1]]], lattices.chain(3, False).kappa
TWISTED, SITES = lattices.chain(3, twist=0.9).kappa, [[0], [1], [2]]
BONDS, CURRENT = [(0, 1), (1, 2)], np.array([[0.3, 1j], [-1j, 0]])
MODELS = {  # kappas, mu, terms as (sites, matrices, constant, strength), and the determinants
    "alike": ([PATH] * 3, 0.3, [(SITES, 1, -1.5, 0.7)], 1),
    "holes": ([PATH] * 2, 0, [(SITES, Z, 0, -1)], 1),
    "holes in a field": ([PATH + np.eye(3), PATH - np.eye(3)], 0, [(SITES, Z, 0, -1)], 1),
    "apart": ([PATH] * 2, 0.4, [(SITES, Z, 0, [-1, 0, -2])], 2),
    "conjugates": ([TWISTED, TWISTED.conj()], 0.4, [(SITES, Z, 0, 1)], 1),
    "conjugate holes": ([PATH] * 2, 0, [(SITES, Z, 0, -1), (SITES, 1, -1, 0.5)], 1),
    "another gauge": ([PATH, -PATH], 0.2, [(SITES, 1, -1, -1)], 1),
    "real beside complex": ([TWISTED, PATH, PATH], 0.1, [(SITES, 1, 0, -0.6)], 2),
    "bonds": ([PATH], 0.3, [(BONDS, HOP, 0, -1)], 1),
    "currents and sites": ([PATH] * 2, 0.2, [(BONDS, CURRENT, 0.2, 0.4), ([[1]], Z, 0, -1)], 2),
    "a matrix": (
        [PATH] * 2,
        0.5,
        [(SITES, 1, -1, [[1, 0.8, 0], [0.8, -0.5, 0.3], [0, 0.3, 1]])],
        1,
    ),
}
OWN = (BONDS, np.array([[0.5, 1 + 1j], [0.2, -1]]), 0.3j)  # neither Hermitian nor diagonal


def setup_of(name, beta, nt, method=None, **options):
    kappas, mu, terms, _ = MODELS[name]
    squares = [qmc.Square(qmc.Operators(*term[:3]), term[3]) for term in terms]
    hamiltonian, own = qmc.Hamiltonian(kappas, squares, mu=mu), qmc.Operators(*OWN)
    observables = {"mean": qmc.Mean(own), "product": qmc.Product(own), "decay": qmc.Correlator(own)}
    observables["hop"] = qmc.Custom(lambda g: -(1 + 0j) * g[-1, 1, 0])
    settings = settings_for(hamiltonian, method, 0)
    return HamiltonianSetup(hamiltonian, beta, nt, settings, observables, **options)


def slices_of(name, space, step, psi):
    """Operators on one site act first, and then the others in their order. All are traceless."""
    kappas, mu, terms, _ = MODELS[name]
    operators = [
        (len(row) > 1, space.bilinear(row, *term[1:3])) for term in terms for row in term[0]
    ]
    operators = [(is_later, o - o.diagonal().mean() * space.one) for is_later, o in operators]
    hop = expm(-step * (space.kinetic(kappas) - mu * space.bilinear(range(3), np.eye(3))).toarray())
    for row in psi:
        product = hop
        for index in sorted(range(len(row)), key=lambda i: operators[i][0])[::-1]:
            product = product @ expm(row[index] * operators[index][1].toarray())
        yield product


def exact_values(name, space, slices):
    """Each times the weight. Equal times are averaged, and the source is time 0."""
    kappas, _, terms, _ = MODELS[name]
    nt, own = len(slices), [space.bilinear(row, *OWN[1:]).toarray() for row in OWN[0]]
    chain = [
        np.linalg.multi_dot(
            [*slices[t - 1 :: -1][:t], *slices[: t - nt - 1 : -1], np.eye(len(own[0]))]
        )
        for t in range(nt)
    ]
    state, energy = np.mean(chain, axis=0), space.kinetic(kappas)
    for sites, matrices, constant, strength in terms:
        each = [space.bilinear(row, matrices, constant) for row in sites]
        couplings = strength if np.ndim(strength) == 2 else np.diag(np.ones(len(each)) * strength)
        energy = energy + sum(
            couplings[i][j] * each[i] @ each[j] for i, j in np.ndindex(len(each), len(each))
        )

    def product(first, last):
        return np.linalg.multi_dot([np.eye(len(state))] * 2 + slices[first:last][::-1])

    return np.trace(state), {
        "energy": np.trace(state @ energy),
        "mean": np.array([np.trace(state @ a) for a in own]),
        "product": np.array([[np.trace(state @ a @ b.conj().T) for b in own] for a in own]),
        "hop": np.trace(state @ (space.c[-1][0].T @ space.c[-1][1])),
        "decay": np.array(
            [
                [
                    [np.trace(product(t, nt) @ a @ product(0, t) @ b.conj().T) for b in own]
                    for a in own
                ]
                for t in range(nt + 1)
            ]
        ),
    }


def measured(meters, weight, phi, is_swept=False):
    """The sum of the phases, and every value times its phase; as means over all random choices."""
    greens = weight.greens(phi)
    seen, count = snapshots_of(weight, phi, greens, 1) if is_swept else None, 60
    if not is_swept:
        count = len(neighbours._shared(weight, phi, greens)[2]) or 1
    drawn = [Configuration(weight, phi, seen, (each + 0.5) / count) for each in range(count)]
    found = {}
    for meter in [each for each in meters if each.group in (EQUAL_TIMES, DISPLACED)]:
        meter._origins = 1
        layout = meter.shelf.layout
        values = np.mean([meter.measure(each, 0).values for each in drawn], axis=0)
        for name, kind in meter.shelf.kinds.items():
            array = layout.unpack(values[None], name)[0]
            found[name] = values[0], array @ [1, 1j] if kind == "complex" else array
    return found


@pytest.mark.parametrize("name", MODELS)
def test_weight_and_wick_in_one_field(monkeypatch, rng, name):
    monkeypatch.setattr(neighbours, "RARE", 1e-30)
    setup = setup_of(name, 0.9, 3, "hmc")
    weight, space = setup.weight, Space(len(MODELS[name][0]), 3)
    assert len(weight.matrices()) == MODELS[name][3]
    weight = setup.weight = weight.with_offsets(0 * weight.offsets)
    ratios = []
    for phi in weight.fields.widths * rng.normal(size=(2, 3, len(weight.offsets))):
        total, exact = exact_values(name, space, list(slices_of(name, space, 0.3, weight.psi(phi))))
        ratios.append(np.exp(weight.log_weight(phi)) / total)
    assert ratios[0] == pytest.approx(ratios[1]) and ratios[0] == pytest.approx(abs(ratios[0]))
    found = measured(setup.meters(None), weight, phi)
    for key, want in exact.items():
        assert found[key][1] == pytest.approx(
            (want.real if key == "energy" else want) / abs(total)
        ), key


@pytest.mark.parametrize("name", ["apart", "bonds", "conjugates", "another gauge"])
@pytest.mark.parametrize("is_swept", [False, True])
def test_the_sum_over_all_fields_is_exact_with_neighbours(monkeypatch, name, is_swept):
    """So sharing with them leaves no bias. Here most flips count as rare or as far better."""
    monkeypatch.setattr(neighbours, "_rarity", lambda _: 0.9)
    flips_of = neighbours._flips_of
    monkeypatch.setattr(
        neighbours, "_flips_of", lambda w: (f := flips_of(w))._replace(norms=0 * f.norms)
    )
    setup, space = setup_of(name, 1.6, 2), Space(len(MODELS[name][0]), 3)
    weight, meters, sizes = setup.weight, setup.meters(None), setup.weight.fields.sizes
    meters = meters[: 3 - is_swept]
    got, want, has_shared = {}, {}, False
    for signs in itertools.product([-1, 1], repeat=2 * len(sizes)):
        phi = sizes * np.reshape(signs, (2, -1))
        total, exact = exact_values(name, space, list(slices_of(name, space, 0.8, weight.psi(phi))))
        for key, (phase, value) in measured(meters, weight, phi, is_swept).items():
            has_shared |= abs(phase - total.real / abs(total)) > 0.1
            got[key] = got.get(key, 0) + abs(total) * np.append(phase, value)
            want[key] = want.get(key, 0) + np.append(total, exact.get(key, value * abs(total)))
    assert has_shared
    for key in ("energy", "mean", "product", "hop", "decay")[: 5 - is_swept]:
        assert got[key] == pytest.approx(want[key].real if key == "energy" else want[key]), key


def summed_over_all_fields(setup):
    """Every stored number of every meter, as a mean over the fields and the random choices."""
    weight, meters, total = setup.weight, setup.meters(None), 0
    active = np.flatnonzero(weight.fields.sizes)
    for signs in itertools.product([-1, 1], repeat=weight.nt * len(active)):
        phi = np.zeros((weight.nt, len(weight.offsets)))
        phi[:, active] = weight.fields.sizes[active] * np.reshape(signs, (weight.nt, -1))
        greens = weight.greens(phi)
        count = len(neighbours._shared(weight, phi, greens)[2]) or 1
        for draw in (np.arange(count) + 0.5) / count:
            drawn = Configuration(weight, phi, None, draw)
            values = np.concatenate([meter.measure(drawn, 0).values for meter in meters])
            total += np.exp(weight.log_weight(phi).real) * values / count
    return total


@pytest.mark.parametrize("particles", [None, 1])
def test_neighbours_leave_every_built_in_result_as_it_is(monkeypatch, particles):
    """At equal times, in the modes and in time, and in a ground state too."""
    monkeypatch.setattr(hubbard_setup, "origins_for_each_update", lambda *_: 1)
    options = {"particles": 1} if particles else {"mu": 0.4}
    model = hubbard.Model(
        lattices.chain(3, False), [4, 0, 5], 2.4, 4 if particles else 3, basis="spin", **options
    )
    settings = hubbard_setup.settings_for(model, "sweeps", 0, correlators="spin,pair,current")
    flips_of, sums = neighbours._flips_of, []
    monkeypatch.setattr(
        neighbours, "_flips_of", lambda w: (f := flips_of(w))._replace(norms=0 * f.norms)
    )
    for rarity in (1e-30, 0.9):
        monkeypatch.setattr(neighbours, "_rarity", lambda _, rarity=rarity: rarity)
        sums.append(summed_over_all_fields(hubbard_setup.ModelSetup(model, settings)))
    assert sums[1] / sums[0][0] == pytest.approx(sums[0] / sums[0][0], abs=1e-9)
    assert (sums[0] != sums[1]).mean() > 0.3


@pytest.mark.parametrize("nt", [1, 2, 5])
def test_a_flip_of_a_phonon_keeps_its_own_action(rng, nt):
    hamiltonian = qmc.Hamiltonian([[0]], [qmc.Phonons(qmc.Operators([0], 1, -1), 0.7, 1)])
    fields = HamiltonianSetup(hamiltonian, 1, nt, settings_for(hamiltonian, None, 0)).weight.fields
    phi = rng.normal(size=(nt, 1))
    flipped = phi + fields.reflections(phi) * (np.arange(nt) == 0)[:, None]
    assert fields.action(flipped) == pytest.approx(fields.action(phi)) and flipped[0] != phi[0]


@pytest.mark.filterwarnings("ignore::fastudt.AccuracyWarning")
@pytest.mark.parametrize("is_shared", [False, True])
def test_an_estimate_has_no_pole_at_a_zero_of_the_determinant(monkeypatch, is_shared):
    """Without its neighbours, it grows as the inverse square of the distance."""
    if not is_shared:
        monkeypatch.setattr(neighbours, "_rarity", lambda _: 1e-300)
    moments, hops = qmc.Operators(range(4), Z), qmc.Operators([(0, 1), (2, 3)], HOP)
    hamiltonian = qmc.Hamiltonian(lattices.chain(4), [qmc.Square(moments, -2)])
    own = {"product": qmc.Product(hops), "decay": qmc.Correlator(hops)}
    setup = HamiltonianSetup(hamiltonian, 10, 12, settings_for(hamiltonian, "hmc", 0), own)
    weight, meters = setup.weight, setup.meters(None)[1:]
    (matrix,), fields = weight.matrices(), np.random.default_rng(0).normal(0, 2, (500, 12, 4))
    signs = np.array([np.cos(matrix.logdet(each).imag) for each in fields])
    start, end = fields[signs.argmin()], fields[signs.argmax()]
    assert signs.min() < 0
    for _ in range(45):
        middle = (start + end) / 2
        start, end = (middle, end) if np.cos(matrix.logdet(middle).imag) < 0 else (start, middle)
    far, near = (
        max(
            abs(m.measure(Configuration(weight, end + distance * fields[0]), 0).values).max()
            for m in meters
        )
        for distance in (1e-3, 1e-4)
    )
    assert near / far < 2 if is_shared else near / far > 50


@pytest.mark.parametrize("strength", [-1.3, 0.8])
@pytest.mark.parametrize(
    ("matrices", "constant", "is_exact"),
    [
        (Z, 0, True),
        ([[[0.5]], [[-0.5]]], 0, True),
        (1, -1, True),
        (1, 0, True),
        ([[[1]], [[2]]], -1, False),
    ],
)
def test_a_field_has_two_values_only_where_that_is_exact(matrices, constant, is_exact, strength):
    hamiltonian = qmc.Hamiltonian(
        [[0]], [qmc.Square(qmc.Operators([0], matrices, constant), strength)]
    )
    fields = HamiltonianSetup(hamiltonian, 1, 4, settings_for(hamiltonian, None, 0)).weight.fields
    levels = Space(2, 1).bilinear([0], matrices, constant).diagonal()
    assert bool(fields.sizes[0]) == is_exact
    if is_exact:
        excess = levels - levels.mean()
        got = np.cosh(fields.mix(fields.sizes) * excess) * np.exp(fields.biases * excess)
        assert got == pytest.approx(np.exp(-strength * (levels**2 - levels.mean() ** 2) / 4))


@pytest.mark.parametrize("name", MODELS)
def test_trajectories_keep_the_energy_to_second_order(rng, name):
    weight = setup_of(name, 1, 5, "hmc").weight
    phi, momentum = (
        weight.fields.widths * rng.normal(size=(5, 1)),
        rng.normal(size=(5, len(weight.offsets))),
    )

    def energy(phi, momentum):
        return (
            weight.fields.action(phi) - weight.log_weight(phi).real + np.square(momentum).sum() / 2
        )

    coarse, fine = (
        move(weight, phi, momentum, steps, 0.1, "leapfrog", True, False) for steps in (8, 16)
    )
    assert coarse[2] == pytest.approx(energy(*coarse[:2]) - energy(phi, momentum), abs=1e-9)
    assert coarse[2] / fine[2] == pytest.approx(4, rel=0.1)
