"""The pi system of a molecule or a crystal."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy  # which loads a subpackage only when it is used
from scipy.sparse import coo_array

from .. import _checks
from .._checks import Array
from .._optional import require
from .lattice import (
    Lattice,
    first_axis,
    isolated_sites,
    listed,
    no_bonds,
    require_few_sites,
    with_currents,
)

MOST_ATOMS = 50_000
STRETCH = 1.2  # a bond is shorter than this times the two covalent radii
CLOSEST, FARTHEST, WIDEST = 0.4, 10.0, 1e7  # in angstrom: atoms, hops and coordinates
SATURABLE = ("B", "C", "N", "O", "Al", "Si", "P", "S", "Ga", "Ge", "As", "Se")


def _require_apart(first: Array, second: Array, distances: Array) -> None:
    if len(distances) and distances.min() < CLOSEST:
        k = distances.argmin()
        raise ValueError(
            f"atoms {first[k] + 1} and {second[k] + 1} are only {distances[k]:.2g} apart; "
            "lengths must be in angstrom"
        )


def _repeated(atoms: Any, cells: tuple[int, int, int] | None) -> Any:
    for name, lengths in (("positions", atoms.positions), ("the cell", atoms.cell.array)):
        _checks.require_finite(lengths, name)
        if abs(lengths).max() > WIDEST:
            raise ValueError(f"{name} has a length of {abs(lengths).max():.2g} angstrom")
    if np.allclose(atoms.cell.array, np.eye(3)):  # the Protein Data Bank's mark for no crystal
        atoms.pbc = False
    atoms.pbc &= atoms.cell.lengths() > 0
    if len(atoms) * math.prod(cells or ()) > MOST_ATOMS:
        raise ValueError(f"there would be more than {MOST_ATOMS:,} atoms")
    # In a smaller unit every atom is within reach of all others, and the search for bonds is slow.
    distances, nearest = scipy.spatial.KDTree(atoms.positions).query(atoms.positions, 2)
    _require_apart(nearest.min(axis=1), nearest.max(axis=1), distances[:, 1])
    periods = atoms.cell.array[atoms.pbc]
    if len(periods) and np.linalg.svd(periods, compute_uv=False).min() < CLOSEST:
        raise ValueError("the periodic cell is flat or tiny; lengths must be in angstrom")
    if cells is not None and (np.greater(cells, 1) & ~atoms.pbc).any():
        raise ValueError(f"cells is {cells}, but the periodic axes are {atoms.pbc.tolist()}")
    return atoms.repeat(cells or 1)


def _pairs(atoms: Any, reach: float) -> tuple[Array, Array, Array, Array]:
    """Both ends, the distance and the vector, once for each direction and periodic image."""
    boxed = atoms.copy()
    boxed.cell[~atoms.pbc] = 0
    boxed.center(vacuum=reach, axis=np.flatnonzero(~atoms.pbc))  # the search needs a box to bin
    search = require("ase.neighborlist").neighbor_list
    first, second, distances, vectors = search("ijdD", boxed, reach)
    _require_apart(first, second, distances)
    return first, second, distances, vectors


def _symbols(elements: str | Sequence[str]) -> list[str]:
    words = re.split(r"[,\s]+", elements.strip()) if isinstance(elements, str) else elements
    symbols = [str(word).capitalize() for word in words]
    if unknown := [each for each in symbols if each not in require("ase.data").atomic_numbers]:
        raise ValueError(f"elements must be chemical symbols, such as C,N, got {unknown[0]!r}")
    return symbols


def _left_out(symbols: Array, is_wanted: Array, is_kept: Array) -> str:
    others = zip(*np.unique(symbols[~is_wanted], return_counts=True), strict=True)
    parts = [f"{count} {symbol}" for symbol, count in others]
    if full := [f"{symbols[k]}{k + 1}" for k in np.flatnonzero(is_wanted & ~is_kept)]:
        parts.append(f"and with more than three neighbours {listed(full, 20)}")
    return ", ".join(parts).removeprefix("and ")


def pi_system(
    atoms: Any,
    cells: tuple[int, int, int] | None,
    notes: list[str],
    elements: str | Sequence[str] = "C",
    cutoff: float | None = None,
    hopping: float | Callable[[float], float] = 1.0,
) -> Lattice:
    """It has no name yet."""
    atoms, wanted = _repeated(atoms, cells), _symbols(elements)
    symbols = np.array(atoms.get_chemical_symbols())
    radii = STRETCH * require("ase.data").covalent_radii[atoms.numbers]
    if cutoff is not None and _checks.positive_number(cutoff, "cutoff") > FARTHEST:
        raise ValueError(f"cutoff must be at most {FARTHEST:g} angstrom, got {cutoff}")
    first, second, distances, vectors = _pairs(atoms, max(2 * radii.max(), cutoff or 0))
    is_wanted, is_bond = np.isin(symbols, wanted), distances < radii[first] + radii[second]
    is_hop = is_bond if cutoff is None else distances < cutoff
    # A long cutoff adds hops but no chemical bonds.
    is_bond = is_bond & (is_hop | ~(is_wanted[first] & is_wanted[second]))
    bonded = np.bincount(first[is_bond], None, len(atoms))
    is_full = np.isin(symbols, SATURABLE) & (bonded > 3)
    is_kept = is_wanted & ~is_full
    if not is_kept.any():
        raise ValueError(
            f"there is no pi system of {', '.join(wanted)}; it has "
            f"{_left_out(symbols, is_wanted, is_kept)}"
        )
    if not is_kept.all():
        notes.append(f"atoms left out: {_left_out(symbols, is_wanted, is_kept)}")
    require_few_sites(int(is_kept.sum()))
    is_hop &= is_kept[first] & is_kept[second]
    pairs = np.stack([first, second])[:, is_hop]
    if np.unique(pairs, axis=1).size < pairs.size:
        notes.append("the cell is so small that bonds coincide and add up; cells repeats it")
    values = [hopping(float(each)) if callable(hopping) else hopping for each in distances[is_hop]]
    kappa, site_of = no_bonds(int(is_kept.sum())), np.cumsum(is_kept) - 1
    values = [_checks.real_number(each, "hopping") for each in values]
    np.add.at(kappa, tuple(site_of[pairs]), values)
    if len(kappa) > 1 and not kappa.any():
        raise ValueError("no two atoms are bonded: lengths must be in angstrom, or give a cutoff")
    notes += [note.split(" (")[0] for note in isolated_sites(kappa)]
    kappa, periods = (kappa + kappa.T) / 2, atoms.cell.array[atoms.pbc]
    strides = np.maximum(vectors[is_hop] @ first_axis(periods), 0) * (pairs[0] != pairs[1])
    forward = coo_array((strides * values, tuple(site_of[pairs[::-1]])), kappa.shape)
    known = periods if len(periods) else None
    kinds = list(zip(symbols[is_kept].tolist(), bonded[is_kept].tolist(), strict=True))
    lattice = Lattice("", kappa, atoms.positions[is_kept], periods=known, _atoms=kinds)
    return with_currents(lattice, forward)
