import numpy as np
import pytest
import scipy.sparse

from fastudt import FermionMatrix, naive
from fastudt._kernels.machine.lapack import require_32_bit_integers

KAPPA = np.array([[0.0, 1, 1], [1, 0, 0], [1, 0, 1]])
PHI = np.array([[1.0, 0, 1], [0, 0, 1], [1, 1, 0], [0, 1, 0]])
MATRIX = FermionMatrix(KAPPA, 2, 4)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), offset=1).reshape(array.shape)


FORMS = [
    np.ndarray.tolist,
    np.asfortranarray,
    read_only,
    unaligned,
    np.ma.array,
    lambda array: np.repeat(array, 2, -1)[..., ::2],
    *(lambda a, kind=kind: a.astype(kind) for kind in ("i4", "u1", "?", "f4", ">f8", ">c16", "g")),
]


@pytest.mark.parametrize("form", FORMS)
def test_any_array_gives_the_clean_result(form):
    kappa, phi, slices = form(KAPPA), form(PHI), form(np.array([KAPPA] * 4))
    assert np.array_equal(FermionMatrix(kappa, 2, 4).forces(phi), MATRIX.forces(PHI))
    assert np.array_equal(MATRIX.solve(phi, phi), MATRIX.solve(PHI, PHI))
    clean = FermionMatrix.from_slices([KAPPA] * 4)
    assert FermionMatrix.from_slices(slices).logdet(phi) == clean.logdet(PHI)
    assert np.array_equal(kappa, KAPPA) and np.array_equal(phi, PHI)


@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_sparse_kappa_and_numpy_scalars(form):
    matrix = FermionMatrix(
        form(KAPPA), np.float32(2), np.int8(4), mu=np.array(0), threads=np.uint8(1)
    )
    assert matrix.logdet(PHI) == MATRIX.logdet(PHI)


def test_the_matrix_keeps_its_own_copy():
    slices = np.array([KAPPA, 2 * KAPPA])
    matrix = FermionMatrix.from_slices(slices)
    before = matrix.logdet()
    slices[:] = 0
    assert matrix.logdet() == before


def with_entry(array, index, value):
    array = array.astype(type(value))
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"kappa": np.ones((2, 3))}, ValueError, "kappa must be square.*from_slices"),
        ({"kappa": np.ones((0, 0))}, ValueError, "kappa must be square and not empty"),
        ({"kappa": np.triu(KAPPA)}, ValueError, r"not Hermitian: kappa\[0, 1\].*from_slices"),
        ({"kappa": 1j * KAPPA}, ValueError, "not Hermitian"),
        ({"kappa": with_entry(KAPPA, (2, 1), np.nan)}, ValueError, r"kappa\[2, 1\].*NaN"),
        ({"kappa": [[0, 1], [1]]}, ValueError, "kappa is not a rectangular"),
        ({"kappa": "ring"}, TypeError, "kappa must hold numbers"),
        ({"beta": 0}, ValueError, "beta must be positive"),
        ({"beta": np.inf}, ValueError, "beta must be finite"),
        ({"beta": 1j}, TypeError, "beta must be a real"),
        ({"beta": 1e6}, ValueError, "slice overflows.*raise nt"),
        ({"beta": 1e300, "mu": 1e300}, ValueError, "slice overflows"),
        ({"nt": 0}, ValueError, "nt must be from 1"),
        ({"nt": 2**40}, ValueError, "nt must be from 1"),
        ({"nt": 4.0}, TypeError, "nt must be an integer"),
        ({"nt": True}, TypeError, "nt must be an integer"),
        ({"mu": np.nan}, ValueError, "mu must be finite"),
        ({"tol": -1}, ValueError, "tol must be positive"),
        ({"tol": 1}, ValueError, "tol must be below 1"),
        ({"interval": 0}, ValueError, "interval must be from 1"),
        ({"threads": 0}, ValueError, "threads must be from 1"),
        ({"basis": "Spin"}, ValueError, "basis must be 'charge' or 'spin'"),
    ],
)
def test_bad_models(change, error, message):
    with pytest.raises(error, match=message):
        FermionMatrix(**{"kappa": KAPPA, "beta": 2, "nt": 4} | change)


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (PHI.T, r"phi must have shape \(nt, nx\) = \(4, 3\), got \(3, 4\); its transpose"),
        (PHI.ravel(), r"got \(12,\)$"),
        (with_entry(PHI, (3, 1), np.nan), r"phi\[3, 1\] is not finite: NaN"),
        (with_entry(PHI, (1, 2), complex(0, -np.inf)), r"phi\[1, 2\] is not finite: infinity"),
        (with_entry(PHI, (2, 0), -800j), r"phi\[2, 0\] is so large that slice 2 overflows"),
        (np.ma.masked_equal(PHI, 0), "masked"),
    ],
)
def test_bad_fields(phi, message):
    calls = [MATRIX.logdet, MATRIX.forces, MATRIX.equal_time_greens, MATRIX.greens, MATRIX.inverse]
    for call in [*calls, lambda phi: naive.forces(MATRIX, phi)]:
        with pytest.raises(ValueError, match=message):
            call(phi)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MATRIX.greens(PHI, source=4), ValueError, "source must be from 0 to 3"),
        (lambda: MATRIX.greens_block(PHI, -1, 0), ValueError, "t_final must be from 0 to 3"),
        (lambda: MATRIX.greens_block(PHI, 0), TypeError, "t_initial must be an integer"),
        (lambda: MATRIX.forces(PHI, np.empty((4, 3))), TypeError, "out must have dtype complex"),
        (lambda: MATRIX.forces(PHI, [[0j] * 3] * 4), TypeError, "out must be a NumPy array"),
        (lambda: MATRIX.forces(PHI, np.empty((3, 3), complex)), ValueError, "out must have shape"),
        (lambda: MATRIX.forces(PHI, np.empty((3, 4), complex).T), ValueError, "C-contiguous"),
        (lambda: MATRIX.forces(PHI, read_only(PHI + 0j)), ValueError, "out is read-only"),
        (lambda: MATRIX.solve(PHI), TypeError, "b is required"),
        (lambda: MATRIX.solve(PHI, PHI.T), ValueError, "b must have shape.*transpose"),
        (lambda: MATRIX.solve(PHI, PHI * np.nan), ValueError, r"b\[0, 0\] is not finite"),
        (lambda: FermionMatrix.from_slices(KAPPA), ValueError, r"slices.*\(nt, nx, nx\)"),
        (lambda: naive.logdet(KAPPA), TypeError, "matrix must be a FermionMatrix"),
    ],
)
def test_other_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("view", [lambda a: a, lambda a: a.real, lambda a: a[::-1]])
def test_out_may_not_be_the_field(view):
    out = PHI + 0j
    with pytest.raises(ValueError, match="out shares memory with phi"):
        MATRIX.forces(view(out), out)
    assert np.array_equal(out, PHI)


@pytest.mark.parametrize("dtype", [float, complex])
def test_out_is_filled_and_returned(dtype):
    matrix = FermionMatrix(KAPPA, 2, 4, basis="spin")
    for method in (matrix.forces, matrix.equal_time_greens):
        want = method(PHI)
        out = np.full(want.shape, np.nan, dtype)
        assert method(PHI, out=out) is out
        assert np.array_equal(out, want)


@pytest.mark.parametrize(
    ("signature", "size"), [("void (int64_t *", None), ("void (blas_int *", 8)]
)
def test_64_bit_lapack_is_refused(signature, size):
    with pytest.raises(ImportError, match="ILP64"):
        require_32_bit_integers(signature, size)
