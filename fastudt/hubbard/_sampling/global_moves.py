"""Moves across barriers that no small step crosses."""

import numpy as np

from ..._checks import Array
from ..._sweeper import metropolis, sweeper_at
from .._models.coupling import APART, Coupling


def _propose(coupling: Coupling, phi: Array, is_discrete: bool, rng: np.random.Generator) -> Array:
    """Every proposal leaves the field's own distribution as it is."""
    nt, proposal = len(phi), phi.copy()
    site, kind = rng.choice(np.flatnonzero(coupling.u)), rng.random()
    if coupling.z[site].imag and not is_discrete and kind < 0.8:
        # The sum over time is trapped between zeros of the determinant.
        proposal[:, site] += rng.normal(0, coupling.widths[site] / nt**0.5) - phi[:, site].mean()
    elif kind < 0.75:
        # A local moment, or a pair, turns over; alone, or by exchange with a neighbour.
        neighbours = np.flatnonzero(coupling.kappa[site])
        partner = rng.choice(neighbours) if kind < 0.25 and len(neighbours) else site
        proposal[:, [site, partner]] = -phi[:, [site, partner]]
    else:
        proposal[(rng.integers(nt) + np.arange(1 + rng.integers(nt))) % nt, site] *= -1
    return proposal


def global_moves(
    coupling: Coupling,
    phi: Array,
    log_weight: float,
    count: int,
    is_discrete: bool,
    rng: np.random.Generator,
) -> tuple[Array, float, int]:
    """Return the field, the logarithm of its fermions' weight, and how many were accepted."""
    accepted = 0
    for _ in range(count if coupling.u.any() else 0):
        proposal = _propose(coupling, phi, is_discrete, rng)
        proposed = coupling.modulus_or_nothing(proposal)
        if proposed - log_weight > -rng.exponential():
            phi, log_weight, accepted = proposal, proposed, accepted + 1
    return phi, log_weight, accepted


def redraw_locally(coupling: Coupling, phi: Array, passes: int, rng: np.random.Generator) -> Array:
    """Offer each value of a Gaussian field a new draw. These jump zeros of the determinant."""
    signs = (1, -1) if coupling.species == APART else (1,)
    sweepers = [sweeper_at(coupling.matrix, sign * coupling.z * phi, None) for sign in signs]
    for _ in range(passes):
        proposal = coupling.widths * rng.standard_normal(phi.shape)
        psi, thresholds = coupling.z * proposal, -rng.standard_exponential(phi.shape)
        if len(signs) == 1:  # the weight is det**2 exp(-sum psi)
            thresholds = (thresholds + (psi - coupling.z * phi).real) / 2
        accepted = metropolis(sweepers, [sign * psi for sign in signs], thresholds)
        phi = np.where(accepted, proposal, phi)
    return phi


def least_global_moves(nx: int) -> float:
    """For each update. On a few sites they are cheap, and rare sectors matter most."""
    return max(min(2.0 * nx, 8 * (4 / nx) ** 3), 0.02)


def generator(seed: int, stream: int, count: int) -> np.random.Generator:
    """Each update has its own, so that a chain resumes from its count alone."""
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream, count)))
    )
