"""Analytic continuation."""

import numpy as np
import pytest
from scipy.stats import poisson

from fastudt import hubbard, lattices
from fastudt.qmc._analysis.continuation import continued

OMEGA, TIMES = np.linspace(-8, 8, 401), np.arange(80) / 8


def share(spectrum, low, high):
    inside = (low < spectrum.omega) & (spectrum.omega < high)
    return (spectrum.weight * np.gradient(spectrum.omega))[inside].sum()


def noisy(seed, weight, size=1e-3):
    """64 bins whose errors are strongly correlated in time."""
    kernel = np.exp(-np.outer(TIMES, OMEGA) - np.logaddexp(0, -10 * OMEGA))
    noise = np.random.default_rng(seed).normal(size=(65, 401)) * np.sqrt(weight / weight.sum())
    changes = size * (noise - np.outer(noise.sum(axis=1), weight / weight.sum())) @ kernel.T
    return kernel @ weight / weight.sum() + changes[0], changes[1:] / 8


@pytest.mark.parametrize("seed", range(4))
def test_two_bands(seed):
    weight = 0.3 * np.exp(-8 * (OMEGA + 1.5) ** 2) + 0.7 * np.exp(-8 * (OMEGA - 2) ** 2)
    spectrum = continued(TIMES, *noisy(seed, weight), OMEGA, 10, True, None)
    assert [
        share(spectrum, *ends) for ends in [(-3, -0.5), (-0.5, 0.5), (0.5, 4)]
    ] == pytest.approx([0.3, 0, 0.7], abs=0.01)
    assert abs(OMEGA[spectrum.weight.argmax()] - 2) < 0.15
    assert spectrum.chi2 < 2 and spectrum.caution is None


def test_a_poor_fit_has_a_caution():
    data = noisy(0, np.exp(-8 * (OMEGA - 3) ** 2))
    spectrum = continued(TIMES, *data, np.linspace(-1, 1, 50), 10, True, None)
    assert spectrum.chi2 > 100 and "widen omega" in spectrum.caution


@pytest.fixture(scope="module")
def free():
    model = hubbard.Model(lattices.chain(6), 0, 10, 80, basis="spin", mu=0.3)
    return hubbard.simulate(model, 128, "sweeps", 0, 0)


@pytest.mark.parametrize("k", [0, np.pi / 3, np.pi])
def test_exact_data_of_a_fermion(free, k):
    spectrum, energy = free.spectrum("greens", [k]), -2 * np.cos(k) - 0.3
    assert share(spectrum, energy - 0.1, energy + 0.1) == pytest.approx(1, abs=0.02)
    assert share(spectrum, -np.inf, np.inf) == pytest.approx(1, abs=1e-3)
    assert spectrum.caution is None


def test_exact_data_of_a_boson(free):
    """Only the step from -1 to 1 has this momentum: a quarter for each spin, over six sites."""
    spectrum = free.spectrum("spin", [np.pi / 3])
    assert share(spectrum, 1.8, 2.2) == pytest.approx(1 / 12, rel=0.02)
    assert share(spectrum, -np.inf, -0.5) < 1e-3
    with pytest.raises(ValueError, match="rising"):
        free.spectrum("spin", omega=[1, 0])


@pytest.mark.parametrize(("omega", "g"), [(1, 2), (4, 5), (0.2, 1)])
def test_the_default_frequencies_hold_the_side_bands(omega, g):
    """On one site, an added particle makes a Poisson number of phonons."""
    model = hubbard.Model([[0]], 0, 8, 16, phonons=hubbard.Holstein(omega, g))
    reach = hubbard.simulate(model, 4, thermalisation=0).spectrum("greens").omega[-1]
    binding = g**2 / omega**2 / 2
    assert 0 <= poisson.sf((reach - binding) / omega, binding / omega) < 1e-3
    assert reach < 5 * (binding + omega * poisson.isf(1e-3, binding / omega))


def test_a_ground_state():
    model = hubbard.Model(lattices.chain(6), 0, 24, 160, basis="spin", particles=3)
    results = hubbard.simulate(model, 64, "sweeps", 0, 0)
    assert share(results.spectrum("greens", [np.pi]), 1.8, 2.2) == pytest.approx(1, abs=0.02)
    assert results.susceptibility("spin", [np.pi / 3]).mean == pytest.approx(1 / 12, rel=0.01)
    with pytest.raises(ValueError, match="no susceptibility of greens"):
        results.susceptibility("greens")
