"""Ground states of the Hubbard model, against exact diagonalisation."""

import json

import numpy as np
import pytest
from fock import Fock
from samples import slow_but
from scipy.linalg import null_space

from fastudt import hubbard, lattices

RING, PATH = lattices.chain(4).kappa, lattices.chain(3, False).kappa
FLUX = lattices.chain(3).kappa * np.exp(0.4j * np.sign(np.subtract.outer(range(3), range(3))))
STAR = np.pad([[0.0, 1, 1, 1]], [(0, 3), (0, 0)])
# kappa, u, particles, basis
CASES = {
    "open shell": (RING, 3, 2, "spin"),
    "open shell, charge": (RING, 2, 2, "charge"),
    "dilute": (RING, 3, 1, "spin"),
    "doped, charge": (PATH, 0.8, 2, "charge"),
    "attractive": (PATH, -3, 1, "charge"),
    "flux": (FLUX, 2, 1, "spin"),
    "unequal sublattices": (STAR + STAR.T, 3, 2, "spin"),
}


RUNS = [(name, method) for name in CASES for method in ("hmc", "sweeps")]
QUICK = [("open shell, charge", "hmc"), ("dilute", "sweeps")]


@pytest.mark.parametrize(("name", "method"), slow_but(QUICK, RUNS))
def test_the_middle_of_a_projection(name, method):
    kappa, u, particles, basis = CASES[name]
    model = hubbard.Model(kappa, u, 2, 16, basis=basis, particles=particles)
    results = hubbard.simulate(model, 900, method, thermalisation=50)
    up = down = model.matrix.trial
    if name == "unequal sublattices":
        down = np.diag([1, -1, -1, -1]) @ null_space(up.T)
    fock, middle = Fock(kappa, u, 2, 16).projected(up, down), slice(6, 11)
    spins = (fock.up - fock.down) / 2
    exact = fock.observables(middle) | {"spin": (spins * fock.state(middle).diagonal()) @ spins.T}
    assert results["density"].mean == pytest.approx(2 * particles / len(kappa))
    for key, value in exact.items():
        assert np.all(abs(results[key].mean - value.real) < 4 * results[key].error + 1e-9), key
        assert np.max(results[key].error) < 0.06 * np.max(abs(value)), key


@pytest.mark.slow
def test_a_long_projection_reaches_the_ground_state():
    model = hubbard.Model(lattices.chain(2), 4, 10, 200, basis="spin", particles=1)
    results = hubbard.simulate(model, 3000, "sweeps", correlators_every=1)
    energy, gap = results["energy"], results.gap("one_body", 0, (0, 0.6))
    assert abs(energy.mean + np.sqrt(8)) < 4 * energy.error < 0.08
    assert abs(gap.mean - (np.sqrt(8) - 1)) < 4 * gap.error < 0.3


@pytest.mark.parametrize("basis", ["charge", "spin"])
@pytest.mark.parametrize("lattice", [lattices.square(4), lattices.honeycomb(3), lattices.chain(8)])
def test_open_shells_at_half_filling_have_no_sign_problem(rng, lattice, basis):
    model = hubbard.Model(lattice, 6, 4, 32, basis=basis, particles=len(lattice.kappa) // 2)
    phases = [model.action(model.random_field(rng)).imag for _ in range(20)]
    assert np.abs(phases).max() < 1e-7


@pytest.mark.slow
def test_from_the_command_line(python):
    options = "chain:4 --u 2 --beta 4 --nt 32 --particles 1 --method sweeps --length 40"
    python("-m", "fastudt", "run", *options.split())
    summary = json.loads(
        python("-m", "fastudt", "run", "--resume", "--length", 80, "--json").stdout
    )
    assert summary["density"]["mean"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"particles": 5}, "particles"), ({"particles": 2, "mu": 1}, "not both")],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        hubbard.Model(RING, 2, 2, 16, **options)
