"""The paper's unstable baselines, which multiply all slices with no decomposition.

They lose every digit near beta = 12 and do not warn of it: use them for comparison only. If
the product overflows, or the forces meet a zero pivot, they return NaN with an `AccuracyWarning`.
"""

import cmath

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array
from ._matrix import FermionMatrix, core_of

__all__ = ["forces", "logdet"]


def logdet(matrix: FermionMatrix, phi: ArrayLike | None = None) -> complex:
    """Return ``log det(1 + P)`` from the plain product P of all slices.

    Examples
    --------
    >>> matrix = FermionMatrix([[0, 1], [1, 0]], beta=1, nt=8)
    >>> abs(logdet(matrix) - matrix.logdet()) < 1e-12
    True
    """
    core = core_of(matrix)
    return core.compiled.evaluate_naively(core.field(phi))


def forces(matrix: FermionMatrix, phi: ArrayLike | None = None) -> Array:
    """Return the forces, of shape (nt, nx), from plain prefix and suffix products.

    Examples
    --------
    >>> matrix = FermionMatrix([[0, 1], [1, 0]], beta=1, nt=8)
    >>> np.allclose(forces(matrix), matrix.forces())
    True
    """
    core = core_of(matrix)
    field = core.field(phi)
    is_complex = core.compiled.is_complex(field)
    result = core.forces_array(is_complex)
    value = core.compiled.evaluate_naively(field, is_complex, result)
    if cmath.isnan(value):
        result.fill(np.nan)
    return result
