"""The history of one monitored number over all chains: its estimate, and what is amiss with it."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._checks import Array
from .statistics import Estimate, estimate_chains
from .tally import Tally, bin_size, filled

SHORTEST = 50  # autocorrelation times
# An exponent below 2 gives an infinite variance. But the few largest samples of a run show a lower
# one than the far tail has, and errors hold down to about this.
HEAVY_TAIL = 1.6
LONE_SHARE = 0.75  # of the variance, in one sample
DECILE = 1.28  # of a Gaussian, in its widths
TAIL = (
    "it has a heavy tail ({}), so a few fields set the mean, and the error may be too small; run "
    "longer, or try another method or field"
)
FEWEST_FOR_A_LINE = 16  # bins
ROUNDING = 1e-7  # relative to the mean: below it a number is exact by symmetry


class Trace(NamedTuple):
    """One chain, in bins of `size` samples."""

    sums: Array
    phases: Array
    size: int


def merged(values: Array, factor: int) -> Array:
    return np.add.reduceat(values, np.arange(0, len(values), factor))


def ratio_of_bins(sums: Array, phases: Array) -> tuple[Array, Array]:
    """The mean, and deviations whose squares add up to its squared error, for independent bins."""
    total, count = phases.sum(), len(phases)
    mean = sums.sum(axis=0) / total
    deviations = (sums - np.multiply.outer(phases, mean)) / total
    return mean, deviations * np.sqrt(count / (count - 1))


def less_control(
    mean: Array, deviations: Array, control: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The value of a straight line through the bins where the control has its true mean, zero."""
    (miss, changes), count = control, len(deviations)
    if count < FEWEST_FOR_A_LINE or not changes.any():
        return mean, deviations
    slope = np.tensordot(changes, deviations, 1) / (changes @ changes)
    widening = (count - 1 + miss**2 / (changes @ changes)) / (count - 2)
    return mean - miss * slope, (deviations - np.multiply.outer(changes, slope)) * widening**0.5


def seen_share(tau: float, size: int) -> float:
    """Of the variance, by bins of this size. Those not much longer than tau hide a part of it."""
    memory = (2 * tau - 1) / (2 * tau + 1)
    return float(1 - 2 * memory * (1 - memory**size) / (size * (1 - memory**2)))


