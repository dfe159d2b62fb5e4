"""From bins to estimates with errors, and to cautions where those cannot be trusted."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from .._weight.trial import count_of_times
from .history import History, less_control, merged, ratio_of_bins, seen_share
from .layout import Layout
from .series import COMPLEX, IN_TIME, LOCAL, PAIRS, WARNED, Record, Series
from .statistics import Estimate
from .tally import Tally, filled

FEWEST_TURNS, TURNS_JUDGED_FROM = 6, 200
FEWEST_ARRIVALS = 20  # of new fields from the hot end of a ladder
NO_MEAN = "the phases sum to zero, so no mean is defined; run longer"

# A mean, and the deviations of the bins, scaled so that they give the covariance.
Bins: TypeAlias = tuple[Array, Array]
Reader: TypeAlias = Callable[[Layout, Array], Array]


def hermitian(array: Array) -> Array:
    """True correlators are Hermitian in their sites. The rest is an error linear in the step."""
    return np.asarray((array + array.conj().swapaxes(-1, -2)) / 2)


class Averages(Mapping[str, Estimate]):
    """The part of `Results` that turns bins into estimates, and judges them."""

    # For a jackknife: a group and the one of its bins that is left out; and the results read so
    # far.
    _left_out: tuple[str, int] | None = None
    _read: set[str] | None = None

    def __init__(
        self, parameters: dict[str, Any], lattice: dict[str, Array], records: list[Record]
    ) -> None:
        self.parameters, self._lattice, self._records = parameters, lattice, records
        self.length = sum(record.length for record in records)
        self._histories: dict[str, History] = {}
        self._groups, self._kinds = dict[str, str](), dict[str, str]()
        shared = [g for g in records[0].series if all(g in record.series for record in records)]
        self._measured = [g for g in shared if sum(t.count for t in self._tallies(g)) >= 2]
        if self._measured:
            self._add("phase", shared[0], History(self._tallies(shared[0]), 0))
        self._add_built_in()
        for group in self._measured:
            for name, kind in records[0].series[group].shelf.kinds.items():
                self._kinds[name] = kind
                self._add(name, group, self._slowest(name, group))

    def _add_built_in(self) -> None:
        """For a preset, whose own results have no kind."""

    def _add(self, name: str, group: str, history: History | None) -> None:
        if history is not None:
            self._histories[name], self._groups[name] = history, group

    def _tallies(self, group: str) -> list[Tally]:
        return [record.series[group].tally for record in self._records]

    def _slowest(self, name: str, group: str, event: float = 0) -> History | None:
        """Of its monitors, if all chains have kept the same ones."""
        names, *others = {record.series[group].shelf.monitors for record in self._records}
        columns = [column for column, each in enumerate(() if others else names, 1) if each == name]
        found = [History(self._tallies(group), column, event) for column in columns]
        defined = [each for each in found if not each.is_void] or found[:1]
        if len(defined) < 2:
            return next(iter(defined), None)
        # Of those that a symmetry makes alike, the first counts.
        return max(defined, key=lambda each: (not each.is_exact, round(each.estimate.tau, 6)))

    @property
    def _step(self) -> float:
        return float(self.parameters["beta"] / self.parameters["nt"])

    @property
    def _is_thermal(self) -> bool:
        return not np.any(self.parameters["particles"])

    @property
    def _time_count(self) -> int:
        return count_of_times(self.parameters["nt"], not self._is_thermal)

    @property
    def mu(self) -> float:
        """The chemical potential: as tuned, where a density was asked for."""
        return float(self.parameters["mu"])

    def __iter__(self) -> Iterator[str]:
        return iter(self._histories)

    def __len__(self) -> int:
        return len(self._histories)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._histories

    def __repr__(self) -> str:
        return f"<Results of {self.length} updates, with {len(self.cautions)} caution(s)>"

    def _require(self, name: str) -> History:
        if name not in self:
            known = ", ".join(self) or "nothing, as there are fewer than two measurements"
            raise KeyError(f"there is no result {name!r}; this run has {known}")
        return self._histories[name]

    def _chains(self, name: str) -> list[Series]:
        """Of the group that has this result, for reading it."""
        if self._require(name).is_void:
            raise ValueError(NO_MEAN)
        if self._read is not None:
            self._read.add(name)
        chains = (record.series[self._groups[name]] for record in self._records)
        return [each for each in chains if each.tally.count]

    def _less_one_bin(self, name: str, mean: Array, deviations: Array) -> Array:
        group, index = self._left_out or ("", 0)
        return np.asarray(mean - deviations[index]) if group == self._groups[name] else mean

    def _seen_share(self, name: str) -> float:
        size = min(each.tally.bin_size for each in self._chains(name))
        return seen_share(self._histories[name].estimate.tau, size)

    def _averages(self, name: str, *readers: Reader) -> list[Bins]:
        """Of what each reader takes from the bins of the group that has this result."""
        bins = [
            (shelf.layout, filled(tally.arrays["coarse"], tally.count))
            for shelf, tally in self._chains(name)
        ]
        phases, seen = np.concatenate([each[:, 0] for _, each in bins]), self._seen_share(name)
        ratios = [
            ratio_of_bins(np.concatenate([read(*each) for each in bins]), phases)
            for read in readers
        ]
        if self._histories[name].is_controlled:
            control = ratio_of_bins(np.concatenate([each[:, -1] for _, each in bins]), phases)
            ratios = [less_control(*each, control) for each in ratios]
        return [(self._less_one_bin(name, *each), each[1] / np.sqrt(seen)) for each in ratios]

    def _monitored(self, name: str) -> Estimate:
        """A number that is its own monitor."""
        chains, history = self._chains(name), self._histories[name]
        found = replace(history.estimate, error=math.hypot(history.estimate.error, history.unseen))
        if self._left_out is None:
            return found
        factors = [
            each.tally.bin_size // t.size for each, t in zip(chains, history.traces, strict=True)
        ]
        parts = zip(history.traces, factors, strict=True)
        sums, phases = np.hstack([[merged(t.sums, f), merged(t.phases, f)] for t, f in parts])
        return replace(found, mean=self._less_one_bin(name, *ratio_of_bins(sums, phases))[()])

    def _stored(self, name: str, key: str) -> Bins:
        return self._averages(name, lambda layout, rows: layout.unpack(rows, key))[0]

    def _bins(self, name: str) -> Bins:
        """Of an array."""
        kind = self._require(name) and self._kinds.get(name)
        if kind is None:
            raise ValueError(f"{name} is one number, and not an array")
        mean, deviations = self._stored(name, name)
        if kind == COMPLEX:
            return mean @ [1, 1j], deviations @ [1, 1j]
        return (hermitian(mean), hermitian(deviations)) if kind == PAIRS else (mean, deviations)

    def _estimate(self, name: str, mean: Array, deviations: Array, reach: float = 1) -> Estimate:
        """`reach` is the weight that the entries of two sites have in it."""
        # Correlators decay so far that their squares would underflow.
        scale = np.maximum(abs(deviations).max(axis=0), 1e-300)
        error = scale * np.sqrt(np.square(abs(deviations) / scale).sum(axis=0))
        error = np.hypot(error, reach * self._histories[name].unseen)
        tau = np.full(np.shape(mean), self._histories[name].estimate.tau)
        return Estimate(mean=np.asarray(mean)[()], error=error[()], tau=tau[()])

    def _is_in_time(self, name: str) -> bool:
        """Whether its first axis is time."""
        return self._kinds.get(name) == IN_TIME

    def __getitem__(self, name: str) -> Estimate:
        history = self._require(name)
        if name not in self._kinds:
            return self._monitored(name)
        found = self._estimate(name, *self._bins(name))
        # A history has more bins, and so a better error.
        return (
            replace(found, error=np.float64(history.estimate.error))
            if type(found.mean) is np.float64
            else found
        )

    def project(self, name: str, weights: ArrayLike) -> Estimate:
        """Return the estimate of ``sum(weights * array)``, with the entries' covariance.

        Complex weights give a complex mean, unless its imaginary part cancels. The error is then
        that of both parts together.
        """
        (mean, deviations), given = self._bins(name), _checks.numeric_array(weights, "weights")
        _checks.require_shape(given.shape, mean.shape, "weights", f"of {name}")
        _checks.require_finite(np.atleast_1d(given), "weights")
        total, changes = (np.tensordot(each, given, given.ndim) for each in (mean, deviations))
        if abs(total.imag) <= 1e-12 * abs(given * mean).sum():
            total, changes = total.real, changes.real
        return self._estimate(name, total, abs(changes), 4 * float(abs(given).max()))

    def _is_stuck(self) -> bool:
        moved = sum(record.counts[LOCAL] for record in self._records)
        turns = [r.turns[r.turns >= 0] for r in self._records if r.length >= TURNS_JUDGED_FROM]
        return bool(moved < 0.02 * self.length) or any(
            (each < FEWEST_TURNS).any() for each in turns
        )

    def _common_caution(self) -> str | None:
        """One that holds for every observable."""
        phase = self._histories["phase"].estimate
        warned = sum(record.counts[WARNED] for record in self._records)
        if abs(phase.mean) <= 4 * phase.error:
            return (
                f"the mean phase, {phase.mean:.2g} +- {phase.error:.2g}, is within four errors of "
                "zero; run longer, raise the temperature, or use the basis with a real field"
            )
        if warned > 0.02 * self.length + 1:
            return (
                f"{warned:.0f} of {self.length} updates were less accurate than tol; use more time "
                "slices"
            )
        return next((note for record in self._records for note in record.notes), None)

    def _trap(self) -> str | None:
        """A caution for every result but those that are exact in all fields."""
        apart = ", ".join(dict.fromkeys(name for each in self._records for name in each.apart))
        tempered = [each for each in self._records if each.rungs > 1]
        arrivals = [each.arrivals for each in tempered]
        # What one chain has found holds for all, so each needs a ladder.
        if apart and len(tempered) < len(self._records):
            is_barred = self.parameters.get("tempering") == "never"
            cure = "allow tempering" if is_barred else "lower beta"
            return (
                f"chains from unlike starts have ended apart in {apart}, so this one may be "
                f"trapped; thermalise for longer, or {cure}"
            )
        if apart and (sum(arrivals) < FEWEST_ARRIVALS or not all(arrivals)):
            return (
                f"chains from unlike starts have ended apart in {apart}, and tempering has "
                f"brought only {sum(arrivals)} new fields of the {FEWEST_ARRIVALS} that it needs; "
                "run longer"
            )
        if self.length >= TURNS_JUDGED_FROM and self._is_stuck():
            return (
                "a mode is stuck: the chain hardly moves, or a local moment does not turn; run "
                "longer, or try the other method"
            )
        return None

    def _may_be_trapped(self, name: str) -> bool:
        history = self._histories[name]
        is_apart = any(name in record.apart for record in self._records)
        return is_apart or history.is_void or not (history.is_exact and self._is_one_number(name))

    def _is_one_number(self, name: str) -> bool:
        """So that its monitor tells all about it."""
        layout = self._records[0].series[self._groups[name]].shelf.layout
        return not layout.shapes.get(name)

    def _own_caution(self, name: str) -> str | None:
        history = self._histories[name]
        return "the phases sum to zero" if history.is_void else history.caution()

    @functools.cached_property
    def cautions(self) -> dict[str, str]:
        common, trap = (self._common_caution(), self._trap()) if self else (None, None)
        found = {
            name: common
            or (trap if self._may_be_trapped(name) else None)
            or self._own_caution(name)
            for name in self
        }
        return {name: caution for name, caution in found.items() if caution}


def details(results: Averages) -> tuple[dict[str, Array], list[Record], dict[str, History]]:
    """The lattice, the chains and the histories, for summaries and plots."""
    return results._lattice, results._records, results._histories
