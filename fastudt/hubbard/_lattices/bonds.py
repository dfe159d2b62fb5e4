"""Operators on bonds, each as a matrix that mixes the neighbours of a site into one orbital."""

import numpy as np

from ..._checks import Array
from .lattice import Lattice, first_axis, space_of

NEAR = 1.1  # of the shortest bond: nearest neighbours, where a geometry is a little distorted
LONGEST_OPEN = 2.5  # a longer bond of a lattice with no periods may well cross a boundary


def _nearest_images(lattice: Lattice, name: str) -> tuple[Array, Array, Array, Array]:
    """For each hop from x to y: x, y, its vectors, and which of those are the shortest."""
    x, y = np.nonzero(lattice.kappa - np.diag(lattice.kappa.diagonal()))
    space = space_of(lattice)
    vectors = space.images(space.positions[y] - space.positions[x])
    lengths = np.linalg.norm(vectors, axis=-1)
    if not len(x) or not lengths.any():
        raise ValueError(
            f"{name} needs bonds and the sites' positions: make the Model of a Lattice"
        )
    if lattice.periods is None and lengths.max() > LONGEST_OPEN * np.median(lengths):
        raise ValueError(
            f"{name} needs the direction of each bond, and some seem to cross a boundary whose "
            "period is not known: give the Lattice its periods"
        )
    return x, y, vectors, lengths < lengths.min(axis=0) * (1 + 1e-6) + 1e-12


def forward_hops(lattice: Lattice) -> Array:
    """At [y, x], kappa[y, x] times how far the hop from x to y leads along the first axis."""
    if lattice._forward is not None and np.array_equal(lattice._forward[0], lattice.kappa):
        return np.asarray(lattice._forward[1].toarray())
    x, y, vectors, is_shortest = _nearest_images(lattice, "current")
    strides = np.maximum(vectors @ first_axis(space_of(lattice).periods), 0)
    forward = np.zeros_like(lattice.kappa)
    forward[y, x] = lattice.kappa[y, x] * (strides * is_shortest).sum(0) / is_shortest.sum(0)
    return forward


def pair_form(lattice: Lattice, name: str) -> Array:
    """At [x, y] for nearest neighbours, form factor times phase of kappa, over 2 sqrt(z)."""
    x, y, vectors, _ = _nearest_images(lattice, name)
    lengths = np.linalg.norm(vectors, axis=-1)
    is_near = (lengths > 0) & (lengths < NEAR * lengths[lengths > 0].min())
    cosines = vectors @ first_axis(space_of(lattice).periods) / np.where(is_near, lengths, 1)
    factors = is_near * (2 * cosines**2 - 1 if name == "d_wave" else 1)
    form, hoppings = np.zeros_like(lattice.kappa), lattice.kappa[x, y]
    form[x, y] = factors.sum(axis=0).round(12) * hoppings / abs(hoppings)
    return np.asarray(form / (2 * np.bincount(x, is_near.sum(axis=0)).max() ** 0.5))
