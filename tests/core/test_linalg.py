import functools
import pickle

import numpy as np
import pytest
import scipy.linalg
import truth
from numpy.linalg import LinAlgError, inv
from numpy.testing import assert_allclose
from samples import field, normal

from fastudt import AccuracyWarning, linalg
from fastudt.hubbard import lattices
from fastudt.linalg import UDT

close = functools.partial(assert_allclose, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("method", ["qr", "svd"])
@pytest.mark.parametrize("kinds", [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize("n", [1, 2, 7, 37])
def test_against_dense_algebra(rng, engine, method, kinds, n):
    a, b = (np.eye(n) + normal(rng, (n, n), kind, n**-0.5) for kind in kinds)
    f, g, one = linalg.udt(a, method), linalg.udt(b, method), np.eye(n)
    assert f.u.dtype == f.t.dtype == a.dtype
    close(f.u * np.exp(f.log_d) @ f.t, a)
    assert_allclose(f.u.conj().T @ f.u, one, atol=1e-13)
    assert (np.diff(f.log_d) <= 0).all()
    if method == "svd":
        close(np.exp(f.log_d), np.linalg.svd(a)[1])
        close(f.t.conj().T @ f.t, one)
    for product in (f @ g, f @ b, a @ g, linalg.product([a, b], method), linalg.product([f, b])):
        close(product.to_dense(), a @ b)
    for thin in (b[0], b[:, [0] * (n + 1)]):
        close(f @ thin, a @ thin)
        close(thin.T @ f, thin.T @ a)
    close(f.inv().to_dense(), inv(a))
    close(linalg.inv_one_plus(f), inv(one + a))
    close(linalg.inv_sum(f, g), inv(a + b))
    close(linalg.inv_inv_plus(f, b), inv(inv(a) + b))
    assert truth.logdet_error(f.logdet(), truth.logdet(a)) < 1e-10
    assert truth.logdet_error(linalg.logdet_one_plus(f), truth.logdet(one + a)) < 1e-10


def assert_greens(slices, t, want, method="qr", threads=1):
    logdet, equal_time, column = want
    prefix = linalg.product(slices[:t][::-1], method, threads)
    suffix = linalg.product(slices[t:][::-1], method, threads)
    assert truth.logdet_error(linalg.logdet_one_plus(suffix @ prefix), logdet) < 1e-10
    assert truth.block_error(linalg.inv_one_plus(prefix @ suffix), equal_time, 1) < 1e-10
    assert truth.block_error(linalg.inv_inv_plus(prefix, suffix), column) < 1e-10
    assert truth.block_error(linalg.inv_sum(prefix.inv(), suffix), column) < 1e-10


@pytest.mark.parametrize(("method", "beta"), [("qr", 300), ("qr", 700), ("svd", 40)])
@pytest.mark.parametrize(
    "lattice", [lattices.square(4), lattices.perylene()], ids=["square", "perylene"]
)
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_free_fermions(method, beta, lattice, threads):
    nt = 5 * beta
    exact = truth.free(lattice.kappa, beta, nt)
    slices = truth.slices_of(lattice.kappa, beta, np.zeros((nt, 1)), "spin")
    assert_greens(
        slices, nt // 3, (exact.logdet, exact.column[0], exact.column[nt // 3]), method, threads
    )
    whole = linalg.product(slices, method, threads)
    assert abs(linalg.inv_one_plus(whole) - exact.column[0]).max() < 1e-10
    if method == "svd":
        close(whole.log_d, beta * np.linalg.eigvalsh(lattice.kappa)[::-1])


@pytest.mark.parametrize(("method", "beta"), [("qr", 400), ("svd", 40)])
def test_interacting_fermions(rng, method, beta):
    kappa, phi = lattices.honeycomb(1, 2).kappa, field(rng, 4 * beta, 4, beta)
    exact = truth.precise(kappa, beta, phi, [beta])
    want = (exact.logdet, exact.equal_time[0], exact.column[0])
    assert_greens(truth.slices_of(kappa, beta, phi), beta, want, method)


def test_svd_refuses_beyond_its_range():
    with pytest.raises(LinAlgError, match='scales span.*method="qr"'):
        linalg.product([np.diag([np.e, 1 / np.e])] * 1000, "svd")


def test_graded_factors_keep_their_small_scales(rng):
    core = np.eye(6) + normal(rng, (6, 6), True, 0.3)
    rows, columns = rng.uniform(-300, 300, (2, 6))
    a = np.exp(rows)[:, None] * core * np.exp(columns)
    want = truth.logdet(core) + rows.sum() + columns.sum()
    assert truth.logdet_error(linalg.udt(a).logdet(), want) < 1e-10
    graded = core * np.exp(columns)
    want = 3 * truth.logdet(core) + columns.sum()
    assert truth.logdet_error(linalg.product([core, graded, core]).logdet(), want) < 1e-10


@pytest.mark.parametrize("method", ["qr", "svd"])
@pytest.mark.parametrize("rank", [0, 1, 4])
def test_singular_factors(rng, engine, method, rank):
    a, b = normal(rng, (6, rank)) @ normal(rng, (rank, 6)), normal(rng, (6, 6))
    for f, dense in [(linalg.udt(a, method), a), (linalg.product([b, a, b], method), b @ a @ b)]:
        assert np.isfinite(f.log_d).sum() == rank and f.logdet() == -np.inf
        close(f.u.T @ f.u, np.eye(6))
        close(f.to_dense(), dense)
        assert np.linalg.cond(f.t) < 100
        close(linalg.inv_one_plus(f), inv(np.eye(6) + dense))
        close(linalg.inv_sum(b, f), inv(b + dense))
        close(linalg.inv_inv_plus(f, b), dense @ inv(np.eye(6) + b @ dense))
        with pytest.raises(LinAlgError, match="singular"):
            f.inv()


def test_thin_operands_are_right_or_warn(rng):
    kappa = lattices.chain(6).kappa + np.diag(np.arange(6) / 7)
    f, modes = linalg.product([scipy.linalg.expm(kappa / 4)] * 80), np.linalg.eigh(kappa)[1]
    top = np.exp(20 * np.linalg.eigvalsh(kappa)[-1]) * modes[:, -1]
    assert_allclose(f @ modes[:, -1], top, rtol=1e-11)
    with pytest.warns(AccuracyWarning, match="cancel") as caught:
        f @ modes[:, 0]
    assert caught[0].filename == __file__
    trial = normal(rng, (6, 3))
    for product in (lambda: f @ trial, lambda: trial.T @ f):
        with pytest.warns(AccuracyWarning, match="nearly parallel"):
            product()
    assert np.isfinite((f @ np.pad(trial, [(0, 0), (0, 3)])).log_d).sum() == 3


def test_a_pickle_of_the_first_release_opens():
    state = {"_factors": (np.eye(2), np.array([1000.0, 0]), np.eye(2))}
    stored = b"\x80\x02cfastudt.linalg\nUDT\n)\x81" + pickle.dumps(state, 2)[2:-1] + b"b."
    close(linalg.inv_one_plus(pickle.loads(stored)), np.diag([0, 0.5]))


def test_singular_sums():
    assert linalg.logdet_one_plus(-np.eye(2)) == -np.inf
    with pytest.raises(LinAlgError, match="singular"):
        linalg.inv_one_plus(-np.eye(2))
    with pytest.raises(LinAlgError, match="singular"):
        linalg.inv_sum(np.diag([1, 0]), np.diag([2, 0]))
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        linalg.inv_one_plus(np.diag([1, -1 + 1e-12]))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: linalg.udt(np.ones((2, 3))), ValueError, "a must be square"),
        (lambda: linalg.udt([[np.nan]]), ValueError, r"a\[0, 0\] is not finite"),
        (lambda: linalg.udt([[1]], "lu"), ValueError, "method must be"),
        (lambda: linalg.product([]), ValueError, "matrices must be square and not empty"),
        (lambda: linalg.product([[[1]]], threads=0), ValueError, "threads"),
        (lambda: linalg.inv_sum(np.eye(2), np.eye(3)), ValueError, "g must have shape"),
        (lambda: linalg.udt([[1]]) @ np.ones(2), ValueError, "cannot multiply"),
        (lambda: UDT([[1]], [np.inf], [[1]]), ValueError, r"log_d\[0\] is not finite"),
        (lambda: UDT([[1]], [1000], [[1]]).to_dense(), OverflowError, r"exp\(1000\)"),
        (lambda: linalg.udt([[1]]).u.fill(0), ValueError, "read-only"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_huge_scale_meets_a_tiny_coefficient():
    factored = UDT(np.eye(2), [1410.0, 0], np.eye(2))
    assert (factored @ np.array([1e-306, 0]))[0] == pytest.approx(np.exp(1410 + np.log(1e-306)))
    for log_scale in (1430.0, 5000.0):
        factored = UDT(np.eye(2), [log_scale, 0], np.eye(2))
        with pytest.raises(OverflowError):
            factored @ np.array([1e-306, 0])
