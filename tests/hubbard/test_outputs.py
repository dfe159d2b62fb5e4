"""Correlators in run files, pictures, JSON, text files and xarray."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

from fastudt import hubbard
from fastudt._runs import plots, zone_plots

RUN = "--u 3 --beta 1 --nt 6 --method sweeps --thermalisation 4 --quiet".split()  # noqa: SIM905
ALL = ["--correlators", "greens,spin,charge,pair,current,d_wave,extended_s"]


def test_every_route_carries_the_same_numbers(command):
    options = [*RUN, *ALL, "--length", 40, "--json", "--export", "text"]
    report = json.loads(command("run", "square:4,3", *options))
    results = hubbard.load("run.h5")
    dataset = results.to_xarray()
    for name, axis in {"greens": "k", "spin": "q", "current": "q", "d_wave": "p"}.items():
        momentum = results.momenta(name)[5]
        want, key = results.correlator(name, momentum), f"{name}_correlator_{axis}"
        assert want.mean.any() and np.allclose(report["axes"][axis][5], momentum)
        assert dataset[key][5].coords[f"{axis}y"] == momentum[1]
        text = np.loadtxt(f"text/{name}_5.txt").T
        for mean in (report[key]["mean"][5], dataset[key][5], text[1]):
            assert np.allclose(mean, want.mean)
        for error in (report[key]["error"][5], dataset[f"{key}_error"][5], text[2]):
            assert np.allclose(error, want.error)
    assert np.allclose(np.loadtxt("text/occupation.txt")[:, 3], dataset["occupation"])
    assert report["superfluid_density"]["mean"] == results["superfluid_density"].mean
    assert dataset["spin"].dims == ("x", "y") and dataset.attrs["u"] == 3


def test_the_tables_of_several_orbitals_have_the_trace(command):
    options = [*RUN, "--length", 9, "--correlators-every", 1, "--json", "--export", "text"]
    report = json.loads(command("run", "honeycomb:2,1", *options))
    traces = report["greens_correlator_k_trace"]["mean"]
    assert np.allclose(np.mean(traces, axis=0), report["greens_correlator"]["mean"])
    assert np.allclose(np.loadtxt("text/greens_1_trace.txt")[:, 1], traces[1])
    assert np.mean(report["occupation"]["mean"]) == pytest.approx(0.5)


@pytest.mark.parametrize("has_file", [False, True])
def test_a_dataset_survives_netcdf(tmp_path, has_file):
    model = hubbard.Model(hubbard.lattices.chain(4), [1, 2, 1, 2], 1, 4, basis="spin")
    dataset = hubbard.simulate(
        model, 9, "sweeps", 0, 2, tmp_path / "a.h5" if has_file else None
    ).to_xarray()
    dataset.to_netcdf(tmp_path / "a.nc")
    stored = xarray.load_dataset(tmp_path / "a.nc")
    assert stored.equals(dataset) and stored.attrs["offset"] == 0 and stored.attrs["u"][1] == 2


def test_correlators_resume_to_the_same_bits(command):
    options = ["run", "honeycomb:2,2", *RUN, "--correlators", "greens,current", "--json"]
    whole = command(*options, "--length", 21, "-o", "whole.h5")
    command(*options, "--length", 8)
    assert command("run", "--resume", "--quiet", "--json", "--length", 21) == whole
    assert "correlators was" in command("run", "--resume", "--correlators", "spin", status=1)


def test_chains_with_other_correlators_share_what_all_have(command):
    command("run", "chain:4", *RUN, "--length", 20, "--correlators", "greens,pair", "-o", "a.h5")
    command("run", "chain:4", *RUN, "--length", 20, "--seed", 1, "-o", "b.h5")
    command("run", "chain:4", *RUN, "--length", 20, "--seed", 2, "--correlators", "none")
    both = hubbard.load(["a.h5", "b.h5"])
    assert [name for name in both if "correlator" in name] == ["greens_correlator"]
    assert "60 of 60" in command("summary", "a.h5", "b.h5", "run.h5")


@pytest.mark.parametrize(
    ("lattice", "title"),
    [
        ("square:4", "spectral function"),
        ("chain:6", "spectral function"),
        ("perylene", "exciton"),
        pytest.param("kagome:2", "spectral function", marks=pytest.mark.slow),
        pytest.param("cubic:2,2,3", "spectral function", marks=pytest.mark.slow),
        pytest.param("square:3 --twist 0.5,0", "spectral function", marks=pytest.mark.slow),
        pytest.param("square:4 --flux 1/4", "exciton", marks=pytest.mark.slow),
        pytest.param("square:4 --correlators none", "occupation", marks=pytest.mark.slow),
    ],
)
def test_the_picture_suits_the_lattice(command, lattice, title):
    command("run", *lattice.split(), *RUN, "--length", 70)
    plots.plot(hubbard.load("run.h5"), Path("run.svg"))
    picture = Path("run.svg").read_text()
    assert title in picture and ("exciton" in picture) == (title == "exciton")


def drawn(lattice, u=0, panels=4, length=60):
    model = hubbard.Model(lattice, u, 4, 24, basis="spin", threads=1)
    results = hubbard.simulate(model, length, "sweeps", 0, 15, correlators_every=1)
    axes = Figure().subplots(panels)
    zone_plots.draw_crystal(axes, results, results._zone)
    return axes


def test_the_picture_of_a_honeycomb_has_both_bands():
    """At the centre of the zone they lie at -3 and 3, and a sum over the cell sees only one."""
    mesh = drawn(hubbard.lattices.honeycomb(2))[3].collections[0]
    omega, weight = mesh.get_coordinates()[1:, 0, 1], mesh.get_array()[:, 0]
    shares = [weight[abs(omega - band) < 0.5].sum() / weight.sum() for band in (-3, 3)]
    assert shares == pytest.approx([0.5, 0.5], abs=0.05)


def test_the_pictures_show_the_antiferromagnet():
    image = drawn(hubbard.lattices.honeycomb(2), 6, 2, 600)[0].images[0].get_array()
    assert image[200, 200] + 1e-9 > image.max() > 1.3 * image.min()
    assert drawn(hubbard.lattices.cubic(2), 6, 2)[0].get_title().endswith("= 1")
