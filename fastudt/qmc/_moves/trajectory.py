"""Trajectories, the Metropolis step, and the tuning of the step size."""

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._internal import steady, warn_inaccurate
from .._weight.weight import Weight
from .global_moves import GlobalMoves, generator, least_global_moves, radial_update
from .sweep import Sweeps

INTEGRATORS = ("leapfrog", "omelyan")
OMELYAN_WEIGHT = 0.1931833275037836
TARGET_ACCEPTANCE = 0.75
MOST_STEPS = 200  # near zeros of the determinant, no step size reaches the target
HOPELESS_DELTA_H = 50


def time_unit(weight: Weight) -> float:
    """The length of a trajectory that turns the Gaussian's modes by one radian."""
    return float(weight.fields.widths[weight.fields.is_local].max(initial=0)) or 1.0


def _kicks(integrator: str, steps: int, step: float) -> tuple[Array, float]:
    """The kicks of a whole trajectory, with neighbouring ones merged, and the drift between."""
    if integrator == "leapfrog":
        kicks, drift = np.full(steps + 1, step), step
    else:
        kicks, drift = np.full(2 * steps + 1, 2 * OMELYAN_WEIGHT * step), step / 2
        kicks[1::2] = (1 - 2 * OMELYAN_WEIGHT) * step
    kicks[0] = kicks[-1] = kicks[0] / 2
    return kicks, drift


def move(
    weight: Weight,
    start: Array,
    start_momentum: Array,
    steps: int,
    length: float,
    integrator: str,
    is_exact: bool,
    is_loose: bool,
) -> tuple[Array, Array, float]:
    """A trajectory, perhaps with a loose tol for the forces between its ends."""
    from .integrate import integrate

    steps = _checks.integer(steps, "steps", high=10**7)
    step = _checks.real_number(length, "length") / steps / time_unit(weight)
    kicks, drift = _kicks(_checks.choice(integrator, "integrator", INTEGRATORS), steps, step)
    end_momentum = start_momentum.copy()
    with steady():
        end, change, accurate = integrate(
            weight, kicks, drift, start, end_momentum, is_exact, is_loose
        )
    with np.errstate(over="ignore", invalid="ignore"):
        delta_h = change + float((end_momentum**2 - start_momentum**2).sum()) / 2
    if not math.isfinite(delta_h):
        return start.copy(), start_momentum.copy(), math.inf
    if not accurate and delta_h < HOPELESS_DELTA_H:
        message = "delta_h is less accurate than tol: the forces at either end say why"
        warn_inaccurate(message, stacklevel=3)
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
    global_moves, global_accepted : int
    """

    delta_h: float
    accepted: bool
    radial_accepted: bool
    global_moves: int = 0
    global_accepted: int = 0


class HybridChain:
    """An update is a trajectory, new draws of the local fields, global moves and a radial one.

    `phi`, `step_size` and `count` are its whole state.
    """

    _global_share = 1.0  # of the usual number of global moves

    def __init__(
        self,
        weight: Weight,
        seed: int,
        stream: int,
        integrator: str,
        length: float | None,
        is_exact: bool,
    ) -> None:
        self._weight, self._is_exact = weight, is_exact
        self._seed = _checks.integer(seed, "seed", 0, 2**63 - 1)
        self._stream = _checks.integer(stream, "stream", 0)
        self._integrator = _checks.choice(integrator, "integrator", INTEGRATORS)
        quarter_period = math.pi / 2 * time_unit(weight)
        self._length = (
            quarter_period if length is None else _checks.positive_number(length, "length")
        )
        self.count, self.step_size = 0, self._length / 8
        noise = self._generator().normal(0, 1, (weight.nt, len(weight.fields.widths)))
        self.phi = weight.fields.field_of(noise)

    def _generator(self) -> np.random.Generator:
        return generator(self._seed, self._stream, self.count)

    @functools.cached_property
    def _global_moves(self) -> GlobalMoves:
        return GlobalMoves(self._weight, np.zeros(self.phi.shape[1], bool))

    @functools.cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self._weight, self.phi, np.zeros(self.phi.shape[1]), None)

    def _redrawn(self, phi: Array, passes: int, rng: np.random.Generator) -> Array:
        """These jump zeros of the determinant."""
        with contextlib.suppress(ValueError):  # slices too wild for a sweeper
            self._sweeps.start_from(phi, None)
            for done in range(passes):
                self._sweeps.make(self.count * passes + done, rng, False)
            return self._sweeps.phi
        return phi

    def advance(self) -> Update:
        """Make one update at the present step size."""
        rng, weight = self._generator().spawn(1)[0], self._weight
        # A length that varies cannot resonate with any mode.
        length = self._length * rng.uniform(0.8, 1.2)
        steps = math.ceil(length / _checks.positive_number(self.step_size, "step_size"))
        momentum, scheme = rng.standard_normal(self.phi.shape), (self._integrator, self._is_exact)
        end, _, delta_h = move(weight, self.phi, momentum, steps, length, *scheme, True)
        accepted = rng.exponential() > delta_h
        phi = end if accepted else self.phi
        # A determinant costs a sixth of a step and a pass one, so both follow the tuned steps.
        steps = round(self._length / self.step_size)
        if weight.fields.is_local.any():
            phi = self._redrawn(phi, min(1 + steps // 6, 4), rng)
        moves = max(min(steps, 2 * weight.nx), 4, round(2 * least_global_moves(weight.nx)))
        moves = math.ceil(self._global_share * moves)
        phi, log_weight, moved, moves = self._global_moves.make(
            phi, weight.modulus_or_nothing(phi), moves, rng
        )
        self.phi, radial_accepted = radial_update(weight, phi, log_weight, rng)
        self.count += 1
        return Update(
            delta_h=delta_h,
            accepted=accepted,
            radial_accepted=radial_accepted,
            global_moves=moves,
            global_accepted=moved,
        )

    def _tune(self, update: Update) -> None:
        probability, gain = math.exp(-max(update.delta_h, 0)), 2 / (self.count + 5) ** 0.6
        tuned = self.step_size * math.exp(gain * (probability - TARGET_ACCEPTANCE))
        self.step_size = min(max(tuned, self._length / MOST_STEPS), self._length)

    def thermalise(self, updates: int) -> None:
        """Make updates that also tune the step size, and so must not be measured."""
        for _ in range(_checks.integer(updates, "updates", 0)):
            self._tune(self.advance())
