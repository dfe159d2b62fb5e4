"""Gaps, from the matrices of correlators between the orbitals beside them."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._checks import Array
from ...qmc._series.averages import Bins
from .frontier import ADDED, REMOVED, SINGLET, TRANSITIONS, TRIPLET

# The correlators whose lowest energies add up to each gap.
PARTS = {"charge_gap": (ADDED, REMOVED), "singlet_gap": (SINGLET,), "triplet_gap": (TRIPLET,)}
STARTS = 8  # a fit begins at one of so many equal parts of the measured times
NOISE = 0.25  # of the correlator: a fit ends before this error
COLD = 10  # beta times an energy, from which on thermal excitations do not matter
LOST = "its correlator is lost in noise before it decays as one exponential; run longer"
BIASED = ". Rare fields carry the slowest decay, so the gap itself may be far too large"


class Gap(NamedTuple):
    mean: float
    deviations: Array
    caution: str | None


def _lowest_state(mean: Array, deviations: Array) -> Bins:
    """The correlator of the mix of operators that decays most slowly."""
    early, late = (mean[len(mean) * k // STARTS] for k in (1, 2))
    sizes, axes = scipy.linalg.eigh(early + early.T)
    kept = sizes >= min(0.05 * sizes[-1], sizes[-1])  # what has decayed by then is only noise
    axes = axes[:, kept] / np.sqrt(abs(sizes[kept]))
    mix = axes @ scipy.linalg.eigh(axes.T @ (late + late.T) @ axes)[1][:, -1]
    return mean @ mix @ mix, deviations @ mix @ mix


def _decay(mean: Array, deviations: Array, step: float) -> Gap:
    """Fit ever later, until the rate falls no more, and take the last fit."""
    noise = np.hypot(np.linalg.norm(deviations, axis=0), 1e-7 * abs(mean[0]))
    end = int(np.argmin(np.append(noise < NOISE * mean, False)))

    def fit(start: int) -> tuple[float, Array]:
        times, weights = step * np.arange(start, end), np.square(mean / noise)[start:end]
        times = times - np.average(times, weights=weights)
        slope = -weights * times / (weights @ times**2)
        return slope @ np.log(mean[start:end]), (deviations / mean)[:, start:end] @ slope

    starts = sorted({len(mean) * k // STARTS for k in range(2, STARTS)})
    fits = [fit(start) for start in starts if start + 2 < end]
    for (earlier, before), (rate, changes) in itertools.pairwise(fits):
        if abs(earlier - rate) <= 2 * np.linalg.norm(before - changes) + 1e-6 * abs(rate):
            return Gap(rate, changes, None)
    if end == len(mean):
        # What is left of the higher states is about as large as the last fall.
        (earlier, _), (rate, changes) = fits[-2:]
        return Gap(rate, changes * np.hypot(1, (earlier - rate) / np.linalg.norm(changes)), None)
    if end < 2:
        raise ValueError(f"there is no gap to give: {LOST}")
    return Gap(*(fits[-1] if fits else fit(0)), LOST)


def correlators_of(name: str, read: Callable[[str], Bins]) -> dict[str, Bins]:
    found = {}
    for key in PARTS[name]:
        mean, deviations = read(key)
        if key == SINGLET:  # less what the ground state itself contributes
            moments, changes = read(TRANSITIONS)
            mean = mean - np.outer(moments, moments)
            deviations = deviations - 2 * changes[:, None, :, None] * moments
        found[key] = _lowest_state(mean, deviations)
    return found


def gap_of(correlators: dict[str, Bins], step: float, beta: float) -> Gap:
    """`beta` is infinite for a ground state."""
    parts = [_decay(*each, step) for each in correlators.values()]
    deviations = np.sum([part.deviations for part in parts], axis=0)
    caution = next((part.caution for part in parts if part.caution), None)
    if np.square(deviations).max() > 0.5 * np.square(deviations).sum() > 1e-12:
        caution = (
            caution or "a few fields set its error, which may not shrink as it should" + BIASED
        )
    gap = float(sum(part.mean for part in parts))
    if beta == np.inf:  # with no chemical potential, one part of a charge gap may be negative
        caution = caution if gap > 0 else LOST
    elif any(not beta * part.mean > COLD for part in parts):
        caution = "it is not far above the temperature, so excited states blur it; raise beta"
    return Gap(gap, deviations, caution)
