"""One chain with its measurements. It knows nothing of files."""

from typing import Any

import numpy as np

from .._checks import Array
from .._internal import collecting_inaccuracies
from .._optional import require
from ._moves.samplers import HmcSampler, Sampler, Step, SweepSampler
from ._results import Results
from ._series.series import Contents, record_from
from ._series.tally import Sample, Tally
from ._setup import SWEEP_TOL, Setup


def _sampler_for(setup: Setup) -> Sampler:
    given = setup.settings
    if given.method == "sweeps":
        return SweepSampler(setup.weight, given.seed, given.rank)
    return HmcSampler(
        setup.weight, given.seed, given.rank, given.integrator, None, given.exact_gaussian
    )


def _mean(samples: list[Sample]) -> Sample:
    if len(samples) == 1:
        return samples[0]
    return Sample._make(sum(part) / len(part) for part in zip(*samples, strict=True))


class Simulation:
    """A run that goes on keeps its `stored` contents."""

    def __init__(self, setup: Setup, stored: Contents | None = None) -> None:
        require("numba")
        self.setup, self.settings, self.updates = setup, setup.settings, 0
        with collecting_inaccuracies():  # of fields that are not measured
            self._meters, self._sampler = setup.meters(stored), _sampler_for(setup)
            turns = np.where(setup.turning_columns(), 0, -1)
        self.contents = {meter.group: meter.shelf for meter in self._meters}
        self._totals: dict[str, Any] = {"counts": np.zeros(4), "turns": turns}
        for group, shelf in self.contents.items():
            arrays = Tally.empty(shelf.layout.size, len(shelf.monitors)).arrays
            self._totals |= {f"{group}/{name}": array for name, array in arrays.items()}
        self.record = record_from(self._totals, 0, self.contents)

    @property
    def parameters(self) -> dict[str, Any]:
        return self.setup.parameters() | {"offset": self.setup.weight.has_offset}

    def run(self, length: int) -> Results:
        """From the start, and with no file."""
        for _ in range(self.settings.thermalisation + length):
            self.advance()
        return self.results()

    def results(self) -> Results:
        self.record.planned = self.record.length
        return self.setup.results_type(self.parameters, self.setup.arrays(), [self.record])

    def state(self) -> dict[str, Any]:
        """Not a copy."""
        return self._sampler.state() | self._totals | {"updates": self.updates}

    def restore(self, state: dict[str, Any]) -> None:
        """Totals that the state lacks stay empty."""
        measured = max(int(state["updates"]) - self.settings.thermalisation, 0)
        with collecting_inaccuracies():
            rounds = int(state["updates"]) + (self.settings.rounds - 1) * measured
            self._sampler.restore(state | {"updates": rounds})
        for name in self._totals.keys() & state.keys():
            self._totals[name][...] = state[name]
        self.updates = int(state["updates"])
        for meter in self._meters:
            meter.resume(self.record.series[meter.group].tally)

    def _signs(self) -> Array:
        return np.asarray(self._sampler.phi[:, : len(self.record.turns)].sum(axis=0) > 0)

    def _measure(self, index: int) -> tuple[Step, dict[str, list[Sample]]]:
        """Equal times are measured in every round, and all else in the last."""
        samples: dict[str, list[Sample]] = {}
        for rounds_left in reversed(range(self.settings.rounds)):
            step = self._sampler.sample()
            for meter in self._meters:
                if not meter.every or (
                    meter.every > 0 and not (rounds_left or index % meter.every)
                ):
                    sample = meter.measure(step.configuration, index // (meter.every or 1))
                    samples.setdefault(meter.group, []).append(sample)
        return step, samples

    def advance(self, with_row: bool = False) -> dict[str, Any]:
        """Make one update, and return what a run file keeps of it."""
        index, record, signs = (
            self.updates - self.settings.thermalisation,
            self.record,
            self._signs(),
        )
        with collecting_inaccuracies() as caught:
            if index < 0:
                self._sampler.thermalise(1)
            else:
                step, samples = self._measure(index)
                row = step.row | self.setup.row(step.configuration) if with_row else step.row
        self.updates += 1
        if index < 0:
            return {}
        for group, own in samples.items():
            record.series[group].tally.add(_mean(own))
        tol = self.setup.given_tol or SWEEP_TOL
        record.counts += (*step.acceptances, any(not each.error <= tol for each in caught))
        record.turns += (record.turns >= 0) & (signs != self._signs())
        return row
