"""Moves that add or remove a bound pair, at strong attraction.

A pair shows in a real charge field as a line of positive values, which hops from site to site in
time. So the field is turned over along a closed line: through empty sites, or through full ones.
"""

import math

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from ..._internal import collecting_inaccuracies
from .coupling import Coupling

LEAST_SHARE = 0.02  # for which a site counts as empty, or as full, whatever its density


@kernel
def _sums_over_lines(hops: Array, shares: Array, start: int) -> tuple[Array, float]:
    """At [t, x], a multiple of the weight of all lines from there back to `start` at time nt.

    Also return the logarithm of the whole weight of the closed lines.
    """
    nt, nx = shares.shape
    sums, log_scale = np.zeros((nt + 1, nx)), 0.0
    sums[nt, start] = 1
    for t in range(nt - 1, -1, -1):
        for x in range(nx):
            for y in range(nx):
                sums[t, x] += shares[t, x] * hops[x, y] * sums[t + 1, y]
        total = sums[t].sum()
        for x in range(nx):
            sums[t, x] /= total
        log_scale += np.log(total)
    return sums, log_scale + np.log(sums[0, start])


@kernel
def _shares(density: Array, is_removal: bool) -> Array:
    return np.minimum(np.maximum(density if is_removal else 1 - density, LEAST_SHARE), 1.0)


@kernel
def _all_lines(hops: Array, density: Array, start: int) -> tuple[Array, Array, float, float]:
    """The sums for adding and removing; the log weight of removing, and that of both."""
    adding, empty = _sums_over_lines(hops, _shares(density, False), start)
    removing, full = _sums_over_lines(hops, _shares(density, True), start)
    return adding, removing, full, np.logaddexp(empty, full)


@kernel
def _draw_line(hops: Array, density: Array, start: int, draws: Array) -> tuple[Array, bool, float]:
    """Its sites, whether it follows a pair that is there, and the log weight of all lines."""
    adding, removing, full, both = _all_lines(hops, density, start)
    is_removal = np.log(draws[0]) < full - both
    sums, line = removing if is_removal else adding, np.full(len(density), start)
    for t in range(1, len(line)):
        steps = np.cumsum(hops[line[t - 1]] * sums[t])
        line[t] = np.searchsorted(steps, draws[t] * steps[-1])
    return line, is_removal, both


@kernel
def _log_chance(density: Array, line: Array, is_removal: bool, both: float) -> float:
    """Of drawing this line, but for its hops, which the reverse move shares."""
    shares, total = _shares(density, is_removal), -both
    for t in range(len(line)):
        total += np.log(shares[t, line[t]])
    return float(total)


def _weight_and_density(coupling: Coupling, phi: Array) -> tuple[float, Array]:
    psi, (matrix,) = coupling.psi(phi), coupling.matrices()
    (field,) = coupling.kernel_fields(psi)
    with collecting_inaccuracies() as caught:
        logdet, forces = matrix.logdet_and_forces(field)
    if caught:  # the density only steers, so its errors do no harm
        logdet = matrix.logdet(field)
    return coupling.combined(phi, psi, [logdet]).real, np.ascontiguousarray(forces.real)


def pair_moves(
    coupling: Coupling, phi: Array, count: int, rng: np.random.Generator
) -> tuple[Array, float, int]:
    """Return the field, the logarithm of its fermions' weight, and how many were accepted."""
    (nt, nx), starts = (len(phi), len(coupling.u)), coupling.pair_columns
    # A pair hops in second order, unless the attraction is too weak to bind it.
    hopping = abs(coupling.kappa - np.diag(coupling.kappa.diagonal()))
    binding = np.maximum(abs(coupling.whole_u), 2 * hopping.sum(axis=1).max() or 1)
    hops = np.eye(nx) + coupling.step * 2 * hopping**2 / binding
    (weight, density), accepted = _weight_and_density(coupling, phi), 0
    for _ in range(count):
        line, is_removal, both = _draw_line(hops, density, rng.integers(nx), 1 - rng.random(nt))
        proposal = phi.copy()
        proposal[np.arange(nt)[:, None], line[:, None] + starts] *= -1
        try:
            proposed, changed = _weight_and_density(coupling, proposal)
        except ValueError:  # a slice overflows, or the determinant is zero
            proposed, changed = -math.inf, density
        odds = _log_chance(changed, line, not is_removal, _all_lines(hops, changed, line[0])[3])
        odds -= _log_chance(density, line, is_removal, both)
        if proposed - weight + odds > -rng.exponential():
            phi, weight, density, accepted = proposal, proposed, changed, accepted + 1
    return phi, weight, accepted
