"""Moves across barriers that no small step crosses."""

import numpy as np

from ..._checks import Array
from ..._sweeper import metropolis, sweeper_at
from .._models.coupling import Coupling

LINES = 0.5  # the share of the moves that add or remove a pair, where there are any


def _propose(coupling: Coupling, phi: Array, is_discrete: bool, rng: np.random.Generator) -> Array:
    """Every proposal leaves the field's own distribution as it is."""
    nt, proposal, groups = len(phi), phi.copy(), coupling.turning_groups
    starts, sites = groups[rng.integers(len(groups))] if len(groups) > 1 else groups[0]
    site, kind = rng.choice(sites), rng.random()
    if starts[0] == 0 and coupling.z[site].imag and not is_discrete and kind < 0.8:
        # The sum over time is trapped between zeros of the determinant.
        proposal[:, site] += rng.normal(0, coupling.widths[site] / nt**0.5) - phi[:, site].mean()
    elif kind < 0.75:
        # A local moment, or a pair, turns over; alone, or by exchange with a neighbour.
        neighbours = np.flatnonzero(coupling.kappa[site])
        partner = rng.choice(neighbours) if kind < 0.25 and len(neighbours) else site
        columns = np.append(starts + site, starts + partner)
        proposal[:, columns] = -phi[:, columns]
    elif coupling.memories[starts].any() or (kind > 0.9 and len(coupling.pair_columns)):
        # All pairs and holes change places. Phonons would not bear the kinks of a stretch.
        proposal[:, starts[:, None] + sites] *= -1
    else:
        times = (rng.integers(nt) + np.arange(1 + rng.integers(nt))) % nt
        proposal[times[:, None], starts + site] *= -1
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
    if len(coupling.pair_columns) and (lines := int(count * LINES + rng.random())):
        from .pair_moves import pair_moves

        phi, log_weight, accepted = pair_moves(coupling, phi, lines, rng)
        count -= lines
    for _ in range(count if coupling.turning_groups else 0):
        proposal = _propose(coupling, phi, is_discrete, rng)
        proposed = coupling.modulus_or_nothing(proposal)
        if proposed - log_weight > -rng.exponential():
            phi, log_weight, accepted = proposal, proposed, accepted + 1
    return phi, log_weight, accepted


def redraw_locally(coupling: Coupling, phi: Array, passes: int, rng: np.random.Generator) -> Array:
    """Offer each value of a Gaussian field a new draw. These jump zeros of the determinant."""
    nx, common = len(coupling.u), coupling.charge_part(phi)
    signs, values = (1, -1)[: 1 + coupling.needs_both_spins], phi[:, :nx]
    psis = coupling.psis(phi)[: len(signs) * coupling.u.any()]
    sweepers = [sweeper_at(coupling.matrix, psi, None) for psi in psis]
    for _ in range(passes if sweepers else 0):
        proposal = coupling.widths * rng.standard_normal(values.shape)
        own, thresholds = coupling.z * proposal, -rng.standard_exponential(values.shape)
        if len(signs) == 1:  # the weight is det**2 exp(-sum psi)
            thresholds = (thresholds + (own - coupling.z * values).real) / 2
        accepted = metropolis(sweepers, [common + sign * own for sign in signs], thresholds)
        values = np.where(accepted, proposal, values)
    return np.hstack([values, phi[:, nx:]])


def least_global_moves(nx: int) -> float:
    """For each update. On a few sites they are cheap, and rare sectors matter most."""
    return max(min(2.0 * nx, 8 * (4 / nx) ** 3), 0.02)


def generator(seed: int, stream: int, count: int) -> np.random.Generator:
    """Each update has its own, so that a chain resumes from its count alone."""
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream, count)))
    )
