"""With two sublattices and a field of pure phases, half of the blocks are images of the others."""

import warnings

import numpy as np
import pytest
import truth
from samples import field, force_form, hermitian, slow

from fastudt import AccuracyWarning, FermionMatrix
from fastudt._matrix import core_of
from fastudt.hubbard import lattices


def bipartite(rng, nx, is_complex=False):
    """With sublattices of any sizes, in any order, and perhaps in several pieces."""
    sides = rng.random(nx) < 0.4
    return hermitian(rng, nx, is_complex, neighbours=6) * (sides[:, None] != sides)


def assert_matches_the_dense_matrix(kappa, phi, basis="charge", mu=0.0):
    matrix = FermionMatrix(kappa, 2, len(phi), basis=basis, mu=mu, interval=2)
    _, inverse = truth.dense(truth.slices_of(kappa, 2, phi, basis, mu))
    greens = matrix.greens(phi, 2)
    assert truth.block_error(greens.equal_time, np.einsum("ttxy->txy", inverse), 1) < 1e-11
    assert truth.block_error(greens.column, inverse[:, 2]) < 1e-11
    assert truth.block_error(greens.row, inverse[2]) < 1e-11
    assert greens.error < 1e-11
    return core_of(matrix).model.sublattices is not None


@pytest.mark.parametrize("nx", [1, 7, 30])
@pytest.mark.parametrize(("is_complex", "width"), [(False, 1), (True, 1), (False, 0)])
def test_against_the_dense_matrix(rng, engine, path, nx, is_complex, width):
    kappa = bipartite(rng, nx, is_complex)
    assert assert_matches_the_dense_matrix(kappa, width * field(rng, 7, nx, 1))


def test_what_breaks_the_symmetry(rng, path):
    kappa, phi = lattices.chain(6).kappa, field(rng, 7, 6, 1)
    damped, bridged = phi.astype(complex), kappa.copy()
    damped[3, 2] += 1e-7j
    bridged[0, 2] = bridged[2, 0] = 1e-7
    assert assert_matches_the_dense_matrix(kappa, damped)
    assert assert_matches_the_dense_matrix(kappa, phi, "spin")
    assert assert_matches_the_dense_matrix(kappa, 1j * phi, "spin")
    assert not assert_matches_the_dense_matrix(kappa, phi, mu=1e-7)
    assert not assert_matches_the_dense_matrix(bridged, phi)
    assert not assert_matches_the_dense_matrix(lattices.chain(5).kappa, phi[:, :5])


@pytest.mark.parametrize("mu", [0, -0.5])
def test_equal_times_from_products_that_blas_takes(rng, monkeypatch, mu):
    """BLAS does not write the padding of a row, and halving has other uses for it."""
    force_form(monkeypatch, "polynomial")
    assert_matches_the_dense_matrix(2 * bipartite(rng, 191), field(rng, 3, 191, 1), mu=mu)


def phase_case(seed):
    """Near to singular, by phases that are ordered, discrete or strong."""
    rng = np.random.default_rng(seed)
    kappa = [bipartite(rng, 5), lattices.square(4).kappa, lattices.honeycomb(3).kappa][seed % 3]
    shape = (int(rng.choice([60, 150])), len(kappa))
    phi = [
        rng.normal(0, rng.choice([0.3, 1.5]), shape),
        np.pi / 2 * rng.integers(4, size=shape),
        np.full(shape, np.pi / shape[0]) + rng.normal(0, 10.0 ** -rng.integers(2, 9), shape),
        np.pi * (rng.random(shape) < 0.02) + rng.normal(0, 1e-3, shape),
    ][seed % 4]
    return kappa, phi, rng.choice([1e-10, 1e-10, 1e-6])


@pytest.mark.parametrize("seeds", [range(6), *slow(range(6, 300))])
def test_cold_images_are_right_or_warn(path, seeds):
    warned = 0
    for seed in seeds:
        kappa, phi, tol = phase_case(seed)
        nt, times = len(phi), range(1, len(phi), 17)
        exact = truth.precise(kappa, nt / 4, phi, times)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            greens = FermionMatrix(kappa, nt / 4, nt, tol=tol).greens(phi)
        assert caught or truth.greens_error(greens, exact, times) < 10 * tol, seed
        warned += bool(caught)
    assert warned < 0.4 * len(seeds)
