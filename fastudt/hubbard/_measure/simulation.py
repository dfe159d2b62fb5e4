"""One chain with its measurements. It knows nothing of files."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks
from ..._internal import collecting_inaccuracies
from ..._optional import require
from ..._resources import require_memory
from .._models.model import SWEEP_TOL, Model, coupling_of, given_tol
from .._sampling.hmc import INTEGRATORS
from .observables import DISPLACED_MONITORS, EQUAL_TIME_MONITORS, Sample, layouts
from .results import WARNED, Record
from .samplers import HmcSampler, Sampler, SweepSampler
from .tally import Tally

METHODS = ("hmc", "sweeps")
GROUPS = ("equal_time", "displaced")


@dataclass(frozen=True)
class Settings:
    """All that the bits of a chain depend on, besides its model."""

    method: str
    integrator: str
    thermalisation: int
    correlators_every: int
    seed: int
    rank: int


def settings_for(model: Model, method: Any, seed: Any, rank: int = 0, **given: Any) -> Settings:
    """Check what is given, and fill in what suits the method."""
    is_hmc = _checks.choice(method, "method", METHODS) == "hmc"
    # A trajectory costs many Green's functions, and a pass less than one.
    defaults = {"thermalisation": 200 if is_hmc else 400, "integrator": "omelyan"}
    defaults["correlators_every"] = 1 if is_hmc else 4 if model.nx <= 16 else 32
    chosen = defaults | {name: value for name, value in given.items() if value is not None}
    return Settings(
        method=str(method),
        integrator=_checks.choice(chosen["integrator"], "integrator", INTEGRATORS),
        thermalisation=_checks.integer(chosen["thermalisation"], "thermalisation", 0),
        correlators_every=_checks.integer(chosen["correlators_every"], "correlators_every"),
        seed=_checks.integer(seed, "seed", 0, 2**63 - 1),
        rank=rank,
    )


def require_room(nx: int, nt: int) -> None:
    """Now, and not after the thermalisation. This is the least that a measurement takes."""
    require_memory(3 * 8 * nt * nx * nx, f"measuring G on {nx} sites and {nt} slices")


def record_from(state: dict[str, Any], planned: int, particles: int | None) -> Record:
    """It shares its arrays with the state."""
    first, second = (
        Tally({name.partition("/")[2]: a for name, a in state.items() if name.startswith(group)})
        for group in GROUPS
    )
    shapes = layouts(len(state["phi"]), state["phi"].shape[1], particles)
    return Record(shapes, (first, second), state["counts"], state["turns"], planned)


class Simulation:
    def __init__(self, model: Model, settings: Settings) -> None:
        require("numba")
        require_room(model.nx, model.nt)
        self.settings, coupling = settings, coupling_of(model, settings.method == "sweeps")
        self._tol = given_tol(model) or SWEEP_TOL
        with collecting_inaccuracies():  # of a field that is not measured
            self._sampler: Sampler = (
                HmcSampler(model, settings.seed, settings.rank, settings.integrator)
                if settings.method == "hmc"
                else SweepSampler(model, settings.seed, settings.rank)
            )
        # By symmetry, a real field on these sites has either sign equally often.
        symmetric = (not coupling.is_charge or coupling.is_half_filled) & (coupling.z.imag == 0)
        self._totals: dict[str, Any] = {
            "counts": np.zeros(4),
            "turns": np.where(symmetric & (coupling.u != 0) & (not coupling.is_multiplet), 0, -1),
        }
        monitors = (EQUAL_TIME_MONITORS, DISPLACED_MONITORS)
        shapes = layouts(model.nt, model.nx, model.particles)
        for group, layout, names in zip(GROUPS, shapes, monitors, strict=True):
            arrays = Tally.empty(layout.size, len(names)).arrays
            self._totals |= {f"{group}/{name}": array for name, array in arrays.items()}
        self.updates, self.record = 0, record_from(self.state(), 0, model.particles)

    def state(self) -> dict[str, Any]:
        """Not a copy."""
        return self._sampler.state() | self._totals

    def restore(self, state: dict[str, Any]) -> None:
        """Totals that the state lacks stay empty."""
        with collecting_inaccuracies():
            self._sampler.restore(state)
        for name in self._totals.keys() & state.keys():
            self._totals[name][...] = state[name]
        self.updates, totals = int(state["updates"]), self.record.tallies[0].arrays
        sums = Sample(totals["coarse"].sum(axis=0), totals["fine"].sum(axis=0))
        self._sampler.observer.continue_monitors(sums)

    def advance(self, with_row: bool = False) -> dict[str, Any]:
        """Make one update, and return what a run file keeps of it."""
        index, record = self.updates - self.settings.thermalisation, self.record
        moments = self._sampler.phi.sum(axis=0)
        with collecting_inaccuracies() as caught:
            if index < 0:
                self._sampler.thermalise()
            else:
                step = self._sampler.sample(index % self.settings.correlators_every == 0, with_row)
        self.updates += 1
        if index < 0:
            return {}
        record.tallies[0].add(step.equal_time)
        if step.displaced is not None:
            record.tallies[1].add(step.displaced)
        record.counts[:WARNED] += step.acceptances
        record.counts[WARNED] += any(not each.error <= self._tol for each in caught)
        record.turns += (record.turns >= 0) & ((moments > 0) != (self._sampler.phi.sum(axis=0) > 0))
        return step.row
