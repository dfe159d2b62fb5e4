"""An interaction v between the charges of different sites.

Since (n - 1)**2 / 2 is (n_up - 1/2)(n_down - 1/2) but for a constant, any part of u can join the
diagonal of v. The rest keeps its on-site field, and W = v + diag(that part) gets a charge field. It
is a phase along the modes in which W is positive, and real along the others.
"""

from typing import Any

import numpy as np
import scipy.linalg

from ... import _checks
from ..._checks import Array
from ..._internal import steady
from ...qmc._operators import ROUNDING

# Real fields add the highest eigenvalue of v to u, and phases take the lowest from it. Their ratio
# is 1 for nearest neighbours on two sublattices, where real fields are better, and 2 on triangles.
SHORT_RANGE = 1.5


def checked(v: Any, nx: int) -> Array:
    matrix = _checks.narrowed(_checks.numeric_array(v, "v"))
    if matrix.dtype.kind == "c":
        raise TypeError("v must be real")
    _checks.require_shape(matrix.shape, (nx, nx), "v", "(nx, nx)")
    _checks.require_finite(matrix, "v")
    misses = abs(matrix - matrix.T)
    if misses.max() > ROUNDING * abs(matrix).max():
        x, y = np.unravel_index(misses.argmax(), misses.shape)
        raise ValueError(
            f"v must be symmetric, but v[{x}, {y}] is {matrix[x, y]:g} and v[{y}, {x}] is "
            f"{matrix[y, x]:g}"
        )
    if matrix.diagonal().any():
        raise ValueError("v must have a zero diagonal: the interaction within a site is u")
    return np.asarray((matrix + matrix.T) / 2)


def on_site_part(v: Array, u: Array, is_half_filled: bool, basis: str | None) -> Array:
    """The part of u that leaves the mildest sign problem; docs/interactions.md has the cases."""
    with steady():
        whole, between = scipy.linalg.eigvalsh(v + np.diag(u)), scipy.linalg.eigvalsh(v)
    rounding, real = ROUNDING * abs(whole).max(), u + between[-1]

    def definite(sign: int, end: int) -> Array:
        rest = u + between[end]
        rest = rest if (sign * rest >= 0).all() else np.full(len(u), whole[end])
        return np.asarray(rest * (abs(rest) > rounding))

    is_repulsive = whole[0] >= -rounding
    if whole[-1] <= rounding:
        return definite(-1, -1)
    can_be_real = between[-1] <= SHORT_RANGE * -between[0] and (
        basis != "charge" or real.sum() <= 0
    )
    if can_be_real and not (is_repulsive and is_half_filled):
        return np.asarray(real * (abs(real) > rounding))
    return definite(1, 0) if is_repulsive else u
