"""Turning what users pass into clean values, or into an error that names the cause."""

import math
import numbers
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._resources import default_threads, require_memory

Array: TypeAlias = NDArray[Any]

LARGEST_COUNT = 2**31 - 1
HERMITIAN_TOLERANCE = 1e-12


def numeric_array(value: object, name: str) -> Array:
    """A C-ordered, aligned float64 or complex128 array, which may be `value` itself."""
    if type(value) is not np.ndarray:
        value = _unwrap(value, name)
    if value.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got an array of dtype {value.dtype}")
    dtype = np.complex128 if value.dtype.kind == "c" else np.float64
    if value.dtype == dtype and value.flags.c_contiguous and value.flags.aligned:
        return value
    require_memory(value.size * np.dtype(dtype).itemsize, f"{name}, of shape {value.shape},")
    with np.errstate(over="ignore"):
        return np.array(value, dtype, order="C")


def _unwrap(value: Any, name: str) -> Array:
    sparse, masked = sys.modules.get("scipy.sparse"), sys.modules.get("numpy.ma")
    if sparse is not None and sparse.issparse(value):
        require_memory(16 * math.prod(value.shape), f"{name}, of shape {value.shape},")
        value = value.toarray()
    _refuse_tracked(value, name)
    if masked is not None and masked.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def _refuse_tracked(value: object, name: str) -> None:
    if getattr(value, "requires_grad", False):
        raise TypeError(
            f"{name} is a tensor that requires a gradient: detach it here, and give it to "
            "fastudt.interop.torch.logdet"
        )


def require_finite(array: Array, name: str) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(finite.argmin(), array.shape)
        kind = "NaN" if np.isnan(array[index]) else "infinity"
        raise ValueError(f"{name}[{', '.join(map(str, index))}] is not finite: {kind}")


def require_shape(shape: tuple[int, ...], expected: tuple[int, ...], name: str, axes: str) -> None:
    if shape != expected:
        hint = "; its transpose would fit" if shape[::-1] == expected else ""
        raise ValueError(f"{name} must have shape {axes} = {expected}, got {shape}{hint}")


def narrowed(array: Array) -> Array:
    """Real if every imaginary part is zero."""
    if array.dtype.kind == "c" and not array.imag.any():
        return np.ascontiguousarray(array.real)
    return array


def square_matrices(value: object, name: str, ndim: int, layout: str, hint: str = "") -> Array:
    """A finite array whose last two axes are equally long."""
    array = numeric_array(value, name)
    if array.ndim != ndim or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise ValueError(
            f"{name} must be square and not empty, with shape {layout}, got {array.shape}{hint}"
        )
    require_finite(array, name)
    return array


def hopping_matrix(
    value: object,
    hint: str = "; for any other slices use FermionMatrix.from_slices",
    rounding: float = 0,
) -> Array:
    """A new, exactly Hermitian array. `rounding` is how far mirrored entries may differ."""
    return hermitian(square_matrices(value, "kappa", 2, "(nx, nx)", hint), "kappa", hint, rounding)


def hermitian(matrices: Array, name: str, hint: str = "", rounding: float = 0) -> Array:
    """The same for any finite array whose last two axes are equally long."""
    half, mirrored = matrices / 2, matrices.conj().swapaxes(-1, -2) / 2
    mismatch = abs(half - mirrored)
    sizes = abs(half).max(axis=(-1, -2), keepdims=True)
    excess = mismatch - HERMITIAN_TOLERANCE * sizes - rounding / 2
    if excess.max() > 0:
        *which, i, j = map(int, np.unravel_index(excess.argmax(), matrices.shape))
        problem = f" but {name}{[*which, j, i]} = {matrices[*which, j, i]}"
        if i == j:
            problem = ", but the diagonal holds the sites' energies and must be real"
        entry = f"{name}{[*which, i, j]} = {matrices[*which, i, j]}"
        raise ValueError(f"{name} is not Hermitian: {entry}{problem}{hint}")
    return narrowed(np.ascontiguousarray(half + mirrored))


def site_numbers(table: Array) -> Array:
    """The k sites of each of n operators, as integers."""
    if table.ndim != 2 or not table.size:
        raise ValueError(f"sites must have shape (n, k) and not be empty, got {table.shape}")
    is_site = (table == abs(table).round()) & (abs(table) <= LARGEST_COUNT)
    if not is_site.all():
        raise ValueError(f"sites must be whole numbers from 0 up, got {table[~is_site][0]:g}")
    return table.real.astype(np.intp)


def field_axes(nx: int, nf: int) -> str:
    return "(nt, nx)" if nf == nx else "(nt, nf)"


def orbitals(value: object, nx: int) -> Array:
    """A new array."""
    trial = numeric_array(value, "trial")
    if trial.ndim != 2 or len(trial) != nx or not 1 <= trial.shape[1] <= nx:
        hint = (
            "; its transpose would fit" if trial.shape[1:] == (nx,) and 0 < len(trial) < nx else ""
        )
        raise ValueError(
            f"trial must have shape (nx, particles) = ({nx}, 1 to {nx}), got {trial.shape}{hint}"
        )
    require_finite(trial, "trial")
    return narrowed(trial).copy()


def _scalar(value: object) -> object:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def real_number(value: object, name: str) -> float:
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        _refuse_tracked(value, name)
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        result = float(number)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}")
    return result


def positive_number(value: object, name: str) -> float:
    number = real_number(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number}")
    return number


def tolerance(value: object) -> float:
    tol = positive_number(value, "tol")
    if tol >= 1:
        raise ValueError(f"tol must be below 1, got {tol}")
    return tol


def integer(value: object, name: str, low: int = 1, high: int = LARGEST_COUNT) -> int:
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not low <= int(number) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, got {number}")
    return int(number)


def choice(value: object, name: str, options: tuple[str, ...]) -> str:
    text = _scalar(value)
    if not isinstance(text, str) or text not in options:
        raise ValueError(f"{name} must be {' or '.join(map(repr, options))}, got {value!r}")
    return str(text)


def thread_count(value: object) -> int:
    return default_threads() if value is None else integer(value, "threads")


def output_array(out: object, shape: tuple[int, ...], axes: str, needs_complex: bool) -> Array:
    """An array that the kernels can write to directly."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    if out.dtype != np.complex128 and (needs_complex or out.dtype != np.float64):
        wanted = "complex128, as the result is complex" if needs_complex else "float64"
        raise TypeError(f"out must have dtype {wanted}, got {out.dtype}")
    require_shape(out.shape, shape, "out", axes)
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if not (out.flags.c_contiguous and out.flags.aligned):
        raise ValueError("out must be C-contiguous and aligned")
    return out
