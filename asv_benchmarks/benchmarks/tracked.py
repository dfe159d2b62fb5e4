"""Values that carry over from one machine to the next. Lower is better for all."""

import numpy as np
import scipy.linalg

from fastudt import FermionMatrix
from fastudt.hubbard import lattices

from .common import (
    CALLS,
    WORKLOADS,
    bound,
    honeycomb,
    interleaved,
    problem,
    workload,
)
from .gate import CASES, costs_of


class _Calls:
    params = (CALLS, list(WORKLOADS))
    param_names = ("call", "workload")
    timeout = 900


class WorstField:
    """The dearest of the thermalised fields whose mean the gate takes."""

    params = (CALLS, list(CASES))
    param_names = ("call", "case")
    unit = "naive products"
    timeout = 600

    def track_cost(self, call: str, name: str) -> float:
        matrix = CASES[name].matrix()
        return float(costs_of(matrix, getattr(matrix, call), CASES[name].fields()).max())


class TwoThreads(_Calls):
    unit = "of the time on one"

    def track_time(self, call: str, name: str) -> float:
        one, two = interleaved([bound(call, *workload(name, count)) for count in (1, 2)]).min(
            axis=0
        )
        return float(two / one)


class Tolerance:
    params = ([1e-4, 1e-6, 1e-11], ["perylene", "honeycomb288", "cold162"])
    param_names = ("tol", "workload")
    unit = "of the forces' time at the default"
    timeout = 300

    def track_time(self, tol: float, name: str) -> float:
        calls = [bound("forces", *workload(name, tol=each)) for each in (tol, 1e-10)]
        changed, default = interleaved(calls).min(axis=0)
        return float(changed / default)


class Projector:
    params = ([2, 4, 8], ["c60", "square256", "honeycomb288"])
    param_names = ("sites for each particle", "workload")
    unit = "of the forces' time at finite temperature"
    timeout = 300

    def track_time(self, share: int, name: str) -> float:
        matrix, phi = workload(name)
        trial = np.linalg.eigh(matrix.kappa)[1][:, -(matrix.nx // share) :]
        calls = [bound("forces", *workload(name, trial=trial)), bound("forces", matrix, phi)]
        projector, thermal = interleaved(calls).min(axis=0)
        return float(projector / thermal)


class Gradients:
    params = (["kappa", "slices"], ["perylene", "c60", "square256", "honeycomb288"])
    param_names = ("by", "workload")
    unit = "of the time of equal_time_greens"
    timeout = 300

    def track_time(self, by: str, name: str) -> float:
        matrix, phi = workload(name)
        if by == "slices":
            slices = [scipy.linalg.expm(matrix.beta / matrix.nt * matrix.kappa)] * matrix.nt
            matrix = FermionMatrix.from_slices(slices, basis=matrix.basis, threads=1)
        calls = [bound(call, matrix, phi) for call in ("gradients", "equal_time_greens")]
        gradients, greens = interleaved(calls).min(axis=0)
        return float(gradients / greens)


class ClosedForm:
    params = ([10, 90, 1000],)
    param_names = ("beta",)
    unit = "relative error"

    def track_error(self, beta: int) -> float:
        """Of the worst G(t, 0) of free perylene, rounded up to a steady power of ten."""
        kappa, nt = lattices.perylene().kappa, 6 * beta
        levels, modes = np.linalg.eigh(kappa)
        weights = np.exp(np.arange(nt)[:, None] / 6 * levels - np.logaddexp(0, beta * levels))
        exact = modes * weights[:, None] @ modes.T
        miss = abs(FermionMatrix(kappa, beta, nt, threads=1).greens().column - exact)
        return float(10 ** np.ceil(np.log10((miss.max((1, 2)) / abs(exact).max((1, 2))).max())))


def _exponent(call: str, sizes: list[int], problems: list[tuple[object, object]]) -> float:
    times = interleaved([bound(call, *each) for each in problems]).min(axis=0)
    return float(np.polyfit(np.log(sizes), np.log(times), 1)[0])


class Exponents:
    params = (["logdet", "forces"],)
    param_names = ("call",)
    unit = "exponent"
    timeout = 900

    def track_in_nt(self, call: str) -> float:
        counts = [256, 810, 2560]
        return _exponent(call, counts, [honeycomb(32, nt) for nt in counts])

    def track_in_nx_dense(self, call: str) -> float:
        sizes = [128, 256, 512]
        squares = [np.random.default_rng(0).normal(size=(nx, nx)) / nx**0.5 for nx in sizes]
        return _exponent(call, sizes, [problem(a + a.T, 4, 32) for a in squares])

    def track_in_nx_sparse(self, call: str) -> float:
        sizes = [162, 288, 578]
        return _exponent(call, sizes, [honeycomb(nx, 64) for nx in sizes])
