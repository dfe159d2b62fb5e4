"""What a run keeps of its measurements: groups that are taken together, each in its own bins."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._checks import Array
from .layout import Layout
from .tally import Sample, Tally

# The kinds of result that need nothing but their own array. A complex one has its two parts along
# a last axis. Pairs of operators have a partition, and in time a first axis of delays.
REAL, COMPLEX, PAIRS, IN_TIME = "real", "complex", "pairs", "in time"
EQUAL_TIME = "equal_time"  # how the names of such groups end
ANISOTROPY = "anisotropy"  # a monitor that stands for no result
# Entries of Record.counts.
LOCAL, GLOBAL_ACCEPTED, GLOBAL_TRIED, WARNED = range(4)


class Shelf(NamedTuple):
    """What the bins of one group hold."""

    layout: Layout
    monitors: tuple[str, ...]  # after the phase: for each, the result that its history judges
    kinds: dict[str, str]  # of the results that need no preset

    def with_control(self, sample: Sample, control: float) -> Sample:
        """If the group has room for it."""
        if not self.layout.controls:
            return sample
        sample.values[-1] = control
        return Sample(sample.values, np.append(sample.monitors, control))


Contents: TypeAlias = dict[str, Shelf]


def judged_monitors(contents: Contents) -> list[tuple[str, int, str]]:
    """The group, the column and the name of each one at equal times, which the guard compares."""
    return [
        (group, column, name)
        for group, shelf in contents.items()
        for column, name in enumerate(shelf.monitors, 1)
        if group.endswith(EQUAL_TIME)
    ]


class Series(NamedTuple):
    shelf: Shelf
    tally: Tally


@dataclass
class Record:
    """All that one chain has measured. The first group is measured in every update."""

    series: dict[str, Series]
    counts: Array
    # Of a run with no guard, from an earlier release: how often each column's sum over time has
    # changed its sign; -1 where it need not.
    turns: Array
    planned: int
    notes: list[str] = field(default_factory=list)  # cautions for every observable
    trajectories: dict[str, Array] = field(default_factory=dict)  # what a file of HMC has of each
    missing_ranks: list[int] = field(default_factory=list)  # with no file among those read
    apart: tuple[str, ...] = ()  # the results in which chains from unlike starts have ended apart
    rungs: int = 1  # of the ladder of temperatures
    arrivals: int = 0  # of fields that have come all the way down it

    @property
    def length(self) -> int:
        return next(iter(self.series.values())).tally.count


def record_from(state: dict[str, Array], planned: int, contents: Contents) -> Record:
    """It shares its arrays with the state."""
    series = {}
    for group, shelf in contents.items():
        own = {
            name.partition("/")[2]: a for name, a in state.items() if name.startswith(f"{group}/")
        }
        series[group] = Series(shelf, Tally(own))
    record = Record(series, state["counts"], state.get("turns", np.zeros(0)), planned)
    flags = zip(judged_monitors(contents), state.get("apart", ()), strict=False)
    record.apart = tuple(dict.fromkeys(name for (*_, name), flag in flags if flag))
    if "ladder/widths" in state:
        record.rungs, record.arrivals = len(state["ladder/widths"]), int(state["ladder/arrivals"])
    return record
