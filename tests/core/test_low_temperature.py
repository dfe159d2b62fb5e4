"""Large beta, against closed forms, arbitrary precision and finite differences."""

import numpy as np
import pytest
import truth
from samples import field, force_form, has_form, hermitian, normal

from fastudt import FermionMatrix, naive
from fastudt.hubbard import lattices

FREE = {
    "square": (lattices.square(4).kappa, 40, 400, 0),
    "honeycomb": (lattices.honeycomb(2).kappa, 1000, 4001, 0),
    "doped perylene": (lattices.perylene().kappa, 90, 512, 0.6),
    "empty band": (lattices.chain(5).kappa, 60, 300, -6),
    "full band": (lattices.chain(5).kappa, 60, 300, 6),
    "c60": (lattices.c60().kappa, 300, 700, 0),
}


@pytest.mark.parametrize("name", FREE)
@pytest.mark.parametrize("interval", [None, 1])
def test_free_fermions(path, name, interval):
    kappa, beta, nt, mu = FREE[name]
    exact = truth.free(kappa, beta, nt, mu)
    matrix = FermionMatrix(kappa, beta, nt, mu=mu, interval=interval)
    greens = matrix.greens()
    assert truth.logdet_error(matrix.logdet(), exact.logdet) < 1e-10
    assert abs(greens.equal_time - exact.column[0]).max() < 1e-10
    assert truth.block_error(greens.column[1:], exact.column[1:]) < 1e-10
    assert truth.block_error(greens.row[1:], exact.row[1:]) < 1e-10
    assert truth.block_error(matrix.greens_block(None, nt // 2, 0), exact.column[nt // 2]) < 1e-10


def interacting(name, rng):
    if name == "charge":
        return lattices.chain(6).kappa, 90, field(rng, 512, 6, 90), "charge", 0
    if name == "beta 300":
        return lattices.honeycomb(1, 2).kappa, 300, field(rng, 1001, 4, 300), "charge", 0
    if name == "hirsch":
        return lattices.square(3, 2).kappa, 30, rng.choice([-0.9, 0.9], (300, 6)), "spin", -0.7
    if name == "complex":
        return hermitian(rng, 5, True), 40, normal(rng, (199, 5), True, 0.4), "charge", 0.2
    if name == "coarse":
        return lattices.chain(5).kappa, 40, field(rng, 20, 5, 40), "charge", 0
    # All scales rise in the first half of time and fall in the second.
    drift = np.repeat([1.0, -1.0], 100)[:, None]
    return lattices.chain(4).kappa, 20, drift + field(rng, 200, 4, 20), "spin", 0


@pytest.mark.parametrize("name", ["charge", "beta 300", "hirsch", "complex", "coarse", "drift"])
def test_arbitrary_precision_and_the_error_estimate(rng, monkeypatch, name):
    kappa, beta, phi, basis, mu = interacting(name, rng)
    times = np.linspace(0, len(phi) - 1, 12).astype(int).tolist()
    exact = truth.precise(kappa, beta, phi, times, basis, mu)
    densities = 1 - np.einsum("txx->tx", exact.equal_time)
    for form in [each for each in ("dense", "polynomial", "kronecker") if has_form(kappa, each)]:
        force_form(monkeypatch, form)
        for tol, interval in [(1e-10, None), (1e-10, 1), (1e-6, None)]:
            matrix = FermionMatrix(
                kappa, beta, len(phi), basis=basis, mu=mu, tol=tol, interval=interval
            )
            greens = matrix.greens(phi)
            error = truth.greens_error(greens, exact, times)
            assert error < tol and greens.error < tol
            # An upper estimate that a loose tol allows is not replaced by a measurement.
            assert error / 5 < greens.error and (tol > 1e-10 or greens.error < 300 * error)
            assert truth.logdet_error(matrix.logdet(phi), exact.logdet) < tol
            forces = matrix.forces(phi)[times] / (1j if basis == "charge" else 1)
            assert truth.block_error(forces, densities, 1) < tol
            assert truth.block_error(matrix.greens_block(phi, times[5], 0), exact.column[5]) < tol


@pytest.mark.parametrize("seed", [20260101, 1])
def test_displaced_blocks_when_scales_hover_near_one(seed):
    kappa, times = lattices.square(3, 2).kappa, list(range(0, 300, 4))
    phi = np.random.default_rng(seed).choice([-0.9, 0.9], (300, 6))
    greens = FermionMatrix(kappa, 30, 300, basis="spin", mu=-0.7, interval=1).greens(phi)
    exact = truth.precise(kappa, 30, phi, times, "spin", -0.7)
    assert truth.greens_error(greens, exact, times) < 3e-12


@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_forces_are_the_holomorphic_derivative(rng, basis):
    matrix = FermionMatrix(lattices.perylene().kappa, 90, 512, basis=basis)
    phi, step = field(rng, 512, 20, 90), normal(rng, (512, 20), True, 1e-7)
    change = matrix.logdet(phi + step) - matrix.logdet(phi - step)
    assert np.exp(change) - 1 == pytest.approx(
        np.expm1(2 * (matrix.forces(phi) * step).sum()), rel=1e-4
    )


@pytest.mark.filterwarnings("ignore:the naive product")
@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_naive_is_right_when_warm_and_wrong_when_cold(rng, path, basis):
    kappa = lattices.honeycomb(2).kappa
    for beta, nt, limit, is_right in [
        (1, 8, 1e-10, True),
        (4, 16, 1e-8, True),
        (30, 120, 0.1, False),
    ]:
        phi = field(rng, nt, 8, beta)
        exact = truth.precise(kappa, beta, phi, [nt - 1], basis)
        matrix = FermionMatrix(kappa, beta, nt, basis=basis)
        densities = naive.forces(matrix, phi)[-1] / (1j if basis == "charge" else 1)
        assert (truth.logdet_error(naive.logdet(matrix, phi), exact.logdet) < limit) == is_right
        assert (abs(densities - 1 + exact.equal_time[0].diagonal()).max() < limit) == is_right


def test_naive_takes_any_slices(rng):
    slices = np.eye(4) + normal(rng, (5, 4, 4), True, 0.2)
    slices[2, 1] = 0
    matrix = FermionMatrix.from_slices(slices)
    phi = normal(rng, (5, 4), True, 0.3)
    assert abs(naive.forces(matrix, phi) - matrix.forces(phi)).max() < 1e-10
