import ctypes
import importlib
import shutil
import sys
from pathlib import Path

import building
import numpy as np
import pytest
from samples import field, hermitian

from fastudt import FermionMatrix

HERE = Path(__file__).parent


@pytest.fixture
def case(rng):
    kappa = hermitian(rng, 4)
    return kappa, field(rng, 60, 4, 20), FermionMatrix(kappa, 20, 60, mu=0.25, threads=1)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_a_program_that_embeds_python(tmp_path, case):
    kappa, phi, matrix = case
    np.concatenate([kappa, phi]).tofile(tmp_path / "input.bin")
    printed = building.build_and_run("c++", Path(shutil.copy(HERE / "embedded.cpp", tmp_path)))
    greens = matrix.greens(phi, 7)
    want = [matrix.logdet(phi), *matrix.logdet_and_forces(phi), matrix.equal_time_greens(phi)]
    want += [greens.equal_time, greens.column, greens.row]
    got = np.fromfile(tmp_path / "output.bin", complex)
    assert np.array_equal(got, np.concatenate(want, axis=None))
    assert printed.splitlines() == [
        "Python is not running, or failed | Python is not running: call fastudt_start_python first",
        "an argument is not valid | beta must be positive, got -1.0",
        "an argument is not valid | out is real, but forces in the charge basis are complex"
        ", as are those of any complex coupling",
        "an argument is not valid | out is real, but the slices are complex",
        "an argument is not valid | matrix or forces is NULL",
        "the field holds a NaN or an infinity | phi[1, 2] is not finite: NaN",
        "the matrix is exactly singular | the matrix is exactly singular",
    ]


def test_a_cython_extension(tmp_path, monkeypatch, case):
    _, phi, matrix = case
    building.build_cython(Path(shutil.copy(HERE / "extension.pyx", tmp_path)))
    monkeypatch.syspath_prepend(tmp_path)
    call = importlib.import_module("extension").logdet_and_forces
    logdet, forces = matrix.logdet_and_forces(phi)
    out = np.zeros_like(forces)
    assert call(matrix, phi.ctypes.data, out.ctypes.data) == (logdet, "success", "")
    assert np.array_equal(out, forces)
    assert call("matrix", 0, 0)[2] == "matrix must be a FermionMatrix, got str"


def test_exported_symbols_as_fortran_binds_them(tmp_path, case):
    _, phi, matrix = case
    source, target = tmp_path / "shim.c", tmp_path / "shim.so"
    source.write_text("#define FASTUDT_EXPORT\n#include <fastudt.h>\n")
    building.run("cc", "-std=c99", "-shared", "-fPIC", *building.INCLUDES, source, "-o", target)
    library, handle, logdet = ctypes.CDLL(target), ctypes.c_void_p(), np.zeros(1, complex)
    assert library.fastudt_from_python(ctypes.py_object(matrix), ctypes.byref(handle), None) == 0
    assert library.fastudt_logdet(handle, phi.ctypes, 1, logdet.ctypes, None) == 0
    library.fastudt_destroy(handle)
    assert logdet[0] == matrix.logdet(phi)


@pytest.mark.skipif(sys.platform != "linux", reason="needs feenableexcept")
def test_a_host_keeps_its_signals_and_survives_its_traps(tmp_path):
    printed = building.build_and_run("cc", Path(shutil.copy(HERE / "strict_host.c", tmp_path)))
    assert printed == f"{np.logaddexp(0, [1000, -1000]).sum():.6f}\n"


@pytest.mark.parametrize("version", ["0x030b0000", "0x03070000"])
def test_the_header_under_the_limited_api(tmp_path, version):
    (tmp_path / "limited.c").write_text("#include <fastudt.h>\n")
    flags = [f"-DPy_LIMITED_API={version}", "-std=c99", "-Wall", "-Wextra", "-Werror"]
    building.run("cc", *flags, *building.INCLUDES, "-c", "limited.c", cwd=tmp_path)
    assert (tmp_path / "limited.o").exists()
