"""One chain with its measurements. It knows nothing of files."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._internal import collecting_inaccuracies
from ..._optional import require
from ..._resources import require_memory
from .._models.coupling import Coupling
from .._models.model import (
    FEW_SITES,
    SWEEP_TOL,
    Model,
    binds_pairs,
    coupling_of,
    given_tol,
    has_milder_basis,
)
from .._sampling.global_moves import least_global_moves
from .._sampling.hmc import INTEGRATORS, Chain
from .description import arrays_of, parameters_of
from .frontier import LOOSEST_TOL, FrontierMeter
from .layout import Layout
from .meter import CorrelatorMeter
from .observables import MONITORS, Sample, layouts
from .results import WARNED, Record, Results
from .samplers import HmcSampler, Sampler, Step, SweepSampler
from .scheme import (
    DEFAULT_CORRELATORS,
    GAPS,
    ON_SITES,
    Contents,
    Extras,
    correlator_names,
    scheme_for,
)
from .tally import Tally
from .watched import Watch

METHODS = ("hmc", "sweeps")
GROUPS = ("equal_time", "displaced", "correlators")
# Rough costs, in passes of local updates: of the Green's functions of one origin with the
# correlators on sites, of each correlator on bonds, and of a trajectory.
ORIGIN_COST, BOND_COST, TRAJECTORY_COST = 2.0, 0.7, 4.0
MOST_ORIGINS = 4  # more of one field add little


@dataclass(frozen=True)
class Settings:
    """All that the bits of a chain depend on, besides its model."""

    method: str
    integrator: str
    thermalisation: int
    correlators_every: int
    seed: int
    rank: int
    correlators: str  # their names, between commas
    origins_every: int
    offset: bool
    exact_gaussian: bool
    rounds: int  # of moving and measuring, in each measured update
    switched_basis: bool  # the model was left in the charge basis, and runs in the spin basis


def _origins_for_each_update(nx: int, method: str, correlators: str) -> float:
    """Errors are cheapest where measuring takes about as long as updating."""
    update = (TRAJECTORY_COST if method == "hmc" else 1) + least_global_moves(nx)
    on_bonds = len(set(correlators.split(",")) - {*ON_SITES, GAPS})
    return min(update / (ORIGIN_COST + BOND_COST * on_bonds), MOST_ORIGINS)


def settings_for(model: Model, method: Any, seed: Any, rank: int = 0, **given: Any) -> Settings:
    """Check what is given, and fill in what suits the method."""
    is_hmc = _checks.choice(method, "method", METHODS) == "hmc"
    if not is_hmc and (model.v is not None or model.phonons):
        term = "phonons" if model.phonons else "v"
        raise ValueError(
            f'the method "sweeps" cannot simulate {term}, whose field is not discrete; use "hmc"'
        )
    given = {name: value for name, value in given.items() if value is not None}
    names = correlator_names(given.get("correlators", DEFAULT_CORRELATORS))
    spacing = max(round(1 / _origins_for_each_update(model.nx, method, names)), 1)
    defaults = {"thermalisation": 200 if is_hmc else 400, "integrator": "omelyan"}
    defaults["correlators_every"] = (1 if is_hmc else 4 if model.nx <= 16 else 32) * bool(names)
    defaults["origins_every"] = given.get("correlators_every", spacing) if names else 0
    chosen, least = defaults | given, int(bool(names))
    return Settings(
        method=str(method),
        integrator=_checks.choice(chosen["integrator"], "integrator", INTEGRATORS),
        thermalisation=_checks.integer(chosen["thermalisation"], "thermalisation", 0),
        correlators_every=_checks.integer(chosen["correlators_every"], "correlators_every", least),
        seed=_checks.integer(seed, "seed", 0, 2**63 - 1),
        rank=rank,
        correlators=names,
        origins_every=_checks.integer(chosen["origins_every"], "origins_every", least),
        offset=is_hmc and bool(given.get("offset", True)),
        # Even independent samples of the density are noisy there.
        rounds=1 + (model.nx <= FEW_SITES and binds_pairs(model)),
        exact_gaussian=is_hmc,
        # Only the charge basis has a contour, so to ask for a real one is to ask for that basis.
        switched_basis=has_milder_basis(model) and (not is_hmc or bool(given.get("offset", True))),
    )


def require_room(nx: int, nt: int) -> None:
    """Now, and not after the thermalisation. This is the least that a measurement takes."""
    require_memory(3 * 8 * nt * nx * nx, f"measuring G on {nx} sites and {nt} slices")


def record_from(
    state: dict[str, Any], planned: int, particles: int | None, contents: Contents
) -> Record:
    """It shares its arrays with the state."""
    scheme, extras, watched = contents
    shapes = layouts(len(state["phi"]), len(state["turns"]), particles, scheme, extras)
    tallies = tuple(
        Tally({name.partition("/")[2]: a for name, a in state.items() if name.startswith(group)})
        for group in GROUPS[: len(shapes)]
    )
    return Record(shapes, tallies, state["counts"], state["turns"], planned, watched=watched)


def _sampler_for(
    model: Model, coupling: Coupling, settings: Settings, shapes: tuple[Layout, ...]
) -> Sampler:
    if settings.method == "sweeps":
        return SweepSampler(model, settings.seed, settings.rank, shapes)
    chain = Chain(
        model,
        settings.seed,
        stream=settings.rank,
        integrator=settings.integrator,
        exact_gaussian=settings.exact_gaussian,
    )
    return HmcSampler(model, chain, coupling, shapes)


class Simulation:
    """A run that goes on keeps the scheme and the monitors of its `stored` contents."""

    def __init__(self, model: Model, settings: Settings, stored: Contents | None = None) -> None:
        require("numba")
        require_room(model.nx, model.nt)
        self.settings, coupling = settings, coupling_of(model, settings.method == "sweeps")
        scheme = scheme_for(model, settings.correlators) if stored is None else stored.scheme
        if settings.offset:
            coupling = coupling.with_offsets(coupling.best_offsets)
        self.has_offset, self._model = bool(coupling.offsets.any()), model
        self._tol = given_tol(model) or SWEEP_TOL
        extras: Extras = {name: (0,) for each in coupling.fields for name in each.names}
        if GAPS in settings.correlators:
            if model.matrix.tol > LOOSEST_TOL:
                raise ValueError(f"gaps need a tol of {LOOSEST_TOL:g} or less")
            extras |= {k: (1, *shape) for k, shape in FrontierMeter(coupling).shapes.items()}
        shapes = layouts(model.nt, model.nx, model.particles, scheme, extras)
        is_watched = stored is None or any(stored.watched)
        self._watches = [Watch(layout, model.kappa) for layout in shapes[: 2 * is_watched]]
        watched = [each.names for each in self._watches] + [()] * (3 - len(self._watches))
        self.contents = Contents(scheme, extras, tuple(watched))
        self._meter = CorrelatorMeter(model, coupling, shapes[2]) if len(shapes) > 2 else None
        share = _origins_for_each_update(model.nx, settings.method, settings.correlators)
        self._origins = max(round(share), 1)
        with collecting_inaccuracies():  # of a field that is not measured
            self._sampler = _sampler_for(model, coupling, settings, shapes)
        # By symmetry, a real field on these sites has either sign equally often.
        symmetric = (not coupling.is_charge or coupling.is_half_filled) & (coupling.z.imag == 0)
        self._totals: dict[str, Any] = {
            "counts": np.zeros(4),
            "turns": np.where(symmetric & (coupling.u != 0) & (not coupling.is_multiplet), 0, -1),
        }
        for group, layout, fixed, further in zip(GROUPS, shapes, MONITORS, watched, strict=False):
            arrays = Tally.empty(layout.size, len(fixed) + len(further)).arrays
            self._totals |= {f"{group}/{name}": array for name, array in arrays.items()}
        self.updates = 0
        self.record = record_from(self.state(), 0, model.particles, self.contents)

    @property
    def parameters(self) -> dict[str, Any]:
        return parameters_of(self._model) | asdict(self.settings) | {"offset": self.has_offset}

    def run(self, length: int) -> Results:
        """From the start, and with no file."""
        for _ in range(self.settings.thermalisation + length):
            self.advance()
        return self.results()

    def results(self) -> Results:
        self.record.planned = self.record.tallies[0].count
        return Results(
            self.parameters, arrays_of(self._model, self.settings.correlators), [self.record]
        )

    def _moments(self) -> Array:
        return np.asarray(self._sampler.phi[:, : self._model.nx].sum(axis=0))

    def state(self) -> dict[str, Any]:
        """Not a copy."""
        return self._sampler.state() | self._totals | {"updates": self.updates}

    def restore(self, state: dict[str, Any]) -> None:
        """Totals that the state lacks stay empty."""
        measured = max(int(state["updates"]) - self.settings.thermalisation, 0)
        with collecting_inaccuracies():
            rounds = int(state["updates"]) + (self.settings.rounds - 1) * measured
            self._sampler.restore(state | {"updates": rounds})
        for name in self._totals.keys() & state.keys():
            self._totals[name][...] = state[name]
        self.updates, totals = int(state["updates"]), self.record.tallies[0].arrays
        sums = Sample(totals["coarse"].sum(axis=0), totals["fine"].sum(axis=0))
        self._sampler.observer.continue_monitors(sums)

    def _correlators(self, index: int) -> Sample | None:
        every, is_discrete = self.settings.origins_every, self.settings.method == "sweeps"
        if self._meter is None or index % every:
            return None
        return self._meter.measure(self._sampler.phi, is_discrete, index // every, self._origins)

    def _step(self, displaced: bool, with_row: bool) -> Step:
        """Equal times are the mean over the rounds, and all else is that of the last."""
        earlier = [self._sampler.sample(False, False) for _ in range(self.settings.rounds - 1)]
        step = self._sampler.sample(displaced, with_row)
        if not earlier:
            return step
        parts = zip(*(each.equal_time for each in (*earlier, step)), strict=True)
        return step._replace(equal_time=Sample._make(sum(part) / len(part) for part in parts))

    def advance(self, with_row: bool = False) -> dict[str, Any]:
        """Make one update, and return what a run file keeps of it."""
        index, record = self.updates - self.settings.thermalisation, self.record
        moments, every = self._moments(), self.settings.correlators_every
        with collecting_inaccuracies() as caught:
            if index < 0:
                self._sampler.thermalise()
            else:
                step = self._step(every > 0 and index % every == 0, with_row)
                samples = step.equal_time, step.displaced, self._correlators(index)
        self.updates += 1
        if index < 0:
            return {}
        for group, (tally, sample) in enumerate(zip(record.tallies, samples, strict=False)):
            if sample is not None:
                tally.add(self._watches[group].add_to(sample) if self._watches[group:] else sample)
        record.counts[:WARNED] += step.acceptances
        record.counts[WARNED] += any(not each.error <= self._tol for each in caught)
        record.turns += (record.turns >= 0) & ((moments > 0) != (self._moments() > 0))
        return step.row
