"""Matrices from layers give the bits of Python on every other route."""

import building
import numba
import numpy as np
import pytest
from layered import HOP, Layered, example
from samples import in_every_share, normal

from fastudt import Sweeper, metropolis

MATRIX = example("first bonds").matrix(12)
PHI = normal(np.random.default_rng(0), (12, 2), width=0.4)


@numba.njit
def everything(matrix, sweeper, phi):
    accepted = metropolis((sweeper,), (-phi,), np.full((matrix.nt, matrix.nf), -0.1))
    return accepted, sweeper.phi, matrix.forces(phi), matrix.equal_time_greens(phi)


@in_every_share
def test_numba():
    results = [f(MATRIX, Sweeper(MATRIX, PHI), PHI) for f in (everything, everything.py_func)]
    for got, want in zip(*results, strict=True):
        assert np.array_equal(got, want)


def test_torch():
    torch = pytest.importorskip("torch")
    from fastudt.interop.torch import logdet

    phi = torch.tensor(np.stack([PHI, -PHI]), requires_grad=True)
    logdet(MATRIX, phi).real.sum().backward()
    assert np.array_equal(phi.grad[1], MATRIX.forces(-PHI))
    with pytest.raises(ValueError, match="built from layers"):
        logdet(MATRIX, phi, mu=torch.tensor(0.0))


def test_jax():
    jax = pytest.importorskip("jax")
    from fastudt.interop.jax import logdet

    jax.config.update("jax_enable_x64", True)
    forces = jax.jit(jax.grad(lambda phi: logdet(MATRIX, phi).real))(PHI)
    assert np.array_equal(forces, MATRIX.forces(PHI))


PROGRAM = r"""
#include <fastudt.h>

int main(void) {
    double h[3][3] = {{0, 0.2, 0}, {0.2, 0, 0.2}, {0, 0.2, 0}}, hop[2][2] = {{0, 1}, {1, 0}};
    double phi[2][4] = {{0.1, 0.2, 0.3, 0.4}, {0.5, -0.6, 0.7, 0.8}}, forces[2][4], logdet[2];
    double value = 0.9, ratio[2];
    int sites[2] = {2, 0}, field = 3;
    fastudt_layer layers[3] = {
        {FASTUDT_VERTICES, FASTUDT_REAL, *hop, {0.5, 0}, 1, 2, sites},
        {FASTUDT_EXPONENTIAL, FASTUDT_REAL, *h, {0, 0}, 0, 0, NULL},
        {FASTUDT_DIAGONAL, FASTUDT_REAL, NULL, {2, 0}, 0, 0, NULL},
    };
    fastudt_matrix *matrix, *refused;
    fastudt_sweeper *sweeper;
    fastudt_info info;
    fastudt_start_python();
    if (fastudt_from_layers(3, 2, layers, 3, 1e-10, 0, 1, &matrix, &info)
        || fastudt_logdet_and_forces(matrix, *phi, FASTUDT_REAL, logdet, *forces, FASTUDT_REAL,
                                     &info)
        || fastudt_sweeper_create(matrix, *phi, FASTUDT_REAL, NULL, &sweeper, &info)
        || fastudt_sweeper_ratio(sweeper, 1, &field, &value, FASTUDT_REAL, ratio, &info))
        return 1;
    printf("%d %.17g %.17g %.17g\n", fastudt_nf(matrix), logdet[0], forces[1][3], ratio[0]);
    sites[0] = 3;
    if (fastudt_from_layers(3, 2, layers, 3, 1e-10, 0, 1, &refused, &info) != FASTUDT_BAD_ARGUMENT)
        return 2;
    puts(info.message);
    return 0;
}
"""


def test_c(tmp_path):
    (tmp_path / "layers.c").write_text(PROGRAM)
    numbers, message = building.build_and_run("cc", tmp_path / "layers.c").splitlines()
    matrix = Layered(3, ([(2, 0)], HOP, 0.5), 0.2 * (np.eye(3, k=1) + np.eye(3, k=-1)), 2.0).matrix(
        2
    )
    phi = [[0.1, 0.2, 0.3, 0.4], [0.5, -0.6, 0.7, 0.8]]
    logdet, forces = matrix.logdet_and_forces(phi)
    expected = [4, logdet.real, forces[1, 3], Sweeper(matrix, phi).ratio(3, 0.9)]
    assert list(map(float, numbers.split())) == expected and "sites must be from 0" in message
