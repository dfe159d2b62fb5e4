"""One chain, from its setup to a finished run file."""

import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ... import _checks
from ..._optional import require
from .._goal import Goal
from .._results import Results
from .._setup import Setup
from .._simulation import Simulation
from . import run_file
from .drafts import remove_drafts
from .loading import load, reader_of, sibling_files
from .run_file import RunError, State, Writer

Progress: TypeAlias = Callable[[range, str], Iterable[int]]


def _unseen(updates: range, _: str) -> range:
    return updates


def require_place(path: Path, resume: bool) -> None:
    require("h5py")
    if path.exists() and not resume:
        raise RunError(
            f"{path} exists; give --resume to continue it, or another --output (in Python, "
            "resume=True or another output)"
        )
    if not path.parent.is_dir():
        raise RunError(f"{path.parent}: no such folder")


def require_preset(file: Any, path: Path, preset: str) -> None:
    if (stored := run_file.read_preset(file)) != preset:
        kind = f"the preset {stored}" if stored else "a qmc.Hamiltonian"
        raise RunError(f"cannot resume {path} with another kind of model: it is a run of {kind}")


class Run:
    """Checks everything on construction, and writes nothing before `finish`."""

    def __init__(
        self,
        path: Path,
        setup: Setup,
        length: int,
        resume: bool,
        fields_every: int | None = None,
        ranks: int = 1,
        goal: Goal | None = None,
    ) -> None:
        require_place(path, resume)
        if fields_every is None:
            fields_every = int(setup.settings.method == "hmc")
        self.path, self._length, self._exists = path, length, path.exists()
        every, contents = _checks.integer(fields_every, "fields_every", 0), None
        self._of_file = {"fields_every": every, "ranks": ranks}
        self._guards, self.goal = True, goal or Goal()
        if self._exists:
            with run_file.reading(path) as file:
                self._guards = run_file.has_guard(file)
                self._check_against(file, setup)
                contents = reader_of(file).contents(file)
        self._simulation = Simulation(setup, contents, self._guards)
        self.goal.require_known(self._simulation)

    def _check_against(self, file: Any, setup: Setup) -> None:
        require_preset(file, self.path, setup.preset)
        stored, planned = reader_of(file).parameters(file), run_file.read_checkpoint(file)["length"]
        changes = [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in (self._parameters_of(setup) | self._of_file).items()
            if name not in ("lattice", "threads") and not np.array_equal(stored.get(name), value)  # type: ignore[arg-type]
        ]
        changes += setup.changes_since(run_file.read_arrays(file), stored["lattice"])
        if self.goal.errors:  # it may have made the run longer
            self._length = max(self._length, int(planned))
        if self._length < planned:
            changes.append(f"length was {planned}, and may grow but not shrink")
        if changes:
            raise RunError(f"cannot resume {self.path} with other parameters: {'; '.join(changes)}")

    def _parameters_of(self, setup: Setup) -> dict[str, Any]:
        return setup.parameters() | {"offset": setup.weight.has_offset}

    def _state(self) -> State:
        return self._simulation.state() | {"length": self._length}

    def _restore(self, state: State) -> None:
        if state["updates"] > 0:
            self._simulation.restore(state)

    def _create(self, replace: bool = False) -> None:
        setup, contents = self._simulation.setup, self._simulation.contents
        parameters = self._parameters_of(setup) | self._of_file
        header = run_file.Header(setup.preset, parameters, setup.arrays(), contents)
        run_file.create(self.path, header, setup.rows(), self._state(), replace)

    def _needs_more_rows(self, state: State) -> bool:
        has_rows = self._of_file["fields_every"] or self._simulation.settings.method == "hmc"
        return bool(has_rows and state["length"] < self._length)

    def _open(self) -> Writer:
        writer = Writer(self.path)
        try:
            remove_drafts(self.path)
            with run_file.reading(self.path) as file:
                state = run_file.read_checkpoint(file)
            self._restore(state)
            if not self._needs_more_rows(state):
                return writer
            thermalisation = self._simulation.settings.thermalisation
            run_file.lengthen(
                self.path, self._length, self._of_file["fields_every"], thermalisation
            )
        except BaseException:
            writer.__exit__()
            raise
        writer.__exit__()
        return Writer(self.path)

    def _commit(self, writer: Writer) -> None:
        """Scouts and rungs come and go during the thermalisation."""
        if not self._guards or writer.fits(state := self._state()):
            writer.commit(self._state())
        else:
            assert state["updates"] <= self._simulation.settings.thermalisation
            self._create(replace=True)
            writer.reopen(self.path)

    def _advance(self, writer: Writer) -> None:
        simulation, every = self._simulation, self._of_file["fields_every"]
        index = simulation.updates - simulation.settings.thermalisation
        if index == 0:  # the last chance to replace the file, which has no rows yet
            self._commit(writer)
        for name, value in simulation.advance(every > 0 and index % every == 0).items():
            writer.write(name, index if name.startswith("hmc/") else index // every, value)

    def _updates(self, writer: Writer, progress: Progress) -> Iterator[Callable[[], None]]:
        """All that are left."""
        simulation = self._simulation
        updates = range(simulation.updates, simulation.settings.thermalisation + self._length)
        return (lambda: self._advance(writer) for _ in progress(updates, "updates"))

    def _conclude(self, writer: Writer) -> bool:
        """After the last of the updates. Return whether the run is complete."""
        self._commit(writer)
        if not self.goal.errors:
            return True
        # Each chain judges what all have stored, so none waits, and the last one has the last word.
        ranks = self._of_file["ranks"]
        further = self.goal.further(load(sibling_files(self.path) if ranks > 1 else self.path))
        self._length += -(-further // ranks)
        return not further

    def _go_on(self, seconds: float, progress: Progress, should_stop: Callable[[], bool]) -> bool:
        while True:
            with self._open() as writer:
                due = time.monotonic() + seconds
                for update in self._updates(writer, progress):
                    if should_stop():
                        self._commit(writer)
                        return False
                    if time.monotonic() >= due:
                        self._commit(writer)
                        due = time.monotonic() + seconds
                    update()
                if self._conclude(writer):
                    return True

    def finish(
        self,
        checkpoint_seconds: float = 10,
        progress: Progress = _unseen,
        should_stop: Callable[[], bool] = bool,
    ) -> bool:
        """Return whether the run is complete. An exception leaves the last checkpoint as it is."""
        try:
            if not self._exists:
                self._create()
            return self._go_on(checkpoint_seconds, progress, should_stop)
        except OSError as error:
            kept = "; it keeps its last checkpoint" if self.path.exists() else ""
            raise OSError(
                error.errno, f"cannot write {self.path}: {error.strerror}{kept}"
            ) from None

    def results(self) -> Results:
        """Of the one chain, once it has finished or has run out of time."""
        self.finish(should_stop=self.goal.is_late)
        return self.goal.checked(load(self.path))
