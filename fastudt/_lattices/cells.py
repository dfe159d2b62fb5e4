"""A lattice from a cell that its user describes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .crystals import Boundary, Cell, Hop, Options, build
from .lattice import Lattice, in_space


def _hop(given: Any, name: str, orbitals: int, axes: int) -> Hop:
    if not isinstance(given, Sequence) or len(given) != 4:
        raise ValueError(f"{name} must be (start, end, shift, hopping), got {given!r}")
    start, end = (_checks.integer(a, f"an orbital of {name}", 0, orbitals - 1) for a in given[:2])
    steps = np.array(given[2], object, ndmin=1)
    _checks.require_shape(steps.shape, (axes,), f"the shift of {name}", "(axes,)")
    shift = np.array([_checks.integer(a, f"the shift of {name}", -(10**6), 10**6) for a in steps])
    hopping = _checks.numeric_array(given[3], f"the hopping of {name}")
    if hopping.ndim or not np.isfinite(hopping):
        raise ValueError(f"the hopping of {name} must be a finite number, got {given[3]!r}")
    return start, end, shift, hopping.item() if hopping.imag else hopping.real.item()


def _both_ways(hops: Iterable[Any], orbitals: int, axes: int) -> list[Hop]:
    found: dict[tuple[int, ...], Hop] = {}
    for index, given in enumerate(hops):
        start, end, shift, hopping = hop = _hop(given, f"hops[{index}]", orbitals, axes)
        there, back = (start, end, *shift), (end, start, *-shift)
        if there in found:
            raise ValueError(f"hops[{index}] repeats a bond: list each once, in one direction")
        if there == back and hopping.imag:
            raise ValueError(f"hops[{index}] stays on its site, so its hopping must be real")
        found |= {back: (end, start, -shift, hopping.conjugate()), there: hop}
    return list(found.values())


def crystal(
    vectors: ArrayLike,
    orbitals: ArrayLike,
    hops: Iterable[Any],
    cells: int | Sequence[int],
    periodic: Boundary = True,
    *,
    twist: float | Sequence[float] = 0.0,
    name: str = "crystal",
) -> Lattice:
    """Return the lattice that repeats one cell. Its sites are numbered cell by cell.

    Parameters
    ----------
    vectors : array_like, shape (axes, d)
        From a cell to its neighbours, with d up to 3.
    orbitals : array_like, shape (orbitals, d)
        The Cartesian places of the sites in a cell. Several may share a place.
    hops : iterable of (start, end, shift, hopping)
        From the orbital `start` to the orbital `end` of the cell that is `shift` vectors away. That
        is the term ``-hopping c+_end c_start``, and its conjugate is added. A hop from an orbital
        to itself with no shift is minus its energy.
    cells : int, or one for each axis
    periodic : bool, or one for each axis
    twist : float, or one for each axis
        The phase of a hop forward across the boundary.
    name : str

    Examples
    --------
    A square bilayer:

    >>> in_layers = [(a, a, shift, 1) for a in (0, 1) for shift in ((1, 0), (0, 1))]
    >>> hops = [*in_layers, (0, 1, (0, 0), 0.5)]
    >>> crystal([[1, 0], [0, 1]], [[0, 0, 0], [0, 0, 1]], hops, 4).kappa.shape
    (32, 32)
    """
    basis, places = in_space(vectors, "vectors"), in_space(orbitals, "orbitals")
    if not len(basis) or np.linalg.matrix_rank(basis) < len(basis):
        raise ValueError("vectors must be one to three independent vectors")
    if not len(places):
        raise ValueError("a cell needs at least one orbital")
    counts = np.array([cells] * len(basis) if np.ndim(cells) == 0 else cells, object)
    _checks.require_shape(counts.shape, (len(basis),), "cells", "(axes,)")
    sizes = [_checks.integer(each, "cells") for each in counts]
    fractions = places @ np.linalg.pinv(basis)
    cell = Cell(basis, fractions, places - fractions @ basis)
    options: Options = {"twist": twist} if np.any(twist) else {}
    label = f"{name}({', '.join(map(str, sizes))})"
    return build(label, cell, _both_ways(hops, len(places), len(basis)), sizes, periodic, options)
