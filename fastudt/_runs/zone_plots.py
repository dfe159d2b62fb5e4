"""Pictures of a crystal's results, over its Brillouin zone and along a path through it."""

import functools
from typing import Any

import numpy as np
import scipy.spatial

from .._checks import Array
from .._lattices.space import neighbourhood
from .._lattices.zone import Zone
from .._optional import require
from ..hubbard._measure.results import Results
from ..hubbard._measure.tables import has_trace
from ..qmc._series.statistics import Estimate

MOST_SPECTRA = 30


def _plane_of_largest(zone: Zone, charge: int, read: Any) -> tuple[Array, float | None]:
    """Its momenta and its height. In three dimensions an order may lie off the plane of zero."""
    momenta, plane = zone.momenta(charge), zone.plane()
    if len(zone.cell) < 3:
        return momenta, None
    values, normal = np.array([read(each).mean for each in momenta]), np.cross(*plane)
    height = momenta[np.argmax(values >= values.max() - 1e-9)] @ normal
    momenta = (momenta + np.outer([-1, 0, 1], zone.reciprocal[2])[:, None]).reshape(-1, 3)
    return momenta[zone.rounded(momenta @ normal - height) == 0], float(
        zone.rounded(height) and height
    )


def _draw_over_zone(
    axes: Any, zone: Zone, charge: int, read: Any, title: str, colours: str
) -> None:
    """A line with errors in one dimension; else each momentum colours the points nearest to it."""
    (momenta, height), plane = _plane_of_largest(zone, charge, read), zone.plane()
    letter, shifts = "qk"[charge], neighbourhood(len(plane)) @ zone.reciprocal[:2]
    momenta = (momenta + shifts[:, None]).reshape(-1, 3)
    axes.set_title(
        title if height is None else rf"{title} at ${letter}_z/\pi$ = {height / np.pi:.3g}"
    )
    if len(plane) == 1:
        momenta = momenta[abs(momenta @ plane[0]) < np.linalg.norm(zone.reciprocal) * 0.500001]
        momenta = momenta[np.argsort(momenta @ plane[0])]
        found: list[Estimate] = [read(each) for each in momenta]
        means, errors = np.transpose([(each.mean, each.error) for each in found])
        axes.errorbar(momenta @ plane[0] / np.pi, means, errors, fmt="o-")
        axes.set(xlabel=rf"${letter}/\pi$")
        return
    corners = zone.outline() @ plane.T / np.pi
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    pixels = np.stack(np.meshgrid(np.linspace(left, right, 401), np.linspace(bottom, top, 401)), -1)
    nearest = scipy.spatial.KDTree(momenta @ plane.T / np.pi).query(pixels)[1]
    used, places = np.unique(nearest, return_inverse=True)
    values = np.array([read(each).mean for each in momenta[used]])[places].reshape(nearest.shape)
    image = axes.imshow(values, colours, origin="lower", extent=(left, right, bottom, top))
    outline = axes.add_patch(
        require("matplotlib.patches").Polygon(corners, fill=False, linewidth=1)
    )
    image.set_clip_path(outline)
    axes.figure.colorbar(image, ax=axes)
    axes.set(xlabel=rf"${letter}_x/\pi$", ylabel=rf"${letter}_y/\pi$", frame_on=False)


def _along_path(zone: Zone) -> tuple[Array, Array, list[str], Array]:
    """The momenta nearest to the path and their distances along it; its names and theirs."""
    names, corners = zone.path()
    marks = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
    distances = np.linspace(0, marks[-1], 300)
    points = np.column_stack([np.interp(distances, marks, part) for part in corners.T])
    momenta = np.array([zone.nearest(point, 1) for point in points])
    misses = np.linalg.norm(momenta - points, axis=1)
    stretches = np.split(
        np.arange(len(points)), 1 + np.flatnonzero(np.diff(momenta, axis=0).any(axis=1))
    )
    closest = np.array([each[misses[each].argmin()] for each in stretches])
    closest = closest[:: -(-len(closest) // MOST_SPECTRA)]
    return momenta[closest], distances[closest], names, marks


def _draw_greens(axes: Any, results: Results, zone: Zone, orbitals: str) -> None:
    names, corners = zone.path()
    points = dict(zip(names, corners, strict=True))
    points["Γ–" + names[-1 if len(names) == 2 else -2]] = corners[-1 if len(names) == 2 else -2] / 2
    for name, point in points.items():
        momentum = zone.nearest(point, 1)
        found = results.correlator("greens", momentum, orbitals=orbitals)
        times = results.parameters["beta"] / results.parameters["nt"] * np.arange(len(found.mean))
        label = name if not zone.rounded(momentum - point).any() else f"near {name}"
        axes.errorbar(times, found.mean, found.error, fmt=".-", linewidth=0.8, label=label)
    axes.set(xlabel=r"$\tau$", title=r"Green's function $G(k, \tau)$", yscale="log")
    axes.legend(frameon=False, ncols=2)


def _draw_bands(axes: Any, results: Results, zone: Zone, orbitals: str) -> None:
    momenta, distances, names, marks = _along_path(zone)
    spectra = [results.spectrum("greens", each, orbitals=orbitals) for each in momenta]
    omega, weights = spectra[0].omega, np.array([each.weight for each in spectra])
    edges = np.concatenate([[0], (distances[1:] + distances[:-1]) / 2, marks[-1:]])
    norm = require("matplotlib.colors").PowerNorm(0.5, 0)
    bounds = np.append(omega, 2 * omega[-1] - omega[-2]) - (omega[1] - omega[0]) / 2
    mesh = axes.pcolormesh(edges, bounds, weights.T, cmap="magma", norm=norm, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes)
    reach = abs(omega[weights.max(axis=0) > 0.01 * weights.max()]).max() * 1.1
    axes.axhline(0, color="white", linewidth=0.6, linestyle="--")
    axes.set_xticks(marks, names)
    misfit = max(each.chi2 for each in spectra)
    axes.set(ylabel=r"$\omega$", ylim=(max(-reach, omega[0]), min(reach, omega[-1])))
    axes.set(
        title=r"spectral function $A(k, \omega)$",
        xlabel=rf"maximum entropy, $\chi^2 \leq$ {misfit:.2g}",
    )


def draw_crystal(panels: Any, results: Results, zone: Zone) -> None:
    """Equal times on the first two axes, and G(k, tau) with its spectrum on any others.

    All are traces over the orbitals, since in their sum a band or an order can cancel.
    """
    spin = functools.partial(results.structure_factor, "spin", orbitals="trace")
    filled = functools.partial(results.occupation, orbitals="trace")
    _draw_over_zone(panels[0], zone, 0, spin, "spin structure factor $S(q)$", "inferno")
    _draw_over_zone(panels[1], zone, 1, filled, "occupation $n(k)$", "RdBu_r")
    traced = [*panels[:2]] if results._sites.sublattices.any() else []
    if len(panels) > 2:
        orbitals = "trace" if has_trace(results, "greens") else "sum"
        _draw_greens(panels[2], results, zone, orbitals)
        _draw_bands(panels[3], results, zone, orbitals)
        traced += [*panels[2:]] * (orbitals == "trace")
    for axes in traced:
        axes.set_title(f"{axes.get_title()}, mean of orbitals")
