"""What a code pays that keeps its own factors."""

import importlib.util
from typing import Any

import numpy as np
import scipy.linalg

from fastudt import linalg
from fastudt.hubbard import lattices

from .common import interleaved


class StackStep:
    """Replacing a factor and asking for G, there and back through a product at beta = 16."""

    params = ([8, 16], ["real", "complex"], ["at the change", "at time 0"])
    param_names = ("side", "type", "time")
    unit = "matrix products"
    timeout = 300

    def track_cost(self, side: int, kind: str, time: str) -> float:
        count, nx = 32, side**2
        fields = np.random.default_rng(0).normal(0, 0.8, (2, count, 1, nx))
        hopping = scipy.linalg.expm(lattices.square(side).kappa / 2)
        first, second = hopping * np.exp(fields * (1 if kind == "real" else 1j))
        stack, out = linalg.Stack(first, threads=1), np.empty_like(first)

        def there_and_back() -> None:
            for way, factors in ((1, second), (-1, first)):
                for i in range(count)[::way]:
                    stack[i] = factors[i]
                    stack.greens(0 if time == "at time 0" else (i + (way > 0)) % count)

        times = interleaved([there_and_back, lambda: np.matmul(first[0], first, out=out)])
        steps, products = times.min(axis=0)
        return float(steps / products / 2)


class Ipie:
    """One walker of ipie's thermal Hubbard model, on 8 x 8 at beta = 8, through all 160 slices."""

    unit = "of the time with ipie's own walkers"
    timeout = 600

    def setup(self) -> None:
        if importlib.util.find_spec("ipie") is None:
            raise NotImplementedError

    def track_sweep(self) -> float:
        from ipie.addons.thermal.propagation.phaseless_generic import PhaselessGeneric
        from ipie.addons.thermal.trial.one_body import OneBody
        from ipie.addons.thermal.walkers.uhf_walkers import UHFThermalWalkers
        from ipie.hamiltonians.generic import Generic

        from fastudt.interop.ipie import ThermalWalkers

        vectors = np.zeros((64 * 64, 64))
        vectors[::65] = 2 * np.eye(64)
        hamiltonian = Generic(np.array([-lattices.square(8).kappa] * 2), vectors, 0)
        trial, propagator = OneBody(hamiltonian, (32, 32), 8, 0.05), PhaselessGeneric(0.05, 2.0)
        propagator.build(hamiltonian, trial)
        both = [kind(trial, 64, 1, stack_size=5) for kind in (ThermalWalkers, UHFThermalWalkers)]

        def step_of(walkers: Any) -> Any:
            return lambda: propagator.propagate_walkers(walkers, hamiltonian, trial)

        with np.errstate(all="ignore"):  # ipie's determinants underflow
            times = interleaved([step_of(each) for each in both], 0, trial.nslice - 1)
        ours, theirs = times.sum(axis=0)
        return float(ours / theirs)
