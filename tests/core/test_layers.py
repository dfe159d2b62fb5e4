"""Matrices from layers, against the dense block matrix and arbitrary precision."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import truth
from hard_cases import watched
from layered import EXAMPLES, HOP, Layered, bonds_of_ring, example
from samples import force_form, hermitian, normal, slow

from fastudt import FermionMatrix, layers, naive
from fastudt._matrix import core_of
from fastudt.hubbard import lattices


def assert_matches_the_block_matrix(rng, model, nt, is_complex=False, **options):
    matrix = model.matrix(nt, **options)
    phi, b = normal(rng, (nt, matrix.nf), is_complex, 0.4), normal(rng, (nt, model.nx))
    logdet, inverse = truth.dense(model.slices(phi))
    equal_time, source = np.einsum("ttxy->txy", inverse), nt // 2
    forces = np.array([model.forces(*each) for each in zip(phi, equal_time, strict=True)])
    greens = matrix.greens(phi, source)
    for got in (matrix.logdet(phi), greens.logdet, naive.logdet(matrix, phi)):
        assert truth.logdet_error(got, logdet) < 1e-10
    for got in (matrix.forces(phi), greens.forces, matrix.gradients(phi).forces):
        assert got.shape == phi.shape and np.allclose(got, forces, 0, 1e-10)
    assert np.allclose(naive.forces(matrix, phi), forces, 0, 1e-7)
    assert truth.block_error(greens.equal_time, equal_time, 1) < 1e-10
    assert truth.block_error(greens.row, inverse[source], 1e-3) < 1e-10
    assert truth.block_error(matrix.inverse(phi), inverse, 1e-3) < 1e-10
    assert truth.block_error(matrix.solve(phi, b), np.einsum("tsxy,sy->tx", inverse, b)) < 1e-10


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize(("nt", "interval", "is_complex"), [(1, None, 0), (7, 3, 0), (6, None, 1)])
def test_against_the_block_matrix(rng, engine, name, nt, interval, is_complex):
    assert_matches_the_block_matrix(rng, example(name), nt, is_complex, interval=interval)


@pytest.mark.parametrize("form", ["dense", "polynomial", "kronecker", "fourier"])
@pytest.mark.parametrize("threads", [1, 2])
def test_every_form_of_hopping_between_fields(rng, monkeypatch, form, threads):
    force_form(monkeypatch, form)
    hopping, bonds = 0.1 * lattices.square(10, 12).kappa, rng.permutation(120)[:80].reshape(-1, 2)
    model = Layered(120, hopping, (bonds, HOP, 1.0), hopping / 2, 1.0, hopping)
    assert_matches_the_block_matrix(rng, model, 4, threads=threads)


def test_the_planner_finds_checkerboards_and_mixes_no_forms_that_clash(rng):
    def kinds(model):
        return [layer.kind for layer in core_of(model.matrix(8)).model.slices[-1].layers]

    assert kinds(example("checkerboard")) == ["diagonal", "vertices", "vertices", "vertices"]
    square = 0.1 * lattices.square(6).kappa
    assert kinds(Layered(36, square, 1.0)) == ["kronecker", "diagonal"]
    sparse, full = (0.01 * hermitian(rng, 200, neighbours=count) for count in (3, None))
    assert kinds(Layered(200, sparse, 1.0)) == ["polynomial", "diagonal"]
    assert kinds(Layered(200, sparse, full)) == ["dense", "dense"]


@pytest.mark.parametrize("name", ["symmetric", "bond fields", "complex", "nearly full"])
@pytest.mark.parametrize("particles", [None, 4])
def test_cold_against_arbitrary_precision(rng, name, particles):
    model, nt, t = example(name), 200, 77
    trial = particles and normal(rng, (model.nx, particles))
    matrix = model.matrix(nt, trial=trial, tol=1e-8 if name == "bond fields" else 1e-10)
    limit = 10 * matrix.tol
    phi = normal(rng, (nt, matrix.nf), width=0.4)
    exact, greens = truth.given(model.slices(phi), [t], trial), matrix.greens(phi)
    assert truth.greens_error(greens, exact, [t]) < limit
    assert truth.logdet_error(matrix.logdet(phi), exact.logdet) < limit
    for forces in (matrix.forces(phi), greens.forces):
        assert np.allclose(forces[t], model.forces(phi[t], exact.equal_time[0]), 0, limit)


@pytest.mark.parametrize("seeds", [range(12), *slow(range(12, 600))])
def test_ordered_bond_fields_are_right_or_warn(seeds):
    """Dimerised, with walls in time."""
    outcomes = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        nx, nt, tol = rng.choice([4, 6, 10]), rng.choice([40, 100]), rng.choice([1e-10, 1e-6])
        hopping = 0.1 * (lattices.chain(nx).kappa + rng.choice([0, 1, -3]) * np.eye(nx))
        model = Layered(nx, *((bonds, HOP, 1.0) for bonds in bonds_of_ring(nx)), hopping)
        turns = rng.random((nt, rng.choice([1, nx]))) < rng.choice([0.5, 2 / nt])
        pattern = np.repeat([1, -1], nx // 2) if seed % 2 else rng.choice([-1, 1], nx)
        phi = rng.choice([0.2, 0.6]) * pattern * np.cumprod(np.where(turns, -1, 1), axis=0)
        matrix, t = model.matrix(nt, tol=tol), int(rng.integers(1, nt))
        exact = truth.given(model.slices(phi), [t])
        forces = model.forces(phi[t], exact.equal_time[0])

        def force_error(matrix=matrix, phi=phi, t=t, forces=forces):
            got = matrix.forces(phi)
            return abs(got[t] - forces).max() / max(abs(got).max(), 1)

        for call in (
            force_error,
            lambda: truth.logdet_error(matrix.logdet(phi), exact.logdet),  # noqa: B023
            lambda: truth.greens_error(matrix.greens(phi), exact, [t]),  # noqa: B023
        ):
            miss, warned = watched(call)
            outcomes.append((seed, miss / tol, warned))
    assert [each for each in outcomes if not (each[1] <= 10 or each[2])] == []
    assert sum(warned for *_, warned in outcomes) < 0.25 * len(outcomes)


def test_the_usual_slice_and_pickles(rng):
    kappa, phi = lattices.honeycomb(2, 3).kappa, normal(rng, (32, 12), width=0.5)
    hopping = layers.Exponential(scipy.sparse.csr_array(kappa / 8))
    matrix = FermionMatrix.from_layers(iter([layers.Diagonal(1j), hopping]), 12, 32)
    usual, copy = FermionMatrix(kappa, 4, 32), pickle.loads(pickle.dumps(matrix))
    assert np.array_equal(copy.forces(phi), usual.forces(phi))
    assert (copy.nf, copy.basis, copy.kappa, usual.nf) == (12, None, None, 12)


def test_a_layer_keeps_its_own_copies():
    h, sites, couplings = HOP.copy(), np.array([[0, 1]]), np.ones(2)
    made = [layers.Exponential(h), layers.Vertices(sites, h), layers.Diagonal(couplings)]
    before = FermionMatrix.from_layers(made, 2, 3).logdet(np.ones((3, 3)))
    h[...], sites[...], couplings[...] = 5, 0, 7
    assert FermionMatrix.from_layers(made, 2, 3).logdet(np.ones((3, 3))) == before


def on_four_sites(*made):
    return FermionMatrix.from_layers(made, 4, 3)


FAULTS = {
    "vertices 0 and 1 overlap at site 1": lambda: layers.Vertices([[0, 1], [1, 2]], HOP),
    "vertex 0 has site 2 twice": lambda: layers.Vertices([[2, 2]], HOP),
    "whole numbers from 0 up, got -1": lambda: layers.Vertices([[0, -1]], HOP),
    "whole numbers from 0 up, got 0.5": lambda: layers.Vertices([[0.5, 1]], HOP),
    r"sites must have shape \(n, k\)": lambda: layers.Vertices([0, 1], HOP),
    r"layers\[0\]: sites must be from 0 to nx - 1 = 3": lambda: on_four_sites(
        layers.Vertices([[0, 4]], HOP)
    ),
    r"operators is not Hermitian: operators\[0, 0, 1\]": lambda: layers.Vertices(
        [[0, 1]], [[[0, 1], [0, 0]]]
    ),
    "operators must have shape": lambda: layers.Vertices([[0, 1, 2]], HOP),
    r"operators\[0, 0\] is not finite": lambda: layers.Vertices([[0]], [[np.nan]]),
    "h is not Hermitian": lambda: layers.Exponential([[0, 1], [2, 0]]),
    r"layers\[0\]: h must have shape": lambda: on_four_sites(layers.Exponential(HOP)),
    r"coupling must have shape \(nx,\)": lambda: on_four_sites(layers.Diagonal([1, 2])),
    r"coupling\[0\] is not finite": lambda: layers.Diagonal(np.inf),
    r"layers\[0\] must be an Exponential": lambda: on_four_sites(np.eye(4)),
    "layers must not be empty": on_four_sites,
    "a single slice overflows": lambda: on_four_sites(*[layers.Exponential(400 * np.eye(4))] * 2),
    r"phi must have shape \(nt, nf\) = \(3, 1\)": lambda: on_four_sites(
        layers.Vertices([[0, 1]], HOP)
    ).logdet(np.zeros((3, 4))),
    r"phi\[0, 4\] is so large that slice 0 overflows": lambda: on_four_sites(
        *[layers.Diagonal()] * 2
    ).logdet(np.full((3, 8), 400)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        FAULTS[message]()
