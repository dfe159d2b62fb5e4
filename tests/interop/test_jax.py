import functools

import numpy as np
import pytest
from samples import field, normal

from fastudt import FermionMatrix
from fastudt.hubbard import lattices

jax = pytest.importorskip("jax")
logdet = pytest.importorskip("fastudt.interop.jax").logdet
jax.config.update("jax_enable_x64", True)
MATRIX = FermionMatrix(np.zeros((3, 3)), 2, 4)


def ours(phi, square, mu):
    value = logdet(MATRIX, phi, kappa=square + square.conj().T, mu=mu)
    return value.real + jax.numpy.sin(value.imag)


@jax.jit
def plain(phi, square, mu):
    exponent = (square + square.conj().T + mu * np.eye(3)) / 2
    hop = jax.lax.fori_loop(
        0, 30, lambda k, series: np.eye(3) + exponent @ series / (30 - k), 0 * exponent
    )
    slices = jax.numpy.moveaxis(hop * jax.numpy.exp(1j * phi)[..., None, :], -3, 0)
    product = functools.reduce(jax.numpy.matmul, slices[::-1])
    value = jax.numpy.log(jax.numpy.linalg.det(np.eye(3) + product))
    return value.real + jax.numpy.sin(value.imag)


ALL, FIELDS = (0, 1, 2), (0, None, None)
TRANSFORMS = {
    "grad": lambda f: jax.grad(lambda *inputs: f(*inputs).sum(), ALL),
    "jit of vmap of grad": lambda f: jax.jit(jax.vmap(jax.grad(f, ALL), FIELDS)),
    "forward, over mu": lambda f: (
        lambda a, b, c: jax.vmap(jax.jacfwd(f, 2), (None, None, 0))(a, b, c * np.arange(3))
    ),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_agree_with_plain_jax(rng, name):
    inputs = normal(rng, (2, 4, 3), True, 0.3), normal(rng, (3, 3), True, 0.5), 0.2
    got, want = (jax.tree.leaves(TRANSFORMS[name](each)(*inputs)) for each in (ours, plain))
    assert all(np.allclose(a, b, 0, 1e-10) for a, b in zip(got, want, strict=True))


def test_forces_at_beta_90(rng):
    matrix = FermionMatrix(lattices.perylene().kappa, 90, 512, threads=2)
    fields = np.array([field(rng, 512, 20, 90) for _ in range(3)])
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda phi: logdet(matrix, phi).real)))
    for phi, value, gradient in zip(fields, *both(fields), strict=True):
        exact, forces = matrix.logdet_and_forces(phi)
        assert abs(value - exact.real) < 1e-9 and np.allclose(gradient, forces.real, 0, 1e-9)


def test_holomorphic_gradients_by_the_slices(rng):
    slices, phi = normal(rng, (4, 3, 3), True), normal(rng, (4, 3))
    matrix = FermionMatrix.from_slices(slices)
    got = jax.grad(lambda slices: logdet(matrix, phi, slices=slices), holomorphic=True)(slices)
    assert np.array_equal(got, matrix.gradients(phi).slices)


def test_bad_input_and_second_derivatives():
    phi = np.zeros((4, 3))
    with pytest.raises(TypeError, match="phi is float32, but single precision"):
        logdet(MATRIX, phi.astype("f4"))
    with pytest.raises(ValueError, match="transpose would fit"):
        logdet(MATRIX, phi.T)
    with pytest.raises(ValueError, match="not finite"):
        logdet(MATRIX, phi + np.nan)
    with pytest.raises(Exception, match="not finite"):
        jax.jit(logdet, static_argnums=0)(MATRIX, phi + np.nan).block_until_ready()
    with pytest.raises(TypeError, match="no second derivative"):
        jax.hessian(lambda phi: logdet(MATRIX, phi).real)(phi)
    with jax.enable_x64(False), pytest.raises(TypeError, match="jax_enable_x64"):
        logdet(MATRIX, phi)
