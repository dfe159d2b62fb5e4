"""The type that every builder and reader returns."""

import functools
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from .. import _checks
from .._checks import Array
from .._resources import require_memory
from .space import Space
from .zone import Zone

MOST_SITES = 10_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """A named hopping matrix.

    Attributes
    ----------
    name : str
    kappa : ndarray, shape (nx, nx)
    positions : ndarray, shape (nx, 3)
        All zero if they are not known.
    parameters : dict or None
        Those of ``u``, ``beta``, ``nt`` and ``mu`` that its file gave.
    orbitals : int or None
        The sites in one cell of a crystal, which are numbered cell by cell.
    periods : ndarray, shape (axes, 3), or None
        The vectors after which the lattice closes on itself.
    twists : ndarray, shape (axes,), or None
        The phase of a hop forward across each period; NaN in a magnetic flux.
    """

    __module__ = "fastudt.lattices"

    name: str
    kappa: Array
    positions: Array
    parameters: dict[str, Any] | None = None
    orbitals: int | None = None
    periods: Array | None = None
    twists: Array | None = None
    # Where bonds may coincide, a builder knows more than kappa tells: see with_currents.
    _forward: tuple[Any, ...] | None = field(default=None, repr=False)
    # Of a geometry: each site's element, and the number of atoms that are bonded to it.
    _atoms: list[tuple[str, int]] | None = field(default=None, repr=False)
    # If the positions only count cells: what its file did not tell, and those positions.
    _lack: tuple[str, Array] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_space"}

    @functools.cached_property
    def _space(self) -> Space:
        nx = len(self.kappa)
        labels = np.arange(nx) % (self.orbitals or nx)
        periods = in_space(np.zeros((0, 3)) if self.periods is None else self.periods, "periods")
        if np.linalg.matrix_rank(np.pad(periods, [(0, 1), (0, 0)])) < len(periods):
            raise ValueError("periods must be independent vectors")
        return Space(self.kappa, in_space(self.positions, "positions"), periods, labels)

    @property
    def cell(self) -> Array:
        """The shortest independent translations, of shape (axes, 3).

        Examples
        --------
        >>> Lattice("ring", np.ones((3, 3)), [[0], [2], [4]], periods=[[6]]).cell
        array([[2., 0., 0.]])
        """
        return self._space.cell.copy()

    @property
    def translations(self) -> Array:
        """For each cell, the site to which a shift by it takes each site: (cells, nx)."""
        return self._space.translations()

    @property
    def point_group(self) -> Array:
        """The rotations and reflections that keep the sites and the sizes of the hoppings.

        They have the shape (order, 3, 3), and leave alone a direction in which the lattice is flat.
        """
        require_distances(self, "the point group")
        return self._space.point_group()

    @property
    def momenta(self) -> Array:
        """Those of a particle in the first Brillouin zone, of shape (cells, 3)."""
        return zone_of(self).momenta(1)

    @classmethod
    def from_edges(
        cls,
        edges: ArrayLike,
        weights: ArrayLike = 1.0,
        *,
        sites: int | None = None,
        name: str = "edges",
    ) -> "Lattice":
        """Set ``kappa[i, j]`` to each weight, and ``kappa[j, i]`` to its conjugate.

        Parameters
        ----------
        edges : iterable of (i, j) or (i, j, weight)
            Sites count from 0. A bond that is given again counts once, and warns.
        weights : number or array_like, shape (edges,)
            For edges that have none of their own.
        sites : int, optional
            By default one more than the highest. Sites without bonds then warn.
        name : str

        Examples
        --------
        >>> Lattice.from_edges([(0, 1), (1, 2)], [1, 0.5]).kappa[1]
        array([1. , 0. , 0.5])
        """
        rows = edges if isinstance(edges, np.ndarray) else list(edges)  # type: ignore[arg-type]
        table = _checks.numeric_array(rows, "edges")
        if table.ndim != 2 or table.shape[1] not in (2, 3) or not len(table):
            raise ValueError(f"edges must have shape (edges, 2 or 3), got {table.shape}")
        values = _checks.numeric_array(weights, "weights")
        if values.ndim:
            _checks.require_shape(values.shape, (len(table),), "weights", "(edges,)")
        if table.shape[1] == 3 and (values != 1).any():
            raise ValueError("the edges have weights already; leave weights out")
        values = table[:, 2] if table.shape[1] == 3 else np.broadcast_to(values, len(table))
        _checks.require_finite(values, "weights")
        count = None if sites is None else _checks.integer(sites, "sites", 1, MOST_SITES)
        notes: list[str] = []
        places = [f"edges[{index}]" for index in range(len(table))]
        kappa = from_bonds(table[:, :2], values, count, places, notes)
        for note in notes + (isolated_sites(kappa) if sites is None else []):
            warnings.warn(note, stacklevel=2)
        return cls(name, kappa, np.zeros((len(kappa), 3)))


