"""Teaches Numba about FermionMatrix. Numba imports this itself where fastudt is installed."""

import importlib

from ..._optional import require

require("numba")
importlib.import_module(f"{__name__}._overloads")
