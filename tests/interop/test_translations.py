"""The manual's translations, against dense matrices built as the other codes define them."""

from types import SimpleNamespace

import numpy as np
import pytest
from manual import blocks
from samples import hermitian, normal
from scipy.linalg import expm, inv

from fastudt import FermionMatrix

NT, NX, BETA, MU = 5, 3, 1.5, 0.4
STEP, ONE = BETA / NT, np.eye(NX)


@pytest.fixture(scope="module")
def manual():
    names = {}
    exec("\n".join(blocks("translating.md", "python")), names)
    return SimpleNamespace(**names)


def assert_same_matrix(matrix, phi, dense):
    assert np.exp(matrix.logdet(phi)) == pytest.approx(np.linalg.det(dense), rel=1e-10)
    inverse = matrix.inverse(phi).transpose(0, 2, 1, 3).reshape(dense.shape)
    assert abs(inverse - inv(dense)).max() < 1e-10


@pytest.mark.parametrize("sign", [1, -1], ids=["particle", "hole"])
def test_nsl(rng, manual, sign):
    hopping, phi = hermitian(rng, NX, True), normal(rng, (NT, NX), True, 0.4)
    shift = np.roll(np.eye(NT), 1, axis=0)
    shift[0] *= -1
    factors = expm(sign * STEP * hopping), np.exp(sign * (1j * phi + STEP * MU)), shift
    dense = np.eye(NT * NX) - np.einsum("xy,iy,ti->txiy", *factors).reshape(NT * NX, -1)
    assert_same_matrix(*manual.from_nsl(hopping, BETA, MU, phi, sign < 0), dense)


@pytest.mark.parametrize(("is_hole", "sigma"), [(False, -1), (True, 1), (True, -1)])
def test_isle(rng, manual, is_hole, sigma):
    kappa, mu, phi = STEP * hermitian(rng, NX), STEP * MU, normal(rng, (NT * NX,), True, 0.4)
    hopping = expm(sigma * kappa + mu * ONE if is_hole else kappa - mu * ONE)
    dense = np.eye(NT * NX, dtype=complex)
    for t in range(NT):
        before = (t - 1) % NT * NX + np.arange(NX)
        f = hopping @ np.diag(np.exp((-1j if is_hole else 1j) * phi[before]))
        dense[t * NX : (t + 1) * NX, before] = f if t == 0 else -f
    assert_same_matrix(*manual.from_isle(kappa, mu, sigma, phi, is_hole), dense)


def bss_matrix(slices):
    """slices[l - 1] is B_l."""
    dense = np.eye(NT * NX, dtype=complex).reshape(NT, NX, NT, NX)
    dense[0, :, -1] = slices[-1]
    for time in range(1, NT):
        dense[time, :, time - 1] = -slices[time - 1]
    return dense.reshape(NT * NX, -1)


def test_bss(rng, manual):
    h, v = hermitian(rng, NX, True), rng.choice([-0.7, 0.7], (NT, NX))
    slices = np.exp(v)[:, :, None] * expm(-STEP * (h - MU * ONE))
    dense = bss_matrix(slices)
    want = inv(dense).reshape(NT, NX, NT, NX)
    assert abs(want[0, :, 0] - inv(ONE + np.linalg.multi_dot(list(slices[::-1])))).max() < 1e-10
    matrix, phi = manual.from_bss(h, MU, BETA, v)
    equal_time, column, row = manual.bss_greens(matrix, phi)
    assert np.exp(matrix.logdet(phi)) == pytest.approx(np.linalg.det(dense), rel=1e-10)
    assert abs(equal_time - np.einsum("lxly->lxy", want)).max() < 1e-10
    assert abs(column - want[:, :, 0]).max() < 1e-10
    assert abs(row - want[0].transpose(1, 0, 2)).max() < 1e-10
    nudge = normal(rng, v.shape, False, 1e-7)
    change = np.linalg.det(bss_matrix(np.exp(nudge)[:, :, None] * slices)) / np.linalg.det(dense)
    assert change - 1 == pytest.approx((matrix.forces(phi)[::-1] * nudge).sum(), rel=1e-4)


def test_bss_with_the_hopping_on_the_left(rng):
    h, v = hermitian(rng, NX, True), rng.choice([-0.7, 0.7], (NT, NX))
    slices = [expm(-STEP * (h - MU * ONE)) @ np.diag(np.exp(row)) for row in v]
    assert_same_matrix(FermionMatrix(-h, BETA, NT, basis="spin", mu=MU), v, bss_matrix(slices))
