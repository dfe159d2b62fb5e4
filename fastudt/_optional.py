"""Importing what only some features need."""

import importlib
from typing import Any

EXTRAS = {
    "ase": "ase",
    "h5py": "hdf5",
    "ipie": "ipie",
    "jax": "jax",
    "matplotlib": "plot",
    "mpi4py": "mpi",
    "numba": "numba",
    "torch": "torch",
    "tqdm": "progress",
    "xarray": "xarray",
    "yaml": "yaml",
}


def require(module: str) -> Any:
    """Import a module, or say how to install it."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        name = "PyYAML" if package == "yaml" else package
        raise ModuleNotFoundError(
            f"this needs {name}, which is not installed: run `pip install {name}`, or "
            f'`pip install ".[{EXTRAS[package]}]"` in the fastudt source tree',
            name=package,
        ) from None
    return importlib.import_module(module)
