"""Finding the thread controls of every BLAS in the process."""

import contextlib
import ctypes
import itertools
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import cython_blas
from threadpoolctl import ThreadpoolController

from . import holds

AFFIXES = list(itertools.product(("", "scipy_"), ("", "64_", "_64")))


def _symbols(library: Any) -> tuple[str, str, "holds.Scope"] | None:
    """The names of the getter and the setter, and whom the setting concerns."""
    api = library.internal_api
    if api == "openblas" and library.threading_layer == "openmp":
        return "omp_get_max_threads", "omp_set_num_threads", "thread"
    if api == "openblas":
        for prefix, suffix in AFFIXES:
            name = f"{prefix}openblas_%s_num_threads{suffix}"
            if hasattr(library.dynlib, name % "get"):
                return name % "get", name % "set", "large calls"
    if api == "mkl":
        return "MKL_Set_Num_Threads_Local", "MKL_Set_Num_Threads_Local", "swap"
    if api == "blis":
        return "bli_thread_get_num_threads", "bli_thread_set_num_threads", _blis_scope(library)
    if api == "flexiblas":
        return "flexiblas_get_num_threads", "flexiblas_set_num_threads", "process"
    return None


def _blis_scope(library: Any) -> "holds.Scope":
    """It depends on the version, so try it."""
    before = library.dynlib.bli_thread_get_num_threads()
    setter = library.dynlib.bli_thread_set_num_threads
    thread = threading.Thread(target=setter, args=(ctypes.c_int64(max(before, 1) + 1),))
    thread.start()
    thread.join()
    if library.dynlib.bli_thread_get_num_threads() == before:
        return "thread"
    setter(ctypes.c_int64(before))
    return "process"


def _address(library: ctypes.CDLL, name: str) -> int:
    return ctypes.cast(getattr(library, name, 0), ctypes.c_void_p).value or 0


def find_controls(user: str = cython_blas.__file__) -> None:
    """The kernels run without Python, so they are given the functions' addresses.

    They hold only the libraries that `user` links to; `steady` holds all.
    """
    reach, controls = ctypes.CDLL(user), []
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        if symbols := _symbols(library):
            getter, setter = (_address(library.dynlib, name) for name in symbols[:2])
            if getter and setter:
                controls.append((getter, setter, symbols[2], _address(reach, symbols[1]) == setter))
    holds.set_controls(controls)


@contextlib.contextmanager
def steady() -> Iterator[None]:
    """NumPy's and SciPy's results here depend on no thread count, and come with no warnings.

    On ARM their BLAS leaves floating-point flags that NumPy would report.
    """
    with holds.OneBlasThread(), np.errstate(all="ignore"):
        yield


find_controls()
