"""Simulations against exact diagonalisation at the same time step."""

import numpy as np
import pytest
from fock import Fock
from samples import slow_but

from fastudt import hubbard, lattices
from fastudt.hubbard._measure.measurement import measure_greens
from fastudt.hubbard._models.model import coupling_of

RING, PATH = lattices.chain(4).kappa, lattices.chain(3, False).kappa
FLUX = lattices.chain(3).kappa * np.exp(0.4j * np.sign(np.subtract.outer(range(3), range(3))))
BOTH = ("spin", "charge")
# kappa, u, beta, nt, mu, bases
WARM = {
    "half filled": (RING, 2, 1.5, 8, 0, BOTH),
    "doped": (lattices.chain(3).kappa, 2, 1.5, 8, 0.4, BOTH),
    "attractive": (PATH, -2, 1.5, 8, -0.5, BOTH),
    "mixed": (PATH, [2, 0, -1.5], 1.5, 8, 0.2, BOTH),
    "flux": (FLUX, 2, 1.5, 8, 0.2, ("spin",)),
}
HARD = {
    "cold ring": (RING, 4, 8, 48, 0, BOTH),
    "strong dimer": (lattices.chain(2).kappa, 18, 1, 16, 0, ("spin",)),
    "strong ring": (RING, 10, 5, 50, 0, ("spin",)),
    "impurity": (PATH, [0, 6, 0], 6, 48, 0, ("spin",)),
    "dilute pairs": (RING, -4, 6, 48, -0.6, ("charge",)),
}


def cases(table):
    return [(n, m, b) for n, (*_, bases) in table.items() for m in ("hmc", "sweeps") for b in bases]


def exact_values(model, with_correlators):
    fock = Fock(model.kappa, model.u, model.beta, model.nt, model.mu).interacting()
    values = fock.observables() | fock.correlations()
    if with_correlators:
        values["one_body"] = fock.one_body(model.modes)
    return {name: np.real(value) for name, value in values.items()}


def pulls(results, exact):
    return {
        name: abs(results[name].mean - value) / np.maximum(results[name].error, 1e-9)
        for name, value in exact.items()
    }


def model_of(case, basis):
    kappa, u, beta, nt, mu, _ = case
    return hubbard.Model(kappa, u, beta, nt, basis=basis, mu=mu)


QUICK = [("doped", "hmc", "charge"), ("mixed", "sweeps", "spin"), ("half filled", "sweeps", "spin")]


@pytest.mark.parametrize(("name", "method", "basis"), slow_but(QUICK, cases(WARM)))
def test_every_observable(name, method, basis):
    model = model_of(WARM[name], basis)
    results = hubbard.simulate(model, 1200, method, thermalisation=50, correlators_every=1)
    exact = exact_values(model, True)
    assert not results.cautions.keys() & {"energy", "density"}
    assert len(results.cautions) <= 3
    for key, pull in pulls(results, exact).items():
        assert np.max(pull) < 4.5, key
        share = 0.15 if "susceptibility" in key else 0.08
        assert np.max(results[key].error) < share * np.max(abs(exact[key])), key


MOMENTS = [(name, method) for name in ("strong dimer", "cold ring") for method in ("hmc", "sweeps")]


@pytest.mark.parametrize(("name", "method"), slow_but(MOMENTS[1:2], MOMENTS))
def test_local_moments_do_not_stick(name, method):
    model = model_of(HARD[name], "spin")
    results, exact = hubbard.simulate(model, 1500, method), exact_values(model, False)
    for key in ("energy", "double_occupancy", "spin", "charge"):
        assert key not in results.cautions and np.max(pulls(results, exact)[key]) < 4, key
    assert results["double_occupancy"].error < 0.003 and results["spin"].error.max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method", "basis"), cases(HARD))
def test_errors_match_the_scatter_between_seeds(name, method, basis):
    model = model_of(HARD[name], basis)
    runs = [hubbard.simulate(model, 3000, method, seed) for seed in range(100, 106)]
    exact = exact_values(model, False)
    for key in exact:
        quiet = [pulls(run, exact)[key] for run in runs if key not in run.cautions]
        assert len(quiet) >= (5 if key in ("energy", "double_occupancy") else 2), key
        assert np.mean(np.sum(np.square(quiet), axis=0)) < 15 + 2 * len(quiet), key
    assert max(run["double_occupancy"].error for run in runs) < 0.004


