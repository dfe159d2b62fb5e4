"""One chain with its measurements. It knows nothing of files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from .._internal import collecting_inaccuracies
from .._optional import require
from ._ensemble import Ensemble
from ._measure.meters import NEVER
from ._moves.samplers import Configuration, Step
from ._results import Results
from ._series.averages import TURNS_JUDGED_FROM
from ._series.series import ANISOTROPY, Contents, judged_monitors, record_from
from ._series.tally import Sample, Tally, total
from ._setup import SWEEP_TOL, Setup


def _mean(samples: list[Sample]) -> Sample:
    return (
        samples[0] if len(samples) == 1 else Sample._make(a / len(samples) for a in total(samples))
    )


class Simulation:
    """A run that goes on keeps its `stored` contents. An older one has no room for a guard."""

    def __init__(self, setup: Setup, stored: Contents | None = None, guards: bool = True) -> None:
        require("numba")
        self.setup, self.settings, self.updates = setup, setup.settings, 0
        with collecting_inaccuracies():  # of fields that are not measured
            self._meters = setup.meters(stored)
            self.contents = {meter.group: meter.shelf for meter in self._meters}
            self._totals: dict[str, Any] = {"counts": np.zeros(4)}
            for group, shelf in self.contents.items():
                arrays = Tally.empty(shelf.layout.size, len(shelf.monitors)).arrays
                self._totals |= {f"{group}/{name}": array for name, array in arrays.items()}
            self._judged = judged_monitors(self.contents) * guards
            is_result = np.array([name != ANISOTROPY for *_, name in self._judged])
            self._ensemble = Ensemble(setup.weight, self.settings, self._compared, is_result)
        series = record_from(self._totals, 0, self.contents).series
        self._tallies = {group: each.tally for group, each in series.items()}

    @property
    def parameters(self) -> dict[str, Any]:
        return self.setup.parameters() | {"offset": self.setup.weight.has_offset}

    def _results(self, state: dict[str, Any], planned: int) -> Results:
        record = record_from(state, planned, self.contents)
        return self.setup.results_type(self.parameters, self.setup.arrays(), [record])

    def run(self, length: int, should_stop: Callable[[], bool] = bool) -> Results:
        """Up to so many measured updates, and with no file."""
        while self.updates < self.settings.thermalisation + length and not should_stop():
            self.advance()
        return self._results(self.state(), length)

    def result_names(self) -> list[str]:
        """Those that there will be, once each group has two measurements."""
        groups = [meter.group for meter in self._meters if meter.every != NEVER]
        counts = {f"{group}/count": np.array(2) for group in groups}
        return list(self._results(self.state() | counts, 2))

    def state(self) -> dict[str, Any]:
        """Not a copy. Its names and shapes may change until the thermalisation is over."""
        return self._ensemble.state() | self._totals | {"updates": self.updates}

    def restore(self, state: dict[str, Any]) -> None:
        """Totals that the state lacks stay empty."""
        self.updates = int(state["updates"])
        measured = max(self.updates - self.settings.thermalisation, 0)
        moves = self.updates + (self.settings.rounds - 1) * measured  # if an older state lacks them
        with collecting_inaccuracies():
            self._ensemble.restore({"moves": moves} | state)
        for name in self._totals.keys() & state.keys():
            self._totals[name][...] = state[name]
        if "turns" in state:  # their verdict stands
            self._totals["turns"] = np.where(measured >= TURNS_JUDGED_FROM, state["turns"], -1)
        for meter in self._meters:
            meter.resume(self._tallies[meter.group])

    def _compared(self, configuration: Configuration) -> Array:
        """The monitors by which the guard compares chains, without their phases."""
        groups = {group for group, *_ in self._judged}
        found = {
            m.group: m.measure(configuration, 0).monitors for m in self._meters if m.group in groups
        }
        return np.array([found[g][column] / (found[g][0] or 1) for g, column, _ in self._judged])

    def _measure(self, index: int) -> tuple[Step, dict[str, list[Sample]]]:
        """Equal times are measured in every round, and all else in the last."""
        samples: dict[str, list[Sample]] = {}
        for rounds_left in reversed(range(self.settings.rounds)):
            step = self._ensemble.sample()
            for meter in self._meters:
                if not meter.every or (
                    meter.every > 0 and not (rounds_left or index % meter.every)
                ):
                    sample = meter.measure(step.configuration, index // (meter.every or 1))
                    samples.setdefault(meter.group, []).append(sample)
        return step, samples

    def advance(self, with_row: bool = False) -> dict[str, Any]:
        """Make one update, and return what a run file keeps of it."""
        index = self.updates - self.settings.thermalisation
        with collecting_inaccuracies() as caught:
            if index < 0:
                self._ensemble.thermalise(self.updates)
            else:
                step, samples = self._measure(index)
                row = step.row | self.setup.row(step.configuration) if with_row else step.row
        self.updates += 1
        if index < 0:
            return {}
        for group, own in samples.items():
            self._tallies[group].add(_mean(own))
        tol = self.setup.given_tol or SWEEP_TOL
        warned = sum(not each.error <= tol for each in caught) / self._ensemble.size
        self._totals["counts"] += (*step.acceptances, min(warned, 1))
        return row
