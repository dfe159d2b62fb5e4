"""The Pariser-Parr-Pople model, against full configuration interaction."""

import json
from pathlib import Path

import numpy as np
import pytest
from samples import in_every_share, slow_but
from scipy.linalg import circulant
from sectors import energy_and_gaps

from fastudt import hubbard, lattices

pytestmark = pytest.mark.filterwarnings("ignore:.*atoms left out")
PERYLENE = lattices.perylene()
NAPHTHALENE = lattices.Lattice("naphthalene", PERYLENE.kappa[:10, :10], PERYLENE.positions[:10])
# The atoms of a ring, which of them have a hydrogen, and the first one's h, k and pi electrons.
RINGS = {
    "benzene": ("CCCCCC", "HHHHHH", 0, 1, 1),
    "pyridine": ("NCCCCC", "-HHHHH", 0.51, 1.02, 1),
    "pyrrole": ("NCCCC", "HHHHH", 1.37, 0.89, 2),
    "furan": ("OCCCC", "-HHHH", 2.09, 0.66, 2),
    "borepin": ("BCCCCCC", "HHHHHHH", -0.45, 0.73, 0),
}


def write_ring(folder, name):
    """A regular polygon with sides of 1.4 angstrom."""
    elements, hydrogens = RINGS[name][:2]
    spokes = np.exp(2j * np.pi * np.arange(len(elements)) / len(elements))
    radius = 1.4 / abs(spokes[1] - spokes[0])
    atoms = [*zip(elements, radius * spokes, strict=True)]
    atoms += [
        each for each in zip(hydrogens, (radius + 1.05) * spokes, strict=True) if each[0] == "H"
    ]
    lines = [f"{element} {place.real:.12f} {place.imag:.12f} 0" for element, place in atoms]
    (path := Path(folder, f"{name}.xyz")).write_text("\n".join([str(len(lines)), name, *lines]))
    return path


def exact_ring(model, name):
    h, k, electrons = RINGS[name][2:]
    kappa, cores = 2.4 * lattices.chain(model.nx).kappa, np.ones(model.nx)
    kappa[0] *= k
    kappa[:, 0] *= k
    kappa[0, 0], cores[0] = 2.4 * h, electrons
    chords = 1.4 * np.sin(np.pi * np.arange(model.nx) / model.nx) / np.sin(np.pi / model.nx)
    ohno = circulant(14.397 / np.hypot(14.397 / 11.26, chords) * (chords > 0))
    return energy_and_gaps(kappa, 11.26, ohno, cores)


def assert_agrees(results, exact, largest_error):
    """The default time step lowers the energy by up to 0.3%."""
    for name, want in exact.items():
        got = results[name]
        assert abs(got.mean - want) < 3.5 * got.error + 0.003 * abs(want), name
        assert got.error < largest_error, name
    assert len(exact.keys() & results.cautions) <= 1


@pytest.mark.parametrize(
    ("name", "temperature"),
    slow_but(
        [("pyrrole", None)],
        [(name, None) for name in RINGS] + [("benzene", 300), ("pyridine", 300)],
        in_every_share,
    ),
)
def test_rings(tmp_path, name, temperature):
    model = hubbard.ppp(write_ring(tmp_path, name), temperature, threads=1)
    results = hubbard.simulate(
        model, 600 if temperature else 1000, thermalisation=40, correlators=["gaps"]
    )
    assert_agrees(results, exact_ring(model, name), 0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lattice", "energy", "triplet"),
    [("benzene", -14.012501, 3.523400), (NAPHTHALENE, -24.008143, 2.519623)],
    ids=["benzene", "naphthalene"],
)
def test_published_levels_in_the_limit_of_a_small_step(tmp_path, lattice, energy, triplet):
    molecule = write_ring(tmp_path, lattice) if lattice == "benzene" else lattice
    models = [hubbard.ppp(molecule, 600, dt=dt, threads=1) for dt in (0.06, 0.03)]
    first = models[0]
    exact = energy_and_gaps(first.kappa, first.u, first.v, np.ones(first.nx))
    assert (exact["pi_energy"], exact["triplet_gap"]) == pytest.approx((energy, triplet), abs=2e-6)
    limit = hubbard.extrapolate(
        hubbard.simulate(m, 2500, thermalisation=50, correlators=["gaps"]) for m in models
    )
    for name, want in exact.items():
        assert abs(limit[name].mean - want) < 3.5 * limit[name].error, name
    assert limit["pi_energy"].error < 0.05 and limit["triplet_gap"].error < 0.04


