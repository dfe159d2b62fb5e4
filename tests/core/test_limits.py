"""Where tol cannot be met, and where it can."""

import numpy as np
import pytest
import truth
from samples import field

from fastudt import AccuracyWarning, FermionMatrix, naive
from fastudt.hubbard import lattices

RING = lattices.chain(6).kappa
METHODS = ["logdet", "forces", "equal_time_greens", "greens", "inverse"]


@pytest.mark.parametrize("method", METHODS)
def test_an_ill_conditioned_slice(rng, method):
    with pytest.warns(AccuracyWarning, match="slice 0 alone is too ill-conditioned") as caught:
        getattr(FermionMatrix(RING, 40, 4), method)(field(rng, 4, 6, 1))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("method", METHODS)
def test_a_nearly_singular_matrix(method):
    # A constant field turns the eigenvalue 1 of the zero modes into nearly -1.
    phi = np.full((16, 4), (np.pi + 1e-9) / 16)
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        getattr(FermionMatrix(lattices.chain(4).kappa, 4, 16), method)(phi)


@pytest.mark.parametrize("shift", range(0, 120, 15))
def test_logdet_sees_a_near_singularity_at_any_time(shift):
    """A staggered field that turns over binds a near-zero mode at each wall."""
    kappa = lattices.chain(2).kappa
    phi = np.roll(np.outer(np.repeat([0.7, -0.7], 60), [1, -1]), shift, 0)
    exact = truth.precise(1e-9 * kappa, 12, phi, [], "spin").logdet
    matrix = FermionMatrix(1e-9 * kappa, 12, 120, basis="spin")
    try:
        value = matrix.logdet(phi)
    except AccuracyWarning as warning:
        assert "nearly singular" in str(warning)
    else:
        assert truth.logdet_error(value, exact) < 1e-10


def test_too_long_an_interval(rng):
    phi = field(rng, 200, 6, 40)
    with pytest.warns(AccuracyWarning, match="interval = 50"):
        greens = FermionMatrix(RING, 40, 200, interval=50).greens(phi)
    times = list(range(0, 200, 10))
    error = truth.greens_error(greens, truth.precise(RING, 40, phi, times), times)
    assert 1e-10 < error < 5 * greens.error


def test_tol_below_rounding():
    with pytest.warns(AccuracyWarning, match="raise tol"):
        FermionMatrix(RING, 4, 32, tol=1e-17).forces()


@pytest.mark.parametrize(
    ("basis", "u", "beta", "nt"), [("charge", 2, 90, 512), ("spin", 4, 10, 100)]
)
def test_ordinary_fields_are_silent(rng, basis, u, beta, nt):
    matrix = FermionMatrix(lattices.perylene().kappa, beta, nt, basis=basis)
    for _ in range(30):
        phi = field(rng, nt, 20, beta, u)
        greens = matrix.greens(phi)
        assert greens.error < 1e-10
        assert truth.logdet_error(matrix.logdet(phi), greens.logdet) < 2e-10


def test_the_estimate_does_not_grow_with_the_lattice(rng):
    """An estimate ten times too high makes ordinary fields on large lattices warn."""
    kappa, phi = lattices.honeycomb(10).kappa, field(rng, 48, 200, 8)
    rough, fine = (FermionMatrix(kappa, 8, 48, tol=1e-5, interval=k).greens(phi) for k in (24, 4))
    error = max(
        truth.block_error(rough.equal_time, fine.equal_time, 1),
        truth.block_error(rough.column, fine.column),
        truth.block_error(rough.row, fine.row),
    )
    assert error / 2 < rough.error < 7 * error


@pytest.mark.parametrize("interval", [None, 1])
def test_an_exactly_singular_matrix(interval):
    slices = [np.diag([-2.0, 3]), np.diag([0.5, 1]), np.eye(2)]
    matrix = FermionMatrix.from_slices(slices, interval=interval)
    assert matrix.logdet() == -np.inf
    calls = [getattr(matrix, name) for name in [*METHODS[1:], "logdet_and_forces"]]
    calls += [lambda: matrix.greens_block(None, 1, 0), lambda: matrix.solve(None, np.ones((3, 2)))]
    for call in calls:
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            call()


def test_only_what_is_singular_is_called_so():
    """Three times the double nearest to a third rounds to one, and is not one."""
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        assert np.isfinite(FermionMatrix.from_slices([[[3.0]], [[-1 / 3]]]).logdet())
    hidden = FermionMatrix.from_slices([[[-1, 0], [0.3, 1.1]], np.eye(2), np.eye(2)], basis="spin")
    assert hidden.logdet([[0.75, 1], [-0.5, 2], [-0.25, 3]]) == -np.inf
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        assert np.isfinite(hidden.logdet([[1e-20, 1], [0, 2], [0, 3]]))


def test_overflow_is_never_silent():
    with pytest.raises(ValueError, match="overflows"):
        FermionMatrix(RING, 1000, 1000, interval=1000).forces()
    with pytest.warns(AccuracyWarning, match="naive product has overflowed"):
        assert np.isnan(naive.forces(FermionMatrix(RING, 1000, 1000))).all()


def test_a_result_too_large_for_memory():
    matrix = FermionMatrix(RING, 1, 10**6)
    with pytest.raises(MemoryError, match=r"268,220\.9 GiB"):
        matrix.inverse()


def test_a_workspace_too_large_for_memory(monkeypatch):
    monkeypatch.setattr("fastudt._core.memory_limit", lambda: 10**4)
    with pytest.raises(MemoryError, match=r"workspace needs .* GiB"):
        FermionMatrix(RING, 1, 1000).logdet()


@pytest.mark.parametrize(("nt", "interval"), [(8, None), (64, None), (64, 1), (64, 2), (400, None)])
@pytest.mark.parametrize("threads", [1, 2])
def test_workspace_stays_within_its_bounds(rng, monkeypatch, path, nt, interval, threads):
    kappa, phi = lattices.honeycomb(6).kappa, field(rng, nt, 72, nt / 8)
    for method, matrices in [("logdet", 40), ("forces", 1.5 * nt + 40)]:
        limit = 16 * (matrices * 72 * 72 + 10 * nt * 72)
        monkeypatch.setattr("fastudt._core.memory_limit", lambda limit=limit: limit)
        matrix = FermionMatrix(kappa, nt / 8, nt, interval=interval, threads=threads)
        assert np.isfinite(getattr(matrix, method)(phi)).all()


@pytest.mark.parametrize("depth", [720, 800, 1200])
def test_a_slice_that_underflows_and_is_made_up_for_is_told(depth):
    matrix = FermionMatrix([[0, 1], [1, 0]], 1, 4, basis="spin")
    phi = np.outer([-depth, depth / 2, depth / 2, 0], [1, 1])
    calls = [matrix.logdet, matrix.forces, matrix.greens, lambda p: matrix.solve(p, np.eye(4, 2))]
    for call in calls:  # the tests turn a warning into an error
        with pytest.raises((AccuracyWarning, ValueError), match="a slice underflows"):
            call(phi)


def test_a_factor_that_underflows_for_good_is_a_projector(rng):
    matrix, phi = FermionMatrix(RING, 2, 8, basis="spin"), rng.normal(size=(8, len(RING)))
    phi[3, 1] = -900
    logdet, inverse = truth.dense(truth.slices_of(RING, 2, phi, "spin"))
    assert truth.logdet_error(matrix.logdet(phi), logdet) < 1e-10
    assert truth.block_error(matrix.greens(phi).column, inverse[:, 0]) < 1e-10
