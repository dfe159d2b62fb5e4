"""Runs of Hamiltonians against exact diagonalisation, and what their results offer."""

import itertools
import pickle

import numpy as np
import pytest
from many_body import Space, Thermal, assert_near
from samples import slow, slow_but

from fastudt import hubbard, lattices, qmc

HOP, Z = [[0, 1], [1, 0]], [[[1]], [[-1]]]
RING, PATH, TWISTED = lattices.chain(4), lattices.chain(3, False), lattices.chain(3, twist=0.9)
MODELS = {  # a kappa for each flavour, mu, and terms as (sites, matrices, constant, strength)
    "two terms on sites": ([PATH] * 2, 0.4, [([0, 1, 2], Z, 0, -1), ([0, 2], 1, -0.7, 0.5)]),
    "uneven powers": ([TWISTED, PATH, PATH], 0.3, [([0, 1, 2], 1, -1.5, -0.4)]),
    "doped phases": ([PATH] * 3, 1.5, [([0, 1, 2], 1, -1.5, 0.6)]),
    "currents": ([TWISTED] * 2, 0.2, [([(0, 1), (1, 2), (2, 0)], [[0, 1j], [-1j, 0]], 0, -0.3)]),
}
CASES = [(name, method) for name in MODELS for method in ("sweeps", "hmc")]


def hamiltonian_of(kappas, mu, terms):
    return qmc.Hamiltonian(kappas, [qmc.Square(qmc.Operators(*t[:3]), t[3]) for t in terms], mu=mu)


def energy_of(space, kappas, terms):
    squares = [(t[3], space.bilinear(np.atleast_1d(row), *t[1:3])) for t in terms for row in t[0]]
    return sum((s * o @ o for s, o in squares), space.kinetic([each.kappa for each in kappas]))


@pytest.mark.parametrize(("name", "method"), slow_but([CASES[0], CASES[4]], CASES))
def test_against_exact_diagonalisation(name, method):
    kappas, mu, terms = MODELS[name]
    space, forward = Space(len(kappas), 3), qmc.Operators([(1, 0), (2, 1)], [[0, 1], [0, 0]])
    energy, hops = (
        energy_of(space, kappas, terms),
        [space.bilinear(each, [[0, 1], [0, 0]]) for each in [(1, 0), (2, 1)]],
    )
    exact = Thermal(space, energy, 1.5, mu)
    observables = {
        "mean": qmc.Mean(forward),
        "product": qmc.Product(forward),
        "decay": qmc.Correlator(forward),
    }
    observables["holes"] = qmc.Custom(lambda g: g[:, 1, 1])
    length = 3000 if method == "sweeps" else 1500
    results = qmc.simulate(
        hamiltonian_of(kappas, mu, terms), 1.5, 30, length, observables, method=method, threads=1
    )
    assert_near(results["energy"], exact.mean(energy), 0.04, 0.01)
    assert_near(results["mean"], [exact.mean(each) for each in hops], 0.02, 0.02)
    assert_near(results["product"], [[exact.mean(a @ b.T) for b in hops] for a in hops], 0.03, 0.02)
    assert_near(results["holes"], [1 - exact.mean(n[1]) for n in space.n], 0.02, 0.003)
    times = np.linspace(0, 1.5, 31)
    decay = np.mean([exact.correlator(each, each, times).real for each in hops], axis=0)
    assert_near(results["decay"], decay[:-1], 0.03, 0.02)
    assert_near(results.susceptibility("decay"), np.trapezoid(decay, times), 0.03, 0.02)


@pytest.mark.parametrize("particles", [(2, 0), *slow((2, 1), (4, 1), 2)])
def test_ground_states_with_any_particles(particles):
    chain, terms = lattices.chain(4, False), [([0, 1, 2, 3], Z, 0, -1.5)]
    space, number = Space(2, 4), qmc.Operators(range(4), [[[0]], [[1]]])
    observables = {
        "down": qmc.Mean(number, np.ones(4)),
        "holes": qmc.Custom(lambda g: g[1].trace()),
    }
    results = qmc.simulate(
        hamiltonian_of([chain] * 2, 0, terms), 8, 160, 1500, observables, 0, particles, threads=1
    )
    lowest = np.linalg.eigvalsh(space.sector(energy_of(space, [chain] * 2, terms), particles))[0]
    assert_near(results["energy"], lowest, 0.02, 0.01)
    down = np.ravel(particles)[-1]
    assert (results["down"].mean, results["holes"].mean) == pytest.approx((down / 4, 4 - down))


