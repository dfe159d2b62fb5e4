"""What must hold for every field, on seeded random models."""

import numpy as np
import pytest
import truth
from samples import field, hermitian

from fastudt import FermionMatrix


@pytest.fixture(params=range(12))
def case(request):
    rng = np.random.default_rng(request.param)
    nx, nt = int(rng.integers(1, 24)), int(rng.integers(40, 200))
    beta, options = nt / 6, {"basis": ["charge", "spin"][request.param % 2], "mu": rng.normal()}
    kappa = hermitian(rng, nx, request.param % 3 == 0)
    phi = field(rng, nt, nx, beta)
    return rng, kappa, beta, phi, options, FermionMatrix(kappa, beta, nt, **options).greens(phi)


def test_any_interval(case):
    rng, kappa, beta, phi, options, want = case
    matrix = FermionMatrix(kappa, beta, len(phi), interval=rng.integers(1, 8), **options)
    assert truth.greens_error(matrix.greens(phi), want, slice(None)) < 2e-10


def test_any_rotation_of_time(case):
    rng, kappa, beta, phi, options, want = case
    shift = int(rng.integers(1, len(phi)))
    got = FermionMatrix(kappa, beta, len(phi), **options).greens(np.roll(phi, shift, 0), shift)
    floors = truth.displaced_floors(len(phi), shift)
    signs = np.where(np.arange(len(phi)) < shift, -1, 1)[:, None, None]
    assert truth.logdet_error(got.logdet, want.logdet) < 2e-10
    assert truth.block_error(got.forces, np.roll(want.forces, shift, 0), 1) < 2e-10
    assert truth.block_error(got.column, signs * np.roll(want.column, shift, 0), floors) < 2e-10
    assert truth.block_error(got.row, signs * np.roll(want.row, shift, 0), floors) < 2e-10


def test_gauge_change(case):
    rng, kappa, beta, phi, options, want = case
    phases = np.exp(2j * np.pi * rng.random(len(kappa)))
    gauge = np.outer(phases, phases.conj())
    got = FermionMatrix(gauge * kappa, beta, len(phi), **options).greens(phi)
    assert truth.logdet_error(got.logdet, want.logdet) < 2e-10
    assert (
        truth.block_error(got.column, gauge * want.column, truth.displaced_floors(len(phi))) < 2e-10
    )


def test_holes_follow_from_particles(case):
    _, kappa, beta, phi, options, want = case
    basis, mu = options["basis"], options["mu"]
    holes = FermionMatrix(-kappa.T, beta, len(phi), basis=basis, mu=-mu).greens(-phi)
    shift = (1j if basis == "charge" else 1) * phi.sum() + beta * (kappa.trace() + mu * len(kappa))
    assert truth.logdet_error(holes.logdet, want.logdet - shift) < 1e-9
    assert truth.block_error(holes.column[1:], -want.row[1:].transpose(0, 2, 1)) < 2e-10


def test_bits_do_not_depend_on_earlier_calls(case):
    _, kappa, beta, phi, options, want = case
    matrix = FermionMatrix(kappa, beta, len(phi), **options)
    matrix.greens(phi[::-1] / 2, 1)
    got = matrix.greens(phi)
    assert all(np.array_equal(value, getattr(want, name)) for name, value in vars(got).items())
