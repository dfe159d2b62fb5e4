"""One pass that keeps G on its way, as Numba kernels; see sweep.py."""

from typing import Any

import numpy as np

from ... import metropolis
from ..._checks import Array
from ..._compile import kernel
from ...interop import numba as _numba  # noqa: F401  (teaches Numba about sweepers)
from .sweep import SKIPPED_SHARE, Team


@kernel
def kernel_fields(team: Team, others: Array, phi: Array) -> Array:
    """For each sweeper: what the other columns give, and the local ones."""
    fields = others.copy()
    for sweeper in range(len(fields)):
        for t in range(len(phi)):
            for k in team.local:
                fields[sweeper, t, team.slots[k]] += team.amplitudes[sweeper, k] * phi[t, k]
    return fields


@kernel
def _offers(
    team: Team, columns: Array, phi: Array, draws: Array, count: int
) -> tuple[Array, Array]:
    """The proposed field, and the threshold for each of the kernels' fields.

    The first draw is exponential. It forgets what it has outlasted, so it also decides on skipping.
    """
    proposal, thresholds = phi.copy(), np.full((len(phi), count), np.inf)
    skipped = -np.log1p(-SKIPPED_SHARE)
    for t in range(len(phi)):
        for j, k in enumerate(columns):
            proposal[t, k] = team.spreads[k] * draws[-1, t, j] - team.keeps[k] * phi[t, k]
            if draws[0, t, j] >= skipped:
                rise = team.slopes[k].real * (proposal[t, k] - phi[t, k])
                thresholds[t, team.slots[k]] = (skipped - draws[0, t, j] - rise) / team.power
    return proposal, thresholds


@kernel
def measured_pass(
    sweepers: Any,
    team: Team,
    others: Array,
    columns: Array,
    draws: Array,
    span: tuple[int, int, int],
    phi: Array,
    greens: Array,
) -> tuple[int, Array, Array]:
    """Make one offer for these columns at each time, and change phi in place.

    Before every so many slices, within a span of times, keep the G of each species. Return how many
    offers were taken, and the times and the phases of those G.
    """
    (first, last, stride), nt, way = span, len(phi), 1 if sweepers[0].time == 0 else -1
    proposal, thresholds = _offers(team, columns, phi, draws, others.shape[2])
    fields, angle, taken, kept = kernel_fields(team, others, proposal), 0.0, 0, 0
    times, phases = np.empty(greens.shape[1], np.intp), np.empty(greens.shape[1], np.complex128)
    for t in range(nt):
        for k in team.local:
            angle += team.slopes[k].imag * phi[t, k]
    for done in range(0, nt, stride):
        start, steps, total = sweepers[0].time, min(stride, nt - done), angle
        if first <= start < last:
            for species, reader in enumerate(team.readers):
                sweepers[reader].greens(greens[species, kept])
                total += team.windings[species] * sweepers[reader].logdet.imag
            times[kept], phases[kept], kept = start, np.exp(1j * total), kept + 1
        accepted = metropolis(sweepers, fields, thresholds, steps)
        for t in range(start, start + way * steps, way):
            for k in columns:
                if accepted[t, team.slots[k]]:
                    angle += team.slopes[k].imag * (proposal[t, k] - phi[t, k])
                    phi[t, k], taken = proposal[t, k], taken + 1
    return taken, times[:kept], phases[:kept]
