"""Workloads, and timing by interleaved rounds."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fastudt import FermionMatrix, naive
from fastudt.hubbard import lattices

# Lattice, beta, nt, U, and options.
SPIN = {"basis": "spin"}
WORKLOADS: dict[str, tuple[Callable[[], lattices.Lattice], float, int, float, dict[str, Any]]] = {
    "perylene": (lattices.perylene, 90, 512, 2, {}),
    "c60": (lattices.c60, 30, 256, 2, {}),
    "square256": (lambda: lattices.square(16), 8, 80, 4, SPIN),
    "honeycomb288": (lambda: lattices.honeycomb(12), 16, 128, 2, {}),
    "honeycomb882": (lambda: lattices.honeycomb(21), 8, 32, 2, {}),
    "cold162": (lambda: lattices.honeycomb(9), 90, 512, 2, {}),
    "dilute256": (lambda: lattices.square(16), 32, 320, 4, SPIN | {"mu": -3.5}),
    "cubic216": (lambda: lattices.cubic(6), 8, 80, 4, SPIN),
}
CALLS = ["logdet", "logdet_and_forces", "greens"]


def problem(kappa: Any, beta: float, nt: int, u: float = 2, **options: Any) -> tuple[Any, Any]:
    """A matrix, on one thread unless told otherwise, and a Gaussian field."""
    phi = np.random.default_rng(0).normal(0, np.sqrt(u * beta / nt), (nt, len(kappa)))
    return FermionMatrix(kappa, beta, nt, **{"threads": 1} | options), phi


def workload(name: str, threads: int = 1, **changes: Any) -> tuple[Any, Any]:
    lattice, beta, nt, u, options = WORKLOADS[name]
    return problem(lattice().kappa, beta, nt, u, threads=threads, **options | changes)


def honeycomb(nx: int, nt: int, step: float = 0.125) -> tuple[Any, Any]:
    return problem(lattices.honeycomb(round((nx / 2) ** 0.5)).kappa, step * nt, nt)


def bound(call: str, matrix: Any, phi: Any) -> Callable[[], object]:
    if call.startswith("naive."):
        return functools.partial(getattr(naive, call.removeprefix("naive.")), matrix, phi)
    return functools.partial(getattr(matrix, call), phi)


def interleaved(calls: list[Callable[[], object]], seconds: float = 2, rounds: int = 3) -> Any:
    """Times of shape (rounds, calls), after one round to warm up. Noise hits all calls alike."""
    times: list[list[float]] = []
    deadline = time.perf_counter() + seconds
    while len(times) <= rounds or time.perf_counter() < deadline:
        times.append([])
        for call in calls:
            start = time.perf_counter()
            call()
            times[-1].append(time.perf_counter() - start)
    return np.array(times[1:])


def _products(matrix: Any) -> tuple[Callable[[], object], float]:
    """Some BLAS products in the working type, and how many times they go into a naive product."""
    count = max(1, min(matrix.nt, 200_000 // matrix.nx**2))
    factors = np.ones((count, matrix.nx, matrix.nx), complex if matrix.basis == "charge" else float)
    products = functools.partial(np.matmul, factors[0], factors, out=np.empty_like(factors))
    return products, matrix.nt / count


def naive_product_seconds(matrix: Any) -> float:
    products, multiple = _products(matrix)
    return float(interleaved([products], 0.2).min() * multiple)


def in_naive_products(matrix: Any, calls: list[Callable[[], object]], seconds: float = 2) -> Any:
    """Best time of each call over that of nt BLAS products in the working type."""
    products, multiple = _products(matrix)
    best = interleaved([each for call in calls for each in (products, call)], seconds).min(axis=0)
    return best[1::2] / (best[::2].min() * multiple)
