"""One chain, from its model to a finished run file."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._optional import require
from .._measure.description import arrays_of, parameters_of
from .._measure.results import Results
from .._measure.scheme import DEFAULT_CORRELATORS
from .._measure.simulation import Settings, Simulation, settings_for
from .._measure.tuning import tuned
from .._models.model import Model, require_model, with_notes
from . import run_file
from .drafts import remove_drafts
from .loading import load
from .run_file import RunError, Writer


def _as_stored(model: Model, settings: Settings, stored: dict[str, Any]) -> tuple[Model, Settings]:
    """A run goes on with its own mu, and its own way to move and to measure."""
    if model.density is not None:
        model = with_notes(model, stored["mu"], density=model.density)
        model = with_notes(model, tuning_error=stored.get("tuning_error", 1.0))
    kept = {name: stored[name] for name in ("exact_gaussian", "rounds")}
    kept["offset"] = bool(stored["offset"]) and settings.offset
    return model, dataclasses.replace(settings, **kept)


class Run:
    """Checks everything on construction, and writes nothing before `finish`."""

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
        self._every = _checks.integer(fields_every, "fields_every", 0)
        if self._exists and not resume:
            raise RunError(f"{path} exists; give --resume to continue it, or another --output")
        if not path.parent.is_dir():
            raise RunError(f"{path.parent}: no such folder")
        scheme = None
        if self._exists:
            with run_file.reading(path) as file:
                scheme, stored = run_file.read_scheme(file), run_file.read_parameters(file)
            model, settings = _as_stored(model, settings, stored)
            # An older file has no room for the default correlators.
            if not scheme and settings.correlators == DEFAULT_CORRELATORS:
                settings = dataclasses.replace(settings, correlators="", origins_every=0)
        self._model = tuned(model, settings)
        self._parameters = parameters_of(self._model) | dataclasses.asdict(settings)
        self._parameters |= {"fields_every": self._every, "ranks": ranks}
        if self._exists:
            self._check_against_file()
        self._simulation = Simulation(self._model, settings, scheme)
        self._parameters |= self._simulation.parameters

    def _check_against_file(self) -> None:
        with run_file.reading(self.path) as file:
            stored, state = run_file.read_parameters(file), run_file.read_checkpoint(file)
            same_lattice = np.array_equal(file["lattice/kappa"], self._model.kappa)
            same_v = np.array_equal(file["lattice"].get("v"), self._model.v)
        changes = [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in self._parameters.items()
            if name not in ("lattice", "threads") and not np.array_equal(stored.get(name), value)  # type: ignore[arg-type]
        ]
        if not same_lattice:
            changes.append(f"the hopping matrix is not that of its lattice, {stored['lattice']}")
        if not same_v:
            changes.append("v is not that of the file")
        if self._length < state["length"]:
            changes.append(f"length was {state['length']}, and may grow but not shrink")
        if changes:
            raise RunError(f"cannot resume {self.path} with other parameters: {'; '.join(changes)}")

    def _state(self) -> dict[str, Any]:
        return self._simulation.state() | {"length": self._length}

    def _open(self) -> Writer:
        if not self._exists:
            simulation = self._simulation
            lattice = arrays_of(self._model, simulation.settings.correlators)
            stored = (simulation.scheme, simulation.extras)
            run_file.create(self.path, self._parameters, lattice, *stored, self._state())
        writer = Writer(self.path)
        try:
            remove_drafts(self.path)
            with run_file.reading(self.path) as file:
                state, has_rows = run_file.read_checkpoint(file), "fields" in file or "hmc" in file
            if state["updates"] > 0:
                self._simulation.restore(state)
            if not (has_rows and state["length"] < self._length):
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
        for name, value in simulation.advance(every > 0 and index % every == 0).items():
            writer.write(name, index if name.startswith("hmc/") else index // every, value)

    def finish(
        self,
        checkpoint_seconds: float = 10,
        progress: Callable[[range], Iterable[int]] = iter,
        should_stop: Callable[[], bool] = bool,
    ) -> bool:
        """Return whether the run is complete. An exception leaves the last checkpoint as it is."""
        simulation = self._simulation
        total = simulation.settings.thermalisation + self._length
        try:
            with self._open() as writer:
                due = time.monotonic() + checkpoint_seconds
                for _ in progress(range(simulation.updates, total)):
                    if should_stop():
                        break
                    self._advance(writer)
                    if time.monotonic() >= due:
                        writer.commit(self._state())
                        due = time.monotonic() + checkpoint_seconds
                writer.commit(self._state())
        except OSError as error:
            kept = "; it keeps its last checkpoint" if self.path.exists() else ""
            raise OSError(
                error.errno, f"cannot write {self.path}: {error.strerror}{kept}"
            ) from None
        return simulation.updates == total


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
        saddle point. That leaves all averages as they are, and raises the mean phase.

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
    return Simulation(tuned(model, settings), settings).run(length)
