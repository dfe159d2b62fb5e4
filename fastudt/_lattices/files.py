"""Telling what kind of file a lattice comes in."""

import bz2
import csv
import dataclasses
import functools
import gzip
import lzma
import math
import os
import re
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from . import arrays, geometry, isle, matrix_market, structures, tables, wannier
from .lattice import Lattice, cell_counts
from .text import decode, plain_text

LARGEST_FILE = 2**26  # bytes, once unpacked; NumPy's files are limited by their shapes
OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
SUFFIXES = {".yml": "yaml", ".yaml": "yaml", ".mtx": "mtx", ".xyz": "xyz", ".extxyz": "xyz"}
SUFFIXES |= dict.fromkeys((".edges", ".edgelist", ".el"), "edges")
SUFFIXES |= dict.fromkeys((".txt", ".csv", ".tsv", ".dat"), "table")
MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"%%MatrixMarket": "mtx"}
WANNIER_ENDING = re.compile(r"(hr|(?<![a-z])tb)\.dat$", re.IGNORECASE)
OURS = ("yaml", "npy", "npz", "mtx", "wannier90", "table", "matrix", "edges")


def _content(path: Path) -> bytes:
    """At most one byte more than may be read."""
    with OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
        try:
            return bytes(file.read(LARGEST_FILE + 1))
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"it cannot be read or unpacked: {error}") from None


def _format_of(name: Path, content: bytes) -> str:
    suffix = name.suffix.lower()
    for magic, kind in MAGIC.items():
        if content.startswith(magic) and (kind != "npz" or suffix in (".npz", "")):
            return kind
    if suffix in (".npy", ".npz", ".pkl", ".pickle"):
        raise ValueError("it is not a file of NumPy's, and pickles are never loaded")
    if content.startswith(b"PK\x03\x04"):
        raise ValueError("a spreadsheet or an archive is not read; save the table as CSV")
    start = content[: isle.LARGEST_FILE].replace(b"\0", b"").decode("latin-1")
    if WANNIER_ENDING.search(name.name) or wannier.is_wannier(re.sub("\r+\n?", "\n", start)):
        return "wannier90"
    # A YAML lattice may have any name.
    if re.search(r"adjacency[\"']?\s*:", start) and b"hopping" in content.replace(b"\0", b""):
        return "yaml"
    if suffix in SUFFIXES:
        return SUFFIXES[suffix]
    try:
        return structures.ase_format(name.name, content) or "table"
    except ModuleNotFoundError:
        if re.search(rb"[A-Za-z]{2}", content):
            raise
        return "table"


def _beside(path: Path, name: str, notes: list[str], ending: str) -> tuple[str, str | None]:
    """The name of the file that shares a Wannier90 model's seed name, and its text if it exists."""
    seed = re.sub(r"(?<![a-z])(hr|tb)([^a-z].*)?$|hr\.dat$", "", name, flags=re.IGNORECASE)
    seed = f"{Path(name).stem}_" if seed == name else re.sub(r"\.$", "_", seed)
    wanted = seed + ending[1:] if ending[0] == "_" else seed.removesuffix("_") + ending
    for suffix in ("", *OPENERS):
        if (beside := path.with_name(wanted + suffix)).is_file():
            if len(content := _content(beside)) > LARGEST_FILE:
                raise ValueError(f"{beside.name} may have at most {LARGEST_FILE // 2**20} MiB")
            return beside.name, decode(content)
    # Without its shifts a model is silently wrong, while the other files are asked for by name.
    if ending == "_wsvec.dat" and not WANNIER_ENDING.search(name):
        for other in sorted(path.parent.glob("*wsvec.dat*"))[:1]:
            notes.append(f"if {other.name} belongs to it, name that {wanted} to have it applied")
    return wanted, None


def _read(path: Path, kind: str | None, options: dict[str, Any], notes: list[str]) -> Lattice:
    name, content = Path(path.stem if path.suffix.lower() in OPENERS else path.name), _content(path)
    kind = kind or _format_of(name, content)
    if len(content) > LARGEST_FILE and kind not in ("npy", "npz", "yaml"):
        raise ValueError(f"a lattice file may have at most {LARGEST_FILE // 2**20} MiB")
    allowed = ["cells"] if kind == "wannier90" else [] if kind in OURS else options
    if unused := [option for option in options if option not in allowed]:
        raise ValueError(f"{unused[0]} has no meaning for a file of the format {kind}")
    cells = cell_counts(options.pop("cells")) if "cells" in options else None
    positions: Array | None = None
    crystal: Lattice | None = None
    if kind == "yaml":
        return isle.read_yaml(content, name.stem, notes)
    if kind in ("npy", "npz"):
        with OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            kappa, positions = (
                arrays.read_npz(file) if kind == "npz" else (arrays.read_npy(file), None)
            )
    elif kind == "mtx":
        kappa = matrix_market.read_matrix_market(plain_text(content), notes)
    elif kind == "wannier90":
        beside = functools.partial(_beside, path, name.name, notes)
        crystal = wannier.read_wannier(decode(content), cells, beside, notes)
    elif kind in OURS:
        kappa = tables.read_table(plain_text(content), None if kind == "table" else kind, notes)
    else:
        atoms = structures.read_atoms(name.name, content, kind, notes)
        crystal = geometry.pi_system(atoms, cells, notes, **options)
    lattice = crystal or Lattice(
        "", kappa, np.zeros((len(kappa), 3)) if positions is None else positions
    )
    _checks.require_finite(lattice.kappa, "kappa")
    orbitals = None if cells is None else len(lattice.kappa) // math.prod(cells)
    return dataclasses.replace(lattice, name=name.stem, orbitals=orbitals)


def read(
    path: str | os.PathLike[str], format: str | None = None, **options: Any
) -> tuple[Lattice, list[str]]:
    """The lattice, and what its user should be told."""
    given, notes = {key: value for key, value in options.items() if value is not None}, list[str]()
    try:
        with np.errstate(all="ignore"):  # what overflows is refused
            lattice = _read(Path(path), format, given, notes)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    return lattice, [f"{os.fspath(path)}: {note}" for note in notes]


def load(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    cells: Sequence[int] | None = None,
    elements: str | Sequence[str] | None = None,
    cutoff: float | None = None,
    hopping: float | Callable[[float], float] | None = None,
) -> Lattice:
    """Read a geometry, a Wannier90 model, a matrix, an edge list, or the YAML of isle or NSL.

    Nothing in the file is ever run. Whatever is left out, merged or shifted is told in a warning.

    Parameters
    ----------
    path : path-like
    format : str, optional
        "matrix" or "edges" for text, "yaml", "wannier90", "npy", "npz", "mtx", or one of ASE's.
        By default it is told from the name and the content.
    cells : (a, b, c), optional
        The supercell of a Wannier90 model or a periodic geometry.
    elements : str or sequence of str, optional
        The atoms of a geometry that are sites. By default carbon.
    cutoff : float, optional
        The longest hop, in angstrom. By default 1.2 times the two covalent radii.
    hopping : float, or function of the distance, optional
        By default 1.

    Raises
    ------
    ValueError
        Naming the file and the entry at fault.
    """
    lattice, notes = read(
        path, format, cells=cells, elements=elements, cutoff=cutoff, hopping=hopping
    )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return lattice
