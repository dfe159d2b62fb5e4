"""Time and memory of the public calls."""

import warnings

from fastudt import AccuracyWarning

from .common import CALLS, WORKLOADS, bound, honeycomb, workload

WITH_NAIVE = ["logdet", "forces", "greens", "naive.logdet", "naive.forces"]


class _Honeycomb:
    param_names = ("call", "nx", "nt")
    timeout = 900
    step = 0.125

    def setup(self, call: str, nx: int, nt: int) -> None:
        warnings.filterwarnings("ignore", "the naive", AccuracyWarning)
        self.call = bound(call, *honeycomb(nx, nt, self.step))

    def time_call(self, *_: object) -> None:
        self.call()


class Grid(_Honeycomb):
    params = (WITH_NAIVE, [8, 32, 72, 200], [32, 256])


class Inverse(_Honeycomb):
    params = (["inverse"], [8, 32, 72], [16, 64])


class PaperSlices(_Honeycomb):
    """The paper's panel at nx = 882."""

    params = (["logdet", "naive.logdet"], [882], [8, 16, 32, 64, 128])
    repeat = (1, 3, 10.0)


class PaperSites(_Honeycomb):
    """The paper's panel at nt = 32."""

    params = (["logdet", "naive.logdet"], [18, 72, 162, 288, 450, 648, 882], [32])
    repeat = (1, 3, 10.0)


class Workloads:
    params = (CALLS, list(WORKLOADS))
    param_names = ("call", "workload")
    timeout = 900
    repeat = (3, 10, 10.0)

    def setup(self, call: str, name: str) -> None:
        self.call = bound(call, *workload(name))

    def time_call(self, *_: object) -> None:
        self.call()

    def peakmem_call(self, *_: object) -> None:
        self.call()


def timeraw_import() -> str:
    return "import fastudt"


def timeraw_import_scipy_linalg() -> str:
    """What the import above is held against."""
    return "import scipy.linalg"
