"""Slices without their field, in the form that the kernels apply fastest."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..machine.blas import steady
from . import kronecker, polynomial
from .kronecker import Kronecker
from .polynomial import Polynomial

LARGEST_LOG = 700.0
TAME_LOG = 100.0  # below it, no factor of a Kronecker product can overflow


class Slices(NamedTuple):
    """One of `dense`, of shape (1 or nt, nx, nx), `polynomial` and `kronecker` is set."""

    nx: int
    levels: NDArray[np.float64]
    dense: NDArray[Any] | None = None
    polynomial: Polynomial | None = None
    kronecker: Kronecker | None = None
    given: bool = False


def from_exponent(exponent: NDArray[Any]) -> Slices:
    """Prepare expm(exponent) for a Hermitian exponent."""
    with steady():
        spectrum = scipy.linalg.eigvalsh(exponent, check_finite=False)
        if max(-spectrum[0], spectrum[-1]) > LARGEST_LOG:
            raise ValueError(
                "a single slice overflows: beta / nt * (kappa + mu) has the eigenvalue "
                f"{max(spectrum, key=abs):.4g}; raise nt"
            )
        levels = _summarise(spectrum[None])
        nx, is_complex, terms = (
            len(exponent),
            np.iscomplexobj(exponent),
            kronecker.terms_of(exponent),
        )
        costs = {
            "dense": (2.0 if is_complex else 1.0) * nx,
            "sparse": polynomial.cost_of(exponent, spectrum[0], spectrum[-1]),
            "kronecker": kronecker.cost_of(terms) if abs(spectrum).max() < TAME_LOG else np.inf,
        }
        form = cheapest_form({name: cost for name, cost in costs.items() if cost < np.inf})
        if form == "sparse":
            sparse = polynomial.sparse_exponential(exponent, spectrum[0], spectrum[-1])
            return Slices(nx, levels, polynomial=sparse)
        if form == "kronecker":
            return Slices(nx, levels, kronecker=kronecker.exponentiate(terms, _expm))
        return Slices(nx, levels, np.ascontiguousarray(_expm(exponent, spectrum)[None]))


def cheapest_form(costs: dict[str, float]) -> str:
    """Operations are counted, so that the choice is the same on every run and machine."""
    return min(costs, key=costs.__getitem__)


def from_stack(stack: NDArray[Any]) -> Slices:
    """Prepare an (nt, nx, nx) stack, which the result keeps."""
    distinct = stack[:1].copy() if (stack == stack[0]).all() else stack
    with steady():
        spectra = np.log(np.linalg.svd(distinct, compute_uv=False))
    too_large = ~(spectra[:, 0] <= LARGEST_LOG)
    if too_large.any():
        raise ValueError(f"slices[{too_large.argmax()}] is so large that products with it overflow")
    levels = _summarise(np.maximum(spectra, -LARGEST_LOG))
    return Slices(stack.shape[1], levels, distinct, given=True)


def inverse_transposes(stack: NDArray[Any]) -> Slices | None:
    """The slices of the holes; None if one of the stack is too near to singular."""
    distinct = stack[:1] if (stack == stack[0]).all() else stack
    with steady():
        values = np.linalg.svd(distinct, compute_uv=False)
        if not (values[:, -1] > np.maximum(1e-8 * values[:, 0], 1e-100)).all():
            return None
        return from_stack(np.ascontiguousarray(np.linalg.inv(distinct).transpose(0, 2, 1)))


def _expm(exponent: NDArray[Any], spectrum: NDArray[np.float64] | None = None) -> NDArray[Any]:
    """SciPy's Pade approximant cancels two digits at the radius it allows itself, so halve more."""
    if spectrum is None:
        spectrum = scipy.linalg.eigvalsh(exponent)
    common = np.clip(0.0, spectrum[0], spectrum[-1])
    halvings = int(np.ceil(np.log2(max(abs(spectrum - common).max(), 1))))
    root = scipy.linalg.expm((exponent - common * np.eye(len(exponent))) / 2**halvings)
    result: NDArray[Any] = np.exp(common) * np.linalg.matrix_power(root, 2**halvings)
    return result


def _summarise(spectra: NDArray[np.float64]) -> NDArray[np.float64]:
    """Top, bottom and gap of each row of logarithmic singular values; see Levels in structs.pxd."""
    below = np.where(spectra < 0, spectra, -np.inf).max(axis=1)
    gap = np.where(np.isfinite(below), -below, 0.0)
    return np.column_stack([spectra.max(axis=1), spectra.min(axis=1), gap])
