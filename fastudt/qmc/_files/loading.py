"""Results from run files."""

import glob
import importlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._checks import Array
from .._results import Results, difference
from .._series.averages import details
from .._series.series import Contents, Record, record_from
from . import run_file
from .run_file import RunError


class Reader:
    """A preset has a subclass, which also knows its files of earlier versions."""

    results_type: type[Results] = Results

    def parameters(self, file: Any) -> dict[str, Any]:
        return {"tempering": "auto"} | run_file.read_parameters(file)

    def contents(self, file: Any) -> Contents:
        return run_file.read_contents(file)

    def _record(self, file: Any, state: run_file.State, done: int) -> Record:
        return record_from(state, int(state["length"]), self.contents(file))

    def results(self, file: Any, state: run_file.State) -> Results:
        parameters = self.parameters(file)
        done = max(int(state["updates"]) - parameters["thermalisation"], 0)
        record = self._record(file, state, done)
        record.trajectories = {name: a[:done] for name, a in file.get("hmc", {}).items()}
        return self.results_type(parameters, run_file.read_arrays(file), [record])

    def difference(self, first: Results, second: Results) -> str | None:
        """The name of what two chains do not share."""
        is_other = first.parameters["nt"] != second.parameters["nt"]
        return difference(first, second) or ("nt" if is_other else None)

    def shared(self, chains: list[Results]) -> tuple[dict[str, Any], dict[str, Array]]:
        """The parameters and the arrays of them all."""
        return chains[0].parameters, details(chains[0])[0]


def reader_of(file: Any) -> Reader:
    """A preset's module is loaded only for its own files."""
    if not (preset := run_file.read_preset(file)):
        return Reader()
    try:
        reader: Reader = importlib.import_module(f"fastudt.{preset}._files.reader").READER
    except ImportError:
        raise RunError(f"the file is of the preset {preset!r}; upgrade fastudt") from None
    return reader


def rank_path(path: Path, rank: int | str) -> Path:
    return path.with_name(f"{path.stem}.rank{rank}{path.suffix}")


def rank_files(path: Path) -> list[Path]:
    """What several chains with this output name have written."""
    pattern = rank_path(Path(glob.escape(path.name)), "[0-9]*")
    return sorted(path.parent.glob(pattern.name))


def sibling_files(path: Path) -> list[Path]:
    """Those of all chains, from that of one."""
    head, _, tail = path.name.rpartition(".rank")
    return rank_files(path.with_name(head + tail.lstrip("0123456789")))


def files_of(paths: Iterable[Path]) -> list[Path]:
    return [each for p in paths for each in ([] if p.exists() else rank_files(p)) or [p]]


def load(paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> Results:
    """Return the results of a run file, of any model and version, also while the run goes on.

    Parameters
    ----------
    paths : path-like, or several
        Several must be independent chains of one model. The name that a run of several chains was
        given stands for all of its files.
    """
    files = files_of([Path(paths)] if isinstance(paths, str | os.PathLike) else map(Path, paths))
    if not files:
        raise RunError("there are no run files to load")
    chains: list[Results] = []
    streams: dict[tuple[int, int, str], Path] = {}
    for path in files:
        with run_file.reading(path) as file:
            reader = reader_of(file)
            chains.append(chain := reader.results(file, run_file.read_checkpoint(file)))
        if name := reader.difference(chains[0], chain):
            raise RunError(f"{path} is a run of another model than {files[0]}: see its {name}")
        stream = tuple(chain.parameters[name] for name in ("seed", "rank", "method"))
        if stream in streams:
            raise RunError(f"{path} repeats the seed and rank of {streams[stream]}")
        streams[stream] = path
    records = [details(chain)[1][0] for chain in chains]
    for record, chain, (seed, _, method) in zip(records, chains, streams, strict=True):
        ranks = range(chain.parameters["ranks"])
        record.missing_ranks = [r for r in ranks if (seed, r, method) not in streams]
    return reader.results_type(*reader.shared(chains), records)
