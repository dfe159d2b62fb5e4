"""The options that choose a lattice, which `run` and `lattice` share."""

import argparse
import inspect
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import lattices
from .._lattices.files import read
from ..qmc._files.run_file import RunError

BUILDERS: dict[str, Callable[..., lattices.Lattice]] = {
    name: getattr(lattices, name) for name in lattices.__all__ if name not in ("Lattice", "load")
}
LATTICE_HELP = (
    "a file, or perylene, corannulene, c60, chain:N, nanotube:N,M[,CELLS], cubic:A,B,C, or "
    "square, triangular, honeycomb, kagome or lieb with :A,B"
)
BUILDER_OPTIONS = ("open", "periodic", "t2", "twist", "flux")
FILE_OPTIONS = ("format", "cells", "elements", "cutoff", "hopping")


def fraction(text: str) -> float:
    """Such as 0.25, 1/16, pi or 2pi/3."""
    top, _, bottom = text.lower().partition("/")
    factor = top.removesuffix("pi").rstrip("*")
    value = float(factor) if top == factor else math.pi * float(factor + "1" * (factor in "+-"))
    return value / (float(bottom or 1) or math.nan)


def angles(text: str) -> Any:
    values = [fraction(word) for word in text.split(",")]
    return values[0] if len(values) == 1 else values


def cells(text: str) -> list[int]:
    return [int(word) for word in re.split(r"[,x\s]+", text)]


def add_lattice_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("built-in lattices").add_argument
    add("--open", action="store_true", default=None, help="open boundaries on every axis")
    add("--periodic", choices=("x", "y", "z", "xy", "xz", "yz"), help="or on all but these")
    add("--t2", type=float, help="the hopping between second neighbours")
    add("--twist", type=angles, help="the phase across each periodic boundary, as 0.3 or pi,0")
    add("--flux", type=fraction, help="flux quanta through each cell, as 1/16")
    add = parser.add_argument_group("lattices from files").add_argument
    add("--format", help="matrix, edges, wannier90, yaml, or one of ASE's (default: detected)")
    add("--cells", type=cells, help="the supercell of a Wannier90 model or a crystal, as 4,4,1")
    add("--elements", help="the atoms that are sites, as C,N (default: C)")
    add("--cutoff", type=float, help="the longest hop in angstrom (default: from covalent radii)")
    add("--hopping", type=float, help="between bonded atoms (default: 1)")


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _refuse(arguments: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in _given(arguments, names):
        raise RunError(f"--{name} {reason}")


def lattice_from(arguments: argparse.Namespace, tells: bool = True) -> lattices.Lattice | None:
    text = arguments.lattice
    if text is None:
        _refuse(arguments, BUILDER_OPTIONS + FILE_OPTIONS, "needs a lattice")
        return None
    match = re.fullmatch(r"(\w+)(?::(\d+(?:[,x]\d+)*))?", text)
    # A bare word, such as "cubic", can only be a file if the lattice of that name needs sizes.
    if match and (builder := BUILDERS.get(match[1].lower())):
        sizes = [int(size) for size in re.findall(r"\d+", match[2] or "")]
        if sizes or not (inspect.signature(builder).parameters and Path(text).is_file()):
            return _built(builder, sizes, arguments)
    if not Path(text).exists():
        raise RunError(f"{text} is neither a file nor a known lattice; give {LATTICE_HELP}")
    _refuse(arguments, BUILDER_OPTIONS, "is for built-in lattices, not for a file")
    lattice, notes = read(text, **_given(arguments, FILE_OPTIONS))
    for note in notes if tells else []:
        print(f"fastudt: {note}", file=sys.stderr)
    return lattice


def _built(
    builder: Callable[..., lattices.Lattice], sizes: list[int], arguments: argparse.Namespace
) -> lattices.Lattice:
    signature, text = inspect.signature(builder), arguments.lattice
    try:
        signature.bind(*sizes)
        if builder is lattices.chain and len(sizes) > 1:
            raise TypeError
    except TypeError:
        raise RunError(f"{text} has the wrong number of sizes; give {LATTICE_HELP}") from None
    fixed = () if "periodic" in signature.parameters else BUILDER_OPTIONS
    _refuse(arguments, FILE_OPTIONS + fixed, f"has no meaning for {text}")
    options = _given(arguments, BUILDER_OPTIONS)
    if options.pop("open", False) or "periodic" in options:
        axes, closed = "xyz"[: list(signature.parameters).index("periodic")], arguments.periodic
        if not set(closed or "") <= set(axes):
            raise RunError(f"--periodic {closed} names an axis that {text} does not have")
        options["periodic"] = [axis in (closed or "") for axis in axes]
    return builder(*sizes, **options)
