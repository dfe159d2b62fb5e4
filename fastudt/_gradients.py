"""Derivatives of logdet by what the slices are made of."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ._checks import Array
from ._core import Core
from ._kernels.machine.blas import steady
from ._results import new_result

# Of a slice's exponent. Beyond it, dividing by the slice would cost more than a digit.
WIDEST_SPECTRUM = 4.0
SUM_OF_DENSITIES, SUM_BY_LAST_LAYER, EACH_BY_LAST_LAYER = range(3)  # as in _kernels/structs.pxd


@dataclass(frozen=True, eq=False, kw_only=True)
class Gradients:
    """logdet and its derivatives, which are holomorphic and entry by entry.

    So a change of kappa changes logdet by ``(gradients.kappa * change).sum()``.

    Attributes
    ----------
    logdet : complex
    forces : ndarray, shape (nt, nx)
    kappa : ndarray, shape (nx, nx)
    mu : float or complex
        Both are None for a matrix from slices or layers.
    slices : ndarray, shape (nt, nx, nx)
        None for any other.
    """

    __module__ = "fastudt"

    logdet: complex
    forces: Array
    kappa: Array | None = None
    mu: complex | None = None
    slices: Array | None = None


def gradients(core: Core, field: Array | None) -> Gradients:
    nt, nx, is_complex = core.model.nt, core.model.nx, core.compiled.is_complex(field)
    forces = core.forces_array(is_complex)

    def evaluate(gradient: Array | None, form: int) -> complex:
        return core.compiled.evaluate(
            field, is_complex, forces, gradient=gradient, gradient_form=form, stacklevel=4
        )[0]

    if core.source.kappa is None:
        slices = None if core.source.stack is None else new_result((nt, nx, nx), is_complex)
        return Gradients(logdet=evaluate(slices, EACH_BY_LAST_LAYER), forces=forces, slices=slices)
    (levels, modes), total = core.eigensystem, new_result((nx, nx), is_complex)
    sums_densities = bool(np.ptp(levels) <= WIDEST_SPECTRUM)
    logdet = evaluate(total, SUM_OF_DENSITIES if sums_densities else SUM_BY_LAST_LAYER)
    with steady():
        in_modes = modes.T @ total @ modes.conj() * _divided_differences(levels, sums_densities)
        kappa = core.source.beta / nt * (modes.conj() @ in_modes @ modes.T)
    return Gradients(logdet=logdet, forces=forces, kappa=kappa, mu=kappa.trace().item())


def _divided_differences(levels: Array, over_slice: bool) -> Array:
    """(exp(a[i]) - exp(a[j])) / (a[i] - a[j]), perhaps over exp(a[j]), also where a[i] = a[j]."""
    gaps = np.subtract.outer(levels, levels)
    if over_slice:
        return np.asarray(exprel(gaps))
    return np.asarray(np.exp(np.maximum.outer(levels, levels)) * exprel(-abs(gaps)))
