"""The Hubbard model by hybrid Monte Carlo or local sweeps, built on FermionMatrix.

Chains and measurements need Numba; lattices and statistics do not.
"""

from . import _old_pickles, lattices  # noqa: F401
from ._files.loading import load
from ._files.run import simulate
from ._measure.bilinear import Bilinear, exciton
from ._measure.continuation import Spectrum
from ._measure.measurement import Measurement, measure
from ._measure.results import Results
from ._measure.statistics import Estimate, estimate
from ._models.model import Model
from ._sampling.hmc import Chain, Update, trajectory

__all__ = [
    "Bilinear",
    "Chain",
    "Estimate",
    "Measurement",
    "Model",
    "Results",
    "Spectrum",
    "Update",
    "estimate",
    "exciton",
    "lattices",
    "load",
    "measure",
    "simulate",
    "trajectory",
]