class History:
    def __init__(
        self, tallies: list[Tally], column: int, event: float = 0, is_controlled: bool = False
    ) -> None:
        """Column 0 is the phase itself, whose mean is a plain one. See `unseen` for the event.

        If it is controlled, what follows the last column is taken out of its traces.
        """
        self._event, self.is_controlled = event, is_controlled
        self._tallies, self._column = [each for each in tallies if each.count], column
        self.count = sum(each.count for each in self._tallies)
        self.traces = []
        for tally in self._tallies:
            fine = filled(tally.arrays["fine"], tally.count)
            size = bin_size(tally.count, len(tally.arrays["fine"]))
            counts = np.minimum(tally.count - size * np.arange(len(fine)), size).astype(float)
            self.traces.append(Trace(fine[:, column], fine[:, 0] if column else counts, size))
        if is_controlled and not self.is_void:
            self._take_out(History(tallies, -1))

    def _take_out(self, control: "History") -> None:
        own, theirs = (
            ratio_of_bins(*map(np.concatenate, each._bins(48)))[1] for each in (self, control)
        )
        if len(own) >= FEWEST_FOR_A_LINE and theirs.any():
            slope, pairs = (
                own @ theirs / (theirs @ theirs),
                zip(self.traces, control.traces, strict=True),
            )
            self.traces = [a._replace(sums=a.sums - slope * b.sums) for a, b in pairs]

    @property
    def is_void(self) -> bool:
        """Whether the phases sum to zero."""
        return not sum(trace.phases.sum() for trace in self.traces)

    def _bins(self, most: int) -> tuple[list[Array], list[Array]]:
        """Of one size in all chains, and about so many in all at most."""
        size = max(bin_size(self.count, most), *(trace.size for trace in self.traces))
        return (
            [merged(trace.sums, size // trace.size) for trace in self.traces],
            [merged(trace.phases, size // trace.size) for trace in self.traces],
        )

    def _sum_of_squares(self, mean: float) -> float:
        products = [tally.arrays["products"][:, [0, self._column]] for tally in self._tallies]
        (of_phases, squares), (_, crossed) = np.sum(products, axis=0)
        if self._column == 0:
            return float(of_phases - self.count * mean**2)
        return float(squares - 2 * mean * crossed + mean**2 * of_phases)

    @functools.cached_property
    def estimate(self) -> Estimate:
        """A window can miss a weak, slow mode, which long bins and separate chains still show."""
        sums, phases = self._bins(2**30)
        windowed = estimate_chains(sums, phases)
        mean, error = float(windowed.mean), float(windowed.error)
        for groups in (self._bins(48), self._chain_totals()):
            values, weights = map(np.concatenate, groups)
            if len(weights) > 1:
                coarse = float(np.linalg.norm(ratio_of_bins(values, weights)[1]))
                if coarse > error * (1 + 2 / (2 * len(weights) - 2) ** 0.5):
                    error = coarse
        independent = self._sum_of_squares(mean) / np.concatenate(phases).sum() ** 2
        is_exact = not independent * self.count > (ROUNDING * max(abs(mean), 1e-150)) ** 2
        tau = 0.5 if is_exact else max(error**2 / independent / 2, 0.5)
        return Estimate(mean=mean, error=error, tau=tau)

    @property
    def unseen(self) -> float:
        """The error that one more event would make, of a kind too rare to have been met.

        At strong coupling such events carry much of the variance, and a run without one would
        look far better than it is.
        """
        phases = sum(trace.phases.sum() for trace in self.traces)
        return 0.0 if self.is_exact else self._event * min(2 * self.estimate.tau, 4) / abs(phases)

    def _chain_totals(self) -> tuple[list[Array], list[Array]]:
        return (
            [trace.sums.sum(keepdims=True) for trace in self.traces],
            [trace.phases.sum(keepdims=True) for trace in self.traces],
        )

    @property
    def is_exact(self) -> bool:
        return bool(self.estimate.error <= ROUNDING / 100 * abs(self.estimate.mean))

    def caution(self) -> str | None:
        if self.is_exact:
            return None
        return self._disagreement() or self._drift() or self._shortness() or self.heavy_tail()

    def _shortness(self) -> str | None:
        needed = max(SHORTEST * self.estimate.tau, 40)
        if self.count >= needed and min(t.count for t in self._tallies) >= 10 * self.estimate.tau:
            return None
        return (
            f"the run is too short for an autocorrelation time of {self.estimate.tau:.3g} "
            "measurements, so the error may be too small; make it at least "
            f"{max(2 * needed / self.count, 2):.0f} times as long"
        )

    def heavy_tail(self) -> str | None:
        """Hill's estimate of the exponent, with the share of the variance that few samples have."""
        mean, distances = self.estimate.mean, []
        for tally in self._tallies:
            high, low = tally.arrays["extremes"].reshape(2, -1, tally.arrays["extremes"].shape[1])
            distances += [high[self._column] - mean, low[self._column] + mean]
        largest = -np.sort(-np.concatenate(distances))[: min(self.count // 20, 64)]
        if self._column == 0 or len(largest) < 5 or largest[-1] <= 0:
            return None
        exponent = 1 / max(np.log(largest[:-1] / largest[-1]).mean(), 1e-3)
        shares = np.cumsum(largest**2) / (self._sum_of_squares(mean) + 8 * self._event**2)
        if exponent * (1 + 2 / len(largest) ** 0.5) < HEAVY_TAIL and shares[2] > 0.25:
            return TAIL.format(f"exponent {math.floor(10 * exponent) / 10}")
        is_lone = shares[0] > LONE_SHARE
        return TAIL.format("one measurement makes most of the variance") if is_lone else None

    def wide_spread(self) -> str | None:
        """For a correlator at a late time, which is a product of many factors and so log-normal.

        With the width s its skewness is about exp(3 s**2 / 2), and its mean is Gaussian only over
        more samples than the square of that. A run that has met none of the far tail is the most
        wrong, and shows it only in this way.
        """
        sums, phases = map(np.concatenate, self._bins(2**30))
        misses = sums - self.estimate.mean * phases
        misses = np.sort(misses * np.sign(-np.median(misses)))
        low, middle, high = np.quantile(misses, [0.1, 0.5, 0.9])
        if self.is_exact or not low < middle < high:
            return None
        width = math.log((high - middle) / (middle - low)) / DECILE
        if width < math.sqrt(math.log(len(misses)) / 3):
            return None
        return TAIL.format(f"it spreads over factors of {math.exp(width):.0f}")

    def _drift(self) -> str | None:
        """The first tenth of the chains against their second halves."""
        if min(len(trace.sums) for trace in self.traces) < 40:
            return None
        early = [(t.sums[: len(t.sums) // 10], t.phases[: len(t.sums) // 10]) for t in self.traces]
        late = [(t.sums[len(t.sums) // 2 :], t.phases[len(t.sums) // 2 :]) for t in self.traces]
        if not sum(phases.sum() for _, phases in late):
            return None
        settled = estimate_chains(*map(list, zip(*late, strict=True)))
        misses = np.concatenate([sums - settled.mean * phases for sums, phases in early])
        # An outlier is a heavy tail and no drift.
        shift = abs(misses.sum() - misses[abs(misses).argmax()])
        scale = settled.error * abs(sum(phases.sum() for _, phases in late))
        # What is left of thermalisation is largest at the very start.
        starts = [(sums - settled.mean * phases)[: len(sums) // 4] for sums, phases in early]
        leads = np.concatenate(starts).mean() / (misses.mean() or 1) > 0.9
        if not leads or shift <= 5.5 * scale * (1 / 5 + 1 / 25) ** 0.5:
            return None
        return "it drifts at the start of the run; use a longer thermalisation"

    def _disagreement(self) -> str | None:
        usable = [t for t in self.traces if len(t.sums) > 20 and t.phases.sum()]
        singles = [estimate_chains([trace.sums], [trace.phases]) for trace in usable]
        if len(singles) < 2 or not all(each.error > 0 for each in singles):
            return None
        means, errors = np.array([(each.mean, each.error) for each in singles]).T
        centre = np.average(means, weights=errors**-2)
        if special.chdtrc(len(means) - 1, (((means - centre) / errors) ** 2).sum() / 1.3) > 1e-4:
            return None
        return (
            "the chains disagree by more than their errors, so each is stuck or too short; run "
            "longer, or try another method or field"
        )
