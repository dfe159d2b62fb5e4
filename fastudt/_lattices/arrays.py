"""Matrices that NumPy and SciPy have saved. Nothing is ever unpickled."""

import contextlib
import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.sparse

from .. import _checks
from .._checks import Array
from .lattice import MOST_SITES, require_few_sites


@contextlib.contextmanager
def _naming_damage(what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each fail in their own ways
        raise ValueError(f"the {what} is damaged: {error}") from None


def _check_header(file: IO[bytes]) -> None:
    """NumPy would allocate whatever a header asks for."""
    version, formats = np.lib.format.read_magic(file), np.lib.format
    read = formats.read_array_header_1_0 if version == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")
    if len(shape) == 2:
        require_few_sites(max(shape))
    if math.prod(shape) * dtype.itemsize > 16 * MOST_SITES**2:
        raise ValueError(f"an array of shape {shape} is too large")


def _hermitian(array: Any) -> Array:
    if array.dtype.kind not in "biufc":
        raise ValueError(f"kappa must hold numbers, got an array of dtype {array.dtype}")
    rounding = 4 * np.finfo(array.dtype).eps if array.dtype.kind in "fc" else 0
    array = _checks.square_matrices(array, "kappa", 2, "(nx, nx)")
    return _checks.hopping_matrix(array, "", float(rounding) * abs(array).max())


@_naming_damage("array")
def read_npy(file: IO[bytes]) -> Array:
    _check_header(file)
    file.seek(0)
    return _hermitian(np.load(file, allow_pickle=False))


@_naming_damage("archive")
def read_npz(file: IO[bytes]) -> tuple[Array, Array | None]:
    """kappa, and positions if there are any."""
    with np.load(file, allow_pickle=False) as archive:

        def member(name: str) -> Any:
            with archive.zip.open(f"{name}.npy") as content:
                _check_header(content)
            return archive[name]

        if {"format", "shape", "data"} <= set(archive.files):
            return _sparse(file, {name: member(name) for name in archive.files}), None
        names = [name for name in archive.files if name != "positions"]
        if "kappa" not in names and len(names) != 1:
            raise ValueError(f"it holds the arrays {names}; call the hopping matrix kappa")
        kappa = _hermitian(member("kappa" if "kappa" in names else names[0]))
        has_positions = "positions" in archive.files
        return kappa, _positions(member("positions"), len(kappa)) if has_positions else None


def _positions(array: Any, nx: int) -> Array:
    if array.dtype.kind not in "iuf" or array.shape not in [(nx, 1), (nx, 2), (nx, 3)]:
        raise ValueError(f"positions must be real, of shape ({nx}, 1 to 3), got {array.shape}")
    _checks.require_finite(array, "positions")
    return np.pad(array.astype(float), [(0, 0), (0, 3 - array.shape[1])])


def _sparse(file: IO[bytes], members: dict[str, Any]) -> Array:
    require_few_sites(int(members["shape"].max()))
    file.seek(0)
    matrix = scipy.sparse.load_npz(file)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return _hermitian(matrix.toarray())
