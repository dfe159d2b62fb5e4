"""The options that make a model of a lattice."""

import argparse
from typing import Any

import numpy as np

from .. import _checks, lattices
from ..hubbard import Holstein, interactions
from ..hubbard._models.model import Model, with_notes
from ..hubbard._molecules import ppp, slices_for
from ..qmc._files.run_file import RunError
from ..qmc._setup import require_room

TIME = {"beta": "--beta", "nt": "--nt or --dt"}
NOTES = ("pi_constant", "neutral_electrons")


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def couplings(text: str) -> Any:
    values = numbers(text)
    return values[0] if len(values) == 1 else np.array(values)


def atom(text: str) -> tuple[str, list[float]]:
    kind, _, values = text.partition("=")
    return kind, numbers(values)


def add_interaction_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("further interactions")
    between = group.add_mutually_exclusive_group().add_argument
    between("--v", "-V", help="between nearest neighbours, then second ones, as 1,0.5; or a file")
    between("--coulomb", type=float, help="or this strength over the distance")
    between("--ppp", action="store_true", help="or the Pariser-Parr-Pople model, in eV")
    add = group.add_argument
    add("--screening", type=float, help="the length over which --coulomb decays")
    add("--temperature", type=float, help="in kelvin, for --ppp (default: the ground state)")
    add("--atom", type=atom, action="append", help="h, k and perhaps u for --ppp, as N1=0.5,1")
    add("--omega", type=float, help="the frequency of Holstein phonons")
    add("--g", type=float, help="and their coupling")


def _matrix_in(path: str) -> Any:
    try:
        return lattices.load(path).kappa
    except ValueError as error:
        raise RunError(str(error).replace("kappa", "v").replace("Hermitian", "symmetric")) from None


def _between_sites(options: dict[str, Any]) -> Any:
    lattice, given = options["lattice"], options.get("v")
    if "coulomb" in options:
        return interactions.coulomb(lattice, options["coulomb"], options.get("screening"))
    if "screening" in options:
        raise RunError("--screening needs --coulomb")
    if not isinstance(given, str):
        return given
    try:
        strengths = numbers(given)
    except ValueError:
        return _matrix_in(given)
    return interactions.neighbours(lattice, *strengths)


def _phonons(options: dict[str, Any]) -> Holstein | None:
    if ("omega" in options) != ("g" in options):
        raise RunError("phonons need both --omega and --g")
    return Holstein(options["omega"], options["g"]) if "omega" in options else None


def molecule_from(typed: dict[str, Any]) -> Model:
    """A stored run has a model of its own, so only what was typed counts."""
    names = (
        "temperature",
        "dt",
        "nt",
        "beta",
        "hopping",
        "u",
        "mu",
        "density",
        "particles",
        "basis",
    )
    given = {name: typed[name] for name in (*names, "threads") if name in typed}
    if "lattice" not in typed or np.ndim(given.get("u", 0)):
        raise RunError("--ppp needs a molecule, and takes one --u; --atom sets that of an element")
    return ppp(
        typed["lattice"], atoms=dict(typed.get("atom", ())), phonons=_phonons(typed), **given
    )


def complete(options: dict[str, Any], names: dict[str, str], absent: str) -> None:
    """Find nt from a step, and refuse if one of these options is missing."""
    if "dt" in options and "beta" in options:
        options["nt"] = slices_for(
            *(_checks.positive_number(options[k], f"--{k}") for k in ("beta", "dt"))
        )
    if missing := [label for name, label in names.items() if name not in options]:
        raise RunError(f"{absent}the run needs {', '.join(missing)}")


def model_from(options: dict[str, Any], absent: str) -> Model:
    """`absent` begins the message on what is missing."""
    for name in {"temperature", "atom"} & options.keys():
        raise RunError(f"--{name} needs --ppp")
    names = {"lattice": "a lattice", "u": "--u"} | TIME
    complete(options, names, absent)
    require_room(len(options["lattice"].kappa), _checks.integer(options["nt"], "nt"))
    is_repulsive = options["method"] == "sweeps" and np.sum(options["u"]) >= 0
    kept = {k: options[k] for k in ("mu", "tol", "threads", "particles", "density") if k in options}
    model = Model(
        *(options[name] for name in names),
        basis=options.get("basis", "spin" if is_repulsive else None),
        v=_between_sites(options),
        phonons=_phonons(options),
        **kept,
    )
    return with_notes(model, None, **{name: options[name] for name in NOTES if name in options})
