"""Matrices `v` for `Model`: the interaction between the charges of two sites.

On a torus, each pair interacts through its nearest image.
"""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._lattices.lattice import Lattice, require_distances, space_of

__all__ = ["coulomb", "neighbours", "ohno"]

_COULOMB = 14.397  # e**2 / (4 pi epsilon_0) in eV angstrom, as in the literature on PPP
_SAME_SHELL = 1.05  # the ratio of two distances, where a geometry is a little distorted


def _distances(lattice: Lattice) -> Array:
    """Infinite from a site to itself."""
    if not isinstance(lattice, Lattice):
        raise TypeError(f"lattice must be a Lattice, got {type(lattice).__name__}")
    require_distances(lattice, "an interaction between sites")
    space = space_of(lattice)
    rows = [space.images(space.positions - place) for place in space.positions]
    distances = np.array([np.linalg.norm(row, axis=-1).min(axis=0) for row in rows])
    np.fill_diagonal(distances, np.inf)
    if not distances.all():
        raise ValueError(f"the sites of {lattice.name} need positions that differ from each other")
    return np.asarray(np.minimum(distances, distances.T))


def neighbours(lattice: Lattice, *strengths: float) -> Array:
    """Return the first strength between nearest neighbours, the next between second ones, etc.

    Where a torus is so small that two bonds join the same sites, they count once.

    Examples
    --------
    >>> from fastudt.hubbard.lattices import chain
    >>> neighbours(chain(6), 2, 0.5)[0]
    array([0. , 2. , 0.5, 0. , 0.5, 2. ])
    """
    distances = _distances(lattice)
    v = np.zeros(distances.shape)
    for index, strength in enumerate(strengths):
        if np.isinf(distances.min()):
            raise ValueError(f"{lattice.name} has only {index} shell(s) of neighbours")
        shell = distances <= _SAME_SHELL * distances.min()
        v[shell], distances[shell] = _checks.real_number(strength, "each strength"), np.inf
    return v


def coulomb(lattice: Lattice, strength: float, screening: float | None = None) -> Array:
    """Return ``strength * exp(-r / screening) / r``, with r in the unit of the lattice's positions.

    Examples
    --------
    >>> from fastudt.hubbard.lattices import chain
    >>> coulomb(chain(4), 3)[0]
    array([0. , 3. , 1.5, 3. ])
    """
    r = _distances(lattice)
    decay = 1 if screening is None else np.exp(-r / _checks.positive_number(screening, "screening"))
    return np.asarray(_checks.real_number(strength, "strength") * decay / r)


def ohno(lattice: Lattice, u: ArrayLike = 11.26) -> Array:
    """Return Ohno's potential ``u / sqrt(1 + (u r / 14.397)**2)``, in eV for positions in angstrom.

    If `u` differs between sites, a pair has the mean of its two.

    Examples
    --------
    >>> from fastudt.hubbard.lattices import Lattice
    >>> ethylene = Lattice("ethylene", np.eye(2)[::-1], [[0], [1.4]])
    >>> float(ohno(ethylene)[0, 1].round(3))
    7.593
    """
    r, values = _distances(lattice), _checks.numeric_array(u, "u")
    if values.ndim:
        _checks.require_shape(values.shape, r.shape[:1], "u", "(nx,)")
    own = np.array([_checks.positive_number(each, "u") for each in np.broadcast_to(values, len(r))])
    pairs = (own + own[:, None]) / 2
    return np.asarray(pairs / np.hypot(1, pairs * r / _COULOMB))
