"""One chain, from its model to a finished run file."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._optional import require
from .._measure.results import Results
from .._measure.simulation import Settings, Simulation, settings_for
from .._models.model import Model, given_tol, require_model
from . import run_file
from .drafts import remove_drafts
from .loading import load
from .run_file import RunError, Writer


def _lattice_of(model: Model) -> dict[str, Array]:
    positions = np.zeros((model.nx, 3)) if model.lattice is None else model.lattice.positions
    spectrum = {"levels": model.levels, "modes": model.modes}
    return {"kappa": model.kappa, "positions": positions, **spectrum}


def _parameters_of(model: Model, settings: Settings) -> dict[str, Any]:
    name = f"a lattice of {model.nx}" if model.lattice is None else model.lattice.name
    name = name.encode(errors="replace").decode().replace("\0", "?")  # as HDF5 can store it
    physics = {key: getattr(model, key) for key in ("u", "beta", "nt", "mu", "basis")}
    physics["particles"] = model.particles or 0
    options = {"tol": given_tol(model) or 0.0, "threads": model.matrix.threads}
    return {"lattice": name, **physics, **options, **dataclasses.asdict(settings)}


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
        self.path, self._model, self._length, self._exists = path, model, length, path.exists()
        self._every = _checks.integer(fields_every, "fields_every", 0)
        self._parameters = _parameters_of(model, settings)
        self._parameters |= {"fields_every": self._every, "ranks": ranks}
        if self._exists and not resume:
            raise RunError(f"{path} exists; give --resume to continue it, or another --output")
        if not path.parent.is_dir():
            raise RunError(f"{path.parent}: no such folder")
        if self._exists:
            self._check_against_file()
        self._simulation = Simulation(model, settings)

    def _check_against_file(self) -> None:
        with run_file.reading(self.path) as file:
            stored, state = run_file.read_parameters(file), run_file.read_checkpoint(file)
            same_lattice = np.array_equal(file["lattice/kappa"], self._model.kappa)
        changes = [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in self._parameters.items()
            if name not in ("lattice", "threads") and not np.array_equal(stored.get(name), value)  # type: ignore[arg-type]
        ]
        if not same_lattice:
            changes.append(f"the hopping matrix is not that of its lattice, {stored['lattice']}")
        if self._length < state["length"]:
            changes.append(f"length was {state['length']}, and may grow but not shrink")
        if changes:
            raise RunError(f"cannot resume {self.path} with other parameters: {'; '.join(changes)}")

    def _state(self) -> dict[str, Any]:
        return self._simulation.state() | {"length": self._length}

    def _open(self) -> Writer:
        if not self._exists:
            run_file.create(self.path, self._parameters, _lattice_of(self._model), self._state())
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

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=4, beta=2, nt=16, basis="spin")
    >>> results = simulate(model, 500, method="sweeps")
    >>> round(results["double_occupancy"].mean, 1), results["spin"].mean.shape
    (0.1, (2, 2))
    """
    given = {"thermalisation": thermalisation, "correlators_every": correlators_every}
    settings = settings_for(require_model(model), method, seed, 0, **given)
    length = _checks.integer(length, "length")
    if output is not None:
        Run(Path(output), model, settings, length, resume, fields_every).finish()
        return load(output)
    simulation = Simulation(model, settings)
    for _ in range(settings.thermalisation + length):
        simulation.advance()
    simulation.record.planned = length
    return Results(_parameters_of(model, settings), _lattice_of(model), [simulation.record])
