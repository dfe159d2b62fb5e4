"""One chain, from its model to a finished run file."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ... import _checks
from ..._optional import require
from .._measure.description import arrays_of, other_operators, parameters_of
from .._measure.results import Results
from .._measure.scheme import DEFAULT_CORRELATORS, Contents
from .._measure.simulation import Settings, Simulation, settings_for
from .._measure.tuning import Search, at_mu, first_guess, searched_mu, tuned
from .._models.model import Model, in_spin_basis, require_model
from . import run_file
from .drafts import remove_drafts
from .loading import load
from .run_file import RunError, Writer

Progress: TypeAlias = Callable[[range, str], Iterable[int]]


def _unseen(updates: range, _: str) -> range:
    return updates


def _as_stored(settings: Settings, stored: dict[str, Any], contents: Contents) -> Settings:
    """A run goes on with its own way to move and to measure."""
    kept = {name: stored[name] for name in ("exact_gaussian", "rounds", "switched_basis")}
    kept["offset"] = bool(stored["offset"]) and settings.offset
    # An older file has no room for the default correlators.
    if not contents.scheme and settings.correlators == DEFAULT_CORRELATORS:
        kept |= {"correlators": "", "origins_every": 0}
    return dataclasses.replace(settings, **kept)


class Run:
    """Checks everything on construction, and writes nothing before `finish`.

    While mu is searched for, the file is that of a run at the first guess, with no updates and with
    the search in its checkpoint. The file of the real run then takes its place.
    """

    def __init__(
        self,
        path: Path,
        model: Model,
        settings: Settings,
        length: int,
        resume: bool,
        fields_every: int | None = None,
        ranks: int = 1,
    ) -> None:
        require("h5py")
        if fields_every is None:
            fields_every = int(settings.method == "hmc")
        self.path, self._length, self._exists = path, length, path.exists()
        self._every, self._ranks = _checks.integer(fields_every, "fields_every", 0), ranks
        if self._exists and not resume:
            raise RunError(f"{path} exists; give --resume to continue it, or another --output")
        if not path.parent.is_dir():
            raise RunError(f"{path.parent}: no such folder")
        contents, stored, needs_search = None, dict[str, Any](), model.density is not None
        if self._exists:
            with run_file.reading(path) as file:
                contents, stored = run_file.read_contents(file), run_file.read_parameters(file)
                needs_search &= searched_mu(run_file.read_checkpoint(file)) is not None
            settings = _as_stored(settings, stored, contents)
        if settings.switched_basis or stored.get("basis") == "spin":
            model = in_spin_basis(model)
        self._settings, self._model = settings, model
        if model.density is not None:
            mu = stored["mu"] if stored else first_guess(model)
            self._model = at_mu(model, mu, stored.get("tuning_error", 1.0))
        if self._exists:
            self._check_against_file()
        self._simulation = Simulation(self._model, settings, contents)
        self._search = Search(model, settings.method) if needs_search else None

    @property
    def _parameters(self) -> dict[str, Any]:
        given = parameters_of(self._model) | dataclasses.asdict(self._settings)
        return given | {"fields_every": self._every, "ranks": self._ranks}

    def _check_against_file(self) -> None:
        with run_file.reading(self.path) as file:
            stored, state = run_file.read_parameters(file), run_file.read_checkpoint(file)
            same_lattice = np.array_equal(file["lattice/kappa"], self._model.kappa)
            same_v = np.array_equal(file["lattice"].get("v"), self._model.v)
            operators = other_operators(file["lattice"], self._arrays()) if same_lattice else []
        changes = [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in self._parameters.items()
            if name not in ("lattice", "threads") and not np.array_equal(stored.get(name), value)  # type: ignore[arg-type]
        ]
        if not same_lattice:
            changes.append(f"the hopping matrix is not that of its lattice, {stored['lattice']}")
        if not same_v:
            changes.append("v is not that of the file")
        changes += [f"the sites have moved, which changes {name}" for name in operators]
        if self._length < state["length"]:
            changes.append(f"length was {state['length']}, and may grow but not shrink")
        if changes:
            raise RunError(f"cannot resume {self.path} with other parameters: {'; '.join(changes)}")

    def _state(self) -> dict[str, Any]:
        state = self._simulation.state() | {"length": self._length}
        return state | (self._search.state() if self._search else {})

    def _create(self, replace: bool = False) -> None:
        # Whether the contour has an offset is known only at the final mu.
        parameters = self._parameters | ({} if self._search else self._simulation.parameters)
        lattice, contents = self._arrays(), self._simulation.contents
        run_file.create(self.path, parameters, lattice, contents, self._state(), replace)

    def _arrays(self) -> dict[str, Any]:
        return arrays_of(self._model, self._settings.correlators)

    def _open(self) -> Writer:
        writer = Writer(self.path)
        try:
            remove_drafts(self.path)
            with run_file.reading(self.path) as file:
                state, has_rows = run_file.read_checkpoint(file), "fields" in file or "hmc" in file
            if (searched_mu(state) is None) != (self._search is None):
                raise RunError(f"{self.path} has just been changed by another run")
            if self._search:
                self._search.restore(state)
            if state["updates"] > 0:
                self._simulation.restore(state)
            if self._search or not (has_rows and state["length"] < self._length):
                return writer
            run_file.lengthen(self.path, self._length)
        except BaseException:
            writer.__exit__()
            raise
        writer.__exit__()
        return Writer(self.path)

    def _advance(self, writer: Writer) -> None:
        simulation, every = self._simulation, self._every
        index = simulation.updates - simulation.settings.thermalisation
        row = simulation.advance(every > 0 and index % every == 0)
        if self._settings.switched_basis and "fields" in row:
            row["fields"] = (
                1j * row["fields"]
            )  # so that `measure` cannot take it for a charge field
        for name, value in row.items():
            writer.write(name, index if name.startswith("hmc/") else index // every, value)

    def _updates(self, writer: Writer, progress: Progress) -> Iterator[Callable[[], None]]:
        """All that are left: of the search, if there is one, and else of the run."""
        search = self._search
        while search and search.found is None:
            label = f"search for mu, stage {search.newton.stages + 1} at {search.newton.mu:.4g}"
            yield from (search.advance for _ in progress(search.rest_of_stage, label))
        if not search:
            updates = range(self._simulation.updates, self._settings.thermalisation + self._length)
            yield from (lambda: self._advance(writer) for _ in progress(updates, "updates"))

    def _go_on(self, seconds: float, progress: Progress, should_stop: Callable[[], bool]) -> bool:
        """Return whether the search or the run, whichever the file is of, has reached its end."""
        with self._open() as writer:
            due = time.monotonic() + seconds
            for update in self._updates(writer, progress):
                if should_stop():
                    writer.commit(self._state())
                    return False
                if time.monotonic() >= due:
                    writer.commit(self._state())
                    due = time.monotonic() + seconds
                update()
            if self._search and self._search.found:
                self._model, self._search = self._search.found, None
                self._simulation = Simulation(self._model, self._settings)
                self._create(replace=True)
            else:
                writer.commit(self._state())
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
            pacing = checkpoint_seconds, progress, should_stop
            return (not self._search or self._go_on(*pacing)) and self._go_on(*pacing)
        except OSError as error:
            kept = "; it keeps its last checkpoint" if self.path.exists() else ""
            raise OSError(
                error.errno, f"cannot write {self.path}: {error.strerror}{kept}"
            ) from None


def simulate(
    model: Model,
    length: int,
    method: str = "hmc",
    seed: int = 0,
    thermalisation: int | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    fields_every: int | None = None,
    correlators_every: int | None = None,
    correlators: Iterable[str] | None = None,
    offset: bool = True,
) -> Results:
    """Run one chain, and return its results with errors and cautions.

    Parameters
    ----------
    model : Model
        If it was given no basis, the run takes the one with the milder sign problem.
    length : int
        How many updates to measure: trajectories, or passes.
    method : {"hmc", "sweeps"}
    seed : int
    thermalisation : int, optional
        Updates before those, which also tune the chain: 200 for HMC and 400 for sweeps.
    output : path-like, optional
        A run file to write. It is never overwritten.
    resume : bool
        Continue `output` if it exists.
    fields_every : int, optional
        Updates between the fields that `output` keeps, or 0 for none: 1 for HMC and 0 for sweeps.
    correlators_every : int, optional
        Updates between measurements that are displaced in time.
    correlators : list of str, optional
        Any of "greens", "spin", "charge", "pair", "current", "d_wave", "extended_s" and "gaps"; by
        default the first three. With none, only equal times are measured.
    offset : bool
        Where a Gaussian field is a phase and the system is doped, shift its contour through the
        saddle point. That leaves all averages as they are, and raises the mean phase. HMC
        without it keeps the model's own basis.

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=4, beta=2, nt=16, basis="spin")
    >>> results = simulate(model, 500, method="sweeps")
    >>> round(results["double_occupancy"].mean, 1), results["spin"].mean.shape
    (0.1, (2, 2))
    """
    given: dict[str, Any] = {
        "thermalisation": thermalisation,
        "correlators_every": correlators_every,
    }
    given |= {"correlators": correlators, "offset": offset}
    settings = settings_for(require_model(model), method, seed, 0, **given)
    length = _checks.integer(length, "length")
    if output is not None:
        Run(Path(output), model, settings, length, resume, fields_every).finish()
        return load(output)
    model = in_spin_basis(model) if settings.switched_basis else model
    return Simulation(tuned(model, settings), settings).run(length)
