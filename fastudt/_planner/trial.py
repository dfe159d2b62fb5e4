"""A trial state, as the kernels start from it."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._kernels.machine.blas import steady
from .structs import Trial

SPARE_COLUMNS = 8  # enough to fill the widest vector
LARGEST_CONDITION = 1e12


def prepare(orbitals: NDArray[Any]) -> Trial:
    nx, particles = orbitals.shape
    sizes = abs(orbitals).max(axis=0)
    scaled = orbitals / np.where(sizes > 0, sizes, 1)
    spare = np.random.RandomState(0).standard_normal((nx, min(SPARE_COLUMNS, nx - particles)))
    with steady():
        values = scipy.linalg.svdvals(scaled)
        basis, triangle = scipy.linalg.qr(np.hstack([scaled, spare]), mode="economic")
    rank = np.count_nonzero(values * LARGEST_CONDITION > values[0])
    if rank < particles:
        raise ValueError(f"trial has {particles} columns but rank {rank}: they must be independent")
    log_norm = 2 * (np.log(abs(triangle.diagonal()[:particles])) + np.log(sizes)).sum()
    error = np.finfo(float).eps * values[0] / values[-1] / 4
    return Trial(
        particles, basis.shape[1], np.ascontiguousarray(basis), float(log_norm), float(error)
    )