@pytest.mark.parametrize("kind", ["local", *slow("matrix", "phonons")])
def test_an_operator_that_is_not_centred(kind):
    """Full and empty sites are nearly degenerate, with a high barrier between them."""
    number, space, kappa, mu = qmc.Operators([0, 1], 1), Space(2, 2), 0.3 * np.array(HOP), -5.95
    terms = {"local": qmc.Square(number, -3), "matrix": qmc.Square(number, -3 * np.eye(2))}
    energy = space.kinetic(kappa) - 3 * sum(space.density(x) @ space.density(x) for x in (0, 1))
    if kind == "phonons":  # with no hopping they are that square, and two free oscillators
        terms[kind], kappa = qmc.Phonons(number, 2, 24**0.5), 0 * kappa
        energy = energy - space.kinetic(0.3 * np.array(HOP)) + 2 / np.tanh(4) * space.one
    exact = Thermal(space, energy, 4, mu)
    results = qmc.simulate(qmc.Hamiltonian(kappa, [terms[kind]], mu=mu), 4, 80, 1500, threads=1)
    assert_near(results["density"], exact.mean(space.density(0)), 0.05)
    assert_near(results["energy"], exact.mean(energy), 0.6, 0.05)


def test_a_function_must_not_turn_complex():
    calls = itertools.count()
    own = {"own": qmc.Custom(lambda g: g[0, 0, 0] * (1j if next(calls) > 20 else 1))}
    with pytest.raises(ValueError, match="'own' has changed from real to complex"):
        qmc.simulate(qmc.Hamiltonian(RING), 1, 4, 30, own, thermalisation=0)


def test_free_fermions_in_momentum_space():
    """A ring has a class for each distance, and a Lindhard function."""
    ring, number = lattices.chain(6), qmc.Operators(range(6), 1, -0.5)
    observables = {"charge": qmc.Product(number), "waves": qmc.Correlator(number)}
    results = qmc.simulate(
        qmc.Hamiltonian(ring, flavours=1), 2, 8, 4, observables, thermalisation=0
    )
    levels = -2 * np.cos(np.pi / 3 * np.arange(6))
    filled, times = 1 / (1 + np.exp(2 * levels)), np.arange(8)[:, None] / 4
    want = (filled * np.roll(1 - filled, 1) * np.exp(times * (levels - np.roll(levels, 1)))).mean(
        axis=1
    )
    assert results.correlator("waves", np.pi / 3).mean == pytest.approx(want)
    assert results.structure_factor("charge", np.pi / 3).mean == pytest.approx(want[0])
    assert results.cautions == {} and len(results.momenta()) == 6
    assert results._records[0].series["own_displaced"].shelf.layout.size == 1 + 9 * 4
    spectrum = results.spectrum("waves", np.pi)
    assert spectrum.omega.max() > 4 and spectrum.weight @ np.gradient(spectrum.omega) > 0.2
    assert results.to_xarray()["waves"].dims == ("time",)
    with pytest.raises(ValueError, match="charge is not a Correlator"):
        results.correlator("charge")
    with pytest.raises(ValueError, match="waves is a Correlator"):
        results.structure_factor("waves", 0)


def test_a_term_that_breaks_a_symmetry_keeps_its_pairs_apart():
    number = qmc.Operators(range(4), 1, -1)
    hamiltonian = qmc.Hamiltonian(RING, [qmc.Square(number, [-3, 0, 0, 0])])
    local = qmc.simulate(hamiltonian, 1, 10, 300, {"charge": qmc.Product(number)})[
        "charge"
    ].mean.diagonal()
    assert local[0] > local[2] + 0.2 and local[1] == local[3] != local[2]


@pytest.fixture(scope="module")
def with_both():
    """Built-in results, and the same as observables of a user's."""
    model, spin = (
        hubbard.Model(RING, 4, 2, 16, basis="spin", mu=-0.5, threads=1),
        qmc.Operators(range(4), np.divide(Z, 2)),
    )
    own = {"pairs": qmc.Custom(lambda g: np.mean((1 - g[0].diagonal()) * (1 - g[1].diagonal())))}
    own |= {"moments": qmc.Product(spin), "decay": qmc.Correlator(spin)}
    return hubbard.simulate(model, 1500, "sweeps", observables=own)


def test_observables_of_the_hubbard_model(with_both):
    results = with_both
    pairs = [
        (results[a], results[b]) for a, b in (("pairs", "double_occupancy"), ("moments", "spin"))
    ]
    pairs += [(results.correlator("decay", np.pi), results.correlator("spin", np.pi))]
    for own, built_in in pairs:
        errors = np.hypot(own.error, built_in.error)
        assert np.all(abs(own.mean - built_in.mean) < 4 * errors) and np.max(errors) < 0.02
    assert pickle.loads(pickle.dumps(results))["pairs"].mean == results["pairs"].mean
    assert results.to_xarray()["moments"].shape == (4, 4)
    assert results.spectrum("decay", np.pi).omega.max() > 8


def test_derived_errors_have_the_covariance(with_both):
    results, pairs = with_both, with_both["pairs"]
    assert results.derive(lambda r: r["energy"] - r["energy"]).error == 0
    square = results.derive(lambda r: r["pairs"] ** 2)
    assert (square.mean, square.error) == pytest.approx(
        (pairs.mean**2, 2 * pairs.mean * pairs.error), rel=0.3
    )
    # These are of different groups, and of the same fields.
    assert results.derive(lambda r: r["pairs"] - r["double_occupancy"]).error < 0.7 * pairs.error
    ratio = results.derive(
        lambda r: r.correlator("decay", np.pi) / r.structure_factor("spin", np.pi)
    )
    assert ratio.mean.shape == (16,) and abs(ratio.mean[0] - 1) < 4 * ratio.error[0] < 0.1
    with pytest.raises(ValueError, match="not finite"):
        results.derive(lambda r: np.inf * r["pairs"])


