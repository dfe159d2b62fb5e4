"""Stable determinants, forces and Green's functions for determinant quantum Monte Carlo."""

import os as _os

from . import layers, linalg, naive
from ._gradients import Gradients
from ._kernels.warning import AccuracyWarning
from ._matrix import FermionMatrix, Greens
from ._sweeper import Sweeper, metropolis

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "FermionMatrix",
    "Gradients",
    "Greens",
    "Sweeper",
    "get_include",
    "layers",
    "linalg",
    "metropolis",
    "naive",
]


def get_include() -> str:
    """Return the folder of fastudt.h, fastudt.pxd and fastudt.F90.

    Examples
    --------
    >>> _os.path.exists(_os.path.join(get_include(), "fastudt.h"))
    True
    """
    return _os.path.join(_os.path.dirname(_os.path.abspath(__file__)), "include")
