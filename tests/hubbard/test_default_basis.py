"""The basis that a simulation takes for a model that was given none."""

import h5py
import numpy as np
import pytest
from fock import Fock

from fastudt import hubbard, lattices

RING, TRIANGLE = lattices.chain(4), lattices.chain(3)


def test_a_doped_repulsion_keeps_its_sign():
    model = hubbard.Model(RING, 4, 3, 24, mu=-1)
    results = hubbard.simulate(model, 600, "sweeps", 0, 50, correlators=())
    assert results["phase"].mean > 0.7 and model.basis == "charge"
    got = results["density"]
    want = Fock(RING.kappa, 4, 3, 24, -1).interacting().observables()["density"]
    assert abs(got.mean - want) < 4 * got.error < 0.05


@pytest.mark.parametrize(
    ("lattice", "u", "options", "method", "basis"),
    [
        (RING, 2, {}, "hmc", "charge"),
        (RING, 2, {"mu": 0.5}, "hmc", "spin"),
        (RING, 2, {"mu": 0.5, "basis": "charge"}, "hmc", "charge"),
        (RING, 2, {"particles": 1}, "sweeps", "spin"),
        (RING, -2, {"mu": 0.5}, "sweeps", "charge"),
        (TRIANGLE, 2, {}, "sweeps", "spin"),
        (RING, [-5, 4, -5, 4], {"mu": 1}, "sweeps", "spin"),
    ],
)
def test_the_choice(lattice, u, options, method, basis):
    model = hubbard.Model(lattice, u, 1, 4, **options)
    assert hubbard.simulate(model, 1, method, 0, 0, correlators=()).parameters["basis"] == basis


def test_stored_fields_are_measured_in_their_own_basis(tmp_path):
    model, spin = (hubbard.Model(TRIANGLE, 2, 1, 4, mu=0.5, basis=each) for each in (None, "spin"))
    hubbard.simulate(model, 2, "hmc", 0, 2, tmp_path / "run.h5")
    hubbard.simulate(model, 3, "hmc", 0, 2, tmp_path / "run.h5", resume=True)
    with h5py.File(tmp_path / "run.h5") as file:
        phi, energy = file["fields"][2], file["measurements/energy"][2]
    want = Fock(TRIANGLE.kappa, 2, 1, 4, 0.5).in_field(phi.imag, "spin").observables()["energy"]
    found = [energy, hubbard.measure(model, phi).energy, hubbard.measure(spin, phi).energy]
    assert np.allclose(found, want)


@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_a_run_goes_on_in_the_basis_that_it_has(tmp_path, basis):
    model, given = (hubbard.Model(TRIANGLE, 2, 1, 4, basis=each) for each in (None, basis))
    whole = hubbard.simulate(given, 6, "hmc", 0, 2)
    hubbard.simulate(given, 3, "hmc", 0, 2, tmp_path / "run.h5")
    resumed = hubbard.simulate(model, 6, "hmc", 0, 2, tmp_path / "run.h5", resume=True)
    assert resumed["energy"].mean == whole["energy"].mean
