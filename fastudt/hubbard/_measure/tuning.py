"""Finding the chemical potential of a given density, by Newton's method on short runs."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import scipy  # which loads a subpackage only when it is used
from scipy.special import expit

from ...qmc._goal import Goal
from ...qmc._results import Results
from ...qmc._simulation import Simulation
from .._models.model import Model, with_notes
from .results import DENSITY_TOLERANCE
from .setup import ModelSettings, ModelSetup, settings_for

WANTED_ERROR = DENSITY_TOLERANCE / 3
FIRST_LENGTH, MOST_UPDATES, MOST_STAGES = 100, 100_000, 40
SEED = 2**62  # of its own, so that all chains of a model find the same mu
SEARCH, STAGE = "search/", "search/stage/"  # what the names in its state begin with


def first_guess(model: Model) -> float:
    """By Hartree's mean field."""
    levels, excess = model.levels, model.density - 1

    def miss(mu: float) -> float:
        return float(2 * expit(model.beta * (levels + mu)).mean() - model.density)

    reach = abs(levels).max() + 50 / model.beta
    free = scipy.optimize.brentq(miss, -reach, reach) if abs(miss(0)) > 1e-12 else 0.0
    repulsion = np.mean(model.u) / 2 + (0 if model.v is None else model.v.sum() / model.nx)
    repulsion -= (model.phonons.g / model.phonons.omega) ** 2 / 2 if model.phonons else 0
    # An attraction makes the density steeper in mu, but never turns it round.
    return float(free + max(repulsion * excess**2, -abs(free * excess) / 2) / (excess or 1))


def at_mu(model: Model, mu: float, doubt: float = 1.0) -> Model:
    """It notes the density that was asked for, and how well that is known to be met."""
    return with_notes(model, float(mu), density=model.density, tuning_error=float(doubt))


@dataclass
class Newton:
    """What the search knows between two stages."""

    mu: float
    reach: float  # the longest step
    low: float = -math.inf
    high: float = math.inf
    doubt: float = 1.0  # of the density at mu
    length: int = FIRST_LENGTH  # of the next stage
    spent: int = 0
    stages: int = 0

    def learn(self, results: Results, target: float) -> bool:
        """From a stage at mu. Return whether the search is over."""
        phase, beta = results["phase"], results.parameters["beta"]
        self.spent, self.stages = self.spent + self.length, self.stages + 1
        is_lost = abs(phase.mean) < 4 * phase.error + 1e-12  # the run itself will say so
        if is_lost:
            miss, error, step = 0.0, 1.0, 0.0
        else:
            density, slope = results["density"], results["compressibility"]
            miss, error = target - density.mean, density.error
            steepness = max(slope.mean, 2 * slope.error, 1e-9)
            step = miss / steepness if abs(miss) > 1e-9 else 0.0
            # The slope is uncertain, and changes by up to beta times itself for a unit of mu.
            self.doubt = math.hypot(error, miss * (slope.error / steepness + beta * abs(step)))
        if abs(miss) > 4 * error + 1e-9:
            self.low, self.high = (self.mu, self.high) if miss > 0 else (self.low, self.mu)
        else:
            self.length = int(self.length * min(max(1.2 * (error / WANTED_ERROR) ** 2, 1), 8))
        if abs(step) > self.reach:
            step, self.reach = math.copysign(self.reach, step), 2 * self.reach
        if self.low < self.mu + step < self.high:
            self.mu = float(self.mu + step)
        else:
            self.mu = (self.mu + (self.high if step > 0 else self.low)) / 2
        self.length = min(self.length, MOST_UPDATES - self.spent)
        is_spent = self.length < FIRST_LENGTH or self.stages == MOST_STAGES
        return self.doubt <= WANTED_ERROR or is_spent or (is_lost and self.spent > 5000)


class Search:
    """A row of stages, each a short run at one mu. It can stop and go on after any update.

    `found` is None until the end, and then the model at the mu of its density.
    """

    def __init__(self, model: Model, settings: ModelSettings, guards: bool = True) -> None:
        self._model, self._settings, self._guards = model, settings, guards
        self.newton = Newton(first_guess(model), 1 / model.beta)
        self.found: Model | None = None
        self._begin_stage()

    def _begin_stage(self) -> None:
        model, method = with_notes(self._model, self.newton.mu), self._settings.method
        given = {"thermalisation": FIRST_LENGTH, "tempering": self._settings.tempering}
        settings = settings_for(model, method, SEED, self.newton.stages, correlators=(), **given)
        self._stage = Simulation(ModelSetup(model, settings), guards=self._guards)

    @property
    def rest_of_stage(self) -> range:
        return range(self._stage.updates, FIRST_LENGTH + self.newton.length)

    def advance(self) -> None:
        self._stage.advance()
        if self.rest_of_stage:
            return
        if self.newton.learn(self._stage.run(self.newton.length), self._model.density):
            self.found = at_mu(self._model, self.newton.mu, self.newton.doubt)
        else:
            self._begin_stage()

    def state(self) -> dict[str, Any]:
        own = {SEARCH + name: value for name, value in asdict(self.newton).items()}
        return own | {STAGE + name: value for name, value in self._stage.state().items()}

    def restore(self, state: dict[str, Any]) -> None:
        self.newton = Newton(*(state[SEARCH + each.name].item() for each in fields(Newton)))
        self._begin_stage()
        stage = {k.removeprefix(STAGE): a for k, a in state.items() if k.startswith(STAGE)}
        if stage["updates"] > 0:
            self._stage.restore(stage)


def searched_mu(state: dict[str, Any]) -> float | None:
    """The present guess, if this checkpoint is of a search."""
    return float(state[SEARCH + "mu"]) if SEARCH + "mu" in state else None


def tuned(model: Model, settings: ModelSettings, observables: Any, goal: Goal) -> Model:
    """The whole search at once, if the model needs one; or as much as there is time for."""
    if model.density is None:
        return model
    # This refuses now what it would later.
    goal.require_known(
        Simulation(ModelSetup(at_mu(model, first_guess(model)), settings, observables))
    )
    search = Search(model, settings)
    while search.found is None and not goal.is_late():
        search.advance()
    return search.found or at_mu(model, search.newton.mu)