@pytest.mark.parametrize("method", ["hmc", "sweeps"])
def test_free_fermions_and_their_spectrum(method):
    lattice = lattices.chain(6, False)
    results = hubbard.simulate(hubbard.Model(lattice, 0, 20, 80, mu=0.1), 8, method, 0, 0)
    energies = -np.linalg.eigvalsh(lattice.kappa) - 0.1
    assert results["density"].mean == pytest.approx(2 * np.mean(1 / (1 + np.exp(20 * energies))))
    assert results["energy"].error < 1e-12 and not results.cautions
    for mode, energy in enumerate(energies):
        mass = results.effective_mass("one_body", mode)
        assert not (abs(mass.mean - energy) > 3 * mass.error + 1e-9).any()
        assert (mass.error < 1e-5).sum() > 30
        assert results.gap("one_body", mode).mean == pytest.approx(abs(energy), 1e-5)
    gap = energies[2] - energies[3]
    assert results.gap("exciton").mean == pytest.approx(gap, 1e-6)
    assert results.effective_mass("exciton").mean[1:39] == pytest.approx(gap, 1e-6)


@pytest.mark.slow
def test_the_gap_of_the_interacting_dimer():
    """A particle in the upper mode of the half-filled dimer has one energy."""
    model = hubbard.Model(lattices.chain(2), 2, 6, 60, basis="spin")
    results = hubbard.simulate(model, 10000, "sweeps", correlators_every=1)
    gap, mass = results.gap("one_body", 0, (0, 1.5)), results.effective_mass("one_body", 0)
    exact = np.sqrt(1 + 4) - 1
    assert abs(gap.mean - exact) < 4 * gap.error < 0.12
    assert abs(mass.mean[1] - exact) < 4 * mass.error[1] < 0.12


@pytest.mark.slow
def test_the_exciton_is_that_of_the_operator_and_ignores_the_numbering(rng):
    model = hubbard.Model(PATH + np.diag([0.2, 0, -0.4]), 2, 1.5, 8, basis="spin", mu=0.3)
    fock = Fock(model.kappa, 2, 1.5, 8, 0.3).interacting()
    raising = np.outer(*model.modes[:, :2].T)
    exact = fock.correlator(fock.operator(np.kron(np.eye(2), (raising - raising.T) / 2)))
    got = hubbard.simulate(model, 1500, "sweeps", correlators_every=1)["exciton"]
    assert (abs(got.mean - exact) < 4 * got.error).all() and got.error.max() < 0.01
    kappa, order, phi = lattices.chain(6).kappa, rng.permutation(6), rng.normal(size=(8, 6))
    values = []
    for sites in (np.arange(6), order):
        model = hubbard.Model(kappa[np.ix_(sites, sites)], 2, 1.5, 8)
        greens = coupling_of(model).greens(phi[:, sites])
        values.append(measure_greens(model, phi[:, sites], greens)["measurements/exciton"])
    assert np.allclose(*values, 0, 1e-12)
    with pytest.warns(UserWarning, match="give modes"):
        hubbard.exciton(model)


def test_structure_factors_and_projections():
    model = hubbard.Model(lattices.chain(4), 4, 2, 16, basis="spin")
    results, signs = hubbard.simulate(model, 1500, "sweeps", correlators=()), (-1.0) ** np.arange(4)
    factor = results.structure_factor("spin", [[np.pi], [0]])
    staggered = results.project("spin", np.outer(signs, signs) / 4)
    assert (factor.mean[0], factor.error[0]) == pytest.approx((staggered.mean, staggered.error))
    assert factor.mean[0] > 3 * factor.mean[1] > 0
    with pytest.raises(ValueError, match="no positions"):
        hubbard.simulate(hubbard.Model(RING, 1, 1, 4), 4, "sweeps").structure_factor("spin", 1)
    with pytest.raises(KeyError, match="this run has phase, energy"):
        results["magnetisation"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"length": 0}, "length"), ({"method": "bss"}, "method"), ({"thermalisation": -1}, "therm")],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        hubbard.simulate(hubbard.Model(RING, 1, 1, 4), **{"length": 5} | options)
