"""Hopping matrices that a swap of sites leaves alone."""

import numpy as np
import pytest
import truth
from samples import field, force_form, hermitian, last_layers

from fastudt import FermionMatrix
from fastudt._matrix import core_of
from fastudt.hubbard import lattices


def pairs_in(kappa):
    layer = last_layers(FermionMatrix(kappa, 1, 8)).get("parity")
    return layer.form[0].pairs if layer else 0


@pytest.mark.parametrize(("pairs", "fixed"), [(7, 0), (8, 1), (13, 6)])
@pytest.mark.parametrize(("is_complex", "basis"), [(0, "spin"), (0, "charge"), (1, "spin")])
def test_against_the_dense_matrix(rng, engine, pairs, fixed, is_complex, basis):
    nx = 2 * pairs + fixed
    swap, order = np.r_[np.arange(2 * pairs) ^ 1, 2 * pairs : nx], rng.permutation(nx)
    kappa = hermitian(rng, nx, is_complex)
    kappa = (kappa + kappa[np.ix_(swap, swap)])[np.ix_(order, order)] / 2
    assert pairs_in(kappa) == pairs
    phi, matrix = field(rng, 6, nx, 1), FermionMatrix(kappa, 1.5, 6, basis=basis, mu=0.3)
    logdet, inverse = truth.dense(truth.slices_of(kappa, 1.5, phi, basis, 0.3))
    greens, densities = matrix.greens(phi, 2), 1 - np.einsum("ttxx->tx", inverse)
    assert truth.logdet_error(matrix.logdet(phi), logdet) < 1e-10
    assert abs(matrix.forces(phi) / (1j if basis == "charge" else 1) - densities).max() < 1e-10
    assert truth.block_error(greens.row, inverse[2]) < 1e-10
    assert truth.block_error(greens.column, inverse[:, 2]) < 1e-10
    # A second attempt does not use parity, and would hide a fault.
    assert core_of(matrix).compiled.evaluate(phi, True, np.empty(phi.shape, complex))[3] == 1


def test_the_swap_is_read_from_kappa_alone(rng, monkeypatch):
    force_form(monkeypatch, "dense")
    order = rng.permutation(60)
    kappa = lattices.c60().kappa[np.ix_(order, order)]
    assert pairs_in(kappa) == 30 and pairs_in(lattices.corannulene().kappa) == 9
    assert pairs_in(kappa + np.diag(rng.normal(0, 1e-15, 60))) == 0
    assert pairs_in(hermitian(rng, 30)) == pairs_in(np.zeros((30, 30))) == 0
