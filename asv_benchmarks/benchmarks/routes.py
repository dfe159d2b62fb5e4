"""Each layer against what it replaces or is built on. Below one, the layer is the faster."""

import ctypes
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import fastudt
from fastudt import hubbard, linalg
from fastudt.interop._batch import evaluate

from .common import interleaved, problem, workload

REPEATS = 200
C_LOOP = """
#include <fastudt.h>
int loop(PyObject *object, const double *phi, double *forces, int repeats) {
    fastudt_matrix *matrix;
    int status = fastudt_from_python(object, &matrix, NULL);
    while (!status && repeats--)
        status = fastudt_forces(matrix, phi, FASTUDT_REAL, forces, FASTUDT_COMPLEX, NULL);
    fastudt_destroy(matrix);
    return status;
}
"""


def ratio(first: Any, second: Any) -> float:
    times = interleaved([first, second])
    return float(np.median(times[:, 0] / times[:, 1]))


def force_loop(matrix: Any, phi: Any, out: Any, repeats: int) -> None:
    for _ in range(repeats):
        matrix.forces(phi, out)


class CallCost:
    """Forces at nx = 4."""

    unit = "of a call from Python"

    def setup(self) -> None:
        self.matrix, self.phi = problem(hubbard.lattices.chain(4).kappa, 2, 16)
        self.arguments = (self.matrix, self.phi, np.empty((16, 4), complex), REPEATS)

    def from_python(self) -> None:
        force_loop(*self.arguments)

    def track_numba(self) -> float:
        import numba

        compiled = numba.njit(nogil=True)(force_loop)
        return ratio(lambda: compiled(*self.arguments), self.from_python)

    def track_c(self) -> float:
        with tempfile.TemporaryDirectory() as folder:
            source, library = Path(folder, "loop.c"), Path(folder, "loop.so")
            source.write_text(C_LOOP)
            includes = [f"-I{fastudt.get_include()}", f"-I{sysconfig.get_path('include')}"]
            subprocess.run(["cc", "-shared", "-fPIC", *includes, source, "-o", library], check=True)
            loop = ctypes.CDLL(str(library)).loop
        arguments = (
            ctypes.py_object(self.matrix),
            self.phi.ctypes,
            self.arguments[2].ctypes,
            REPEATS,
        )
        if loop(*arguments) != 0:
            raise RuntimeError("the call from C failed")
        return ratio(lambda: loop(*arguments), self.from_python)


def _scipy_product(matrices: Any) -> None:
    """The least a loop can do: plain QR, with no pivoting and scales that may overflow."""
    u = t = np.eye(matrices.shape[1])
    scales = np.ones(len(u))
    for matrix in matrices[::-1]:
        u, r = scipy.linalg.qr(matrix @ u * scales, check_finite=False)
        scales = abs(r.diagonal())
        t = r / scales[:, None] @ t


class Product:
    """256 matrices, on one thread."""

    params = ([20, 60, 288], ["real", "complex"])
    param_names = ("nx", "type")
    unit = "of a loop over scipy.linalg.qr"
    timeout = 300

    def track_time(self, nx: int, kind: str) -> float:
        rng = np.random.default_rng(0)
        hopping = scipy.linalg.expm(hubbard.lattices.chain(nx).kappa / 8)
        matrices = hopping * np.exp(
            rng.normal(0, 0.5, (256, 1, nx)) * (1 if kind == "real" else 1j)
        )
        return ratio(lambda: linalg.product(matrices, threads=1), lambda: _scipy_product(matrices))


class Batch:
    """The forces of 16 perylene fields, as PyTorch and JAX ask for them."""

    unit = "of the time on one thread"

    def track_two_threads(self) -> float:
        (two, phi), (one, _) = (workload("perylene", count) for count in (2, 1))
        inputs = [np.random.default_rng(0).normal(0, phi.std(), (16, *phi.shape)), *[None] * 3]
        wanted = [True, False, False, False]
        return ratio(lambda: evaluate(two, inputs, wanted), lambda: evaluate(one, inputs, wanted))


class Trajectory:
    """Perylene at beta = 90."""

    unit = "of its force calls"
    timeout = 300

    def track_time(self) -> float:
        model = hubbard.Model(hubbard.lattices.perylene().kappa, 2, 90, 512, threads=1)
        rng = np.random.default_rng(0)
        phi, momentum = model.random_field(rng), rng.normal(size=(512, 20))
        return ratio(
            lambda: hubbard.trajectory(model, phi, momentum, 20, 0.01),
            lambda: force_loop(model.matrix, phi, np.empty((512, 20), complex), 21),
        )
