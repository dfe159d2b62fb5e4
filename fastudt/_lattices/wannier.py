"""Wannier90's tight-binding models, H[m, n](R) = <m, 0| H |n, R>.

An _hr.dat has a title, the counts of orbitals and of lattice vectors R, the degeneracy of each R,
and a line for each entry. A _tb.dat also has the cell, and then the position operator.
"""

import itertools
import math
import re

import numpy as np

from .. import _checks
from .._checks import Array
from .lattice import Lattice, first_axis, no_bonds, require_few_sites, with_currents
from .text import NUMBER, numbers_in
from .wannier_geometry import Beside, Geometry, geometry_of, uncommented

ROUNDING = 2.5e-6  # of two numbers with six decimals
# Wannier functions keep time reversal only roughly. As a share of the bandwidth:
KRAMERS_SPLITTING = 2e-3
COUNTS = re.compile(r"^[ \t]*(\d{1,9})[ \t]*\n\s*(\d{1,9})[ \t]*$", re.MULTILINE | re.ASCII)

Blocks = dict[tuple[int, ...], Array]


def is_wannier(start: str) -> bool:
    """Whether the two counts and the degeneracies are followed by an entry of either format."""
    counts = COUNTS.search(text := uncommented(start))
    if counts is None:
        return False
    lines = filter(None, map(str.split, text[counts.end() :].split("\n")))
    left = int(counts[2])
    while left > 0 and (words := next(lines, None)):
        left -= len(words) if all(map(str.isdecimal, words)) else left + 1
    first, second = next(lines, []), next(lines, [])
    is_entry = len(first) == 7 or (len(first), len(second)) == (3, 4)
    return left == 0 and is_entry and all(re.fullmatch(NUMBER, word) for word in first)


def _cell(head: str) -> Array | None:
    """The three lines above the counts, if they are vectors."""
    lines = [line.split() for line in head.split("\n") if line.strip()][-3:]
    words = [word for line in lines for word in line]
    if list(map(len, lines)) != [3, 3, 3] or not all(re.fullmatch(NUMBER, w) for w in words):
        return None
    return numbers_in(" ".join(words)).reshape(3, 3)


def _with_vectors(groups: Array, width: int) -> Array:
    """A _tb.dat names R once above its lines; put it on each, as in an _hr.dat."""
    lines = groups[:, 3:].reshape(len(groups), -1, width)
    return np.concatenate([np.repeat(groups[:, None, :3], lines.shape[1], axis=1), lines], axis=2)


def _tables(numbers: Array, orbitals: int, count: int, has_cell: bool) -> tuple[Array, Array]:
    """The lines of H for each R, and those of the position operator, of which there may be none."""
    pairs, found = orbitals**2, len(numbers) - count
    size, more = (3 + 4 * pairs, 3 + 8 * pairs) if has_cell else (7 * pairs, 0)
    if found not in (count * size, count * (size + more)):
        lines = "4 numbers, and as many of 8" if has_cell else "7 numbers"
        raise ValueError(
            f"{orbitals} orbitals and {count} lattice vectors need {count} degeneracies and "
            f"{count * pairs} lines of {lines}, but there are {len(numbers)} numbers in all"
        )
    energies, places = (
        part.reshape(count, -1) for part in np.split(numbers[count:], [count * size])
    )
    if not has_cell:
        return energies.reshape(count, pairs, 7), places
    return _with_vectors(energies, 4), _with_vectors(places, 8) if places.size else places


def _blocks(entries: Array, degeneracies: Array, orbitals: int) -> Blocks:
    """For each R the values over its degeneracy, of shape (orbitals, orbitals, components)."""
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
        values = lines[:, 5::2] + 1j * lines[:, 6::2]
        blocks[vector] = values.reshape(orbitals, orbitals, -1) / degeneracy
    return blocks


def _require_hermitian(blocks: Blocks) -> None:
    for vector, block in blocks.items():
        mirrored = blocks.get((-vector[0], -vector[1], -vector[2]), 0 * block).conj().T
        if (mismatch := abs(block - mirrored).max()) > ROUNDING:
            raise ValueError(
                f"H is not Hermitian: at R = {vector} it is {mismatch:.1e} from what -R gives"
            )


def _shifted(blocks: Blocks, text: str, orbitals: int) -> Blocks:
    """Share each H[m, n](R) equally among the vectors R + T that a _wsvec.dat lists for it.

    For each entry that file has R, m and n, then the count of the T, and then each T.
    """
    numbers = numbers_in(uncommented(text))
    if (numbers % 1).any() or (abs(numbers) > 1e9).any():
        raise ValueError("it must hold whole numbers only")
    words, at, shifted = numbers.astype(int).tolist(), 0, Blocks()
    waiting = {vector: np.ones((orbitals, orbitals), bool) for vector in blocks}
    while at < len(words):
        a, b, c, m, n, count = [*words[at : at + 6], 0, 0, 0, 0, 0][:6]
        shifts, at = words[at + 6 : at + 6 + 3 * count], at + 6 + 3 * count
        if count < 1 or at > len(words):
            raise ValueError(f"it is damaged or cut short at R = {a, b, c}")
        is_known = (a, b, c) in blocks and 1 <= min(m, n) <= max(m, n) <= orbitals
        if not (is_known and waiting[a, b, c][m - 1, n - 1]):
            raise ValueError(
                f"R = {a, b, c}, orbitals {m} and {n}, is repeated or not in the model"
            )
        waiting[a, b, c][m - 1, n - 1], share = False, blocks[a, b, c][m - 1, n - 1] / count
        for k in range(0, len(shifts), 3):
            if (vector := (a + shifts[k], b + shifts[k + 1], c + shifts[k + 2])) not in shifted:
                shifted[vector] = np.zeros((orbitals, orbitals), complex)
            shifted[vector][m - 1, n - 1] += share
    if lacking := [vector for vector, is_missing in waiting.items() if is_missing.any()]:
        raise ValueError(f"it lacks entries for R = {lacking[0]}")
    _require_hermitian(shifted)
    return shifted


