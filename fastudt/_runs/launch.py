"""From the options of `run` to one chain's Run, and to its end."""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._optional import require
from ..hubbard._files.reader import READER
from ..hubbard._files.run import ModelRun
from ..hubbard._measure.description import stored_lattice
from ..hubbard._measure.setup import settings_for
from ..hubbard._models.model import Model
from ..hubbard._molecules import ELEMENTS
from ..qmc._files import run_file
from ..qmc._files.loading import rank_files, rank_path
from ..qmc._files.run import Run, require_place, require_preset
from ..qmc._files.run_file import RunError
from ..qmc._goal import Goal
from . import hamiltonians
from .lattice_options import lattice_from
from .model_options import model_from, molecule_from
from .ranks import find_place

DEFAULTS: dict[str, Any] = {"method": "hmc", "seed": 0, "length": 1000}
SETTINGS = (
    "integrator",
    "thermalisation",
    "correlators",
    "correlators_every",
    "origins_every",
    "offset",
    "tempering",
)
UNSET_IF_ZERO = ("tol", "particles", "density", "omega")
COARSE_STEP = 1.5  # of the step times the largest energy of one site
FAR = 5  # temperatures from the band, where a level is empty or full to within 1%


def stored_options(path: Path) -> dict[str, Any]:
    with run_file.reading(path) as file:
        require_preset(file, path, "hubbard")
        stored, arrays = READER.parameters(file), run_file.read_arrays(file)
        unset = {name for name in UNSET_IF_ZERO if not stored[name]}
        unset |= {"g"} if "omega" in unset else set()
        unset |= set() if "density" in unset else {"mu"}
        return {name: value for name, value in stored.items() if name not in unset} | {
            "v": arrays.get("v"),
            "lattice": stored_lattice(stored["lattice"], arrays),
            "length": int(run_file.read_checkpoint(file)["length"]),
        }


def _resumed_file(arguments: argparse.Namespace, path: Path) -> Path | None:
    """A chain that was stopped before it had a file takes the options of the others."""
    stored = [path] if path.exists() else rank_files(arguments.output)
    return stored[0] if arguments.resume and stored else None


def _is_of_hamiltonian(arguments: argparse.Namespace, path: Path) -> bool:
    if arguments.model is None and (stored := _resumed_file(arguments, path)):
        with run_file.reading(stored) as file:
            return not run_file.read_preset(file)
    if arguments.model is None and arguments.set:
        raise RunError("--set needs --model")
    return arguments.model is not None


def _options(arguments: argparse.Namespace, path: Path, tells: bool) -> tuple[dict[str, Any], ...]:
    """What was typed; and that before what the run file and then the lattice's file give."""
    if arguments.ppp and Path(arguments.lattice or "").is_file():
        for_geometry = {"hopping": None, "elements": arguments.elements or ELEMENTS}
    else:
        for_geometry = {"hopping": None} if arguments.ppp else {}
    lattice = lattice_from(argparse.Namespace(**vars(arguments) | for_geometry), tells)
    typed = {k: v for k, v in (vars(arguments) | {"lattice": lattice}).items() if v is not None}
    stored = _resumed_file(arguments, path)
    options = stored_options(stored) if stored else {}
    if arguments.correlators is not None and not options.get("origins_every"):
        options.pop("origins_every", None)  # of a run without any, which would hide the real change
    options |= typed
    decided = {*options, *["nt"] * ("dt" in options), *["mu"] * ("density" in options)}
    offered = (lattice.parameters if lattice else None) or {}
    taken = {name: value for name, value in offered.items() if name not in decided}
    if taken and tells:
        words = " ".join(f"--{name} {value:.15g}" for name, value in taken.items())
        print(f"fastudt: taken from {arguments.lattice}: {words}", file=sys.stderr)
    return typed, DEFAULTS | taken | options


