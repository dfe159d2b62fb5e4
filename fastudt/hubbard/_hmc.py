"""Trajectories, the Metropolis step, radial updates and the tuning of the step size."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import AccuracyWarning, _checks
from .._checks import Array
from ._model import Model, require_model

INTEGRATORS = ("leapfrog", "omelyan")
OMELYAN_WEIGHT = 0.1931833275037836
TARGET_ACCEPTANCE = 0.75
MOST_STEPS = 200  # near zeros of the determinant, no step size reaches the target
HOPELESS_DELTA_H = 50


def _kicks(integrator: str, steps: int, step: float) -> tuple[Array, float]:
    """The kicks of a whole trajectory, with neighbouring ones merged, and the drift between."""
    if integrator == "leapfrog":
        kicks, drift = np.full(steps + 1, step), step
    else:
        kicks, drift = np.full(2 * steps + 1, 2 * OMELYAN_WEIGHT * step), step / 2
        kicks[1::2] = (1 - 2 * OMELYAN_WEIGHT) * step
    kicks[0] = kicks[-1] = kicks[0] / 2
    return kicks, drift


def trajectory(
    model: Model,
    phi: ArrayLike,
    momentum: ArrayLike,
    steps: int = 50,
    length: float = 1.0,
    integrator: str = "leapfrog",
) -> tuple[Array, Array, float]:
    """Integrate the equations of motion of ``H = sum(momentum**2) / 2 + model.action(phi).real``.

    Parameters
    ----------
    model : Model
    phi, momentum : array_like, shape (nt, nx)
        Real. They are not changed.
    steps : int
    length : float
    integrator : {"leapfrog", "omelyan"}
        One or two evaluations of the forces a step.

    Returns
    -------
    phi, momentum : ndarray, shape (nt, nx)
    delta_h : float
        Infinite if the trajectory blew up; the fields are then those it started from.

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=1, nt=8)
    >>> abs(trajectory(model, np.zeros((8, 2)), np.full((8, 2), 0.1))[2]) < 1e-3
    True
    """
    from ._integrate import integrate

    start = require_model(model)._real_field(phi, "phi")
    start_momentum = model._real_field(momentum, "momentum")
    steps = _checks.integer(steps, "steps", high=10**7)
    step = _checks.real_number(length, "length") / steps
    kicks, drift = _kicks(_checks.choice(integrator, "integrator", INTEGRATORS), steps, step)
    end, end_momentum = start.copy(), start_momentum.copy()
    change, accurate = integrate(model.matrix, model._variance, kicks, drift, end, end_momentum)
    with np.errstate(over="ignore", invalid="ignore"):
        delta_h = change + float((end_momentum**2 - start_momentum**2).sum()) / 2
    if not math.isfinite(delta_h):
        return start.copy(), start_momentum.copy(), math.inf
    if not accurate and delta_h < HOPELESS_DELTA_H:
        message = "delta_h is less accurate than tol: model.matrix.forces at either end says why"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return end, end_momentum, delta_h


@dataclass(frozen=True, kw_only=True)
class Update:
    """What happened in one step of a `Chain`.

    Attributes
    ----------
    delta_h : float
    accepted : bool
        Whether the trajectory was.
    radial_accepted : bool
    """

    delta_h: float
    accepted: bool
    radial_accepted: bool


class Chain:
    """A Markov chain for the modulus of the weight: a trajectory, then a radial update.

    Parameters
    ----------
    model : Model
    seed : int
    stream : int
        Chains with one seed and different streams are independent.
    integrator : {"omelyan", "leapfrog"}
    length : float, optional
        The mean length of a trajectory. By default a quarter period of the Gaussian action.

    Attributes
    ----------
    phi : ndarray, shape (nt, nx)
    step_size : float
    count : int
        Updates so far. These three attributes are the chain's whole state.

    Examples
    --------
    >>> chain = Chain(Model([[0, 1], [1, 0]], u=2, beta=1, nt=8), seed=1)
    >>> chain.thermalise(50)
    >>> sum(chain.advance().accepted for _ in range(100)) > 50
    True
    """

    def __init__(
        self,
        model: Model,
        seed: int,
        *,
        stream: int = 0,
        integrator: str = "omelyan",
        length: float | None = None,
    ) -> None:
        self._model = require_model(model)
        self._seed = _checks.integer(seed, "seed", 0, 2**63 - 1)
        self._stream = _checks.integer(stream, "stream", 0)
        self._integrator = _checks.choice(integrator, "integrator", INTEGRATORS)
        quarter_period = math.pi / 2 * math.sqrt(model._variance)
        self._length = (
            quarter_period if length is None else _checks.positive_number(length, "length")
        )
        self.count = 0
        self.step_size = self._length / 8
        self.phi = model.random_field(self._generator())

    def _generator(self) -> np.random.Generator:
        """Each update has its own, so that a chain resumes from its count alone."""
        key = (self._stream, self.count)
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=key))
        )

    def advance(self) -> Update:
        """Make one update at the present step size."""
        rng = self._generator().spawn(1)[0]
        # A length that varies cannot resonate with any mode.
        length = self._length * rng.uniform(0.8, 1.2)
        steps = math.ceil(length / _checks.positive_number(self.step_size, "step_size"))
        momentum = rng.standard_normal((self._model.nt, self._model.nx))
        end, _, delta_h = trajectory(
            self._model, self.phi, momentum, steps, length, self._integrator
        )
        accepted = rng.exponential() > delta_h
        phi, radial_accepted = self._radial_update(end if accepted else self.phi, rng)
        self.phi, self.count = phi, self.count + 1
        return Update(delta_h=delta_h, accepted=accepted, radial_accepted=radial_accepted)

    def _radial_update(self, phi: Array, rng: np.random.Generator) -> tuple[Array, bool]:
        """Rescale the whole field, which can jump the zeros that no trajectory crosses."""
        log_factor = rng.normal(0, 1.5 / math.sqrt(phi.size))
        proposal = math.exp(log_factor) * phi
        threshold = rng.exponential() + phi.size * log_factor + self._model.action(phi).real
        try:
            accepted = self._model.action(proposal).real < threshold
        except ValueError:  # a slice overflows, so the weight is nil
            accepted = False
        return proposal if accepted else phi, accepted

    def thermalise(self, updates: int) -> None:
        """Make updates that also tune the step size, and so must not be measured."""
        for _ in range(_checks.integer(updates, "updates", 0)):
            probability = math.exp(-max(self.advance().delta_h, 0))
            gain = 2 / (self.count + 5) ** 0.6
            tuned = self.step_size * math.exp(gain * (probability - TARGET_ACCEPTANCE))
            self.step_size = min(max(tuned, self._length / MOST_STEPS), self._length)
