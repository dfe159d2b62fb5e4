"""Lattices with hopping 1 between nearest neighbours at distance 1, and a reader for files.

Where a torus is so small that two bonds join the same sites, their hoppings add, so that Bloch's
formula for the levels holds. A bond from a site to itself is left out.
"""

import itertools
import math

import numpy as np

from . import _checks
from ._checks import Array
from ._lattices.cells import crystal
from ._lattices.crystals import chain, cubic, honeycomb, kagome, lieb, square, triangular
from ._lattices.files import load
from ._lattices.lattice import Lattice, no_bonds

__all__ = [
    "Lattice",
    "c60",
    "chain",
    "corannulene",
    "crystal",
    "cubic",
    "honeycomb",
    "kagome",
    "lieb",
    "load",
    "nanotube",
    "perylene",
    "square",
    "triangular",
]

_Cell = tuple[int, int]

# The triangular lattice of hexagons, as complex numbers.
_A1, _A2 = math.sqrt(3), math.sqrt(3) * np.exp(1j * math.pi / 3)


def _in_plane(points: Array) -> Array:
    return np.column_stack([points.real, points.imag, np.zeros(len(points))])


def _molecule(name: str, positions: Array) -> Lattice:
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return Lattice(name, ((distances > 0) & (distances < 1.01)).astype(float), positions)


def _wrapped_honeycomb(first: _Cell, second: _Cell) -> tuple[Array, Array]:
    """Hopping and points of the honeycomb with two periods, given in cells."""
    area = first[0] * second[1] - first[1] * second[0]
    kappa = no_bonds(2 * abs(area))

    def wrap(i: int, j: int) -> _Cell:
        along_first = (i * second[1] - j * second[0]) // area
        along_second = (j * first[0] - i * first[1]) // area
        return (
            i - along_first * first[0] - along_second * second[0],
            j - along_first * first[1] - along_second * second[1],
        )

    # These two ranges hold one cell of each class, by Hermite's normal form of the periods.
    rows = math.gcd(first[0], second[0])
    cells = sorted(wrap(i, j) for i in range(rows) for j in range(abs(area) // rows))
    number = {cell: index for index, cell in enumerate(cells)}
    for (i, j), index in number.items():
        for neighbour in ((i, j), (i - 1, j), (i, j - 1)):
            kappa[2 * index, 2 * number[wrap(*neighbour)] + 1] += 1
    corners = np.array([i * _A1 + j * _A2 for i, j in cells])
    return kappa + kappa.T, (corners[:, None] + [0, (_A1 + _A2) / 3]).ravel()


def nanotube(n: int, m: int, cells: int = 1) -> Lattice:
    """Return the (n, m) carbon nanotube, periodic along its axis after `cells` unit cells.

    Examples
    --------
    >>> len(nanotube(10, 2).kappa)
    248
    """
    n, m = _checks.integer(n, "n"), _checks.integer(m, "m", low=0)
    cells = _checks.integer(cells, "cells")
    divisor = math.gcd(2 * m + n, 2 * n + m)
    axis = (-cells * (2 * m + n) // divisor, cells * (2 * n + m) // divisor)
    kappa, points = _wrapped_honeycomb((n, m), axis)
    around = n * _A1 + m * _A2
    unrolled = points * abs(around) / around
    radius = abs(around) / (2 * math.pi)
    positions = _in_plane(radius * np.exp(1j * unrolled.real / radius))
    positions[:, 2] = unrolled.imag
    periods = np.array([[0, 0, abs(axis[0] * _A1 + axis[1] * _A2)]])
    return Lattice(f"nanotube({n}, {m}, {cells})", kappa, positions, periods=periods)


def perylene() -> Lattice:
    """Return perylene: two naphthalenes, joined by two bonds.

    Examples
    --------
    >>> float(np.linalg.eigvalsh(perylene().kappa)[10].round(6))
    0.347296
    """
    steps, heights = [-1, 1, 0, -2, 2, 0, -2, 2, -1, 1], [0.5] * 2 + [1] * 3 + [2] * 3 + [2.5] * 2
    naphthalene = math.sqrt(3) / 2 * np.array(steps) + 1j * np.array(heights)
    return _molecule("perylene", _in_plane(np.concatenate([naphthalene, naphthalene.conj()])))


def _truncated_icosahedron() -> Array:
    golden = (1 + math.sqrt(5)) / 2
    signs = itertools.product((1, -1), (golden, -golden), range(3))
    corners = np.array([np.roll([0, a, b], turn) for a, b, turn in signs])
    edges = np.argwhere(np.isclose(np.linalg.norm(corners[:, None] - corners, axis=-1), 2))
    # Atoms lie a third of the way along each edge; the first five ring one corner.
    atoms: Array = corners[edges[:, 0]] + corners[edges[:, 1]] / 2
    return atoms


def c60() -> Lattice:
    """Return buckminsterfullerene.

    Examples
    --------
    >>> np.linalg.eigvalsh(c60().kappa)[29:31].round(6)
    array([-0.138564,  0.618034])
    """
    return _molecule("c60", _truncated_icosahedron())


def corannulene() -> Lattice:
    """Return corannulene: a pentagon and the five hexagons around it, shaped as a cap of C60.

    Examples
    --------
    >>> int(corannulene().kappa.sum()) // 2
    25
    """
    atoms = _truncated_icosahedron()
    heights = (atoms @ atoms[:5].mean(axis=0)).round(9)
    return _molecule("corannulene", atoms[np.argsort(-heights, kind="stable")[:20]])
