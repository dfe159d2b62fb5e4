"""One pass that keeps G on its way, as Numba kernels."""

from typing import Any

import numpy as np

from ... import metropolis
from ..._checks import Array
from ..._compile import kernel
from ...interop import numba as _numba  # noqa: F401  (teaches Numba about sweepers)


@kernel
def offers(
    changes: Array, draws: Array, linear: Array, power: int, slots: Array, count: int
) -> tuple[Array, Array]:
    """For each of the kernels' fields: the threshold, and the phase that the linear term would add.

    A positive draw skips its offer. The phases are empty if there are none.
    """
    nt, columns = changes.shape
    thresholds, turns = np.full((nt, count), np.inf), np.zeros((nt * np.any(linear.imag), count))
    for t in range(nt):
        for k in range(columns):
            if changes[t, k] != 0 and draws[t, k] <= 0:
                thresholds[t, slots[k]] = (draws[t, k] - linear[k].real * changes[t, k]) / power
        for k in range(columns if len(turns) else 0):
            turns[t, slots[k]] += linear[k].imag * changes[t, k]
    return thresholds, turns


@kernel
def measured_pass(
    sweepers: Any,
    proposals: Array,
    thresholds: Array,
    turns: Array,
    angle: float,
    span: tuple[int, int, int],
    readers: Array,
    windings: Array,
    greens: Array,
) -> tuple[Array, Array, Array]:
    """Make every offer once. Before every so many slices, within a span of times, keep the G of
    the sweepers that are `readers`. Return what was accepted, and the times and phases of those G.
    """
    (nt, count), (first, last, stride), kept = thresholds.shape, span, 0
    accepted, way = np.zeros((nt, count), np.bool_), 1 if sweepers[0].time == 0 else -1
    times, phases = np.empty(greens.shape[1], np.intp), np.empty(greens.shape[1], np.complex128)
    for done in range(0, nt, stride):
        start, steps = sweepers[0].time, min(stride, nt - done)
        if first <= start < last:
            total = angle
            for species in range(len(readers)):
                sweepers[readers[species]].greens(greens[species, kept])
                total += windings[species] * sweepers[readers[species]].logdet.imag
            times[kept], phases[kept], kept = start, np.exp(1j * total), kept + 1
        taken = metropolis(sweepers, proposals, thresholds, steps)
        for t in range(start, start + way * steps, way):
            for k in range(count):
                accepted[t, k] = taken[t, k]
            for k in range(count if len(turns) else 0):
                angle += turns[t, k] * taken[t, k]
    return accepted, times[:kept], phases[:kept]
