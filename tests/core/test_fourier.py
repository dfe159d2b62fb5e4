"""Lattices that are periodic along an axis, or Kronecker sums that read the same backwards."""

import numpy as np
import pytest
import truth
from samples import field, force_form, hermitian, last_layers, normal

from fastudt import FermionMatrix
from fastudt._matrix import core_of
from fastudt.hubbard import lattices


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


def mirrored_sum(rng, sizes):
    a, b = (term + term[::-1, ::-1] for term in (hermitian(rng, size) / 2 for size in sizes))
    return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)


def form_of(kappa):
    layer = last_layers(FermionMatrix(kappa, 1, 8)).get("fourier")
    return layer and ("modes" if layer.form[0].width else "kronecker")


def assert_right_at_the_first_attempt(rng, kappa, basis):
    phi = field(rng, 5, len(kappa), 1)
    matrix = FermionMatrix(kappa, 1.5, 5, basis=basis, mu=0.3)
    logdet, inverse = truth.dense(truth.slices_of(kappa, 1.5, phi, basis, 0.3))
    greens, densities = matrix.greens(phi, 2), 1 - np.einsum("ttxx->tx", inverse)
    assert truth.logdet_error(matrix.logdet(phi), logdet) < 1e-10
    assert abs(matrix.forces(phi) / (1j if basis == "charge" else 1) - densities).max() < 1e-10
    assert truth.block_error(greens.equal_time, np.einsum("ttxy->txy", inverse), 1) < 1e-10
    assert truth.block_error(greens.row, inverse[2]) < 1e-10
    assert truth.block_error(greens.column, inverse[:, 2]) < 1e-10
    # A second attempt does not use this form, and would hide a fault.
    assert core_of(matrix).compiled.evaluate(phi, True, np.empty(phi.shape, complex))[3] == 1


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((4, 5, 2), (0, 1)),
        ((3, 3, 6), (1, 2)),
        ((7, 2, 2), (0, 2)),
        ((9, 3), (0,)),
        ((2, 17), (1,)),
        ((3, 4, 3), (0, 1, 2)),
    ],
)
@pytest.mark.parametrize(("is_complex", "basis"), [(0, "spin"), (0, "charge"), (1, "spin")])
def test_modes_against_the_dense_matrix(rng, engine, monkeypatch, shape, axes, is_complex, basis):
    force_form(monkeypatch, "fourier")
    kappa = periodic(rng, shape, axes, is_complex)
    assert form_of(kappa) == "modes"
    assert_right_at_the_first_attempt(rng, kappa, basis)


@pytest.mark.parametrize("sizes", [(2, 3), (4, 8), (7, 5), (10, 3), (2, 12), (3, 16)])
@pytest.mark.parametrize("basis", ["spin", "charge"])
def test_kronecker_sums_against_the_dense_matrix(rng, engine, monkeypatch, sizes, basis):
    force_form(monkeypatch, "fourier")
    kappa = mirrored_sum(rng, sizes)
    assert form_of(kappa) == "kronecker"
    assert_right_at_the_first_attempt(rng, kappa, basis)


@pytest.mark.parametrize(
    ("kappa", "form"),
    [(lattices.honeycomb(9).kappa, "modes"), (lattices.square(12).kappa, "kronecker")],
)
def test_the_structure_is_read_from_kappa_alone(kappa, form):
    assert form_of(kappa) == form
    for place in [(17, 17), (17, 18), (3, 40)]:
        flawed = kappa.copy()
        flawed[place] = flawed[place[::-1]] = kappa[place] + 1e-14
        assert form_of(flawed) is None


@pytest.mark.parametrize("kappa", [lattices.honeycomb(7, 9).kappa, lattices.square(10).kappa])
def test_rounding_that_every_slice_shares_stays_small(kappa):
    matrix = FermionMatrix(kappa, 10, 2000, basis="spin", mu=0.3)
    logdet, error, _, attempts = core_of(matrix).compiled.evaluate(None)
    exact = np.logaddexp(0, 10 * (np.linalg.eigvalsh(kappa) + 0.3)).sum()
    assert form_of(kappa) and attempts == 1
    assert truth.logdet_error(logdet, exact) < min(1e-10, 10 * error)


def test_gradients_and_trial_states_agree_with_dense_slices(rng, monkeypatch):
    kappa, phi = lattices.honeycomb(9).kappa, field(rng, 8, 162, 1)
    trial = normal(rng, (162, 37))

    def results():
        projector = FermionMatrix(kappa, 1, 8, trial=trial)
        gradient = FermionMatrix(kappa, 1, 8).gradients(phi).kappa
        return gradient, projector.forces(phi), projector.greens(phi, 3).row

    assert form_of(kappa) == "modes"
    quick = results()
    force_form(monkeypatch, "dense")
    for got, want in zip(quick, results(), strict=True):
        assert 0 < truth.block_error(got, want) < 1e-10
