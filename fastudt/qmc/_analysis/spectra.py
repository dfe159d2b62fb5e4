"""Energies from correlators."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array


def jackknife(
    function: Callable[[Array], Any], mean: Array, deviations: Array
) -> tuple[Any, Array]:
    """The function's value, and its deviations when each bin is left out in turn."""
    with np.errstate(all="ignore"):
        values = np.array([function(mean - each) for each in deviations])
        return function(mean), values - values.mean(axis=0)


def log_rate(correlator: Array) -> Array:
    return np.append(np.log(correlator[:-1] / correlator[1:]), np.nan)


def cosh_rate(correlator: Array) -> Array:
    """Solves C(t) / C(t + 1) = cosh(m (t - nt / 2)) / cosh(m (t + 1 - nt / 2)) by bisection."""
    target = log_rate(correlator)
    distance = np.arange(len(target)) - len(target) / 2

    def rate(mass: Array) -> Array:
        near, far = mass * distance, mass * (distance + 1)
        result: Array = np.logaddexp(near, -near) - np.logaddexp(far, -far)
        return result

    low, high = np.zeros(len(target)), abs(target) + 1
    for _ in range(55):
        middle = (low + high) / 2
        is_above = abs(rate(middle)) > abs(target)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return np.where(target * -(distance + 0.5) > 0, low, np.nan)


def gap_fitter(
    beta: float, mean: Array, errors: Array, window: tuple[float, float] | None, is_cosh: bool
) -> Callable[[Array], float]:
    """The weights are diagonal, since a covariance from a few dozen bins cannot be inverted."""
    from scipy.optimize import least_squares

    step = beta / len(mean)
    if window is None:
        is_particle = len(mean) < 2 or mean[1] >= mean[-1]
        window = (beta / 10, beta / 3) if is_particle else (2 * beta / 3, 0.9 * beta)
    first, last = (_checks.real_number(time, "window") / step for time in window)
    inside = np.flatnonzero(
        abs(np.arange(len(mean)) - (first + last) / 2) <= (last - first) / 2 + 1e-9
    )
    if len(inside) < 2:
        raise ValueError(f"the window {window} holds {len(inside)} time slices, and a fit needs 2")
    weights = 1 / np.maximum(errors, 1e-9 * abs(mean) + 1e-300)[inside]
    times = step * inside

    def misfit(energy: Array, correlator: Array) -> Array:
        logs = (
            np.logaddexp(-energy * times, energy * (times - beta)) if is_cosh else -energy * times
        )
        shape, target = weights * np.exp(logs - logs.max()), weights * correlator[inside]
        shape /= abs(shape).max()
        residuals: Array = shape * (shape @ target) / (shape @ shape) - target
        return residuals

    trials = np.geomspace(0.03 / beta, 5 / step, 80)
    trials = trials if is_cosh else np.concatenate([trials, -trials])
    start = min(trials, key=lambda energy: float(np.square(misfit(energy, mean)).sum()))

    def fit(correlator: Array) -> float:
        return abs(float(least_squares(misfit, start, args=(correlator,), xtol=1e-12).x[0]))

    return fit
