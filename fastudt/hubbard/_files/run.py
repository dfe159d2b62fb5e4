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
from .._lattices.bonds import forward_hops
from .._lattices.lattice import space_of, zone_of
from .._measure.results import Results
from .._measure.scheme import DEFAULT_CORRELATORS, lattice_of
from .._measure.simulation import Settings, Simulation, settings_for
from .._models.model import Model, given_tol, require_model
from . import run_file
from .drafts import remove_drafts
from .loading import load
from .run_file import RunError, Writer


def _lattice_of(model: Model, settings: Settings) -> dict[str, Array]:
    lattice = lattice_of(model)
    space, spectrum = space_of(lattice), {"levels": model.levels, "modes": model.modes}
    geometry = {"positions": space.positions, "orbital_of": space.orbital_of}
    currents = {"forward": forward_hops(lattice)} if "current" in settings.correlators else {}
    return {"kappa": model.kappa, **geometry, **zone_of(lattice)._asdict(), **spectrum, **currents}


def _parameters_of(model: Model, settings: Settings) -> dict[str, Any]:
    name = (
        lattice_of(model).name.encode(errors="replace").decode().replace("\0", "?")
    )  # as HDF5 can store it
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
        if self._exists and not resume:
            raise RunError(f"{path} exists; give --resume to continue it, or another --output")
        if not path.parent.is_dir():
            raise RunError(f"{path.parent}: no such folder")
        scheme = None
        if self._exists:
            with run_file.reading(path) as file:
                scheme = run_file.read_scheme(file)
            if (
                not scheme and settings.correlators == DEFAULT_CORRELATORS
            ):  # it has no room for them
                settings = dataclasses.replace(settings, correlators="", origins_every=0)
        self._parameters = _parameters_of(model, settings)
        self._parameters |= {"fields_every": self._every, "ranks": ranks}
        if self._exists:
            self._check_against_file()
        self._simulation = Simulation(model, settings, scheme)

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
            lattice = _lattice_of(self._model, self._simulation.settings)
            run_file.create(
                self.path, self._parameters, lattice, self._simulation.scheme, self._state()
            )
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
        Any of "greens", "spin", "charge", "pair", "current", "d_wave" and "extended_s"; by default
        the first three. With none, only equal times are measured.

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=4, beta=2, nt=16, basis="spin")
    >>> results = simulate(model, 500, method="sweeps")
    >>> round(results["double_occupancy"].mean, 1), results["spin"].mean.shape
    (0.1, (2, 2))
    """
    given = {"thermalisation": thermalisation, "correlators_every": correlators_every}
    settings = settings_for(require_model(model), method, seed, 0, correlators=correlators, **given)
    length = _checks.integer(length, "length")
    if output is not None:
        Run(Path(output), model, settings, length, resume, fields_every).finish()
        return load(output)
    simulation, lattice = Simulation(model, settings), _lattice_of(model, settings)
    for _ in range(settings.thermalisation + length):
        simulation.advance()
    simulation.record.planned = length
    return Results(_parameters_of(model, settings), lattice, [simulation.record])
