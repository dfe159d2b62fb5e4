"""Hopping matrices with swaps, translations or a product structure, in any order of sites."""

import functools

import numpy as np
import pytest
import truth
from samples import field, force_form, hermitian, normal, shuffled, stages_in

from fastudt import FermionMatrix
from fastudt._matrix import core_of
from fastudt.hubbard import lattices

TYPES = pytest.mark.parametrize(("is_complex", "basis"), [(0, "spin"), (0, "charge"), (1, "spin")])


def periodic(rng, shape, axes, is_complex):
    """Hoppings of any range that depend on differences alone along these axes of the sites."""
    nx = int(np.prod(shape))
    kappa = hermitian(rng, nx, is_complex).reshape(shape + shape)
    places = list(np.indices(shape + shape))
    for axis in axes:
        places[len(shape) + axis] = (places[len(shape) + axis] - places[axis]) % shape[axis]
        places[axis] = 0
    kappa = kappa[tuple(places)].reshape(nx, nx)
    return (kappa + kappa.conj().T) / 2


def kronecker_sum(*terms):
    return functools.reduce(
        lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), terms
    )


def open_chain(rng, size, is_complex):
    bonds = np.diag(normal(rng, size - 1, is_complex, 0.5), 1)
    return bonds + bonds.conj().T + np.diag(normal(rng, size, width=0.3))


def torus(side, *hoppings):
    """Each is a step and its amplitude."""
    sites, kappa = np.arange(side**2), np.zeros((side**2, side**2))
    for step, amplitude in hoppings:
        kappa[sites, np.roll(sites.reshape(side, side), step, (0, 1)).ravel()] = amplitude
    return kappa + kappa.T


def assert_right_at_the_first_attempt(rng, kappa, basis):
    phi, b = field(rng, 5, len(kappa), 1), normal(rng, (5, len(kappa)))
    matrix = FermionMatrix(kappa, 1.5, 5, basis=basis, mu=0.3)
    logdet, inverse = truth.dense(truth.slices_of(kappa, 1.5, phi, basis, 0.3))
    greens, densities = matrix.greens(phi, 2), 1 - np.einsum("ttxx->tx", inverse)
    assert truth.logdet_error(matrix.logdet(phi), logdet) < 1e-10
    assert abs(matrix.forces(phi) / (1j if basis == "charge" else 1) - densities).max() < 1e-10
    assert truth.block_error(greens.equal_time, np.einsum("ttxy->txy", inverse), 1) < 1e-10
    assert truth.block_error(greens.row, inverse[2]) < 1e-10
    assert truth.block_error(greens.column, inverse[:, 2]) < 1e-10
    assert truth.block_error(matrix.solve(phi, b), np.einsum("tsxy,sy->tx", inverse, b)) < 1e-10
    # A second attempt takes no shortcut, and would hide a fault.
    assert core_of(matrix).compiled.evaluate(phi, True, np.empty(phi.shape, complex))[3] == 1


@pytest.mark.parametrize("sizes", [(2, 3), (4, 4), (4, 8), (7, 5), (13, 2), (10, 9), (6, 5, 3)])
@TYPES
def test_kronecker_sums(rng, engine, monkeypatch, sizes, is_complex, basis):
    force_form(monkeypatch, "kronecker")
    kappa = shuffled(rng, kronecker_sum(*(open_chain(rng, n, is_complex) for n in sizes)))
    assert sorted(stage.size for stage in stages_in(kappa, "kronecker")) == sorted(sizes)
    assert_right_at_the_first_attempt(rng, kappa, basis)


@pytest.mark.parametrize("sides", [(6, 6), (4, 8), (7, 5), (10, 3), (3, 12), (3, 16), (3, 20)])
@pytest.mark.parametrize("basis", ["spin", "charge"])
def test_kronecker_sums_with_swaps(rng, engine, monkeypatch, sides, basis):
    force_form(monkeypatch, "parity")
    kappa = shuffled(rng, lattices.square(*sides).kappa / 2)
    stages = stages_in(kappa, "parity")
    assert len(stages) > 1 and max(stage.order for stage in stages) > 1
    assert_right_at_the_first_attempt(rng, kappa, basis)


@pytest.mark.parametrize(("pairs", "fixed"), [(7, 0), (8, 1), (13, 6)])
@TYPES
def test_one_swap(rng, engine, monkeypatch, pairs, fixed, is_complex, basis):
    force_form(monkeypatch, "parity")
    nx = 2 * pairs + fixed
    swap, kappa = np.r_[np.arange(2 * pairs) ^ 1, 2 * pairs : nx], hermitian(rng, nx, is_complex)
    kappa = shuffled(rng, (kappa + kappa[np.ix_(swap, swap)]) / 2)
    assert [stage[1:3] for stage in stages_in(kappa, "parity")] == [(pairs + fixed, 2)]
    assert_right_at_the_first_attempt(rng, kappa, basis)


