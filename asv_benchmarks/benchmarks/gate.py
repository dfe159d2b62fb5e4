"""What `tools/compare` holds every commit to: mean costs over thermalised fields.

Each field counts with its best time over several rounds, in units of BLAS products that are timed
in between, so that little of the machine's noise is left. Only public names are used here, so
that any two commits can be compared.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from fastudt import FermionMatrix, Sweeper, hubbard, layers, linalg, metropolis

from .common import CALLS, in_naive_products
from .fields import Case

# The trial states fill closed shells.
CASES = {
    "square16": Case(("square", 4), 4, 4, 40, 32, mu=-1),
    "square36, doped": Case(("square", 6), 8, 8, 80, 24, mu=-2),
    "square64": Case(("square", 8), 4, 8, 80, 16),
    "square64, strong": Case(("square", 8), 8, 16, 160, 12),
    "square64, trial state": Case(("square", 8), 4, 8, 80, 16, particles=25),
    "honeycomb72": Case(("honeycomb", 6), 4, 20, 200, 8),
    "triangular81, doped": Case(("triangular", 9), 6, 5, 50, 12, mu=-1),
    "square144, shuffled": Case(("square", 12), 4, 12, 120, 3, is_shuffled=True),
    "square144, few particles": Case(("square", 12), 4, 8, 80, 4, particles=21),
    "square256": Case(("square", 16), 4, 8, 80, 3),
    "square256, tol 1e-4": Case(("square", 16), 4, 8, 80, 3, tol=1e-4),
    "perylene": Case(("perylene",), 2, 90, 512, 16, "charge"),
    "c60": Case(("c60",), 2, 30, 256, 6, "charge"),
    "honeycomb162": Case(("honeycomb", 9), 2, 16, 128, 3, "charge"),
}
SWEPT = ["square16", "square64", "honeycomb72", "square256"]
SWEPT += ["square64, trial state", "square144, few particles"]


def costs_of(matrix: Any, call: Callable[..., object], inputs: Any) -> Any:
    return in_naive_products(matrix, [functools.partial(call, each) for each in inputs], 1)


def _mean_cost(matrix: Any, call: Callable[..., object], inputs: Any) -> float:
    return float(costs_of(matrix, call, inputs).mean())


class _Gated:
    unit = "naive products"
    timeout = 600


class Calls(_Gated):
    params = (CALLS, list(CASES))
    param_names = ("call", "case")

    def track_cost(self, call: str, name: str) -> float:
        matrix = CASES[name].matrix()
        return _mean_cost(matrix, getattr(matrix, call), CASES[name].fields())


class OnTwoThreads(_Gated):
    params = (["square256", "honeycomb162"],)
    param_names = ("case",)

    def track_forces(self, name: str) -> float:
        matrix = CASES[name].matrix(threads=2)
        return _mean_cost(matrix, matrix.forces, CASES[name].fields())


class GrowthInNt(_Gated):
    """C60 at a fixed time step. A cost linear in nt is always as many naive products."""

    params = ([32, 100, 320],)
    param_names = ("beta",)

    def track_forces(self, beta: int) -> float:
        case = Case(("c60",), 2, beta, 8 * beta, 6, "charge")
        matrix = case.matrix()
        return _mean_cost(matrix, matrix.forces, case.fields())


class Passes(_Gated):
    """Of local updates for both spins."""

    params = (SWEPT,)
    param_names = ("case",)

    def track_cost(self, name: str) -> float:
        matrix, rng = CASES[name].matrix(tol=1e-6), np.random.default_rng(0)
        starts = [
            ([Sweeper(matrix, phi), Sweeper(matrix, -phi)], -rng.exponential(size=(2, *phi.shape)))
            for phi in CASES[name].fields()[:8]
        ]

        def there_and_back(start: Any) -> None:
            sweepers = [each.copy() for each in start[0]]
            for thresholds in start[1]:
                metropolis(sweepers, [-each.phi for each in sweepers], thresholds)

        return _mean_cost(matrix, there_and_back, starts) / 2


def _slice_by_slice(up: Any, down: Any, thresholds: Any) -> None:
    flips, order = [down.phi, up.phi], np.argsort(thresholds[::-1], axis=1)
    for _ in thresholds:
        metropolis([up, down], flips, thresholds, 1, order=order)
        up.greens(after=True), down.greens(after=True), up.logdet + down.logdet


def _site_by_site(up: Any, down: Any, thresholds: Any) -> None:
    phi = up.phi
    for t in range(len(phi)):
        for x, value in enumerate(phi[t]):
            if np.log(abs(up.ratio(x, -value) * down.ratio(x, value))) > thresholds[t, x]:
                up.accept(x, -value)
                down.accept(x, value)
        up.advance()
        down.advance()


class HostLoops(_Gated):
    """What a BSS code asks for on 8 x 8: a pass of both spins, or the blocks or stack of one."""

    def setup(self) -> None:
        self.case = CASES["square64"]
        self.matrix, self.fields = self.case.matrix(tol=1e-6), self.case.fields()[:6]
        self.pairs = [(Sweeper(self.matrix, f), Sweeper(self.matrix, -f)) for f in self.fields]
        self.thresholds = -np.random.default_rng(0).exponential(size=self.fields[0].shape)

    def _pass(self, loop: Callable[..., None]) -> float:
        def on_copies(pair: Any) -> None:
            loop(pair[0].copy(), pair[1].copy(), self.thresholds)

        on_copies(self.pairs[0])  # which may compile
        return _mean_cost(self.matrix, on_copies, self.pairs)

    def track_slice_by_slice(self) -> float:
        return self._pass(_slice_by_slice)

    def track_site_by_site(self) -> float:
        import numba

        return self._pass(numba.njit(_site_by_site))

    def track_displaced(self) -> float:
        return _mean_cost(self.matrix, lambda pair: pair[0].displaced(), self.pairs)

    def track_stack(self) -> float:
        """With ten slices in a factor, and the sign beside each G."""
        hopping = scipy.linalg.expm(self.case.beta / self.case.nt * self.case.kappa())
        slices = hopping * np.exp(np.reshape(self.fields[:2], (2, -1, 10, 1, self.matrix.nx)))
        first, second = ([np.linalg.multi_dot(list(c[::-1])) for c in each] for each in slices)
        stack = linalg.Stack(first, threads=1, tol=1e-6)

        def there_and_back(_: object) -> None:
            for way, factors in ((1, second), (-1, first)):
                for i in range(len(stack))[::way]:
                    stack[i] = factors[i]
                    stack.greens((i + (way > 0)) % len(stack)), stack.logdet()

        return _mean_cost(self.matrix, there_and_back, [0]) / 2


def _layers_of(kind: str) -> list[Any]:
    """On 12 x 12 sites, whose bonds fall into four families."""
    kappa, sites = 0.1 * hubbard.lattices.square(12).kappa, np.arange(144).reshape(12, 12)
    families = [
        np.roll(grid, shift, 1).reshape(-1, 2) for grid in (sites, sites.T) for shift in (0, 1)
    ]
    if kind == "symmetric":
        return [layers.Exponential(kappa / 2), layers.Diagonal(), layers.Exponential(kappa / 2)]
    if kind == "bond fields":
        vertices = [layers.Vertices(bonds, [[0, 1], [1, 0]], 0.35) for bonds in families]
        return [*vertices, layers.Exponential(kappa)]
    parts = np.zeros((4, 144, 144))
    for part, bonds in zip(parts, families, strict=True):
        part[bonds, bonds[:, ::-1]] = 0.1
    return [layers.Diagonal(), *map(layers.Exponential, parts)]


class Layers(_Gated):
    params = ([*CALLS, "pass"], ["symmetric", "checkerboard", "bond fields"])
    param_names = ("call", "slice")

    def track_cost(self, call: str, kind: str) -> float:
        tol, rng = 1e-6 if call == "pass" else 1e-10, np.random.default_rng(0)
        matrix = FermionMatrix.from_layers(_layers_of(kind), 144, 80, tol=tol, threads=1)
        fields = rng.choice([-0.65, 0.65], (3, 80, matrix.nf))
        if call != "pass":
            return _mean_cost(matrix, getattr(matrix, call), fields)
        sweeper, thresholds = Sweeper(matrix, fields[0]), -rng.exponential(size=fields.shape)
        return _mean_cost(
            matrix, lambda row: metropolis([sweeper], [-sweeper.phi], row), thresholds
        )


class Simulation(_Gated):
    """An update of `simulate`, with its measurements and global moves. Compare it with Passes."""

    params = ([4, 8],)
    param_names = ("side",)

    def track_cost(self, side: int) -> float:
        model = hubbard.Model(
            hubbard.lattices.square(side), 4, 4, 40, basis="spin", mu=-1, threads=1
        )
        length = 12800 // side**2
        run = functools.partial(hubbard.simulate, model, length, "sweeps", thermalisation=20)
        return _mean_cost(model.matrix, run, [0]) / (length + 20)


class Presets(_Gated):
    """An update of `qmc.simulate` on 8x8, with the preset's order parameters."""

    params = (["t_v", "su_n"],)
    param_names = ("model",)

    def track_cost(self, model: str) -> float:
        from fastudt import models, qmc  # which an earlier commit may lack

        lattice, length = hubbard.lattices.square(8), 100
        hamiltonian = getattr(models, model)(lattice, 2)
        run = functools.partial(
            qmc.simulate, hamiltonian, 4, 40, length, thermalisation=20, threads=1
        )
        unit = FermionMatrix(lattice.kappa, 4, 40, basis="spin", threads=1)
        return _mean_cost(unit, lambda seed: run(seed=seed), [0]) / (length + 20)


class Trajectory(_Gated):
    """Ten steps of HMC."""

    def track_cost(self) -> float:
        case = CASES["perylene"]
        model = hubbard.Model(case.kappa(), case.u, case.beta, case.nt, threads=1)
        momentum = np.random.default_rng(0).normal(size=(model.nt, model.nx))
        move = functools.partial(hubbard.trajectory, model, momentum=momentum, steps=10, length=0.1)
        return _mean_cost(model.matrix, move, case.fields()[:6])
