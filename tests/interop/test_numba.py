import gc
import os
import sys

import numba
import numpy as np
import pytest
from samples import hermitian, in_every_share, normal, slow

from fastudt import AccuracyWarning, FermionMatrix, Sweeper, metropolis

SPIN = FermionMatrix([[0, 1], [1, 0]], 2, 3, basis="spin")


@numba.njit(nogil=True)
def everything(matrix, phi):
    logdet, forces = matrix.logdet_and_forces(phi)
    return matrix.logdet(phi), logdet, forces, matrix.forces(phi), matrix.equal_time_greens(phi)


@numba.njit(nogil=True)
def forces_into(matrix, phi, out):
    return matrix.forces(phi, out=out)


@pytest.mark.parametrize(
    ("basis", "complex_kappa", "form"),
    [
        ("charge", False, np.asarray),
        pytest.param("spin", False, lambda phi: np.asfortranarray(phi, "f4"), marks=in_every_share),
        pytest.param("spin", True, lambda phi: phi * 1j, marks=pytest.mark.slow),
        ("charge", False, lambda phi: None),
    ],
)
def test_the_same_bits_as_python(rng, basis, complex_kappa, form):
    matrix = FermionMatrix(hermitian(rng, 5, complex_kappa), 20, 90, basis=basis)
    phi = form(normal(rng, (90, 5), width=0.5))
    for got, want in zip(everything(matrix, phi), everything.py_func(matrix, phi), strict=True):
        assert np.array_equal(got, want) and np.result_type(got) == np.result_type(want)


def test_out_attributes_and_reference_counts():
    @numba.njit
    def fill(matrix):
        out = np.empty((matrix.nt, matrix.nx, matrix.nx), np.complex128)
        matrix.equal_time_greens(out=out)
        return matrix, out

    fill(SPIN)
    before = sys.getrefcount(SPIN)
    assert fill(SPIN)[0] is SPIN and np.array_equal(fill(SPIN)[1], SPIN.equal_time_greens())
    assert sys.getrefcount(SPIN) == before


@pytest.mark.parametrize(
    ("phi", "out", "message"),
    [
        ("field", None, "phi must be an array"),
        (np.zeros(6), None, "phi must have two axes"),
        (np.zeros((3, 2), complex), np.zeros((3, 2)), "out must be .* complex128"),
    ],
)
def test_a_wrong_type_is_a_typing_error(phi, out, message):
    with pytest.raises(numba.TypingError, match=message):
        forces_into(SPIN, phi, out)


def test_wrong_values_raise_as_in_python():
    good, out = np.zeros((3, 2)), np.zeros((3, 2))
    for phi, target, message in [
        (np.zeros((2, 3)), out, "phi must have shape.*transpose"),
        (good, np.zeros((3, 1)), "out must have shape"),
        (good + np.nan, out, r"phi\[0, 0\] is not finite"),
        (good + 1000, out, "overflows"),
        (good, good, "shares memory"),
    ]:
        with pytest.raises(ValueError, match=message):
            forces_into(SPIN, phi, target)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        forces_into(FermionMatrix.from_slices([-np.eye(2)] * 3, basis="spin"), good, out)
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        forces_into(FermionMatrix([[0, 1], [1, 0]], 60, 3, basis="spin"), good, out)


@pytest.mark.slow
def test_a_second_process_hits_the_cache(tmp_path, python):
    (tmp_path / "user.py").write_text("""
import fastudt, numba, numpy as np

@numba.njit(cache=True, nogil=True)
def action(matrix, phi):
    return matrix.logdet(phi).real + matrix.forces(phi).sum().imag

value = action(fastudt.FermionMatrix([[0]], 1, 2), np.zeros((2, 1)))
print(round(value, 9), sum(action.stats.cache_hits.values()))
""")
    assert python("user.py").stdout.split() == ["1.693147181", "0"]
    assert python("user.py").stdout.split() == ["1.693147181", "1"]


