"""Results from run files of any version."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._measure.description import OPERATORS, PHYSICS, other_operators
from .._measure.layout import Layout
from .._measure.observables import (
    DISPLACED_MONITORS,
    EQUAL_TIME_MONITORS,
    SCALARS,
    Sample,
    correlator_monitors,
)
from .._measure.results import Record, Results
from .._measure.simulation import record_from
from .._measure.tally import Tally
from .._measure.tuning import searched_mu
from . import run_file
from .run_file import RunError

VERSION_1_NOTE = (
    "this run was begun by version 0.1, whose chain can stick and whose errors can be too small at "
    "low temperature or strong coupling; confirm it with a new run"
)


def rank_path(path: Path, rank: int | str) -> Path:
    return path.with_name(f"{path.stem}.rank{rank}{path.suffix}")


def rank_files(path: Path) -> list[Path]:
    """What several chains with this output name have written."""
    pattern = rank_path(Path(glob.escape(path.name)), "[0-9]*")
    return sorted(path.parent.glob(pattern.name))


def files_of(paths: Iterable[Path]) -> list[Path]:
    return [each for p in paths for each in ([] if p.exists() else rank_files(p)) or [p]]


def _record_of_rows(file: Any, count: int, planned: int) -> Record:
    """Version 1 has every measurement, and no totals."""
    (_, nt, nx), rows = file["fields"].shape, file["measurements"]
    layouts = (Layout({}), Layout({"one_body": (nt, nx), "exciton": (nt,)}))
    monitors = (len(EQUAL_TIME_MONITORS), len(DISPLACED_MONITORS))
    first, second = (Tally.empty(a.size, size) for a, size in zip(layouts, monitors, strict=True))
    # That release divided by the complex mean phase, and reported its real part.
    total = rows["phase"][:count].sum()
    turn = total.real / total if total else 1
    for start in range(0, count, 64):
        chunk = {name: rows[name][start : min(start + 64, count)] for name in rows}
        for index, phase in enumerate(turn * chunk["phase"]):
            row = {name: (phase * values[index]).real for name, values in chunk.items()}
            numbers = np.zeros((2, monitors[0] + 1))
            numbers[0, :4] = phase.real, *(row[name] for name in SCALARS)
            numbers[1, :3] = phase.real, *correlator_monitors(row["one_body"], row["exciton"])
            first.add(Sample(numbers[0, :1], numbers[0]))
            second.add(Sample(layouts[1].pack(phase.real, row), numbers[1, : monitors[1] + 1]))
    counts = np.array([file["hmc/accepted"][:count].sum(), 0, 0, 0], float)
    return Record(layouts, (first, second), counts, np.full(nx, -1), planned, [VERSION_1_NOTE])


def _difference(given: dict[str, Any], common: dict[str, Any], arrays: Any, lattice: Any) -> str:
    """The name of what two chains do not share. One that still searches for mu has a density."""
    is_searching = "is_searching" in given | common
    names = ["density" if name == "mu" and is_searching else name for name in PHYSICS]
    found = [name for name in names if not np.array_equal(given[name], common[name])]
    found += [k for k in ("kappa", "v") if not np.array_equal(arrays.get(k, 0), lattice.get(k, 0))]
    return next(iter(found or other_operators(arrays, lattice)), "")


def load(paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> Results:
    """Return the results of a run file, of any version, also while the run goes on.

    Parameters
    ----------
    paths : path-like, or several
        Several must be independent chains of one model. The name that a run of several chains was
        given stands for all of its files.
    """
    files = files_of([Path(paths)] if isinstance(paths, str | os.PathLike) else map(Path, paths))
    if not files:
        raise RunError("there are no run files to load")
    records: list[Record] = []
    streams: dict[tuple[int, int, str], Path] = {}
    for path in files:
        with run_file.reading(path) as file:
            parameters, state = run_file.read_parameters(file), run_file.read_checkpoint(file)
            if (guess := searched_mu(state)) is not None:
                parameters |= {"mu": guess, "is_searching": True}
            if not records:
                common, lattice = parameters, {name: a[()] for name, a in file["lattice"].items()}
            if name := _difference(parameters, common, file["lattice"], lattice):
                raise RunError(f"{path} is a run of another model than {files[0]}: see its {name}")
            common = parameters if "is_searching" in common else common
            lattice = {
                k: a for k, a in lattice.items() if k not in OPERATORS or k in file["lattice"]
            }
            stream = (parameters["seed"], parameters["rank"], parameters["method"])
            if stream in streams:
                raise RunError(f"{path} repeats the seed and rank of {streams[stream]}")
            streams[stream], planned = path, int(state["length"])
            done = max(int(state["updates"]) - parameters["thermalisation"], 0)
            is_old = file.attrs["format_version"] == 1
            records.append(
                _record_of_rows(file, done, planned)
                if is_old
                else record_from(
                    state, planned, parameters["particles"], run_file.read_contents(file)
                )
            )
            records[-1].trajectories = {name: a[:done] for name, a in file.get("hmc", {}).items()}
            records[-1].missing_ranks = list(range(parameters["ranks"]))
    for record, (seed, _, method) in zip(records, streams, strict=True):
        record.missing_ranks = [r for r in record.missing_ranks if (seed, r, method) not in streams]
    return Results(common, lattice, records)
