"""The subcommand `lattice`: what was read, before hours are spent on it."""

from pathlib import Path

import numpy as np
import scipy.sparse.csgraph

from .._checks import Array
from .._lattices.lattice import Lattice, lack_of, space_of
from .._optional import require
from .._sublattices import is_bipartite, sublattice_signs

SHOWN_LEVELS = 24


def _span(values: Array) -> str:
    low, high = (f"{value + 0:.6g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _levels(energies: Array) -> list[str]:
    """With their degeneracies. Of many, only the ends and the middle."""
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-7)
    counts = np.diff(starts, append=len(energies))
    lines = [
        f"  {energies[start].round(6) + 0:10.6f}{f'  x{count}' if count > 1 else ''}"
        for start, count in zip(starts, counts, strict=True)
    ]
    if len(lines) <= SHOWN_LEVELS:
        return lines
    middle = min(max(int(np.searchsorted(starts, len(energies) // 2)), 10), len(lines) - 10)
    return [*lines[:4], "  ...", *lines[middle - 6 : middle + 6], "  ...", *lines[-4:]]


def describe(lattice: Lattice) -> str:
    kappa, nx = lattice.kappa, len(lattice.kappa)
    hops = kappa - np.diag(kappa.diagonal())
    bonds, signs = hops[np.triu(hops) != 0], sublattice_signs(hops)
    energies = np.linalg.eigvalsh(-kappa)
    facts = {"lattice": lattice.name, "sites": str(nx), "bonds": str(len(bonds))}
    facts["neighbours"] = _span(np.count_nonzero(hops, axis=1))
    if len(bonds):
        is_complex = np.iscomplexobj(bonds)
        facts["hopping"] = f"complex, of size {_span(abs(bonds))}" if is_complex else _span(bonds)
    if kappa.diagonal().any():
        facts["site energies"] = _span(-kappa.diagonal().real)
    sides = f"yes, {np.sum(signs > 0)} + {np.sum(signs < 0)} sites"
    facts["bipartite"] = sides if is_bipartite(hops) else "no"
    if (pieces := scipy.sparse.csgraph.connected_components(hops != 0)[0]) > 1:
        facts["pieces"] = f"{pieces}, with no bond between them"
    if lattice.periods is not None:
        cells = nx // (space_of(lattice).orbital_of.max() + 1)
        facts["cells"] = f"{cells}, with periods along {len(lattice.cell)} axes"
    if lack := lack_of(lattice):
        facts["distances"] = f"none, as {lack}"
    elif lattice.positions.any():
        facts["point group"] = f"of order {len(lattice.point_group)}"
    gap = 0 if nx % 2 else energies[nx // 2] - energies[nx // 2 - 1]
    facts["gap"] = f"{gap:.6f} at half filling"
    if lattice.parameters:
        facts["parameters"] = ", ".join(f"{k} = {v:g}" for k, v in lattice.parameters.items())
    lines = [f"{name:15}{value}" for name, value in facts.items()]
    return "\n".join([*lines, "levels, as energies: the eigenvalues of -kappa", *_levels(energies)])


def _layout(lattice: Lattice, is_bond: Array) -> Array:
    """Points in a plane: the broadest view, or else distances that follow those along bonds."""
    points = lattice.positions - lattice.positions.mean(axis=0)
    if not points[:, 2].any() and points.any():
        return np.asarray(points[:, :2])
    if not points.any():
        steps = scipy.sparse.csgraph.shortest_path(is_bond, unweighted=True)
        squares = np.minimum(steps, steps[np.isfinite(steps)].max() + 2) ** 2
        squares -= squares.mean(axis=0)
        sizes, axes = np.linalg.eigh(squares.mean(axis=1)[:, None] - squares)
        points = np.pad(axes[:, -3:] * np.sqrt(abs(sizes[-3:])), [(0, 0), (0, 2)])
    return np.asarray(points @ np.linalg.eigh(points.T @ points)[1][:, :-3:-1])


def draw(lattice: Lattice, path: Path) -> None:
    hops, nx = lattice.kappa - np.diag(lattice.kappa.diagonal()), len(lattice.kappa)
    figure = require("matplotlib.figure").Figure(figsize=(10, 5.5), layout="constrained")
    picture, spectrum = figure.subplots(1, 2, width_ratios=(2, 1))
    points, pairs = _layout(lattice, hops != 0), np.argwhere(np.triu(hops))
    if len(pairs):
        lengths = np.linalg.norm(np.diff(points[pairs], axis=1), axis=2).ravel()
        widths = 2 * abs(hops[*pairs.T]) / abs(hops).max()
        # Bonds across a periodic boundary would hide the rest.
        is_long = lengths > 1.9 * np.median(lengths)
        lines = require("matplotlib.collections").LineCollection
        for chosen, shade in ((is_long, "0.85"), (~is_long, "0.3")):
            picture.add_collection(lines(points[pairs[chosen]], colors=shade, lw=widths[chosen]))
    sides = sublattice_signs(hops) < 0 if is_bipartite(hops) else np.zeros(nx)
    picture.scatter(*points.T, min(8000 / nx, 250), np.where(sides, "C1", "C9"), zorder=3)
    for site, point in enumerate(points if nx <= 100 else []):
        picture.annotate(str(site), point, ha="center", va="center", size=6 if nx > 40 else 8)
    picture.set_title(lattice.name, parse_math=False)
    picture.set_aspect("equal", "datalim")
    picture.set_axis_off()
    spectrum.plot(np.linalg.eigvalsh(-lattice.kappa), ".")
    spectrum.set(xlabel="level", ylabel="energy")
    figure.savefig(path, dpi=120)
