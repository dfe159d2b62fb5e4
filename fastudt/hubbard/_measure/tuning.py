"""Finding the chemical potential of a given density, by Newton's method on short runs."""

import math

import numpy as np
import scipy  # which loads a subpackage only when it is used
from scipy.special import expit

from .._models.model import Model, with_notes
from .results import DENSITY_TOLERANCE, Results
from .simulation import Settings, Simulation, settings_for

WANTED_ERROR = DENSITY_TOLERANCE / 3
FIRST_LENGTH, MOST_UPDATES, MOST_STAGES = 100, 100_000, 40
SEED = 2**62  # of its own, so that all chains of a model find the same mu


def _first_guess(model: Model) -> float:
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


def _stage(model: Model, method: str, index: int, length: int) -> Results:
    settings = settings_for(model, method, SEED, index, thermalisation=FIRST_LENGTH, correlators=())
    return Simulation(model, settings).run(length)


def tuned(model: Model, settings: Settings) -> Model:
    """The model at the mu of its density, which notes that density and how well it was met."""
    if model.density is None:
        return model
    mu, length, spent, reach = _first_guess(model), FIRST_LENGTH, 0, 1 / model.beta
    Simulation(with_notes(model, mu), settings)  # refuses now what it would refuse later
    low, high, doubt = -math.inf, math.inf, 1.0
    for index in range(MOST_STAGES):
        results, spent = (
            _stage(with_notes(model, mu), settings.method, index, length),
            spent + length,
        )
        phase = results["phase"]
        if abs(phase.mean) < 4 * phase.error + 1e-12:  # the run itself will say so
            miss, error, step = 0.0, 1.0, 0.0
        else:
            density, slope = results["density"], results["compressibility"]
            miss, error = model.density - density.mean, density.error
            steepness = max(slope.mean, 2 * slope.error, 1e-9)
            step = miss / steepness if abs(miss) > 1e-9 else 0.0
            # The slope is uncertain, and changes by up to beta times itself for a unit of mu.
            doubt = math.hypot(error, miss * (slope.error / steepness + model.beta * abs(step)))
        if abs(miss) > 4 * error + 1e-9:
            low, high = (mu, high) if miss > 0 else (low, mu)
        else:
            length = int(length * min(max(1.2 * (error / WANTED_ERROR) ** 2, 1), 8))
        if abs(step) > reach:
            step, reach = math.copysign(reach, step), 2 * reach
        mu = mu + step if low < mu + step < high else (mu + (high if step > 0 else low)) / 2
        length = min(length, MOST_UPDATES - spent)
        if doubt <= WANTED_ERROR or length < FIRST_LENGTH or (error == 1 and spent > 5000):
            break
    return with_notes(model, float(mu), density=model.density, tuning_error=float(doubt))
