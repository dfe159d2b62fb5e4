"""Passes of local updates for both spins, on a thermalised Hirsch field at U = 4 and mu = -0.5."""

from typing import Any

import numpy as np

from fastudt import FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices

from .common import in_naive_products, interleaved

LATTICES = {
    "square16": (lattices.square, 4, 80),
    "square64": (lattices.square, 8, 80),
    "square256": (lattices.square, 16, 80),
    "honeycomb288": (lattices.honeycomb, 12, 80),
    "square576": (lattices.square, 24, 40),
}


class Passes:
    """There and back again."""

    def __init__(self, name: str, tol: float = 1e-6, threads: int = 1, stretch: int = 1) -> None:
        builder, side, nt = LATTICES[name]
        options: dict[str, Any] = {"basis": "spin", "mu": -0.5, "tol": tol, "threads": threads}
        self.matrix = FermionMatrix(builder(side).kappa, stretch * nt / 10, stretch * nt, **options)
        self.rng = np.random.default_rng(0)
        self.shape = (self.matrix.nt, self.matrix.nx)
        phi = np.arccosh(np.exp(0.2)) * self.rng.choice([-1, 1], self.shape)
        self.sweepers = [Sweeper(self.matrix, phi), Sweeper(self.matrix, -phi)]
        self.thresholds = -self.rng.exponential(size=(16, *self.shape))
        for _ in range(3):
            self()

    def __call__(self) -> None:
        for index in self.rng.integers(16, size=2):
            flips = [each.phi for each in self.sweepers[::-1]]
            metropolis(self.sweepers, flips, self.thresholds[index])


class Sweeps:
    params = (list(LATTICES),)
    param_names = ("lattice",)
    timeout = 900

    def setup(self, name: str) -> None:
        self.passes = Passes(name)

    def track_cost(self, name: str) -> float:
        return float(in_naive_products(self.passes.matrix, [self.passes])[0] / 2)

    def track_drift(self, name: str) -> float:
        """Rounded up to a steady power of ten."""
        return float(10 ** np.ceil(np.log10(self.passes.sweepers[0].error)))

    track_cost.unit, track_drift.unit = "naive products", "relative error"

    def peakmem_passes(self, name: str) -> None:
        self.passes()


class SweepOptions:
    params = (["two threads", "tol 1e-10", "ten times the slices"], ["square64", "square256"])
    param_names = ("change", "lattice")
    unit = "of the time without it"
    timeout = 900

    def track_time(self, change: str, name: str) -> float:
        options = [{"threads": 2}, {"tol": 1e-10}, {"stretch": 10}][self.params[0].index(change)]
        changed, plain = interleaved([Passes(name, **options), Passes(name)]).min(axis=0)
        return float(changed / plain)