def test_try_and_except():
    @numba.njit
    def guarded(matrix, phi):
        try:
            return matrix.logdet(phi).real
        except Exception:
            return -7.0

    assert guarded(SPIN, np.full((3, 2), np.nan)) == guarded(SPIN, np.zeros((2, 2))) == -7
    assert guarded(SPIN, np.zeros((3, 2))) == SPIN.logdet().real


def test_a_matrix_as_a_global_or_in_a_closure():
    def compiled():
        local = FermionMatrix([[0.0]], 1, 1)
        return numba.njit(lambda: (SPIN.logdet(), local.logdet(), SPIN))

    function = compiled()
    gc.collect()
    assert function() == (SPIN.logdet(), pytest.approx(np.log(2)), SPIN)


@pytest.mark.parametrize("layer", ["omp", *slow("workqueue", "tbb")])
@pytest.mark.slow
def test_a_bad_field_in_prange_gives_nan_and_spares_the_others(python, layer):
    script = f"""
import warnings, fastudt, numba, numpy as np
try:
    import numba.np.ufunc.{layer.replace("omp", "omppool").replace("tbb", "tbbpool")}
except ImportError:
    raise SystemExit(print("missing"))

@numba.njit(parallel=True)
def batch(matrix, fields):
    values, forces = np.zeros(len(fields)), np.zeros(fields.shape)
    for i in numba.prange(len(fields)):
        values[i] = matrix.logdet_and_forces(fields[i], forces[i])[0].real
    return values, forces

matrix, fields = fastudt.FermionMatrix([[0, 1], [1, 0]], 2, 3, basis="spin"), np.zeros((8, 3, 2))
fields[0, 0, 0], fields[5] = np.nan, 1000
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    values, forces = batch(matrix, fields)
good = ~np.isnan(values)
assert (values[good] == matrix.logdet().real).all() and (forces[good] == matrix.forces()).all()
assert np.isnan(forces[~good]).all() and "not finite" in str([str(w.message) for w in caught])
try:
    numba.njit(lambda matrix, phi: matrix.logdet(phi))(matrix, fields[0])
except ValueError:
    print(*np.flatnonzero(~good))
"""
    settings = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2"}
    libraries = os.pathsep.join([f"{sys.prefix}/lib", os.environ.get("LD_LIBRARY_PATH", "")])
    printed = python("-c", script, LD_LIBRARY_PATH=libraries, **settings).stdout
    if printed == "missing\n":
        pytest.skip(f"Numba has no {layer} here")
    assert printed == "0 5\n"


@pytest.mark.slow
def test_the_kernels_run_where_no_cache_can_be_written(python):
    script = """
import tempfile, numpy as np
def read_only(*_, **__):
    raise PermissionError(30, "Read-only file system")
tempfile.TemporaryFile = read_only  # how Numba tries a folder
from fastudt import hubbard
from fastudt.hubbard._measure import contract
density = hubbard.measure(hubbard.Model([[0, 1], [1, 0]], 2, 1, 4), None).density
print(round(density.real, 9), contract.local_averages.stats.cache_path)
"""
    assert python("-c", script).stdout == "1.0 None\n"


@in_every_share
@pytest.mark.parametrize(
    "call",
    [
        lambda matrix, sweeper, phi: matrix.logdet(phi) + phi[0, 0],
        lambda matrix, sweeper, phi: matrix.forces(phi=phi, out=np.empty((3, 2))),
        lambda matrix, sweeper, phi: sweeper.ratio(9, phi[0, 0]),
        lambda matrix, sweeper, phi: metropolis((sweeper,), (phi,), phi),
    ],
)
def test_an_error_keeps_no_reference_to_the_arguments(call):
    compiled = numba.njit(call)
    arguments, counts = (SPIN, Sweeper(SPIN, np.zeros((3, 2))), np.full((3, 2), np.nan)), []
    for _ in range(3):
        with pytest.raises(ValueError):
            compiled(*arguments)
        gc.collect()
        counts.append([sys.getrefcount(each) for each in arguments])
    assert counts[0] == counts[2]