@pytest.mark.parametrize("method", ["hmc", "sweeps"])
def test_the_gaps_of_free_fermions_are_exact(method):
    model = hubbard.Model(NAPHTHALENE, 0, 30, 300, mu=0.1)
    results = hubbard.simulate(model, 80, method, 0, 0, correlators=["gaps"], correlators_every=1)
    for name in ("charge_gap", "singlet_gap", "triplet_gap"):
        assert (
            results[name].mean == pytest.approx(5**0.5 - 1, abs=1e-3)
            and name not in results.cautions
        )


def test_the_charge_gap_of_a_ground_state_off_half_filling():
    model = hubbard.Model(lattices.chain(4, False), 0, 24, 240, particles=1)
    results = hubbard.simulate(model, 80, "hmc", 0, 0, correlators=["gaps"], correlators_every=1)
    assert results["charge_gap"].mean == pytest.approx(1, abs=1e-3)  # from -1.618 to -0.618
    assert "charge_gap" not in results.cautions


def test_gaps_that_mean_nothing():
    warm = hubbard.simulate(
        hubbard.Model(NAPHTHALENE, 0, 4, 40), 60, "hmc", 0, 0, correlators=["gaps"]
    )
    assert "not far above the temperature" in warm.cautions["triplet_gap"]
    with pytest.raises(ValueError, match="closed shell"):
        hubbard.simulate(hubbard.ppp(lattices.chain(4), 300), 10**9, correlators=["gaps"])
    with pytest.raises(ValueError, match="even count of pi electrons, not 3"):
        hubbard.ppp(lattices.chain(3, False))


def test_from_a_geometry_to_the_gaps(command):
    path = write_ring(".", "pyridine")
    words = ["run", path, "--ppp", "--temperature", 2000, "--thermalisation", 5, "--quiet"]
    words += ["--hopping", 2.5, "--u", 11, "--atom", "N1=0.6,1.1,12"]
    printed = command(*words, "--length", 20, "--plot", "gaps.png")
    for phrase in ("at 2000 K", "pi energy", "singlet gap", "imaginary charge field", "offset"):
        assert phrase in printed
    report = json.loads(command("run", "--resume", "--quiet", "--json", "--length", 22))
    command(*words, "--resume", "--length", 24)
    kappa, given = hubbard.load("run.h5")._lattice["kappa"], report["parameters"]
    assert kappa[0, :2] == pytest.approx([1.5, 2.75]) and given["u"] == [12] + [11] * 5
    assert report["pi_energy"]["mean"] == pytest.approx(report["energy"]["mean"] + 67 / 4)
    assert given["beta"] / given["nt"] == pytest.approx(0.4 / 12, rel=0.01)
    assert "--temperature needs --ppp" in command("run", path, "--temperature", 300, status=1)
    assert "each kind of atom" in command(*words, "--atom", "N=1,1", "-o", "b.h5", status=1)


@pytest.mark.parametrize("doping", [{"mu": 1.0}, {"density": 0.9}])
def test_doping_asks_for_a_temperature(doping):
    with pytest.raises(ValueError, match=f"^{next(iter(doping))} needs a temperature"):
        hubbard.ppp(lattices.perylene(), **doping)
    assert hubbard.ppp(lattices.perylene(), 3000, **doping).particles is None
