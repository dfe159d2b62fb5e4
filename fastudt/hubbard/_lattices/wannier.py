"""Wannier90's _hr.dat: a title, two counts, the degeneracies, and a line for each H[m, n](R)."""

import itertools
import math
import re
import reprlib

import numpy as np

from ... import _checks
from ..._checks import Array
from .lattice import no_bonds, require_few_sites

ROUNDING = 2.5e-6  # of two numbers with six decimals
COUNTS = re.compile(r"^[ \t]*(\d{1,9})[ \t]*\n\s*(\d{1,9})[ \t]*$", re.MULTILINE | re.ASCII)


def _numbers(text: str, start: int) -> Array:
    words = text[start:].translate(str.maketrans("dD,", "ee.")).split()
    try:
        numbers = np.array(words, float)
        if np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    for word in re.compile(r"\S+").finditer(text, start):
        if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([dDeE][-+]?\d\d?)?", word[0]):
            line = text.count("\n", 0, word.start()) + 1
            raise ValueError(f"line {line}: {reprlib.repr(word[0])} is not a finite number")
    raise ValueError("a number is out of range")


def _blocks(numbers: Array, orbitals: int, count: int) -> dict[tuple[int, ...], Array]:
    """H(R), over its degeneracy."""
    if len(numbers) != count * (1 + 7 * orbitals**2):
        raise ValueError(
            f"{orbitals} orbitals and {count} lattice vectors need {count} degeneracies and "
            f"{count * orbitals**2} lines of 7 numbers, but there are {len(numbers)} numbers in all"
        )
    degeneracies, entries = numbers[:count], numbers[count:].reshape(count, orbitals**2, 7)
    if (degeneracies < 1).any() or (degeneracies % 1).any() or (entries[..., :5] % 1).any():
        raise ValueError("degeneracies, lattice vectors and orbitals must be whole numbers")
    every_pair, blocks = np.indices((orbitals, orbitals)).reshape(2, -1).T + 1, {}
    for degeneracy, lines in zip(degeneracies, entries, strict=True):
        vector, lines = tuple(map(int, lines[0, :3])), lines[np.lexsort(lines[:, 4:2:-1].T)]
        if (
            vector in blocks
            or (lines[:, :3] != vector).any()
            or (lines[:, 3:5] != every_pair).any()
        ):
            raise ValueError(f"R = {vector} must have one line for each pair of orbitals, together")
        blocks[vector] = (lines[:, 5] + 1j * lines[:, 6]).reshape(orbitals, orbitals) / degeneracy
    for vector, block in blocks.items():
        mirrored = blocks.get((-vector[0], -vector[1], -vector[2]), 0 * block).conj().T
        if (mismatch := abs(block - mirrored).max()) > ROUNDING:
            raise ValueError(
                f"H is not Hermitian: at R = {vector} it is {mismatch:.1e} from what -R gives"
            )
    return blocks


def read_wannier(text: str, cells: tuple[int, int, int] | None) -> tuple[Array, Array]:
    """Return kappa and positions, which are in units of the cell's vectors."""
    if cells is None:
        raise ValueError("a Wannier90 file describes one cell: give cells, such as 4,4,1")
    counts = COUNTS.search(text)
    if counts is None or not all(map(int, counts.groups())):
        raise ValueError("after its title, an _hr.dat has the counts of orbitals and of vectors")
    orbitals, count = map(int, counts.groups())
    require_few_sites(orbitals * math.prod(cells))
    blocks = _blocks(_numbers(text, counts.end()), orbitals, count)
    is_real = all(abs(block.imag).max() < ROUNDING / 2 for block in blocks.values())
    grid = np.array(list(itertools.product(*map(range, cells))))
    kappa = no_bonds(len(grid) * orbitals, float if is_real else complex)
    by_cell = kappa.reshape(len(grid), orbitals, len(grid), orbitals)
    for vector, block in blocks.items():
        shift = [step % size for step, size in zip(vector, cells, strict=True)]
        targets = np.ravel_multi_index(tuple((grid + shift).T), cells, mode="wrap")
        by_cell[np.arange(len(grid)), :, targets] -= block.real if is_real else block
    positions = np.repeat(grid, orbitals, axis=0).astype(float)
    return _checks.narrowed((kappa + kappa.conj().T) / 2), positions
