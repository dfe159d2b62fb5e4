"""When a run has done enough: the errors that are wanted, and the time that there is."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from ._results import Results
from ._series.averages import details
from ._simulation import Simulation

# Of the length, from one look at the errors to the next. Frequent looks would catch an error at a
# moment when it is too small by chance.
LEAST_GROWTH, MOST_GROWTH = 1.25, 4
MARGIN = 1.1  # of the length that seems to be needed
PATIENCE = 16  # times the length that the errors need, after which a caution counts as lasting


class Goal:
    """The clock starts now."""

    def __init__(self, error: Any = None, max_time: Any = None) -> None:
        if not isinstance(error, Mapping | None):
            raise TypeError(f'error must be a dict such as {{"energy": 0.01}}, got {error!r}')
        given = dict(error or {})
        self.errors = {k: _checks.positive_number(e, f"error[{k!r}]") for k, e in given.items()}
        seconds = math.inf if max_time is None else _checks.positive_number(max_time, "max_time")
        self._deadline, self._first_length = time.monotonic() + seconds, 0

    def is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def require_known(self, simulation: Simulation) -> None:
        known = simulation.result_names() if self.errors else []
        if unknown := [name for name in self.errors if name not in known]:
            raise ValueError(f"error names {unknown[0]!r}, but this run has {', '.join(known)}")

    def _excess(self, results: Results) -> float:
        """How many times longer the run must be for its errors alone."""
        try:
            ratio = max(float(np.max(results[k].error)) / e for k, e in self.errors.items())
            return ratio * ratio
        except (KeyError, ValueError):  # too few measurements, or no mean yet
            return math.inf

    def _cautions(self, results: Results) -> list[str]:
        return [f"{k}: {results.cautions[k]}" for k in self.errors if k in results.cautions]

    def further(self, results: Results) -> int:
        """How many updates all chains together need, beyond those that they have planned."""
        self._first_length = self._first_length or results.length
        excess, is_cautioned = self._excess(results), bool(self._cautions(results))
        has_waited = PATIENCE * excess <= 1 and results.length >= PATIENCE * self._first_length
        if excess <= 1 and (has_waited or not is_cautioned):
            return 0
        growth = min(max(MARGIN * excess, 2 if is_cautioned else LEAST_GROWTH), MOST_GROWTH)
        planned = sum(record.planned for record in details(results)[1])
        return max(math.ceil(growth * results.length) - planned, 0)

    def shortfall(self, results: Results) -> str | None:
        if not self.errors:
            return None
        if (excess := self._excess(results)) > 1:
            longer = f", which needs a run {excess:.2g} times as long" * math.isfinite(excess)
            return f"the run has stopped before it reached the error that was asked for{longer}"
        if cautions := self._cautions(results):
            return f"the error that was asked for is reached, but with a caution on {cautions[0]}"
        return None

    def checked(self, results: Results) -> Results:
        if message := self.shortfall(results):
            warnings.warn(message, stacklevel=4)
        return results

    def reach(self, simulation: Simulation, length: int) -> Results:
        """With no file."""
        self.require_known(simulation)
        while True:
            results = simulation.run(length, self.is_late)
            if not self.errors or self.is_late() or not (further := self.further(results)):
                return self.checked(results)
            length += further
