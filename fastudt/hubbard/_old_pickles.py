"""Pickles of earlier releases name the modules in which their classes then lived."""

import sys

from .._lattices import space, zone
from . import _measure
from ._measure import bilinear, history, measurement, observables, results, statistics, tally
from ._models import coupling, model
from ._sampling import hmc

for _module in (bilinear, coupling, history, hmc, model, observables, results, statistics, tally):
    sys.modules[f"{__package__}._{_module.__name__.rpartition('.')[2]}"] = _module
for _module in (space, zone):
    sys.modules[_module.__name__.replace("._lattices", ".hubbard._lattices")] = _module
vars(_measure)["Measurement"] = measurement.Measurement
