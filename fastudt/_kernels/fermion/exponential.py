"""Slices without their field, in the form that the kernels apply fastest."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..machine.blas import steady
from .polynomial import Polynomial, sparse_exponential

LARGEST_LOG = 700.0


class Slices(NamedTuple):
    """Either `dense`, of shape (1 or nt, nx, nx), or `polynomial` is set."""

    nx: int
    levels: NDArray[np.float64]
    dense: NDArray[Any] | None = None
    polynomial: Polynomial | None = None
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
        polynomial = sparse_exponential(exponent, spectrum[0], spectrum[-1])
        if polynomial is not None:
            return Slices(len(exponent), levels, polynomial=polynomial)
        return Slices(len(exponent), levels, np.ascontiguousarray(_expm(exponent, spectrum)[None]))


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


def _expm(exponent: NDArray[Any], spectrum: NDArray[np.float64]) -> NDArray[Any]:
    """SciPy's Pade approximant cancels two digits at the radius it allows itself, so halve more."""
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