@pytest.mark.parametrize(
    ("lattice", "order"),
    [(lattices.perylene(), 4), (lattices.c60(), 8), (lattices.honeycomb(6), 8)],
)
@pytest.mark.parametrize("basis", ["spin", "charge"])
def test_commuting_swaps(rng, engine, lattice, order, basis):
    kappa = shuffled(rng, lattice.kappa)
    assert stages_in(kappa, "parity")[0].order >= order
    assert_right_at_the_first_attempt(rng, kappa, basis)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((4, 5, 2), (0, 1)),
        ((3, 3, 6), (1, 2)),
        ((7, 2, 2), (0, 2)),
        ((9, 3), (0,)),
        ((2, 17), (1,)),
        ((8, 8), (0, 1)),
        ((3, 4, 3), (0, 1, 2)),
    ],
)
@TYPES
def test_translations(rng, engine, monkeypatch, shape, axes, is_complex, basis):
    force_form(monkeypatch, "fourier")
    assert_right_at_the_first_attempt(
        rng, shuffled(rng, periodic(rng, shape, axes, is_complex)), basis
    )


SQUARE = [((1, 0), 1.0), ((0, 1), 1.0)]
LARGE = {
    "square": lattices.square(12).kappa,
    "open": kronecker_sum(*[np.eye(11, k=1) + np.eye(11, k=-1)] * 2),
    "cubic": kronecker_sum(lattices.square(6).kappa, lattices.chain(6).kappa),
    "honeycomb": lattices.honeycomb(9).kappa,
    "triangular": torus(12, *SQUARE, ((1, 1), 1.0)),
    "second neighbours": torus(12, *SQUARE, ((1, 1), -0.3), ((1, -1), -0.3)),
}


def cost_of(kappa):
    return core_of(FermionMatrix(kappa, 1, 8)).model.slices[0].cost


@pytest.mark.parametrize("name", LARGE)
def test_the_order_of_sites_makes_no_difference_to_the_cost(rng, name):
    kappa = LARGE[name]
    assert cost_of(shuffled(rng, kappa)) == pytest.approx(cost_of(kappa), rel=0.1)
    assert cost_of(kappa) < len(kappa) / 3


@pytest.mark.parametrize("name", ["square", "honeycomb", "second neighbours"])
@pytest.mark.parametrize("place", [(17, 17), (17, 18), (3, 40)])
def test_a_structure_must_be_exact(name, place):
    """What is left of it may serve, but must be that of the flawed matrix."""
    flawed = LARGE[name].copy()
    flawed[place] = flawed[place[::-1]] = flawed[place] + 1e-14
    assert not stages_in(flawed, "fourier") and not stages_in(flawed, "kronecker")
    flawed[place] = flawed[place[::-1]] = flawed[place] + 1e-7
    levels, modes = np.linalg.eigh(flawed)
    exact = modes / (1 + np.exp(levels)) @ modes.T
    assert abs(FermionMatrix(flawed, 1, 8).equal_time_greens()[3] - exact).max() < 1e-12


def test_matrices_with_no_symmetry_or_with_every_one(rng):
    assert not stages_in(hermitian(rng, 30), "parity")
    assert not stages_in(lattices.c60().kappa + np.diag(rng.normal(0, 1e-15, 60)), "parity")
    for kappa in (np.zeros((30, 30)), np.ones((30, 30)) / 30):
        assert_right_at_the_first_attempt(rng, kappa, "spin")


@pytest.mark.parametrize("kappa", [lattices.honeycomb(7, 9).kappa, lattices.square(10).kappa])
def test_rounding_that_every_slice_shares_stays_small(kappa):
    matrix = FermionMatrix(kappa, 10, 2000, basis="spin", mu=0.3)
    logdet, error, _, attempts = core_of(matrix).compiled.evaluate(None)
    exact = np.logaddexp(0, 10 * (np.linalg.eigvalsh(kappa) + 0.3)).sum()
    assert len(core_of(matrix).model.slices) > 1 and attempts == 1
    assert truth.logdet_error(logdet, exact) < min(1e-10, 10 * error)


def test_gradients_and_trial_states_agree_with_dense_slices(rng, monkeypatch):
    kappa, phi = lattices.honeycomb(9).kappa, field(rng, 8, 162, 1)
    trial = normal(rng, (162, 37))

    def results():
        projector = FermionMatrix(kappa, 1, 8, trial=trial)
        gradient = FermionMatrix(kappa, 1, 8).gradients(phi).kappa
        return gradient, projector.forces(phi), projector.greens(phi, 3).row

    assert stages_in(kappa, "fourier")
    quick = results()
    force_form(monkeypatch, "dense")
    for got, want in zip(quick, results(), strict=True):
        assert 0 < truth.block_error(got, want) < 1e-10
