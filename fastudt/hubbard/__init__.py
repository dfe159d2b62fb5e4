"""The Hubbard model by hybrid Monte Carlo or local sweeps, built on FermionMatrix.

Chains and measurements need Numba; lattices and statistics do not.
"""

from . import lattices
from ._bilinear import Bilinear, exciton
from ._hmc import Chain, Update, trajectory
from ._measure import Measurement, measure
from ._model import Model
from ._results import Results
from ._runs.loading import load
from ._runs.run import simulate
from ._statistics import Estimate, estimate

__all__ = [
    "Bilinear",
    "Chain",
    "Estimate",
    "Measurement",
    "Model",
    "Results",
    "Update",
    "estimate",
    "exciton",
    "lattices",
    "load",
    "measure",
    "simulate",
    "trajectory",
]
