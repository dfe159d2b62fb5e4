"""Wick contractions, as Numba kernels. Stacks of Green's functions are (nt, n, n)."""

import numpy as np

from ..._checks import Array
from ..._compile import kernel


@kernel
def local_averages(kappa: Array, u: Array, up: Array, down: Array) -> tuple[complex, ...]:
    """Energy, particles and doubly occupied sites, averaged over time."""
    nt, nx, _ = up.shape
    energy = particles = pairs = 0j
    for t in range(nt):
        for x in range(nx):
            particles += 2 - up[t, x, x] - down[t, x, x]
            pairs += (1 - up[t, x, x]) * (1 - down[t, x, x])
            energy += u[x] * (0.5 - up[t, x, x]) * (0.5 - down[t, x, x])
            energy -= 2 * kappa[x, x]
            # <c+_y c_x> = delta - G[x, y], and kappa[y, x] is the conjugate of kappa[x, y].
            for y in range(nx):
                energy += kappa[x, y].conjugate() * (up[t, x, y] + down[t, x, y])
    return energy / nt, particles / nt, pairs / nt


@kernel
def mode_diagonals(modes: Array, blocks: Array) -> Array:
    """diag(modes^H G modes) at each time."""
    nt, nx, _ = blocks.shape
    result = np.zeros((nt, nx), np.complex128)
    for t in range(nt):
        half = np.dot(blocks[t], modes)
        for x in range(nx):
            for k in range(nx):
                result[t, k] += modes[x, k].conjugate() * half[x, k]
    return result


@kernel
def project(adjoint: Array, orbitals: Array, blocks: Array) -> Array:
    """orbitals^H G orbitals at each time."""
    result = np.empty((len(blocks), len(adjoint), len(adjoint)), blocks.dtype)
    for t in range(len(blocks)):
        np.dot(adjoint, np.dot(blocks[t], orbitals), result[t])
    return result


@kernel
def connected(left: Array, term: Array, right: Array, weights: Array) -> Array:
    """sum(weights * (left[t] @ term @ right[t])), for one pair of spins."""
    result = np.zeros(len(left), np.complex128)
    for t in range(len(left)):
        product = np.dot(left[t], np.dot(term, right[t]))
        for a in range(len(term)):
            for b in range(len(term)):
                result[t] += weights[a, b] * product[a, b]
    return result
