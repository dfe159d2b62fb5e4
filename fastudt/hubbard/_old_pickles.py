"""Pickles of earlier releases name the modules in which their classes then lived."""

import sys
from types import ModuleType
from typing import Any

from .._lattices import space, zone
from ..qmc._analysis import weights
from ..qmc._moves import trajectory
from ..qmc._series import history, layout, partitions, series, statistics, tally
from . import _chain, _measure
from ._files.reader import old_contents
from ._measure import bilinear, measurement, observables, results
from ._models import coupling, model


class Record(series.Record):
    """It had a layout and a tally for each group, by position."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = old_contents(state.pop("layouts"), state.pop("watched", [()] * 3))
        tallies = zip(contents.items(), state.pop("tallies"), strict=True)
        state["series"] = {group: series.Series(shelf, each) for (group, shelf), each in tallies}
        vars(self).update({"missing_ranks": []} | state)
        self.__class__ = series.Record  # type: ignore[assignment]


def _alias(name: str, *modules: ModuleType) -> None:
    alias = sys.modules[f"{__package__}.{name}"] = ModuleType(f"{__package__}.{name}")
    for module in modules:
        vars(alias).update({k: each for k, each in vars(module).items() if isinstance(each, type)})


vars(results)["Record"], vars(_measure)["Measurement"] = Record, measurement.Measurement
for _module in (bilinear, coupling, history, model, results, statistics, tally):
    _alias(f"_{_module.__name__.rpartition('.')[2]}", _module)
for _module in (history, layout, partitions, statistics, tally, weights):
    _alias(f"_measure.{_module.__name__.rpartition('.')[2]}", _module)
for _name in ("_hmc", "_sampling", "_sampling.hmc"):
    _alias(_name, trajectory, _chain)
for _name in ("_lattices", "_lattices.space", "_lattices.zone"):
    _alias(_name, space, zone)
_alias("_observables", observables, layout)
