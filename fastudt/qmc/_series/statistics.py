"""Reweighted means with errors that account for autocorrelation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array

WINDOW_IN_TAUS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Real numbers, or arrays of the shape of one sample.

    Attributes
    ----------
    mean, error
    tau
        The integrated autocorrelation time, 0.5 for independent samples.
    """

    mean: Any
    error: Any
    tau: Any


def estimate(samples: ArrayLike, phases: ArrayLike | None = None) -> Estimate:
    """Return the real part of ``<phase * sample> / <phase>``, with its standard error.

    The error is that of the linearised ratio, with the autocorrelation summed over Madras and
    Sokal's self-consistent window.

    Parameters
    ----------
    samples : array_like, shape (n, ...)
        Consecutive measurements of one chain.
    phases : array_like, shape (n,), optional

    Examples
    --------
    >>> float(estimate([1, 2, 3, 4], phases=[1, 1, -1, 1]).mean)
    2.0
    """
    values = _checks.numeric_array(samples, "samples")
    if values.ndim == 0 or len(values) < 2:
        raise ValueError(f"samples must hold at least two measurements, got shape {values.shape}")
    weights = np.ones(len(values)) if phases is None else _checks.numeric_array(phases, "phases")
    _checks.require_shape(weights.shape, (len(values),), "phases", "(n,)")
    _checks.require_finite(values, "samples")
    _checks.require_finite(weights, "phases")
    weighted = values * weights.reshape(-1, *[1] * (values.ndim - 1))
    return estimate_chains([weighted], [weights])


def estimate_chains(chains: list[Array], phases: list[Array]) -> Estimate:
    """The same for independent chains, whose samples are already weighted by their phases."""
    shape, count = chains[0].shape[1:], sum(map(len, chains))
    series = [(c.reshape(len(c), -1), p[:, None]) for c, p in zip(chains, phases, strict=True)]
    mean_phase = sum(phase.sum() for phase in phases) / count
    if mean_phase == 0:
        raise ValueError("phases sum to zero, so the reweighted mean is not defined")
    mean = sum(values.sum(axis=0) for values, _ in series) / (count * mean_phase)
    deviations = [((values - mean * phase) / mean_phase).real for values, phase in series]
    # Correlators decay so far that their squares would underflow.
    scale = np.max([abs(deviation).max(axis=0) for deviation in deviations], axis=0)
    scale[scale == 0] = 1
    lags = max(map(len, chains)) // 2 + 1
    covariance = np.sum([_lagged_sums(each / scale, lags) for each in deviations], axis=0) / count
    tau = _integrated_time(covariance, count)
    error = scale * np.sqrt(2 * tau * covariance[0] / max(count - 1, 1))
    mean, error, tau = (np.reshape(array, shape)[()] for array in (mean.real, error, tau))
    return Estimate(mean=mean, error=error, tau=tau)


def _lagged_sums(deviations: Array, lags: int) -> Any:
    length = 1 << (len(deviations) + lags).bit_length()
    return np.fft.irfft(abs(np.fft.rfft(deviations, length, axis=0)) ** 2, length, axis=0)[:lags]


def _integrated_time(covariance: Array, count: int) -> Array:
    taus = np.cumsum(covariance / np.where(covariance[0] > 0, covariance[0], 1), axis=0) - 0.5
    closed = np.arange(len(taus))[:, None] >= WINDOW_IN_TAUS * np.maximum(taus, 0.5)
    window = np.where(closed.any(axis=0), closed.argmax(axis=0), taus.argmax(axis=0))
    # Subtracting the sample mean biases each lag downwards; see Wolff, "Monte Carlo errors with
    # less errors".
    tau = taus[window, np.arange(taus.shape[1])] * (1 + (2 * window + 1) / count)
    result: Array = np.maximum(tau, 0.5)
    return result
