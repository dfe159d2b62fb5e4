"""Teaches Numba about FermionMatrix, Sweeper and Stack. Numba imports this itself."""

import importlib

from ..._optional import require

require("numba")
importlib.import_module(f"{__name__}._overloads")
importlib.import_module(f"{__name__}._sweeps")
importlib.import_module(f"{__name__}._stacks")
