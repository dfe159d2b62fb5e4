"""Molecules and crystals from any file that ASE reads."""

import re
import tempfile
from pathlib import Path
from typing import Any

from .._optional import require
from . import xyz
from .text import plain_text

# Where the readers that trust a header find a count of atoms, for which they then make room.
COUNTS = dict.fromkeys(("vasp", "vasp-xdatcar"), r"\A(?:.*\n){5}(.*\n.*)") | {
    "abinit-in": r"(?:natom\s+|(?=\b\d+\*))(\d+)",
    "cfg": r"Number of particles(.*)",
    "cube": r"\A.*\n.*\n\s*(\S+)",
    "extxyz": r'Properties="(.*?)"',
    "jsv": r"\[natom\](.*)",
    "lammps-data": r"\b(\d+)\s+(?:atoms|bonds|angles|dihedrals)",
}


def _require_modest_counts(text: str, kind: str) -> None:
    """Nothing that a header counts takes less than a byte."""
    for header in re.findall(COUNTS[kind], text) if kind in COUNTS else []:
        for count in re.findall(r"(?<![\w./])\d+(?![\w.])", header):
            if float(count) > len(text):
                raise ValueError(
                    f"its header has a count of {count:.20}, but the file is far shorter"
                )


def ase_format(name: str, content: bytes) -> str | None:
    """None if neither the name nor the first bytes are known."""
    formats = require("ase.io.formats")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(content[:50_000])
        try:
            found = formats.filetype(str(path))
        except Exception:  # it tries to open what looks like an archive
            return None
    return str(found) if found in formats.ioformats else None


def read_atoms(name: str, content: bytes, kind: str, notes: list[str]) -> Any:
    known = require("ase.io.formats").ioformats
    if kind not in known or not known[kind].can_read or kind == "bundletrajectory":
        raise ValueError(f"the format {kind!r} is neither one of ours nor one that ASE reads")
    is_xyz = kind in ("xyz", "extxyz")
    if is_xyz or b"\0" not in content or content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = plain_text(content)
        kind, text = ("extxyz", xyz.tidy(text, notes)) if is_xyz else (kind, text)
        _require_modest_counts(text, kind)
        content = text.encode()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(content)
        try:
            frames = require("ase.io").read(path, ":", kind, False, do_not_split_by_at_sign=True)
        except Exception as error:  # each of its readers fails in its own way
            cause = f"{type(error).__name__}: {error}".replace(str(path), name)
            raise ValueError(f"ASE cannot read it as {kind}: {cause}") from None
    if not frames or not len(frames[-1]):
        raise ValueError(f"ASE finds no atoms in it, read as {kind}")
    if not 0 <= frames[-1].numbers.min() <= frames[-1].numbers.max() <= 118:
        raise ValueError("it has an atomic number that no element has")
    if len(frames) > 1:
        notes.append(f"of its {len(frames)} structures, the last is taken")
    return frames[-1]
