"""Matrices that NumPy, SciPy and Matrix Market have saved. Nothing is ever unpickled."""

import io
import math
import zipfile
import zlib
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from ... import _checks
from ..._checks import Array
from .lattice import MOST_SITES, require_few_sites

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, NotImplementedError)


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


def read_npy(file: IO[bytes]) -> Array:
    _check_header(file)
    file.seek(0)
    return _hermitian(np.load(file, allow_pickle=False))


def read_npz(file: IO[bytes]) -> tuple[Array, Array | None]:
    """kappa, and positions if there are any."""
    try:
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
    except DAMAGE as error:
        raise ValueError(f"the archive is damaged: {error}") from None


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


def read_matrix_market(text: str, notes: list[str]) -> Array:
    lines = [line.strip() for line in text[max(text.find("%%MatrixMarket"), 0) :].split("\n")]
    content = "\n".join([*filter(None, lines), ""]).encode()
    # SciPy would read a number only as far as its comma.
    if any("," in line for line in lines if not line.startswith("%")):
        raise ValueError("Matrix Market files have spaces between numbers, and decimal points")
    try:
        rows, columns, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(content))
        require_few_sites(max(rows, columns))
        if rows != columns or not rows:
            raise ValueError(f"kappa must be square and not empty, got {rows} by {columns}")
        if entries > 2 * len(lines):
            raise ValueError(f"the file promises {entries:,} entries, but it is cut short")
        matrix = scipy.io.mmread(io.BytesIO(content))
    except (OverflowError, RuntimeError) as error:
        raise ValueError(str(error)) from None
    if layout == "array":
        return _hermitian(matrix)
    if matrix.nnz != matrix.tocsr().nnz:
        notes.append("entries that are given twice, or in both halves of a symmetric file, add up")
    return _hermitian(matrix.toarray())
