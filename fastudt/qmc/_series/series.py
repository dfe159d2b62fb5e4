"""What a run keeps of its measurements: groups that are taken together, each in its own bins."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..._checks import Array
from .layout import Layout
from .tally import Tally

# The kinds of result that need nothing but their own array. A complex one has its two parts along
# a last axis. Pairs of operators have a partition, and in time a first axis of delays.
REAL, COMPLEX, PAIRS, IN_TIME = "real", "complex", "pairs", "in time"
# Entries of Record.counts.
LOCAL, GLOBAL_ACCEPTED, GLOBAL_TRIED, WARNED = range(4)


class Shelf(NamedTuple):
    """What the bins of one group hold."""

    layout: Layout
    monitors: tuple[str, ...]  # after the phase: for each, the result that its history judges
    kinds: dict[str, str]  # of the results that need no preset


Contents: TypeAlias = dict[str, Shelf]


class Series(NamedTuple):
    shelf: Shelf
    tally: Tally


@dataclass
class Record:
    """All that one chain has measured. The first group is measured in every update."""

    series: dict[str, Series]
    counts: Array
    turns: Array  # how often each column's sum over time has changed its sign; -1 where it need not
    planned: int
    notes: list[str] = field(default_factory=list)  # cautions for every observable
    trajectories: dict[str, Array] = field(default_factory=dict)  # what a file of HMC has of each
    missing_ranks: list[int] = field(default_factory=list)  # with no file among those read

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
    return Record(series, state["counts"], state["turns"], planned)
