"""Determinant quantum Monte Carlo for any model that is given as data.

Simulations need Numba; to describe a model or to read results does not.
"""

from ._analysis.continuation import Spectrum
from ._extrapolation import Extrapolation, extrapolate
from ._files.loading import load
from ._hamiltonian import Hamiltonian
from ._observables import Correlator, Custom, Mean, Product
from ._operators import Operators, Phonons, Square
from ._results import Results
from ._series.statistics import Estimate, estimate
from ._simulate import simulate

__all__ = [
    "Correlator",
    "Custom",
    "Estimate",
    "Extrapolation",
    "Hamiltonian",
    "Mean",
    "Operators",
    "Phonons",
    "Product",
    "Results",
    "Spectrum",
    "Square",
    "estimate",
    "extrapolate",
    "load",
    "simulate",
]
