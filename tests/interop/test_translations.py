"""The manual's translations, against dense matrices built as the other codes define them."""

from types import SimpleNamespace

import numpy as np
import pytest
from manual import blocks
from samples import hermitian, normal
from scipy.linalg import expm, inv

from fastudt import FermionMatrix
from fastudt.linalg import Stack

NT, NX, BETA, MU = 5, 3, 1.5, 0.4
STEP, ONE = BETA / NT, np.eye(NX)


@pytest.fixture(scope="module")
def manual():
    names = {}
    exec("\n".join(blocks("hmc-hosts.md", "python") + blocks("bss-hosts.md", "python")), names)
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


def isle_matrix(kappa, mu, sigma, phi, is_hole):
    hopping = expm(sigma * kappa + mu * ONE if is_hole else kappa - mu * ONE)
    dense = np.eye(NT * NX, dtype=complex)
    for t in range(NT):
        before = (t - 1) % NT * NX + np.arange(NX)
        f = hopping @ np.diag(np.exp((-1j if is_hole else 1j) * phi[before]))
        dense[t * NX : (t + 1) * NX, before] = f if t == 0 else -f
    return dense


@pytest.mark.parametrize("sigma", [1, -1])
def test_isle(rng, manual, sigma):
    model, phi = (STEP * hermitian(rng, NX), STEP * MU, sigma), normal(rng, (NT * NX,), True, 0.4)
    for is_hole in (False, True):
        dense = isle_matrix(*model, phi, is_hole)
        assert_same_matrix(*manual.from_isle(*model, phi, is_hole), dense)

    def weight(phi):
        return np.prod([np.linalg.det(isle_matrix(*model, phi, each)) for each in (False, True)])

    action, nudge = manual.Fermions(*model, NT), normal(rng, phi.shape, False, 1e-7)
    assert np.exp(-action.eval(phi)) == pytest.approx(weight(phi), rel=1e-10)
    assert weight(phi + nudge) / weight(phi) - 1 == pytest.approx(action.force(phi) @ nudge, 1e-4)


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


@pytest.mark.parametrize("c", [1, 3])
def test_the_stacks_of_other_codes(rng, c):
    """ALF's CGR2_2 inverts this block matrix."""
    factors = normal(rng, (NT, NX, NX), True, 0.5)
    early, late = (np.linalg.multi_dot([ONE, *part[::-1]]) for part in (factors[:c], factors[c:]))
    inverse = inv(np.block([[ONE, late], [-early, ONE]])).reshape(2, NX, 2, NX)
    want = inverse[[0, 1, 1, 0], :, [0, 1, 0, 1]]
    stack = Stack(factors)
    assert np.allclose([stack.greens(0), stack.greens(c), *stack.displaced(c)], want, 0, 1e-10)
