"""Where the orbitals of a Wannier90 model lie: its cell, from a .win file, and its centres."""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy  # which loads a subpackage only when it is used
import scipy.constants
from scipy.sparse import csgraph, csr_array

from .._checks import Array
from .text import numbers_in

BOHR = scipy.constants.value("Bohr radius") / scipy.constants.angstrom
SAME_ATOM = 0.2  # in angstrom: the centres of one atom's orbitals differ a little
FLAGS = re.IGNORECASE | re.MULTILINE | re.DOTALL
CELL = re.compile(r"^\s*begin[\s:=]*unit_cell_cart\s*([a-z]*)(.*?)^\s*end", FLAGS)
MOVED_HOME = re.compile(r"^\s*translate_home_cell[\s:=]+\.?t", FLAGS)

# Takes the ending of a file that shares the model's seed name; gives its name, and any text.
Beside: TypeAlias = Callable[[str], tuple[str, str | None]]


class Geometry(NamedTuple):
    cell: Array
    centres: Array
    lack: str | None  # why they are only stand-ins


def uncommented(text: str) -> str:
    return re.sub("[!#].*", "", text)


def _cell_in(text: str) -> Array:
    block = CELL.search(text)
    if block is None:
        raise ValueError("it has no block unit_cell_cart")
    unit = block[1].lower()
    if unit and not unit.startswith(("ang", "bohr")):
        raise ValueError(f"the unit of unit_cell_cart must be ang or bohr, got {block[1]!r}")
    # Fortran lets commas part the numbers.
    vectors = re.sub(",", " ", block[2]) if "." in block[2] else re.sub(r",\s", " ", block[2])
    numbers = numbers_in("\n" * text.count("\n", 0, block.start(2)) + vectors)
    if len(numbers) != 9 or np.linalg.matrix_rank(numbers.reshape(3, 3)) < 3:
        raise ValueError("unit_cell_cart must hold three independent vectors")
    return numbers.reshape(3, 3) * (BOHR if unit.startswith("bohr") else 1)


def _centres_in(text: str, orbitals: int) -> Array:
    """They are the atoms X, which come before the real ones."""
    rows = [line.split() for line in text.split("\n")]
    rows[1:2] = [[]]  # the title
    kept = [row[1:4] if row[:1] in (["X"], ["x"]) and len(row) > 3 else [] for row in rows]
    centres = numbers_in("\n".join(map(" ".join, kept))).reshape(-1, 3)
    if len(centres) != orbitals:
        raise ValueError(f"it has {len(centres)} centres, for a model of {orbitals} orbitals")
    return centres


def _from(file: tuple[str, str | None], read: Callable[[str], Array], notes: list[str]) -> Array:
    """A faulty file is told at once, but stops only what needs it."""
    name, text = file
    if text is None:
        raise ValueError(f"keep {name} beside the model")
    try:
        return read(text)
    except ValueError as error:
        notes.append(f"{name} is left out, since {error}")
        raise ValueError(notes[-1]) from None


def _merged(centres: Array, cell: Array, notes: list[str]) -> Array:
    """Otherwise the orbitals of one atom would be each other's nearest neighbours."""
    apart = centres[:, None] - centres
    apart -= np.rint(apart @ np.linalg.pinv(cell)) @ cell
    is_close = np.linalg.norm(apart, axis=-1) < SAME_ATOM
    atoms = csgraph.connected_components(csr_array(is_close))[1]
    is_same = atoms[:, None] == atoms
    shifts = np.einsum("mn,mnk->mk", is_same / is_same.sum(axis=1), apart)
    if abs(shifts).max() > 1e-3:
        notes.append(f"centres within {SAME_ATOM} angstrom of each other are put at their mean")
    return np.asarray(centres - shifts)


def geometry_of(
    cell: Array | None, centres: Array | None, orbitals: int, beside: Beside, notes: list[str]
) -> Geometry:
    """What the model's own file does not give is looked for beside it."""
    corner, (name, settings) = np.zeros((orbitals, 3)), beside(".win")
    settings = settings and uncommented(settings)
    try:
        if cell is None:
            cell = _from((name, settings), _cell_in, notes)
        if centres is None and orbitals > 1:
            if MOVED_HOME.search(settings or ""):
                raise ValueError(
                    f"{name} sets translate_home_cell, which moves them away from their hoppings"
                )
            centres = _from(beside("_centres.xyz"), lambda text: _centres_in(text, orbitals), notes)
    except ValueError as error:
        what = "the cell is" if cell is None else "the centres of the orbitals are"
        return Geometry(np.eye(3) if cell is None else cell, corner, f"{what} not known: {error}")
    return Geometry(cell, corner if centres is None else _merged(centres, cell, notes), None)
