"""Hopping matrices that are Kronecker sums."""

import functools

import numpy as np
import pytest
import truth
from samples import field, force_form, hermitian, last_layers, normal

from fastudt import FermionMatrix
from fastudt.hubbard import lattices


def sizes_in(kappa):
    layer = last_layers(FermionMatrix(kappa, 1.5, 5, mu=0.3)).get("kronecker")
    return layer and tuple(layer.form[0].sizes)


def kronecker_sum(a, b):
    return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)


@pytest.mark.parametrize("sizes", [(2, 3), (4, 4), (6, 6), (4, 8), (7, 5), (13, 2), (6, 5, 5)])
@pytest.mark.parametrize(("is_complex", "basis"), [(0, "spin"), (0, "charge"), (1, "spin")])
def test_against_the_dense_matrix(rng, engine, monkeypatch, sizes, is_complex, basis):
    force_form(monkeypatch, "kronecker")
    kappa = functools.reduce(kronecker_sum, [hermitian(rng, size, is_complex) for size in sizes])
    assert sizes_in(kappa) == sizes
    phi, b = field(rng, 5, len(kappa), 1), normal(rng, (5, len(kappa)))
    logdet, inverse = truth.dense(truth.slices_of(kappa, 1.5, phi, basis, 0.3))
    matrix = FermionMatrix(kappa, 1.5, 5, basis=basis, mu=0.3, interval=3)
    greens, densities = matrix.greens(phi, 2), 1 - np.einsum("ttxx->tx", inverse)
    assert truth.logdet_error(matrix.logdet(phi), logdet) < 1e-10
    assert abs(matrix.forces(phi) / (1j if basis == "charge" else 1) - densities).max() < 1e-10
    assert truth.block_error(greens.equal_time, np.einsum("ttxy->txy", inverse), 1) < 1e-10
    assert truth.block_error(greens.row, inverse[2]) < 1e-10
    assert truth.block_error(matrix.solve(phi, b), np.einsum("tsxy,sy->tx", inverse, b)) < 1e-10


def test_the_structure_is_read_from_kappa_alone():
    kappa = lattices.square(8, 6).kappa / 10
    assert sizes_in(kappa) == (8, 6)
    for place in [(17, 17), (17, 18), (3, 40)]:
        flawed = kappa.copy()
        flawed[place] = flawed[place[::-1]] = kappa[place] + 1e-14
        assert sizes_in(flawed) is None
