"""Routes to the kernels from Numba, C, PyTorch, JAX and ipie. Each is imported only when used."""

import importlib


def _register_with_numba() -> None:
    """Numba calls this entry point before it compiles anything."""
    importlib.import_module(f"{__name__}.numba")
