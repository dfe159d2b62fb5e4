"""The Hubbard model by hybrid Monte Carlo or local sweeps, built on FermionMatrix.

Chains and measurements need Numba; lattices and statistics do not.
"""

from . import _old_pickles, interactions, lattices  # noqa: F401
from ._files.loading import load
from ._files.run import simulate
from ._measure.bilinear import Bilinear, exciton
from ._measure.continuation import Spectrum
from ._measure.extrapolation import Extrapolation, extrapolate
from ._measure.measurement import Measurement, measure
from ._measure.results import Results
from ._measure.statistics import Estimate, estimate
from ._models.holstein import Holstein
from ._models.model import Model
from ._molecules import ppp
from ._sampling.hmc import Chain, Update, trajectory

__all__ = [
    "Bilinear",
    "Chain",
    "Estimate",
    "Extrapolation",
    "Holstein",
    "Measurement",
    "Model",
    "Results",
    "Spectrum",
    "Update",
    "estimate",
    "exciton",
    "extrapolate",
    "interactions",
    "lattices",
    "load",
    "measure",
    "ppp",
    "simulate",
    "trajectory",
]