@pytest.mark.slow
def test_derived_errors_match_the_scatter_between_seeds():
    spin = qmc.Operators(range(4), Z)
    observables = {"order": qmc.Product(spin, [1, -1, 1, -1]), "decay": qmc.Correlator(spin)}
    hamiltonian = qmc.Hamiltonian(RING, [qmc.Square(spin, -1.5)])
    runs = [
        qmc.simulate(hamiltonian, 1.5, 12, 600, observables, seed, correlators_every=3, threads=1)
        for seed in range(80)
    ]
    for function in (
        lambda r: r.susceptibility("decay", np.pi) / r["order"],
        lambda r: r["energy"] * r["order"],
    ):
        means, errors = np.transpose(
            [(e.mean, e.error) for e in (run.derive(function) for run in runs)]
        )
        assert means.std(ddof=1) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)


def test_a_derived_result_passes_a_caution_on():
    hamiltonian = qmc.Hamiltonian(RING, [qmc.Square(qmc.Operators(range(4), Z), -2)])
    with pytest.warns(UserWarning, match="rests on energy.*too short"):
        qmc.simulate(hamiltonian, 1, 8, 10).derive(lambda r: r["energy"])


ON_SITES, BONDS = qmc.Operators([0, 1], 1), qmc.Operators([(0, 1), (1, 2)], HOP)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qmc.Operators([(0, 0)], HOP), r"sites\[0\] = \[0, 0\] has a site twice"),
        (lambda: qmc.Operators([-1], 1), "whole numbers from 0 up"),
        (lambda: qmc.Operators([0], HOP), "must broadcast to"),
        (lambda: qmc.Operators([0], np.nan), "not finite"),
        (lambda: qmc.Square(ON_SITES, 1j), "strength must be real"),
        (lambda: qmc.Square(ON_SITES, [[0, 1], [2, 0]]), "strength is not Hermitian"),
        (lambda: qmc.Square(ON_SITES, [1, 2, 3]), "strength must have shape"),
        (lambda: qmc.Phonons(ON_SITES, 0, 1), "omega"),
        (lambda: qmc.Hamiltonian(HOP, [qmc.Square(BONDS, 1)]), r"terms\[0\] has the site 2"),
        (
            lambda: qmc.Hamiltonian(HOP, [qmc.Square(qmc.Operators([0], 1j), 1)]),
            r"terms\[0\].*not Hermitian",
        ),
        (lambda: qmc.Hamiltonian(HOP, [qmc.Square(qmc.Operators([0], 1, 1j), 1)]), "not Hermitian"),
        (
            lambda: qmc.Hamiltonian(HOP, [qmc.Square(qmc.Operators([0], Z), 1)], 3),
            "there are 3 flavours",
        ),
        (lambda: qmc.Hamiltonian(PATH, [qmc.Square(BONDS, np.ones((2, 2)))]), "do not commute"),
        (lambda: qmc.Hamiltonian([HOP, HOP], flavours=3), "kappa has 2 matrices"),
        (lambda: qmc.Hamiltonian([HOP, PATH]), r"kappa\[1\] must have shape"),
        (lambda: qmc.Hamiltonian(HOP, [ON_SITES]), "must be a qmc.Square"),
        (lambda: qmc.Hamiltonian(HOP, observables={"a b": qmc.Mean(ON_SITES)}), "like a variable"),
        (lambda: qmc.Hamiltonian(HOP, observables={"far": qmc.Mean(BONDS)}), "'far'.*the site 2"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": {"energy": qmc.Mean(ON_SITES)}}, "a built-in result has that name"),
        ({"observables": {"own": qmc.Custom(lambda g: g[5])}}, "'own' has raised IndexError"),
        ({"observables": {"own": qmc.Custom(lambda g: np.nan)}}, "'own'.*not finite"),
        ({"observables": {"own": qmc.Custom(lambda g: "text")}}, "'own'.*must hold numbers"),
        ({"particles": (1, 1, 1)}, "one for each flavour"),
        ({"particles": 0}, "must have particles"),
        ({"particles": 1}, "phonons cannot"),
        ({"method": "sweeps"}, r"cannot simulate terms\[0\]"),
    ],
)
def test_bad_runs_leave_no_file(tmp_path, options, message):
    hamiltonian = qmc.Hamiltonian(HOP, [qmc.Phonons(ON_SITES, 1, 1)])
    with pytest.raises(ValueError, match=message):
        qmc.simulate(hamiltonian, 1, 4, 10, output=tmp_path / "run.h5", **options)
    assert list(tmp_path.iterdir()) == []