def advice_on(model: Model) -> list[str]:
    advice, energies, half_u = [], -model.levels, np.max(np.abs(model.u)) / 2
    low, high, mu = energies.min(), energies.max(), model.mu or 0
    reach = half_u + (abs(model.v).sum(axis=1).max() if model.v is not None and mu else 0)
    is_far = max(low - mu, mu - high) > reach + FAR / model.beta
    if is_far and model.mu is not None and not model.particles:
        side, filling = ("below", "empty") if mu < low else ("above", "full")
        advice.append(
            f"mu = {model.mu:g} lies far {side} the band, which runs from {low:.4g} to {high:.4g}, "
            f"so the lattice is {filling}; half filling is near --mu {np.median(energies):.4g}"
        )
    scale = max(abs(energies - mu).max(), half_u)
    if model.beta / model.nt * scale > COARSE_STEP:
        advice.append(
            f"a time step of {model.beta / model.nt:g} is too coarse for this model to be "
            f"accurate: use --nt {math.ceil(2 * model.beta * scale)} or more"
        )
    return advice


def _model_and_options(
    arguments: argparse.Namespace, path: Path, tells: bool, ranks: int
) -> tuple[Model, dict[str, Any]]:
    typed, options = _options(arguments, path, tells)
    threads = {"threads": options.get("threads", 1 if ranks > 1 else None)}
    if not arguments.ppp:
        absent = f"there is no {path} to resume, so " if arguments.resume else ""
        return model_from(options | threads, absent), options
    is_doped = bool({"mu", "density"} & typed.keys())
    defaults = {"correlators": "greens" if is_doped else "gaps", "fields_every": 0}
    return molecule_from(typed | threads), defaults | options


def require_distinct_steps(runs: list[argparse.Namespace]) -> None:
    """Before the first of them is spent."""
    counts = [
        hamiltonians.options_from(run, _resumed_file(run, run.output), False)["nt"]
        if _is_of_hamiltonian(run, run.output)
        else _model_and_options(run, run.output, False, 1)[0].nt
        for run in runs
    ]
    if len(set(counts)) < len(counts):
        raise RunError(f"the time steps must give different nt, and give {counts}")
    for run in runs if find_place()[1] == 1 else []:
        require_place([*rank_files(run.output), run.output][0], run.resume)


def prepare(arguments: argparse.Namespace, rank: int, ranks: int) -> Run:
    output = arguments.output
    others = [output] if ranks > 1 and output.exists() else [] if ranks > 1 else rank_files(output)
    if others:
        raise RunError(f"{others[0]} is from a run with another number of ranks; change --output")
    for name in ("checkpoint", "max_time"):
        if not getattr(arguments, name) >= 0:
            raise RunError(f"--{name.replace('_', '-')} must not be negative")
    path = rank_path(output, rank) if ranks > 1 else output
    goal = Goal(dict(arguments.error or ()))
    if _is_of_hamiltonian(arguments, path):
        options = hamiltonians.options_from(arguments, _resumed_file(arguments, path), rank == 0)
        setup, every = hamiltonians.setup_from(options, rank, ranks), options.get("fields_every")
        length = _checks.integer(options["length"], "--length")
        return Run(path, setup, length, arguments.resume, every, ranks, goal)
    model, options = _model_and_options(arguments, path, rank == 0, ranks)
    given = {key: options.get(key) for key in SETTINGS}
    settings = settings_for(model, options["method"], options["seed"], rank, **given)
    length, every = _checks.integer(options["length"], "--length"), options.get("fields_every")
    run = ModelRun(path, model, settings, length, arguments.resume, every, ranks, goal=goal)
    for advice in advice_on(model) if rank == 0 else []:
        print(f"fastudt: {advice}", file=sys.stderr)
    return run


def _progress(updates: range, label: str) -> Iterable[int]:
    try:
        bar = require("tqdm").tqdm
    except ModuleNotFoundError as error:
        print(f"no progress bar: {error}", file=sys.stderr)
        return updates
    seconds = 0.2 if sys.stderr.isatty() else 30
    shown: Iterable[int] = bar(
        updates, label, updates.stop, initial=updates.start, mininterval=seconds
    )
    return shown


def finish(
    run: Run, arguments: argparse.Namespace, is_told: Callable[[], object], shows: bool
) -> bool:
    """Return whether the run is complete. Stop before an update that would pass --max-time."""
    last = time.monotonic()

    def should_stop() -> bool:
        nonlocal last
        previous, last = last, time.monotonic()
        return bool(is_told()) or 2 * last - previous > arguments.started + arguments.max_time

    progress = {"progress": _progress} if shows and not arguments.quiet else {}
    return run.finish(arguments.checkpoint, should_stop=should_stop, **progress)
