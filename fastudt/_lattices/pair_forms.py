"""Pairs on bonds, each as a matrix that mixes the nearest neighbours of a site into one orbital."""

import numpy as np

from .. import _checks
from .._checks import Array
from .bonds import hop_vectors
from .lattice import Lattice, first_axis, space_of

PAIRS_ON_BONDS = ("d_wave", "extended_s")
NEAR = 1.1  # the ratio of two lengths that count as equal, where a geometry is a little distorted
# A third site lies between two others if it sees them at a wider angle. Triangles have 60 degrees,
# and the diagonal of any rectangle has 90.
BETWEEN = np.cos(np.radians(75))
STEEP = np.sin(np.radians(45.5))  # a bond that rises more leaves the plane
WEAK = 0.1  # of the strongest hopping: a weaker bond that leaves the plane only couples layers


def nearest_bonds(lattice: Lattice, name: str) -> tuple[Array, Array, Array]:
    """The ends and the unit vector of each hop that no other site lies between."""
    (x, y, vectors), space = hop_vectors(lattice, name), space_of(lattice)
    lengths = np.linalg.norm(vectors, axis=-1)
    lengths[lengths < 1e-9 * lengths.max()] = np.inf  # between orbitals in one place
    images, hops = np.nonzero(lengths < NEAR * lengths.min(axis=0))
    x, y, vectors, lengths = x[hops], y[hops], vectors[images, hops], lengths[images, hops]
    is_nearest = np.ones(len(x), bool)
    for site in np.unique(x):
        own, others = x == site, space.offsets(site)
        others = others[np.linalg.norm(others, axis=1) < lengths[own].max()]
        onward = vectors[own, None] - others
        first, second = np.linalg.norm(others, axis=1), np.linalg.norm(onward, axis=2)
        is_between = -(others * onward).sum(axis=2) < BETWEEN * first * second
        is_between &= np.minimum(first, second) > (NEAR - 1) * lengths[own, None]
        is_nearest[own] = ~is_between.any(axis=1)
    return x[is_nearest], y[is_nearest], (vectors / lengths[:, None])[is_nearest]


def _normal(periods: Array, directions: Array) -> Array:
    """Of the plane of the first two periods, or else of layers stacked along z; zero if neither."""
    along = first_axis(periods)
    normal = np.cross(*periods[:2]) if len(periods) > 1 else np.eye(3)[2] - along[2] * along
    normal = normal / (np.linalg.norm(normal) or 1)
    rises = abs(directions @ normal)
    # A tube or a cage has bonds of every slope.
    is_curved = len(periods) < 2 and ((rises > 0.3) & (rises < 0.95)).any()
    flat = directions[rises < STEEP] @ np.transpose([along, np.cross(normal, along)])
    spans = len(flat) > 1 and np.linalg.matrix_rank(flat, 0.1) == 2
    return np.asarray(normal * (spans and not is_curved))


def _d_wave_factors(directions: Array, along: Array, normal: Array) -> Array:
    """cos 2 theta. A square lattice counts theta from its own bonds, however its periods lie."""
    if not normal.any():
        return np.asarray(2 * (directions @ along) ** 2 - 1)
    angles = np.arctan2(directions @ np.cross(normal, along), directions @ along)
    fourfold = np.exp(4j * angles).mean().round(12) + 0
    return np.asarray(np.cos(2 * angles - np.angle(fourfold) / 2 * (abs(fourfold) > 0.5)))


def _form(kappa: Array, x: Array, y: Array, factors: Array) -> Array:
    form = np.zeros(kappa.shape, np.result_type(kappa, float))
    np.add.at(form, (x, y), factors.round(12) * kappa[x, y] / abs(kappa[x, y]))
    return _checks.narrowed(form / (2 * np.bincount(x).max() ** 0.5))


def pair_form(lattice: Lattice, name: str) -> Array:
    """At [x, y] for nearest neighbours, form factor times phase of kappa, over 2 sqrt(z)."""
    (x, y, directions), periods = nearest_bonds(lattice, name), space_of(lattice).periods
    if not len(x):
        raise ValueError(f"{name} needs hops between nearest neighbours, and this lattice has none")
    normal, sizes = _normal(periods, directions), abs(lattice.kappa[x, y])
    is_kept = abs(directions @ normal) < STEEP
    if name == "d_wave":
        factors = _d_wave_factors(directions[is_kept], first_axis(periods), normal)
    else:
        is_kept |= sizes >= WEAK * sizes.max()
        factors = np.ones(is_kept.sum())
    return _form(lattice.kappa, x[is_kept], y[is_kept], factors)


def form_by_distance(lattice: Lattice, name: str) -> Array:
    """What a run of format version 3 has measured: the shortest bonds, in any direction."""
    x, y, vectors = hop_vectors(lattice, name)
    lengths = np.linalg.norm(vectors, axis=-1)
    images, hops = near = np.nonzero((lengths > 0) & (lengths < NEAR * lengths[lengths > 0].min()))
    cosines = vectors[images, hops] @ first_axis(space_of(lattice).periods) / lengths[near]
    factors = 2 * cosines**2 - 1 if name == "d_wave" else np.ones(len(hops))
    return _form(lattice.kappa, x[hops], y[hops], factors)
