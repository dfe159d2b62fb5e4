"""Taking an exception through compiled code, whose try and except know only Numba's own."""

import _thread
import contextlib
import ctypes
import sys
import threading
import warnings

from ..._kernels.warning import AccuracyWarning

# What tells, in each of Numba's threading layers, that this thread runs a share of a loop.
LOOP_PROBES = {
    "omppool": ("omp_get_level", ctypes.c_int),
    "tbbpool": ("_ZN3tbb6detail2r115current_contextEv", ctypes.c_void_p),
}

_pending: dict[int, BaseException] = {}


class PendingError(Exception):
    """What compiled code raises. Back in Python it turns into the exception that was put by."""

    def __new__(cls) -> "PendingError":
        raise _pending.pop(threading.get_ident())


def _in_parallel_loop() -> bool:
    for name, (symbol, result_type) in LOOP_PROBES.items():
        module = sys.modules.get(f"numba.np.ufunc.{name}")
        probe = module and getattr(ctypes.CDLL(module.__file__), symbol, None)
        if probe:
            probe.restype = result_type
            if probe():
                return True
    return False


def can_raise(error: BaseException, in_python_thread: bool) -> bool:
    """Put the error by, or warn of it where Numba would drop it and skip the rest of a loop."""
    if in_python_thread and not _in_parallel_loop():
        _pending[threading.get_ident()] = error
        return True
    if isinstance(error, Exception):
        # Where warnings are errors, the NaN has to speak for itself.
        with contextlib.suppress(Warning):
            warnings.warn(f"the result is NaN, as prange cannot raise: {error}", AccuracyWarning, 2)
    return False


# Compiled code cannot tell Ctrl-C from an error, and may swallow it, so it is sent once more.
interrupt_again = _thread.interrupt_main
