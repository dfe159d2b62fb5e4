"""Every result against the dense block matrix."""

import functools

import numpy as np
import pytest
import truth
from numpy.testing import assert_allclose
from samples import force_form, hermitian, normal

from fastudt import FermionMatrix
from fastudt.hubbard import lattices


def assert_matches_dense(matrix, phi, slices, source):
    logdet, inverse = truth.dense(slices)
    times = np.arange(matrix.nt)
    equal_time = inverse[times, times]
    forces = (1j if matrix.basis == "charge" else 1) * (1 - np.einsum("txx->tx", equal_time))
    greens, both = matrix.greens(phi, source), matrix.logdet_and_forces(phi)
    for value in (matrix.logdet(phi), both[0], greens.logdet):
        assert truth.logdet_error(value, logdet) < 1e-10
        assert isinstance(value, complex) and -np.pi < value.imag <= np.pi
    pairs = [
        (matrix.forces(phi), forces),
        (both[1], forces),
        (greens.forces, forces),
        (matrix.equal_time_greens(phi), equal_time),
        (greens.equal_time, equal_time),
        (greens.column, inverse[:, source]),
        (greens.row, inverse[source]),
        (matrix.inverse(phi), inverse),
        *((matrix.greens_block(phi, t, source), inverse[t, source]) for t in times),
    ]
    for got, want in pairs:
        assert got.dtype == want.dtype
        assert_allclose(got, want, rtol=0, atol=1e-10 * max(1, abs(inverse).max()))


@pytest.mark.parametrize("basis", ["charge", "spin"])
@pytest.mark.parametrize("complex_kappa", [False, True])
@pytest.mark.parametrize("complex_phi", [False, True])
def test_all_types(rng, engine, path, basis, complex_kappa, complex_phi):
    for nx, nt, interval in [(1, 1, None), (2, 2, 1), (3, 11, 1), (7, 13, 3), (13, 9, None)]:
        kappa = hermitian(rng, nx, complex_kappa and nx > 1)
        phi = normal(rng, (nt, nx), complex_phi, 0.4)
        matrix = FermionMatrix(kappa, 3, nt, basis=basis, mu=0.3, interval=interval)
        slices = truth.slices_of(kappa, 3, phi, basis, 0.3)
        assert_matches_dense(matrix, phi, slices, int(rng.integers(nt)))


@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_every_remainder_of_the_vector_width(rng, engine, basis):
    for nx in [*range(1, 27), 32, 33, 49, 65]:
        kappa, phi = hermitian(rng, nx), normal(rng, (3, nx), width=0.5)
        matrix = FermionMatrix(kappa, 2, 3, basis=basis, interval=1)
        assert_matches_dense(matrix, phi, truth.slices_of(kappa, 2, phi, basis), 1)


@pytest.mark.parametrize(("basis", "complex_kappa"), [("spin", False), ("charge", True)])
@pytest.mark.parametrize("threads", [1, 2, 6])
def test_sizes_that_use_blas_and_threads(rng, path, basis, complex_kappa, threads):
    nx = 190 if complex_kappa else 270
    kappa, phi = hermitian(rng, nx, complex_kappa, 3), normal(rng, (3, nx), width=0.3)
    matrix = FermionMatrix(kappa, 1, 3, basis=basis, interval=2, threads=threads)
    assert_matches_dense(matrix, phi, truth.slices_of(kappa, 1, phi, basis), 2)


@pytest.mark.parametrize("basis", ["charge", "spin"])
@pytest.mark.parametrize(("nx", "nt"), [(3, 30000), (21, 600)])
def test_results_large_enough_to_be_streamed(rng, engine, path, basis, nx, nt):
    kappa, phi = hermitian(rng, nx), normal(rng, (nt, nx), width=nt**-0.5)
    matrix = FermionMatrix(kappa, 2, nt, basis=basis)
    slices, greens = truth.slices_of(kappa, 2, phi, basis), matrix.greens(phi)
    assert_allclose(greens.column[1:], slices[:-1] @ greens.column[:-1], atol=1e-10)
    assert_allclose(greens.row[1:-1], greens.row[2:] @ slices[1:-1], atol=1e-10)
    equal_time = greens.equal_time
    assert_allclose(equal_time[1:] @ slices[:-1], slices[:-1] @ equal_time[:-1], atol=1e-10)
    product = functools.reduce(np.matmul, slices[::-1])
    assert_allclose(equal_time[0], np.linalg.inv(np.eye(nx) + product), atol=1e-10)
    assert_allclose(greens.row[-1], -equal_time[0] @ slices[-1], atol=1e-10)
    shifted = np.empty(equal_time.size + 1, equal_time.dtype)[1:].reshape(equal_time.shape)
    assert_allclose(matrix.equal_time_greens(phi, shifted), equal_time, atol=1e-10)


