"""Trajectories, the Metropolis step, global updates and the tuning of the step size."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._internal import steady, warn_inaccurate
from .._models.coupling import Coupling
from .._models.model import Model, coupling_of, real_field, require_model
from .global_moves import generator, global_moves, least_global_moves, redraw_locally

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
    *,
    exact_gaussian: bool | None = None,
) -> tuple[Array, Array, float]:
    """Integrate the equations of motion of ``H = sum(momentum**2) / 2 + model.action(phi).real``.

    The masses are such that all modes of the Gaussian action oscillate alike: if u differs between
    sites, each has ``max |u| / |u[x]|``.

    Parameters
    ----------
    model : Model
    phi, momentum : array_like, of the shape of ``model.random_field``
        Real. They are not changed.
    steps : int
    length : float
    integrator : {"leapfrog", "omelyan"}
        One or two evaluations of the forces a step.
    exact_gaussian : bool, optional
        Follow the Gaussian action exactly between the fermions' kicks: exact Fourier acceleration.
        By default only with `v` or phonons.

    Returns
    -------
    phi, momentum : ndarray
    delta_h : float
        Infinite if the trajectory blew up; the fields are then those it started from.

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=1, nt=8)
    >>> abs(trajectory(model, np.zeros((8, 2)), np.full((8, 2), 0.1))[2]) < 1e-3
    True
    """
    start, start_momentum = real_field(model, phi, "phi"), real_field(model, momentum, "momentum")
    coupling = coupling_of(model)
    is_exact = bool(coupling.fields if exact_gaussian is None else exact_gaussian)
    return _move(coupling, start, start_momentum, steps, length, integrator, is_exact, False)


def _move(
    coupling: Coupling,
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
    step = _checks.real_number(length, "length") / steps
    kicks, drift = _kicks(_checks.choice(integrator, "integrator", INTEGRATORS), steps, step)
    end_momentum = start_momentum.copy()
    with steady():
        end, change, accurate = integrate(
            coupling, kicks, drift, start, end_momentum, is_exact, is_loose
        )
    with np.errstate(over="ignore", invalid="ignore"):
        delta_h = change + float((end_momentum**2 - start_momentum**2).sum()) / 2
    if not math.isfinite(delta_h):
        return start.copy(), start_momentum.copy(), math.inf
    if not accurate and delta_h < HOPELESS_DELTA_H:
        message = "delta_h is less accurate than tol: model.matrix.forces at either end says why"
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


def _radial_update(
    coupling: Coupling, phi: Array, log_weight: float, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Rescale the whole field, which can jump the zeros that no trajectory crosses."""
    size = len(phi) * np.count_nonzero(coupling.column_widths)
    log_factor = rng.normal(0, 1.5 / math.sqrt(size or 1))
    proposal = math.exp(log_factor) * phi
    rise = math.expm1(2 * log_factor) * coupling.gaussian_action(phi) - size * log_factor
    accepted = coupling.modulus_or_nothing(proposal) - log_weight - rise > -rng.exponential()
    return proposal if accepted else phi, bool(accepted)


class Chain:
    """A Markov chain for the modulus of the weight: a trajectory, then moves that jump barriers.

    Parameters
    ----------
    model : Model
    seed : int
    stream : int
        Chains with one seed and different streams are independent.
    integrator : {"omelyan", "leapfrog"}
    length : float, optional
        The mean length of a trajectory. By default a quarter period of the Gaussian action.
    exact_gaussian : bool, optional
        As for `trajectory`.

    Attributes
    ----------
    phi : ndarray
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

    # What a pickle without them stands for.
    _is_exact = False
    _offsets: Array | None = None

    def __init__(
        self,
        model: Model,
        seed: int,
        *,
        stream: int = 0,
        integrator: str = "omelyan",
        length: float | None = None,
        exact_gaussian: bool | None = None,
    ) -> None:
        self._model = require_model(model)
        self._seed = _checks.integer(seed, "seed", 0, 2**63 - 1)
        self._stream = _checks.integer(stream, "stream", 0)
        self._integrator = _checks.choice(integrator, "integrator", INTEGRATORS)
        quarter_period = math.pi / 2 * (float(coupling_of(model).widths.max()) or 1)
        self._length = (
            quarter_period if length is None else _checks.positive_number(length, "length")
        )
        self._is_exact = bool(
            coupling_of(model).fields if exact_gaussian is None else exact_gaussian
        )
        self.count = 0
        self.step_size = self._length / 8
        self.phi = model.random_field(self._generator())

    def _generator(self) -> np.random.Generator:
        return generator(self._seed, self._stream, self.count)

    def _coupling(self) -> Coupling:
        coupling = coupling_of(self._model)
        return coupling if self._offsets is None else coupling.with_offsets(self._offsets)

    def advance(self) -> Update:
        """Make one update at the present step size."""
        rng = self._generator().spawn(1)[0]
        # A length that varies cannot resonate with any mode.
        length = self._length * rng.uniform(0.8, 1.2)
        steps = math.ceil(length / _checks.positive_number(self.step_size, "step_size"))
        coupling, start = self._coupling(), real_field(self._model, self.phi, "phi")
        momentum, scheme = rng.standard_normal(start.shape), (self._integrator, self._is_exact)
        end, _, delta_h = _move(coupling, start, momentum, steps, length, *scheme, True)
        accepted = rng.exponential() > delta_h
        phi = end if accepted else start
        # A determinant costs a sixth of a step and a pass one, so both follow the tuned steps.
        nx, steps = self._model.nx, round(self._length / self.step_size)
        moves = max(min(steps, 2 * nx), 4, round(2 * least_global_moves(nx)))
        with contextlib.suppress(ValueError):  # slices too wild for a sweeper
            phi = redraw_locally(coupling, phi, min(1 + steps // 6, 4), rng)
        phi, weight, moved = global_moves(
            coupling, phi, coupling.modulus_or_nothing(phi), moves, False, rng
        )
        self.phi, radial_accepted = _radial_update(coupling, phi, weight, rng)
        self.count += 1
        return Update(
            delta_h=delta_h,
            accepted=accepted,
            radial_accepted=radial_accepted,
            global_moves=moves,
            global_accepted=moved,
        )

    def thermalise(self, updates: int) -> None:
        """Make updates that also tune the step size, and so must not be measured."""
        for _ in range(_checks.integer(updates, "updates", 0)):
            probability = math.exp(-max(self.advance().delta_h, 0))
            gain = 2 / (self.count + 5) ** 0.6
            tuned = self.step_size * math.exp(gain * (probability - TARGET_ACCEPTANCE))
            self.step_size = min(max(tuned, self._length / MOST_STEPS), self._length)


def set_offsets(chain: Chain, offsets: Array) -> None:
    chain._offsets = offsets
