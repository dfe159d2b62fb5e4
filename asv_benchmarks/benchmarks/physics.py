"""What an error bar costs: its square times the time on one thread, in naive products."""

import time

import numpy as np

from fastudt import hubbard
from fastudt.hubbard import lattices

from .common import naive_product_seconds

# Lattice, U, beta, nt, mu, basis, method, length.
RUNS = {
    "ring, hmc": (lambda: lattices.chain(4), 4, 8, 48, 0, "spin", "hmc", 1000),
    "ring, sweeps": (lambda: lattices.chain(4), 4, 8, 48, 0, "spin", "sweeps", 2000),
    "8x8, hmc": (lambda: lattices.square(8), 4, 8, 80, 0, "spin", "hmc", 1000),
    "8x8, sweeps": (lambda: lattices.square(8), 4, 8, 80, 0, "spin", "sweeps", 6000),
    "doped 8x8, sweeps": (lambda: lattices.square(8), 4, 4, 40, -1, "spin", "sweeps", 6000),
    "perylene, hmc": (lattices.perylene, 2, 90, 512, 0, "charge", "hmc", 500),
    "perylene, sweeps": (lattices.perylene, 2, 90, 512, 0, "spin", "sweeps", 4000),
}


class ErrorCost:
    params = (list(RUNS),)
    param_names = ("run",)
    unit = "squared error times naive products"
    timeout = 900

    def track_double_occupancy(self, name: str) -> float:
        lattice, u, beta, nt, mu, basis, method, length = RUNS[name]
        model = hubbard.Model(lattice(), u, beta, nt, basis=basis, mu=mu, threads=1)
        hubbard.simulate(model, 2, method, thermalisation=1)  # compiles
        start = time.perf_counter()
        results = hubbard.simulate(model, length, method, seed=1, thermalisation=100)
        products = (time.perf_counter() - start) / naive_product_seconds(model.matrix)
        return float(np.square(results["double_occupancy"].error) * products)
