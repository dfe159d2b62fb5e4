import numpy as np
import pytest
import truth
from samples import field, hermitian, normal

from fastudt import AccuracyWarning, FermionMatrix
from fastudt.hubbard import lattices


@pytest.mark.parametrize("basis", ["charge", "spin"])
@pytest.mark.parametrize("complex_b", [False, True])
@pytest.mark.parametrize("columns", [(), (1,), (11,), (0,)])
def test_against_the_dense_matrix(rng, engine, path, basis, complex_b, columns):
    for nx, nt, interval in [(1, 1, None), (4, 2, 1), (4, 3, 1), (3, 12, 2), (5, 13, 2)]:
        kappa, phi = hermitian(rng, nx), field(rng, nt, nx, 2)
        b = normal(rng, (nt, nx, *columns), complex_b)
        want = np.einsum(
            "tsxy,sy...->tx...", truth.dense(truth.slices_of(kappa, 2, phi, basis))[1], b
        )
        got = FermionMatrix(kappa, 2, nt, basis=basis, interval=interval).solve(phi, b)
        assert got.dtype == want.dtype
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-10)


@pytest.mark.parametrize("mu", [0, 0.6, 8, -8])
def test_residual_at_room_temperature(rng, mu):
    kappa, phi = lattices.perylene().kappa, field(rng, 512, 20, 90)
    b = normal(rng, (512, 20, 3), True) * [1, 1e-100, 0]
    x = FermionMatrix(kappa, 90, 512, mu=mu).solve(phi, b)
    hopped = np.roll(truth.slices_of(kappa, 90, phi, mu=mu) @ x, 1, 0)
    hopped[0] *= -1
    assert (abs(x - hopped - b).max(axis=(0, 1)) <= 1e-10 * abs(x).max(axis=(0, 1))).all()


@pytest.mark.parametrize("mu", [0, 0.6, 5, -5])
@pytest.mark.parametrize("source", [0, 77, 299])
def test_a_propagator_keeps_its_digits_on_every_slice(rng, path, mu, source):
    kappa, phi = lattices.chain(5).kappa, field(rng, 300, 5, 60)
    exact = truth.precise(kappa, 60, phi, list(range(0, 300, 7)), mu=mu).column
    x = FermionMatrix(kappa, 60, 300, mu=mu).solve(
        np.roll(phi, source, 0), truth.point_source(300, 5, source)
    )
    x[:source] *= -1
    floors = truth.displaced_floors(len(exact))
    assert truth.block_error(np.roll(x, -source, 0)[::7], exact, floors) < 1e-10


def test_a_solution_that_cancels_is_reported():
    """A source in the mode that decays fastest is outgrown by its own rounding."""
    kappa, b = lattices.chain(5).kappa, np.zeros((300, 5))
    b[0] = np.linalg.eigh(kappa)[1][:, 0]
    with pytest.warns(AccuracyWarning, match=r"slice \d+ of the solution"):
        FermionMatrix(kappa, 60, 300, mu=-3).solve(None, b)