def star(nx):
    kappa = np.zeros((nx, nx))
    kappa[0, 1:] = kappa[1:, 0] = 0.4
    return kappa


def without(kappa, sites):
    kept = np.delete(np.arange(len(kappa)), sites)
    return kappa[np.ix_(kept, kept)]


SQUARE = lattices.square(5).kappa
GRAPHS = {
    "no bonds": np.zeros((5, 5)),
    "on-site only": np.diag([1.0, -2, 0, 0.5]),
    "ring": lattices.chain(30).kappa,
    "honeycomb": lattices.honeycomb(3).kappa,
    "square": SQUARE,
    "six neighbours": np.kron(SQUARE, np.eye(3)) + np.kron(np.eye(25), lattices.chain(3).kappa),
    "star": star(20),
    "impurity": lattices.honeycomb(3).kappa + np.diag(np.arange(18) == 4),
    "square impurity": SQUARE + np.diag(np.arange(25) == 4),
    "vacancies": without(SQUARE, [3, 11, 12]),
    "negative hopping": -0.7 * SQUARE,
    "faint hopping": 1e-160 * SQUARE,
    "hub": np.maximum(lattices.honeycomb(3).kappa, star(18)),
    "square hub": np.maximum(SQUARE, star(25)),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("strain", [0, 0.1])
def test_graphs(rng, engine, path, name, strain):
    order = rng.permutation(len(GRAPHS[name]))
    kappa = GRAPHS[name][np.ix_(order, order)] * (1 + strain * hermitian(rng, len(order)))
    phi = normal(rng, (5, len(kappa)), width=0.5)
    matrix = FermionMatrix(kappa, 1.5, 5, mu=-0.2, interval=3)
    assert_matches_dense(matrix, phi, truth.slices_of(kappa, 1.5, phi, mu=-0.2), 3)


@pytest.mark.parametrize("form", ["dense", "polynomial"])
def test_one_slice_is_exact_to_rounding_at_every_step_size(engine, monkeypatch, form):
    force_form(monkeypatch, form, strict=False)  # the longest steps have no polynomial
    ring = lattices.chain(6).kappa
    for beta in np.geomspace(1e-9, 3, 60):
        want = truth.free(ring, beta, 1, 0.3).column[0]
        got = FermionMatrix(ring, beta, 1, mu=0.3).equal_time_greens()[0]
        assert abs(got - want).max() < 4e-15 * np.exp(2.3 * beta), beta


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("defect", [None, "rank one", "zero", "projector"])
def test_any_slices(rng, engine, is_complex, defect):
    slices = normal(rng, (7, 5, 5), is_complex, 0.5)
    if defect is not None:
        slices[2] = {"rank one": 1, "zero": 0, "projector": np.diag([1, 0, 1, 0, 0])}[defect]
    phi = normal(rng, (7, 5), width=0.3)
    matrix = FermionMatrix.from_slices(slices, basis="spin")
    assert_matches_dense(matrix, phi, slices * np.exp(phi)[:, None], 4)


def test_real_slices_give_real_arrays(rng):
    kappa, values = hermitian(rng, 3), normal(rng, (4, 3))
    matrix = FermionMatrix(kappa + 0j, 1, 4)
    assert_matches_dense(matrix, None, truth.slices_of(kappa, 1, 0 * values, "spin"), 0)
    assert_matches_dense(matrix, -1j * values, truth.slices_of(kappa, 1, values, "spin"), 0)


def test_a_negative_determinant_has_phase_plus_pi():
    assert FermionMatrix.from_slices([[[-3.0]]]).logdet() == pytest.approx(np.log(2) + np.pi * 1j)


@pytest.mark.parametrize("largest", [3, 1e4, 1e12])
def test_sines_cosines_and_exponentials_to_rounding(rng, engine, largest):
    # With a zero first slice, G(1, 0) and G(0, 1) are the slices themselves.
    phi = np.zeros((2, 150), complex)
    phi[1] = rng.uniform(-largest, largest, 150) + 1j * rng.uniform(-3, 3, 150)
    matrix = FermionMatrix.from_slices([np.zeros((150, 150)), np.eye(150)])
    assert_allclose(-matrix.greens_block(phi, 0, 1).diagonal(), np.exp(1j * phi[1]), rtol=2e-15)
