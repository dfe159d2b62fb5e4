"""The vectors of the hops, and the currents along them."""

import numpy as np
from scipy.sparse import coo_array

from .. import _checks
from .._checks import Array
from .lattice import Lattice, first_axis, require_distances, space_of

LONGEST_OPEN = 2.5  # a longer bond of a lattice with no periods may well cross a boundary


def hop_vectors(lattice: Lattice, name: str) -> tuple[Array, Array, Array]:
    """For each hop from x to y: x, y, and along a first axis the vectors to the images of y."""
    require_distances(lattice, name)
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
    return x, y, vectors


def _known_to_builder(lattice: Lattice) -> Array | None:
    """Unless the hoppings or the positions have been changed since."""
    if lattice._forward is None:
        return None
    kappa, forward, *positions = lattice._forward  # an early pickle has no positions
    is_same = all(np.array_equal(each, lattice.positions) for each in positions)
    is_same &= np.array_equal(coo_array(kappa).toarray(), lattice.kappa)
    return np.asarray(forward.toarray()) if is_same else None


def forward_hops(lattice: Lattice) -> Array:
    """At [y, x], kappa[y, x] times how far the hop from x to y leads along the first axis."""
    require_distances(lattice, "current")
    if (known := _known_to_builder(lattice)) is not None:
        return _checks.narrowed(known)
    x, y, vectors = hop_vectors(lattice, "current")
    lengths = np.linalg.norm(vectors, axis=-1)
    is_shortest = lengths <= lengths.min(axis=0) * (1 + 1e-6)
    strides = vectors @ first_axis(space_of(lattice).periods)
    strides *= is_shortest & (strides > 1e-9 * lengths)
    forward = np.zeros(np.shape(lattice.kappa), np.result_type(lattice.kappa, float))
    forward[y, x] = lattice.kappa[y, x] * strides.sum(axis=0) / is_shortest.sum(axis=0)
    return _checks.narrowed(forward)
