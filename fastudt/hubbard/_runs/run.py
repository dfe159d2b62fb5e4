"""One chain from its parameters to a finished run file."""

import dataclasses
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..._optional import require
from .._bilinear import exciton
from .._hmc import Chain
from .._measure import measure
from .._model import Model
from ..lattices import Lattice
from . import run_file
from .run_file import Checkpoint, RunError, Writer


@dataclasses.dataclass(frozen=True)
class Parameters:
    """All that the bits of a run depend on, besides the lattice."""

    u: float
    beta: float
    nt: int
    mu: float
    basis: str
    integrator: str
    thermalisation: int
    seed: int
    rank: int
    ranks: int
    threads: int | None


class Run:
    """Checks everything on construction, and writes nothing before `finish`."""

    def __init__(
        self, path: Path, lattice: Lattice, parameters: Parameters, length: int, resume: bool
    ) -> None:
        require("numba")
        require("h5py")
        self.path, self.lattice, self.length = path, lattice, length
        self.exists = path.exists()
        if self.exists and not resume:
            raise RunError(f"{path} exists; give --resume to continue it, or another --output")
        if not path.parent.is_dir():
            raise RunError(f"{path.parent}: no such folder")
        given = self._checked_against_file(parameters) if self.exists else parameters
        self.model = Model(
            lattice.kappa,
            given.u,
            given.beta,
            given.nt,
            basis=given.basis,
            mu=given.mu,
            threads=given.threads,
        )
        self.parameters = dataclasses.replace(given, threads=self.model.matrix.threads)
        self.chain = Chain(self.model, given.seed, stream=given.rank, integrator=given.integrator)
        self.operators = [exciton(self.model)] if self.model.nx > 1 else []

    def _checked_against_file(self, parameters: Parameters) -> Parameters:
        with run_file.reading(self.path) as file:
            stored, rows = run_file.read_parameters(file), len(file["fields"])
            same_lattice = np.array_equal(file["lattice/kappa"], self.lattice.kappa)
        if parameters.threads is None:
            parameters = dataclasses.replace(parameters, threads=stored["threads"])
        changes = [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in dataclasses.asdict(parameters).items()
            if stored.get(name) != value
        ]
        if not same_lattice:
            changes.append(f"the hopping matrix is not that of its lattice, {stored['lattice']}")
        if self.length < rows:
            changes.append(f"length was {rows}, and may grow but not shrink")
        if changes:
            raise RunError(f"cannot resume {self.path} with other parameters: {'; '.join(changes)}")
        return parameters

    def _state(self) -> Checkpoint:
        return Checkpoint(self.chain.count, self.chain.step_size, self.chain.phi)

    def _open(self) -> Writer:
        if not self.exists:
            stored = {"lattice": self.lattice.name, **dataclasses.asdict(self.parameters)}
            arrays = {
                "kappa": self.lattice.kappa,
                "positions": self.lattice.positions,
                "levels": self.model.levels,
                "modes": self.model.modes,
            }
            run_file.create(self.path, stored, arrays, self.length, self._state())
        writer = Writer(self.path)
        if writer.rows >= self.length:
            return writer
        with writer:
            run_file.lengthen(self.path, self.length)
        return Writer(self.path)

    def _next_row(self) -> dict[str, Any]:
        update = self.chain.advance()
        values = dict(vars(measure(self.model, self.chain.phi, self.operators)))
        values["exciton"] = values.pop("two_body").sum(axis=0)
        return {
            "fields": self.chain.phi,
            **{f"hmc/{name}": value for name, value in vars(update).items()},
            **{f"measurements/{name}": value for name, value in values.items()},
        }

    def finish(self, checkpoint_seconds: float, show_progress: bool) -> None:
        chain, thermalisation = self.chain, self.parameters.thermalisation
        total = thermalisation + self.length
        with self._open() as writer:
            whole = writer.checkpoint
            chain.count, chain.step_size, chain.phi = whole
            due = time.monotonic() + checkpoint_seconds
            try:
                for update in _progress(range(chain.count, total), show_progress):
                    if update < thermalisation:
                        chain.thermalise(1)
                    else:
                        writer.write_row(update - thermalisation, self._next_row())
                    whole = self._state()
                    if time.monotonic() >= due:
                        writer.commit(whole)
                        due = time.monotonic() + checkpoint_seconds
            finally:
                writer.commit(whole)


def _progress(updates: range, show: bool) -> Any:
    if not show:
        return updates
    try:
        bar = require("tqdm").tqdm
    except ModuleNotFoundError as error:
        print(f"no progress bar: {error}", file=sys.stderr)
        return updates
    seconds = 0.2 if sys.stderr.isatty() else 30
    return bar(updates, "HMC", updates.stop, initial=updates.start, mininterval=seconds)
