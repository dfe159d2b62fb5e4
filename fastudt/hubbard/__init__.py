"""Hybrid Monte Carlo for the Hubbard model, built on FermionMatrix.

Trajectories and measurements need Numba; lattices and statistics do not.
"""

from . import lattices
from ._bilinear import Bilinear, exciton
from ._hmc import Chain, Update, trajectory
from ._measure import Measurement, measure
from ._model import Model
from ._statistics import Estimate, estimate

__all__ = [
    "Bilinear",
    "Chain",
    "Estimate",
    "Measurement",
    "Model",
    "Update",
    "estimate",
    "exciton",
    "lattices",
    "measure",
    "trajectory",
]