def _has_kramers_pairs(blocks: Blocks) -> bool:
    """Whether every level is double at the eight momenta that time reversal leaves as they are."""
    corners, parities = np.array(list(np.ndindex(2, 2, 2))), [[r % 2 for r in R] for R in blocks]
    signs = (-1.0) ** (corners @ np.transpose(parities))
    levels = np.linalg.eigvalsh(np.tensordot(signs, list(blocks.values()), 1))
    if levels.shape[1] % 2:
        return False
    return bool((levels[:, 1::2] - levels[:, ::2]).max() <= KRAMERS_SPLITTING * np.ptp(levels))


def _supercell(blocks: Blocks, grid: Array, cells: tuple[int, int, int], orbitals: int) -> Array:
    """Minus the sum of the blocks, each between all cells that lie its vector apart."""
    is_real = all(abs(block.imag).max() < ROUNDING / 2 for block in blocks.values())
    kappa = no_bonds(len(grid) * orbitals, float if is_real else complex)
    by_cell = kappa.reshape(len(grid), orbitals, len(grid), orbitals)
    for vector, block in blocks.items():
        shift = [step % size for step, size in zip(vector, cells, strict=True)]
        targets = np.ravel_multi_index(tuple((grid + shift).T), cells, mode="wrap")
        by_cell[np.arange(len(grid)), :, targets] -= block.real if is_real else block
    return kappa


def _crystal(blocks: Blocks, cells: tuple[int, int, int], geometry: Geometry) -> Lattice:
    """H[m, n](R) is a hop from orbital n of the cell R to orbital m of the home cell."""
    cell, centres, lack = geometry
    grid, orbitals = np.array(list(itertools.product(*map(range, cells)))), len(centres)
    kappa = _supercell(blocks, grid, cells, orbitals)
    kappa = _checks.narrowed((kappa + kappa.conj().T) / 2)
    is_periodic = np.any(
        [R for R, block in blocks.items() if block.any()] + [np.subtract(cells, 1)], axis=0
    )
    periods = (cell.T * cells).T[is_periodic]
    axis = first_axis(periods)
    apart = np.subtract.outer(centres @ axis, centres @ axis)
    strides = {R: block * np.maximum(apart - R @ cell @ axis, 0) for R, block in blocks.items()}
    forward = _supercell(strides, grid, cells, orbitals)
    np.fill_diagonal(forward, 0)
    positions = ((grid @ cell)[:, None] + centres).reshape(-1, 3)
    known = periods if len(periods) else None
    if lack:
        return Lattice("", kappa, positions, periods=known, _lack=(lack, positions.copy()))
    return with_currents(Lattice("", kappa, positions, periods=known), forward)


def read_wannier(
    text: str, cells: tuple[int, int, int] | None, beside: Beside, notes: list[str]
) -> Lattice:
    """It has no name yet."""
    if cells is None:
        raise ValueError("a Wannier90 file describes one cell: give cells, such as 4,4,1")
    counts = COUNTS.search(text := uncommented(text))
    if counts is None or not all(map(int, counts.groups())):
        raise ValueError("a Wannier90 model has the counts of orbitals and of vectors near its top")
    orbitals, count = map(int, counts.groups())
    require_few_sites(orbitals * math.prod(cells))
    numbers, cell = numbers_in(text, counts.end()), _cell(text[: counts.start()])
    energies, places = _tables(numbers, orbitals, count, cell is not None)
    blocks = {R: block[..., 0] for R, block in _blocks(energies, numbers[:count], orbitals).items()}
    _require_hermitian(blocks)
    name, shifts = beside("_wsvec.dat")
    # With this mark, Wannier90 has applied the shifts itself.
    if shifts is not None and not re.search(
        r"write_ndegen_applied\s*=\s*\.?t", shifts[:500], re.IGNORECASE
    ):
        try:
            blocks = _shifted(blocks, shifts, orbitals)
        except ValueError as error:
            raise ValueError(f"the shifts in {name} do not fit: {error}") from None
    if _has_kramers_pairs(blocks):
        notes.append(
            "the levels come in Kramers pairs, so the orbitals seem to be spinors. A Hubbard model "
            "gives each site two spins of its own, and so would count spin twice"
        )
    centres = None
    if (
        places.size
        and (home := _blocks(places, numbers[:count], orbitals).get((0, 0, 0))) is not None
    ):
        centres = home.diagonal().real.T
    return _crystal(blocks, cells, geometry_of(cell, centres, orbitals, beside, notes))
