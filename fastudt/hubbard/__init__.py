"""The Hubbard model and its relatives, as a preset of `fastudt.qmc` with estimators of its own.

Chains and measurements need Numba; lattices and statistics do not.
"""

from ..qmc import Estimate, Extrapolation, Spectrum, estimate, extrapolate
from ..qmc._moves.trajectory import Update
from . import _old_pickles, interactions, lattices  # noqa: F401
from ._chain import Chain, trajectory
from ._files.run import load, simulate
from ._measure.bilinear import Bilinear, exciton
from ._measure.measurement import Measurement, measure
from ._measure.results import Results
from ._models.holstein import Holstein
from ._models.model import Model
from ._molecules import ppp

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
