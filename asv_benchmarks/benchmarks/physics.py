"""What an error bar costs: its square times the time on one thread, in naive products."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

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


class CorrelatorCost:
    """8x8 at U = 4 and beta = 4, with the default measurements."""

    params = (["G(pi, 0)", "G(r = 0)", "chi spin", "chi charge", "double occupancy"],)
    param_names = ("result",)
    unit = ErrorCost.unit
    timeout = 900

    def setup_cache(self) -> dict[str, float]:
        model = hubbard.Model(lattices.square(8), 4, 4, 40, basis="spin", threads=1)
        hubbard.simulate(model, 2, "sweeps", thermalisation=1)  # compiles
        start = time.perf_counter()
        results = hubbard.simulate(model, 12000, "sweeps", seed=1, thermalisation=100)
        products = (time.perf_counter() - start) / naive_product_seconds(model.matrix)
        errors = (
            results.correlator("greens", (np.pi, 0)).error[20],
            results.correlator("greens").error[20],
            results.susceptibility("spin", (np.pi, np.pi)).error,
            results.susceptibility("charge", (0, 0)).error,
            results["double_occupancy"].error,
        )
        return dict(zip(self.params[0], np.square(errors) * products, strict=True))

    def track_cost(self, costs: dict[str, float], name: str) -> float:
        return float(costs[name])


class ColdCost:
    """The mean over seeds, since a heavy tail or a slow mode shows in some of them only."""

    unit = ErrorCost.unit
    timeout = 900

    def _cost(self, model: hubbard.Model, read: Callable[[Any], Any], **options: Any) -> float:
        hubbard.simulate(model, 2, thermalisation=1, **options)  # compiles
        start, seeds = time.perf_counter(), range(6)
        errors = [read(hubbard.simulate(model, 1000, seed=each, **options)).error for each in seeds]
        products = (time.perf_counter() - start) / naive_product_seconds(model.matrix) / len(seeds)
        return float(np.square(errors).mean() * products)

    def track_staggered_susceptibility(self) -> float:
        model = hubbard.Model(lattices.square(6), 4, 8, 80, basis="spin", threads=1)
        return self._cost(
            model, lambda r: r.susceptibility("spin", (np.pi, np.pi)), method="sweeps"
        )

    def track_tempered_double_occupancy(self) -> float:
        """Of two atoms, each with a moment or a bipolaron."""
        phonons = hubbard.Holstein(0.5, 1.25)
        model = hubbard.Model(np.zeros((2, 2)), 6, 4, 24, mu=0.1, phonons=phonons, threads=1)
        return self._cost(model, lambda r: r["double_occupancy"], correlators=())


class LargeRun:
    """16x16, with 40 slices."""

    timeout = 300
    unit = "MiB"

    def track_file_size(self) -> float:
        model = hubbard.Model(lattices.square(16), 4, 4, 40, basis="spin", threads=1)
        with tempfile.TemporaryDirectory() as folder:
            hubbard.simulate(model, 4, "sweeps", 0, 1, Path(folder, "run.h5"))
            return Path(folder, "run.h5").stat().st_size / 2**20

    def peakmem_run(self) -> None:
        self.track_file_size()
