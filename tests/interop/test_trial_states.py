"""A projector gives the same bits by every route."""

import building
import numba
import numpy as np
import pytest
from samples import hermitian, normal

from fastudt import FermionMatrix, Sweeper, metropolis


@numba.njit
def everything(matrix, sweeper, phi):
    metropolis((sweeper,), (-phi,), np.full(phi.shape, -0.3))
    logdet, forces = matrix.logdet_and_forces(phi)
    return logdet, forces, matrix.equal_time_greens(phi), sweeper.logdet, sweeper.phi


@pytest.mark.slow
def test_numba(rng):
    matrix = FermionMatrix(hermitian(rng, 5), 6, 30, trial=normal(rng, (5, 2), True))
    phi = normal(rng, (30, 5), False, 0.4)
    results = [f(matrix, Sweeper(matrix, phi), phi) for f in (everything, everything.py_func)]
    assert all(np.array_equal(got, want) for got, want in zip(*results, strict=True))


def test_c(tmp_path):
    (tmp_path / "trial.c").write_text("""
#include <fastudt.h>

int main(void) {
    double kappa[] = {0, 1, 1, 0}, trial[] = {1, 0.5}, none[] = {0, 0}, logdet[2];
    fastudt_matrix *thermal, *projector;
    fastudt_info info;
    fastudt_start_python();
    if (fastudt_create(2, 12, kappa, FASTUDT_REAL, 3, 0, FASTUDT_SPIN, 1e-10, 0, 1, &thermal, &info)
        || !fastudt_with_trial(thermal, 1, none, FASTUDT_REAL, &projector, &info))
        return 1;
    puts(info.message);
    if (fastudt_with_trial(thermal, 1, trial, FASTUDT_REAL, &projector, &info)) return 2;
    fastudt_destroy(thermal);
    if (fastudt_logdet(projector, NULL, FASTUDT_REAL, logdet, &info)) return 3;
    printf("%a\\n", logdet[0]);
    fastudt_destroy(projector);
    return 0;
}
""")
    refusal, logdet = building.build_and_run("cc", tmp_path / "trial.c").splitlines()
    assert "trial" in refusal
    assert abs(float.fromhex(logdet) - np.log(1.25 * np.cosh(3) + np.sinh(3))) < 1e-12
