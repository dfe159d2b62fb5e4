"""Runs of a qmc.Hamiltonian: from --model, or from a run file."""

import argparse
import inspect
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, models
from .._checks import Array
from .._lattices.lattice import Lattice
from ..qmc._description import stored_observables
from ..qmc._files import run_file
from ..qmc._files.run import require_preset
from ..qmc._files.run_file import RunError
from ..qmc._hamiltonian import Hamiltonian, stored_terms
from ..qmc._setup import HamiltonianSetup, settings_for
from .lattice_options import lattice_from
from .model_options import TIME, complete

COUPLINGS = ("u", "v", "omega", "g", "mu")  # that have a flag of their own
HUBBARD_ONLY = (
    "basis",
    "density",
    "correlators",
    "coulomb",
    "screening",
    "temperature",
    "atom",
    "ppp",
)
SETTINGS = ("integrator", "thermalisation", "correlators_every", "offset", "tempering")


def setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.replace("-", "_"), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be NAME=NUMBER, got {text!r}") from None


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("other models than Hubbard's").add_argument
    add("--model", help=f"one of {', '.join(models.__all__)}; or your own, as FILE.py:FUNCTION")
    add("--set", type=setting, action="append", help="one of its parameters, as j=1.5")


def _function(name: str) -> Callable[..., Any]:
    path, _, function = name.rpartition(":")
    if name.endswith(".py"):
        raise RunError(f"--model needs a function of that file too, as {name}:FUNCTION")
    if not path:
        function = _checks.choice(name.replace("-", "_"), "--model", tuple(models.__all__))
    found: Callable[..., Any] | None = (runpy.run_path(path) if path else vars(models)).get(
        function
    )
    if not callable(found):
        raise RunError(f"{path} has no function {function!r}")
    return found


def _couplings(typed: dict[str, Any]) -> dict[str, Any]:
    given = {name: typed[name] for name in COUPLINGS if name in typed}
    try:
        given |= {"v": float(given["v"])} if "v" in given else {}
    except ValueError:
        raise RunError(f"with --model, --v is one number, got {given['v']}") from None
    others = dict(typed.get("set", ()))
    if name := min(given.keys() & others.keys(), default=None):
        raise RunError(f"both --{name} and --set give {name}; leave one out")
    return given | others


def _built(typed: dict[str, Any]) -> Hamiltonian:
    """The function takes the lattice, and then its couplings by name."""
    if "lattice" not in typed:
        raise RunError("--model needs a lattice")
    function, couplings = _function(typed["model"]), _couplings(typed)
    try:
        inspect.signature(function).bind(typed["lattice"], **couplings)
    except TypeError as error:
        known = ", ".join(list(inspect.signature(function).parameters)[1:])
        raise RunError(
            f"--model {typed['model']}: {error}; it takes {known}, as --set NAME=1"
        ) from None
    whole = {k: int(v) if np.ndim(v) == 0 and v % 1 == 0 else v for k, v in couplings.items()}
    try:
        hamiltonian = function(typed["lattice"], **whole)
    except TypeError as error:
        raise RunError(f"--model {typed['model']}: {error}") from None
    if not isinstance(hamiltonian, Hamiltonian):
        raise RunError(f"{typed['model']} must return a qmc.Hamiltonian")
    return hamiltonian


def _stored(given: dict[str, Any], arrays: dict[str, Array], names: list[str]) -> Hamiltonian:
    periods = arrays["periods"] if len(arrays["periods"]) else None
    orbitals = int(arrays["orbital_of"].max()) + 1
    places = (arrays["positions"], None, orbitals, periods, arrays["twists"])
    kappas = [Lattice(given["lattice"], each, *places) for each in arrays["kappa"]]
    try:
        observables = stored_observables(arrays, names)
    except ValueError as error:
        raise RunError(
            f"{error}; resume with the whole command, or the call, that began it"
        ) from None
    options = {"constant": given["constant"], "observables": observables, "name": given["model"]}
    return Hamiltonian(kappas, stored_terms(arrays), None, given["mu"], **options)


def options_from(arguments: argparse.Namespace, stored: Path | None, tells: bool) -> dict[str, Any]:
    """What was typed, before what the run file gives; with the Hamiltonian itself."""
    given = vars(arguments) | {"lattice": lattice_from(arguments, tells)}
    typed = {name: value for name, value in given.items() if value is not None}
    if name := next((each for each in HUBBARD_ONLY if typed.get(each, False) is not False), None):
        raise RunError(f"--{name} is for the Hubbard model, and not for --model")
    options: dict[str, Any] = {"seed": 0, "length": 1000}
    if "model" in typed:
        typed["hamiltonian"] = _built(typed)
    elif typed.keys() & {"lattice", "set", *COUPLINGS}:
        raise RunError(f"{stored} is a run of a --model; give that too, or none of its options")
    if stored:
        with run_file.reading(stored) as file:
            require_preset(file, stored, "")
            options |= run_file.read_parameters(file)
            options["length"] = int(run_file.read_checkpoint(file)["length"])
            if "model" not in typed:
                names = [
                    name for shelf in run_file.read_contents(file).values() for name in shelf.kinds
                ]
                options["hamiltonian"] = _stored(options, run_file.read_arrays(file), names)
        options = {k: v for k, v in options.items() if k not in ("tol", "particles") or np.any(v)}
    complete(options := options | typed, TIME, "")
    return options


def setup_from(options: dict[str, Any], rank: int, ranks: int) -> HamiltonianSetup:
    hamiltonian, given = options["hamiltonian"], {key: options.get(key) for key in SETTINGS}
    settings = settings_for(hamiltonian, options.get("method"), options["seed"], rank, **given)
    kept = {name: options.get(name) for name in ("particles", "tol")}
    threads = options.get("threads", 1 if ranks > 1 else None)
    return HamiltonianSetup(
        hamiltonian, options["beta"], options["nt"], settings, threads=threads, **kept
    )