def in_space(vectors: ArrayLike, name: str) -> Array:
    array = _checks.narrowed(_checks.numeric_array(vectors, name))
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] > 3 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be real vectors of up to three entries, got {array.shape}")
    _checks.require_finite(array, name)
    return np.pad(array, [(0, 0), (0, 3 - array.shape[1])])


def space_of(lattice: Lattice) -> Space:
    return lattice._space


def with_currents(lattice: Lattice, forward: Any) -> Lattice:
    """See bonds.forward_hops. They hold for this kappa and these positions only."""
    known = (coo_array(lattice.kappa), coo_array(forward), lattice.positions.copy())
    return replace(lattice, _forward=known)


def lack_of(lattice: Lattice) -> str | None:
    """Why its distances mean nothing, unless it has been given other positions since."""
    reason, positions = lattice._lack or (None, lattice.positions)
    return reason if np.array_equal(positions, lattice.positions) else None


def require_distances(lattice: Lattice, user: str) -> None:
    if lack := lack_of(lattice):
        raise ValueError(f"{user} needs the distances in {lattice.name}, but {lack}")


def zone_of(lattice: Lattice) -> Zone:
    space = lattice._space
    twists = np.zeros(len(space.periods)) if lattice.twists is None else np.asarray(lattice.twists)
    _checks.require_shape(twists.shape, space.periods.shape[:1], "twists", "(axes,)")
    return Zone(space.periods, twists, space.cell)


def first_axis(periods: Array) -> Array:
    """The direction of currents: that of the first period, or else x."""
    return np.asarray(periods[0] / np.linalg.norm(periods[0]) if len(periods) else np.eye(3)[0])


def no_bonds(nx: int, dtype: Any = float) -> Array:
    require_memory(np.dtype(dtype).itemsize * nx * nx, f"a lattice of {nx} sites")
    require_few_sites(nx)
    return np.zeros((nx, nx), dtype)


def require_few_sites(count: int) -> None:
    if count > MOST_SITES:
        raise ValueError(
            f"there would be {count:,} sites, but a lattice has at most {MOST_SITES:,}"
        )


def listed(items: list[Any], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def from_bonds(
    ends: Array, weights: Array, count: int | None, places: list[str], notes: list[str]
) -> Array:
    """`places` name the bonds in messages."""
    bonds: dict[tuple[int, int], complex] = {}
    repeats, limit = [], count or MOST_SITES
    for pair, weight, place in zip(ends.tolist(), weights.tolist(), places, strict=True):
        for end in pair:
            if end.imag or not 0 <= end.real < limit or end.real % 1:
                shown = end if end.imag else end.real
                raise ValueError(
                    f"{place}: a site must be a whole number from 0 to {limit - 1}, got {shown:g}"
                )
        first, second = (int(end.real) for end in pair)
        if first == second and weight.imag:
            raise ValueError(f"{place}: the energy of site {first} must be real, got {weight}")
        key = (min(first, second), max(first, second))
        value = weight if first <= second else weight.conjugate()
        if key in bonds:
            repeats.append(key)
        if bonds.setdefault(key, value) != value:
            raise ValueError(f"{place}: the bond {key} has had the weight {bonds[key]} before")
    if repeats:
        notes.append(f"bonds that are listed again count once: {listed(repeats)}")
    if loops := [low for low, high in bonds if low == high]:
        notes.append(f"a bond from a site to itself sets kappa's diagonal: {listed(loops)}")
    kappa = no_bonds(count or max(high for _, high in bonds) + 1, weights.dtype)
    for (low, high), value in bonds.items():
        kappa[high, low], kappa[low, high] = value.conjugate(), value
    return _checks.narrowed(kappa)


def isolated_sites(kappa: Array) -> list[str]:
    """A note, if there are any."""
    alone = np.flatnonzero(np.count_nonzero(kappa, axis=1) == (kappa.diagonal() != 0)).tolist()
    if not alone or len(kappa) == 1:
        return []
    cause = "sites count from 0, not from 1" if alone == [0] else "is an index mistyped?"
    return [f"of {len(kappa)} sites, these are isolated, with no bonds: {listed(alone)} ({cause})"]


def cell_counts(cells: Any) -> tuple[int, int, int]:
    counts = [_checks.integer(each, "cells") for each in np.array(cells, object, ndmin=1)]
    if not 2 <= len(counts) <= 3:
        raise ValueError(f"cells must be (a, b) or (a, b, c), got {cells!r}")
    return counts[0], counts[1], counts[2] if len(counts) == 3 else 1
