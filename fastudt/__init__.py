"""Stable determinants, forces and Green's functions for determinant quantum Monte Carlo."""

from . import naive
from ._kernels.warning import AccuracyWarning
from ._matrix import FermionMatrix, Greens

__version__ = "0.1.0"

__all__ = ["AccuracyWarning", "FermionMatrix", "Greens", "naive"]
