"""The run files of a Model, and in them all that earlier format versions do differently."""

from typing import Any

import numpy as np

from ..._checks import Array
from ...qmc import _results
from ...qmc._files import run_file
from ...qmc._files.loading import Reader
from ...qmc._series.averages import details
from ...qmc._series.layout import Layout
from ...qmc._series.partitions import triangle
from ...qmc._series.series import Contents, Record, Series, Shelf
from ...qmc._series.tally import Sample, Tally
from .._measure.description import ABSENT, OPERATORS, other_operators
from .._measure.observables import GROUPS, MONITORS, SCALARS, correlator_monitors, layouts
from .._measure.results import Results
from .._measure.scheme import SYMMETRIC
from .._measure.tuning import searched_mu

# What a file of version 1 does not say; and so on.
VERSION_1 = {"method": "hmc", "fields_every": 1, "correlators_every": 1, "tol": 0.0, "particles": 0}
VERSION_2: dict[str, Any] = {"correlators": "", "origins_every": 0, "rounds": 1}
VERSION_2 |= {"offset": False, "exact_gaussian": False}
VERSION_3 = {"switched_basis": False}
VERSION_1_NOTE = (
    "this run was begun by version 0.1, whose chain can stick and whose errors can be too small at "
    "low temperature or strong coupling; confirm it with a new run"
)


def old_contents(shapes: tuple[Layout, ...], watched: list[tuple[str, ...]]) -> Contents:
    """Before there were classes of pairs, a symmetric array was stored as its triangle."""
    contents = {}
    for group, old, fixed, further in zip(GROUPS, shapes, MONITORS, watched, strict=False):
        triangles = {k: triangle(old.shapes[k][0]) for k in SYMMETRIC if k in old.shapes}
        scheme = triangles | vars(old).get("scheme", {})
        contents[group] = Shelf(Layout(old.shapes, scheme), (*fixed, *further), {})
    return contents


def _record_of_rows(file: Any, count: int, planned: int) -> Record:
    """Version 1 has every measurement, and no totals."""
    (_, nt, nx), rows = file["fields"].shape, file["measurements"]
    shapes = (Layout({}), Layout({"one_body": (nt, nx), "exciton": (nt,)}))
    contents = old_contents(shapes, [(), ()])
    first, second = (
        Tally.empty(each.layout.size, len(each.monitors)) for each in contents.values()
    )
    # That release divided by the complex mean phase, and reported its real part.
    total = rows["phase"][:count].sum()
    turn = total.real / total if total else 1
    for start in range(0, count, 64):
        chunk = {name: rows[name][start : min(start + 64, count)] for name in rows}
        for index, phase in enumerate(turn * chunk["phase"]):
            row = {name: (phase * values[index]).real for name, values in chunk.items()}
            numbers = np.zeros((2, len(MONITORS[0]) + 1))
            numbers[0, :4] = phase.real, *(row[name] for name in SCALARS)
            numbers[1, :3] = phase.real, *correlator_monitors(row["one_body"], row["exciton"])
            first.add(Sample(numbers[0, :1], numbers[0]))
            second.add(Sample(shapes[1].pack(phase.real, row), numbers[1, : len(MONITORS[1]) + 1]))
    series = {g: Series(contents[g], t) for g, t in zip(contents, (first, second), strict=True)}
    counts = np.array([file["hmc/accepted"][:count].sum(), 0, 0, 0], float)
    return Record(series, counts, np.full(nx, -1), planned, [VERSION_1_NOTE])


class ModelReader(Reader):
    results_type = Results

    def parameters(self, file: Any) -> dict[str, Any]:
        return VERSION_1 | VERSION_2 | VERSION_3 | ABSENT | super().parameters(file)

    def contents(self, file: Any) -> Contents:
        if "contents" in file:
            return super().contents(file)
        given, nx = self.parameters(file), len(file["lattice/kappa"])
        extras, watched = (dict(file[k].attrs if k in file else ()) for k in ("extras", "watched"))
        sizes = {name: tuple(each.tolist()) for name, each in extras.items()}
        shapes = layouts(given["nt"], nx, given["particles"], run_file.read_classes(file), sizes)
        names = [tuple(watched.get(group, "").replace(",", " ").split()) for group in GROUPS]
        return old_contents(shapes, names)

    def _record(self, file: Any, state: run_file.State, done: int) -> Record:
        if file.attrs["format_version"] == 1:
            return _record_of_rows(file, done, int(state["length"]))
        return super()._record(file, state, done)

    def results(self, file: Any, state: run_file.State) -> _results.Results:
        results = super().results(file, state)
        if (guess := searched_mu(state)) is not None:
            results.parameters |= {"mu": guess, "is_searching": True}
        return results

    def difference(self, first: _results.Results, second: _results.Results) -> str | None:
        """Chains may differ in mu only while one of them still searches for it."""
        if name := super().difference(first, second):
            return name
        one, other = first.parameters, second.parameters
        names = ["basis"] if "is_searching" in one | other else ["basis", "mu"]
        found = [name for name in names if one[name] != other[name]]
        return next(iter(found or other_operators(details(first)[0], details(second)[0])), None)

    def shared(self, chains: list[_results.Results]) -> tuple[dict[str, Any], dict[str, Array]]:
        """An operator on bonds is known only if all chains have stored it."""
        every = [details(chain)[0] for chain in chains]
        arrays = {
            k: a for k, a in every[0].items() if k not in OPERATORS or all(k in e for e in every)
        }
        given = [chain.parameters for chain in chains]
        return next((each for each in given if "is_searching" not in each), given[-1]), arrays


READER = ModelReader()
