"""Derivatives by kappa, mu and the slices."""

import numpy as np
import pytest
import scipy.linalg
import truth
from samples import field, force_form, hermitian, normal

from fastudt import FermionMatrix
from fastudt.hubbard import lattices

FLUX = np.exp(0.25j * np.pi * np.sign(np.subtract.outer(range(4), range(4))))


def slope(function, step):
    """Of logdet, by differences of fourth order."""
    centre = function(0)
    change = [np.log(np.exp(function(k * step) - centre)) for k in (-2, -1, 1, 2)]
    return np.dot(change, [1, -8, 8, -1]) / (12 * step)


def dense_derivatives(slices):
    """By each whole slice, from the block matrix."""
    inverse, nt = truth.dense(slices)[1], len(slices)
    return np.array([(1 if t == nt - 1 else -1) * inverse[t, (t + 1) % nt].T for t in range(nt)])


@pytest.mark.parametrize("form", ["dense", "polynomial", "kronecker"])
@pytest.mark.parametrize(("basis", "is_complex"), [("spin", 0), ("charge", 0), ("spin", 1)])
@pytest.mark.parametrize(("beta", "nt"), [(0.4, 1), (2, 9), (3, 2)])
def test_every_entry_against_the_block_matrix(
    engine, monkeypatch, rng, form, basis, is_complex, beta, nt
):
    force_form(monkeypatch, form)
    first, second = (hermitian(rng, n, is_complex) for n in (3, 4))
    kappa = np.kron(first, np.eye(4)) + np.kron(np.eye(3), second)
    phi, exponent = normal(rng, (nt, 12), width=0.5), beta / nt * (kappa + 0.3 * np.eye(12))
    matrix = FermionMatrix(kappa, beta, nt, basis=basis, mu=0.3)
    fields = np.exp((1j if basis == "charge" else 1) * phi)[:, None, :]
    total = (dense_derivatives(truth.slices_of(kappa, beta, phi, basis, 0.3)) * fields).sum(axis=0)
    exact = beta / nt * scipy.linalg.expm_frechet(exponent, total.T, compute_expm=False).T
    got = matrix.gradients(phi)
    assert truth.block_error(got.kappa, exact) < 1e-10 and got.slices is None
    assert got.mu == pytest.approx(exact.trace(), 1e-10)
    assert got.kappa.dtype == (complex if is_complex or basis == "charge" else float)
    assert truth.logdet_error(got.logdet, matrix.logdet(phi)) < 1e-10
    assert np.allclose(got.forces, matrix.forces(phi), 0, 1e-10)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("kappa", "basis", "mu", "particles"),
    [
        (lattices.c60().kappa, "charge", 0.1, 0),
        (lattices.square(4).kappa, "spin", 1.5, 0),
        (lattices.chain(4).kappa * FLUX, "charge", 0, 0),
        (np.kron(np.eye(3), lattices.chain(4).kappa * FLUX), "spin", -0.4, 0),
        (lattices.perylene().kappa, "charge", 0, 10),
    ],
)
def test_finite_differences_at_beta_90(path, rng, kappa, basis, mu, particles, threads):
    nx, trial = len(kappa), np.linalg.eigh(kappa)[1][:, -particles:] if particles else None
    phi, direction = field(rng, 512, nx, 90, 0.5), hermitian(rng, nx, True)

    def matrix(shift=0, change=0):
        options = {"basis": basis, "mu": mu + shift, "trial": trial, "threads": threads}
        return FermionMatrix(kappa + change * direction, 90, 512, **options)

    got = matrix().gradients(phi)
    along = slope(lambda x: matrix(change=x).logdet(phi), 2e-5)
    assert abs((got.kappa * direction).sum() - along) < 1e-6 * abs(got.kappa).max()
    assert got.mu == pytest.approx(slope(lambda x: matrix(shift=x).logdet(phi), 2e-5), 1e-7)


@pytest.mark.parametrize("nt", [9000, 100, 20])
@pytest.mark.parametrize("form", ["dense", "polynomial"])
def test_free_fermions_at_any_time_step(monkeypatch, form, nt):
    force_form(monkeypatch, form, strict=nt > 20)  # the longest step has no polynomial
    kappa, beta = lattices.square(4).kappa, 90
    levels, modes = np.linalg.eigh(kappa)
    exact = beta * (modes / (1 + np.exp(-beta * (levels - 3.5)))) @ modes.T
    got = FermionMatrix(kappa, beta, nt, mu=-3.5).gradients()
    assert truth.block_error(got.kappa, exact) < 1e-10


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("nt", "nx"), [(1, 3), (7, 2), (12, 13)])
def test_slices_that_may_be_singular(engine, rng, nt, nx, is_complex):
    slices, phi = normal(rng, (nt, nx, nx), is_complex, nx**-0.5), normal(rng, (nt, nx), width=0.3)
    slices[nt // 2, :, : nx // 2] = 0
    fields = np.exp(phi)[:, None, :]
    got = FermionMatrix.from_slices(slices, basis="spin").gradients(phi)
    assert truth.block_error(got.slices, dense_derivatives(slices * fields) * fields) < 1e-10
    assert got.kappa is got.mu is None


@pytest.mark.parametrize("threads", [1, 2])
def test_slices_at_beta_90(rng, threads):
    kappa, phi = lattices.perylene().kappa, field(rng, 512, 20, 90)
    slices, direction = truth.slices_of(kappa, 90, 0 * phi), normal(rng, (512, 20, 20), True, 0.1)
    got = FermionMatrix.from_slices(slices, threads=threads).gradients(phi).slices
    along = slope(lambda x: FermionMatrix.from_slices(slices + x * direction).logdet(phi), 1e-4)
    assert (got * direction).sum() == pytest.approx(along, 1e-7)


def test_a_column_that_only_the_derivative_revives():
    """Sites 4 and up sink and rise again, and the last slice ends them."""
    slices = np.array([np.diag([1.1] * 4 + [np.exp(rate)] * 20) for rate in [-1] * 60 + [1] * 61])
    slices[-1, 4:] = 0
    got = FermionMatrix.from_slices(slices).gradients().slices
    assert np.allclose(got[-1].diagonal()[4:], 1, 0, 1e-10)
