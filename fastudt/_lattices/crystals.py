"""Lattices that repeat a cell, with their boundaries, second neighbours and phases."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from scipy.sparse import coo_array

from .. import _checks
from .._checks import Array
from .lattice import Lattice, first_axis, no_bonds, with_currents

ROOT_3 = math.sqrt(3)


class Options(TypedDict, total=False):
    t2: float
    twist: float | Sequence[float]
    flux: float


class Cell(NamedTuple):
    vectors: Any  # (axes, axes)
    sites: Any  # (sites, axes), in units of the vectors
    heights: Any = 0.0  # (sites, 3): the part of their places that the vectors do not reach


_CHAIN, _SQUARE, _CUBIC = (Cell(np.eye(axes), np.zeros((1, axes))) for axes in (1, 2, 3))
_TRIANGULAR = Cell(np.array([[1, 0], [0.5, ROOT_3 / 2]]), np.zeros((1, 2)))
_HONEYCOMB = Cell(ROOT_3 * _TRIANGULAR.vectors, np.array([[0, 0], [1, 1]]) / 3)
_KAGOME = Cell(2 * _TRIANGULAR.vectors, np.array([[0, 0], [0.5, 0], [0, 0.5]]))
_LIEB = Cell(2 * _SQUARE.vectors, _KAGOME.sites)
Boundary = bool | Sequence[bool]
Hop = tuple[
    int, int, Array, Any
]  # from a site of the cell to one in a shifted cell, and the hopping


def _for_each_axis(value: Any, axes: int, name: str) -> list[Any]:
    values = [value] * axes if np.ndim(value) == 0 else list(value)
    if len(values) != axes:
        raise ValueError(f"{name} must be one value, or one for each of {axes} axes, got {value!r}")
    return values


def _hops(cell: Cell, second: float) -> list[Hop]:
    shifts = np.array(list(itertools.product(range(-2, 3), repeat=len(cell.vectors))))
    pairs = list(itertools.product(range(len(cell.sites)), range(len(cell.sites)), shifts))
    steps = np.array([shift + cell.sites[end] - cell.sites[start] for start, end, shift in pairs])
    shells = np.unique(np.linalg.norm(steps @ cell.vectors, axis=1).round(6), return_inverse=True)
    hoppings = [{1: 1.0, 2: second}.get(shell, 0.0) for shell in shells[1]]
    return [(a, b, shift, t) for (a, b, shift), t in zip(pairs, hoppings, strict=True) if t]


def _turn(angles: Array) -> Array:
    """exp(i angles), exact at the multiples of a right angle."""
    quarters = np.rint(angles / (np.pi / 2))
    exact = np.array([1, 1j, -1, -1j])[(quarters % 4).astype(int)]
    return np.where(abs(angles - quarters * np.pi / 2) < 1e-12, exact, np.exp(1j * angles))


def _phases(options: Options, sizes: list[int], wraps: Array) -> tuple[Array, float]:
    """The twist of each axis, and the flux."""
    given = options.get("twist", 0.0)
    twists = np.array(
        [_checks.real_number(each, "twist") for each in _for_each_axis(given, len(sizes), "twist")]
    )
    rings = wraps & np.greater(sizes, 1)
    if twists[~rings].any() and (np.ndim(given) or not rings.any()):
        raise ValueError("twist needs an axis that is periodic and closes into a ring")
    flux = _checks.real_number(options.get("flux", 0.0), "flux")
    if flux and len(sizes) == 1:
        raise ValueError("a chain has no area for a flux; twist is the phase around its ring")
    if flux and wraps[:2].all():
        area = sizes[0] * sizes[1]
        if abs(flux * area - round(flux * area)) > 1e-4:
            raise ValueError(f"flux must be a multiple of 1/{area} on this torus, got {flux:g}")
        flux = round(flux * area) / area
    return twists * rings, flux


def build(
    name: str, cell: Cell, hops: list[Hop], sizes: list[int], periodic: Any, options: Options
) -> Lattice:
    """Each hop is listed in both directions."""
    if unknown := set(options) - set(Options.__annotations__):
        raise TypeError(f"{name} got an unexpected keyword argument {unknown.pop()!r}")
    wraps = np.array(_for_each_axis(periodic, len(sizes), "periodic"))
    if wraps.dtype.kind in "US":
        raise TypeError(f"periodic must be True or False, got {periodic!r}")
    wraps, count = wraps.astype(bool), len(cell.sites)
    twists, flux = _phases(options, sizes, wraps)
    has_phases = bool(flux or twists.any() or any(hop[3].imag for hop in hops))
    kappa = no_bonds(count * math.prod(sizes), complex if has_phases else float)
    cells = np.indices(sizes).reshape(len(sizes), -1).T
    vectors = np.pad(cell.vectors, [(0, 0), (0, 3 - cell.vectors.shape[1])])
    periods, forward = (vectors.T * sizes).T[wraps], coo_array(kappa.shape)
    for start, end, shift, hopping in hops:
        laps, targets = np.divmod(cells + shift, sizes)
        angles = laps @ twists
        if flux:  # in Landau's gauge, which a lap around the first axis changes
            here, there = cells + cell.sites[start], cells + shift + cell.sites[end]
            area = (here + there)[:, 0] / 2 * (there - here)[:, 1]
            angles += 2 * np.pi * flux * (area - laps[:, 0] * sizes[0] * there[:, 1])
        rows = count * np.ravel_multi_index(tuple(targets.T), sizes) + end
        columns = count * np.arange(len(cells)) + start
        kept = ~laps[:, ~wraps].any(axis=1) & ((rows != columns) | (not shift.any()))
        values = hopping * (_turn(angles[kept]) if has_phases else np.ones(kept.sum()))
        kappa[rows[kept], columns[kept]] += values
        stride = (shift + cell.sites[end] - cell.sites[start]) @ vectors @ first_axis(periods)
        if stride > 1e-9:
            forward = forward + coo_array(
                (stride * values, (rows[kept], columns[kept])), kappa.shape
            )
    if has_phases:
        kappa = _checks.narrowed((kappa + kappa.conj().T) / 2)
    positions = ((cells[:, None] + cell.sites) @ vectors + cell.heights).reshape(-1, 3)
    extras = "".join(f", {key} {value}" for key, value in options.items())
    if not wraps.any():
        return with_currents(Lattice(name + extras, kappa, positions, orbitals=count), forward)
    twists = twists[wraps] + (np.nan if flux else 0)
    crystal = Lattice(name + extras, kappa, positions, None, count, periods, twists)
    return with_currents(crystal, forward)


def _of_neighbours(
    name: str, cell: Cell, sizes: list[int], periodic: Any, options: Options
) -> Lattice:
    hops = _hops(cell, _checks.real_number(options.get("t2", 0), "t2"))
    return build(name, cell, hops, sizes, periodic, options)


def _prefix(periodic: Any) -> str:
    return "" if np.all(periodic) else "partly open " if np.any(periodic) else "open "


def _named(kind: str, cell: Cell, sides: list[Any], periodic: Any, options: Options) -> Lattice:
    sizes = [
        _checks.integer(sides[0] if side is None else side, name)
        for side, name in zip(sides, ("width", "height", "depth"), strict=False)
    ]
    name = f"{_prefix(periodic)}{kind}({', '.join(map(str, sizes))})"
    return _of_neighbours(name, cell, sizes, periodic, options)


def chain(length: int, periodic: bool = True, **options: Unpack[Options]) -> Lattice:
    """Return a ring, or an open chain. Two sites have one bond either way.

    The options are those of `square`.

    Examples
    --------
    >>> np.linalg.eigvalsh(chain(3).kappa).round(12)
    array([-1., -1.,  2.])
    """
    length = _checks.integer(length, "length")
    name = f"{_prefix(periodic)}chain({length})"
    return _of_neighbours(name, _CHAIN, [length], length > 2 and periodic, options)


def square(
    width: int, height: int | None = None, *, periodic: Boundary = True, **options: Unpack[Options]
) -> Lattice:
    """Return the square lattice.

    Parameters
    ----------
    width, height : int
        In cells; `height` defaults to `width`.
    periodic : bool, or one for each axis
    t2 : float
        The entry of kappa between second neighbours.
    twist : float, or one for each axis
        The phase, in radians, of a hop forward across a periodic boundary.
    flux : float
        Magnetic flux quanta through each cell. A torus must hold a whole number.

    Examples
    --------
    >>> square(4, periodic=(True, False), t2=-0.25).kappa[0].sum().item()
    2.5
    """
    return _named("square", _SQUARE, [width, height], periodic, options)


def triangular(
    width: int, height: int | None = None, *, periodic: Boundary = True, **options: Unpack[Options]
) -> Lattice:
    """Return the triangular lattice. The arguments are those of `square`."""
    return _named("triangular", _TRIANGULAR, [width, height], periodic, options)


def honeycomb(
    width: int, height: int | None = None, *, periodic: Boundary = True, **options: Unpack[Options]
) -> Lattice:
    """Return the honeycomb, with two sites in a cell. The arguments are those of `square`.

    Examples
    --------
    >>> np.linalg.eigvalsh(honeycomb(1, 2).kappa).round(12)
    array([-3., -1.,  1.,  3.])
    """
    return _named("honeycomb", _HONEYCOMB, [width, height], periodic, options)


def kagome(
    width: int, height: int | None = None, *, periodic: Boundary = True, **options: Unpack[Options]
) -> Lattice:
    """Return the kagome lattice, with three sites a cell. The arguments are those of `square`."""
    return _named("kagome", _KAGOME, [width, height], periodic, options)


def lieb(
    width: int, height: int | None = None, *, periodic: Boundary = True, **options: Unpack[Options]
) -> Lattice:
    """Return Lieb's lattice: a corner and two edges a cell. The arguments are those of `square`."""
    return _named("lieb", _LIEB, [width, height], periodic, options)


def cubic(
    width: int,
    height: int | None = None,
    depth: int | None = None,
    *,
    periodic: Boundary = True,
    **options: Unpack[Options],
) -> Lattice:
    """Return the simple cubic lattice. The arguments are those of `square`, with flux along z."""
    return _named("cubic", _CUBIC, [width, height, depth], periodic, options)
