"""From a correlator in imaginary time to its spectrum, by the method of maximum entropy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp

from ... import _checks
from ..._checks import Array
from ..._internal import steady

# Of the correlator's largest value: no grid of frequencies fits exact data more closely than this.
RESOLUTION = 1e-5
BINS_FOR_EACH_COMPONENT = 3  # fewer would give a covariance that is too noisy to invert
POOR_FIT = 4.0
FREQUENCIES = 601


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum:
    """The smoothest spectrum that fits a correlator within its errors.

    Attributes
    ----------
    omega, weight : ndarray
        The correlator is the integral of ``weight * exp(-omega * time)``. For one particle at
        finite temperature the weight is divided by ``1 + exp(-beta * omega)`` in it, and sums to
        one.
    chi2 : float
        The misfit for each independent component of the data. It is about one for a good fit.
    caution : str or None
        That of the correlator, or else of a poor fit.
    """

    __module__ = "fastudt.qmc"

    omega: Array
    weight: Array
    chi2: float
    caution: str | None


def frequencies_within(highest: float, beta: float, given: Any) -> Array:
    """The grid that is given, or else one that reaches a little beyond the highest frequency."""
    if given is None:
        reach = 1.25 * highest + 2 / beta
        return np.linspace(-reach, reach, FREQUENCIES)
    grid = _checks.numeric_array(given, "omega")
    _checks.require_finite(grid, "omega")
    if grid.dtype.kind == "c" or grid.ndim != 1 or len(grid) < 2 or (np.diff(grid) <= 0).any():
        raise ValueError("omega must be a rising list of real frequencies")
    return grid.copy()


def _whitened(kernel: Array, data: Array, deviations: Array, floor: float) -> tuple[Array, Array]:
    """In combinations of times that have independent errors of one.

    The kernel lets only a few combinations through, and their covariance the bins can give.
    """
    shapes, values, _ = np.linalg.svd(kernel, full_matrices=False)
    bins = len(deviations)
    count = min(
        int((values > RESOLUTION * values[0]).sum()), max(bins // BINS_FOR_EACH_COMPONENT, 2)
    )
    shapes = shapes[:, :count]
    # The inverse of a covariance from so few bins is too large by this factor.
    bias = (bins - 1) / max(bins - count - 2, 1)
    covariance = bias * (deviations @ shapes).T @ (deviations @ shapes) + floor**2 * np.eye(count)
    variances, axes = np.linalg.eigh(covariance)
    whiten = (shapes @ axes / np.sqrt(variances)).T
    return whiten @ kernel, whiten @ data


def _most_likely(kernel: Array, data: Array, prior: float, alpha: float, duals: Array) -> Array:
    """The weights prior * exp(duals @ kernel) minimise chi2 / 2 less alpha times the entropy.

    The duals minimise a convex function, here by Newton's method with a line search.
    """

    def objective(point: Array) -> float:
        total = prior * np.exp(min(logsumexp(point @ kernel), 600))
        return float(total - point @ data + alpha * point @ point / 2)

    for _ in range(100):
        weights = prior * np.exp(duals @ kernel)
        gradient = kernel @ weights - data + alpha * duals
        if gradient @ gradient < 1e-4:  # it is in units of the data's errors
            break
        step = np.linalg.solve((kernel * weights) @ kernel.T + alpha * np.eye(len(data)), gradient)
        length, before = 1.0, objective(duals)
        while length > 1e-9 and objective(duals - length * step) > before + 1e-12 * abs(before):
            length /= 2
        duals = duals - length * step
    return duals


def _fit(kernel: Array, data: Array, prior: float) -> tuple[Array, float]:
    """Of the fits for falling alpha, the first that the data cannot tell from the best."""
    fits, duals = [], np.zeros(len(data))
    for alpha in np.geomspace(1e12, 1e-1, 66) / (prior * kernel.shape[1]):
        duals = _most_likely(kernel, data, prior, alpha, duals)
        weights = prior * np.exp(duals @ kernel)
        fits.append((weights, float(np.mean(np.square(kernel @ weights - data)))))
    best = min(misfit for _, misfit in fits)
    return next(fit for fit in fits if fit[1] <= best + (2 / len(data)) ** 0.5 * max(best, 1))


def continued(
    times: Array,
    mean: Array,
    deviations: Array,
    omega: Array,
    beta: float,
    is_normalised: bool,
    caution: str | None,
) -> Spectrum:
    """One kernel serves all: a boson's weight is the fermion's, times the same Fermi function."""
    if is_normalised:  # G(0) + G(beta) = 1
        times, mean = np.append(times, beta), np.append(mean, 1 - mean[0])
        deviations = np.column_stack([deviations, -deviations[:, 0]])
    size = abs(mean).max() or 1.0
    kernel = np.exp(-np.outer(times, omega) - np.logaddexp(0, -beta * omega))
    with steady():
        whitened = _whitened(kernel, mean / size, deviations / size, RESOLUTION)
        weights, misfit = _fit(*whitened, 1 / len(omega))
    density = size * weights / np.gradient(omega)
    poor = f"the fit is poor, with chi2 = {misfit:.3g}: widen omega, or use a smaller time step"
    return Spectrum(
        omega=omega,
        weight=density if is_normalised else density * expit(beta * omega),
        chi2=misfit,
        caution=caution or (poor if misfit > POOR_FIT else None),
    )
