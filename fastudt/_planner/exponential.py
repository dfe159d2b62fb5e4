"""Slices without their field, in the form that the kernels apply fastest."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .. import _sublattices as sublattices
from .._kernels.machine.blas import steady
from . import fourier as quarters
from . import kronecker, polynomial
from . import parity as mirror
from .fourier import Quarters
from .kronecker import Kronecker
from .parity import Mirror
from .polynomial import Polynomial
from .trial import Trial

LARGEST_LOG = 700.0
TAME_LOG = 100.0  # below it, no factor of a Kronecker product can overflow
# A column is carried until its scale has fallen by about this logarithm.
LIFE = 30.0
# Between the error of rough slices, summed over all sites and times, and tol.
ROUGH_HEADROOM = 100.0


class Slices(NamedTuple):
    """One of `dense`, of shape (1 or nt, nx, nx), `polynomial`, `kronecker` and `quarters` is set.

    See Model in structs.pxd for the rest.
    """

    nx: int
    levels: NDArray[np.float64]
    dense: NDArray[Any] | None = None
    polynomial: Polynomial | None = None
    kronecker: Kronecker | None = None
    quarters: Quarters | None = None
    mirror: Mirror | None = None
    given: bool = False
    trial: Trial | None = None
    sublattices: NDArray[np.float64] | None = None
    error: float = 0.0
    rough: "Slices | None" = None
    quartered: "Slices | None" = None
    fewer_holes: "Slices | None" = None
    log_volume: float = 0.0


def _spectrum_of(exponent: NDArray[Any]) -> NDArray[np.float64]:
    spectrum: NDArray[np.float64] = scipy.linalg.eigvalsh(exponent, check_finite=False)
    if max(-spectrum[0], spectrum[-1]) > LARGEST_LOG:
        raise ValueError(
            "a single slice overflows: beta / nt * (kappa + mu) has the eigenvalue "
            f"{max(spectrum, key=abs):.4g}; raise nt"
        )
    return spectrum


def _in_cheapest_form(
    exponent: NDArray[Any], spectrum: NDArray[np.float64], trial: Trial | None, leeway: float
) -> Slices:
    """`leeway` is the error that a slice may have."""
    nx, terms, ends = len(exponent), kronecker.terms_of(exponent), (spectrum[0], spectrum[-1])
    signs = sublattices.find(exponent) if trial is None else None
    plain = Slices(nx, _summarise(spectrum[None], trial), trial=trial, sublattices=signs)
    is_tame = abs(spectrum).max() < TAME_LOG
    costs = {
        "dense": (2.0 if np.iscomplexobj(exponent) else 1.0) * nx,
        "sparse": polynomial.cost_of(exponent, *ends, leeway),
        "kronecker": kronecker.cost_of(terms) if is_tame else np.inf,
    }
    form = cheapest_form({name: cost for name, cost in costs.items() if cost < np.inf})
    if form == "kronecker":
        exact = plain._replace(kronecker=kronecker.exponentiate(terms, _expm))
    elif form == "dense":
        exact = plain._replace(dense=np.ascontiguousarray(_expm(exponent, spectrum))[None])
    else:
        exact = plain._replace(polynomial=polynomial.sparse_exponential(exponent, *ends))
    # Folded sites share their rounding, so only a first attempt is folded.
    option = quarters.cheapest(exponent, terms) if is_tame else None
    rival_cost = polynomial.cost_of(exponent, *ends) if form == "sparse" else costs[form]
    if option and prefers_quarters(option.cost, form, rival_cost):
        exact = exact._replace(quartered=plain._replace(quarters=option.build(_expm)))
    if exact.dense is not None and (halves := mirror.find(exponent, exact.dense[0])):
        return exact._replace(rough=plain._replace(dense=exact.dense, mirror=halves))
    if form == "sparse" and costs["sparse"] < rival_cost:
        rough = polynomial.sparse_exponential(exponent, *ends, leeway)
        error = polynomial.error_of(ends[1] - ends[0], rough.degree)
        return exact._replace(rough=plain._replace(polynomial=rough, error=error))
    return exact


def prefers_quarters(cost: float, rival: str, rival_cost: float) -> bool:
    """A dense rival would fold too, and some processors run the polynomial well above its count."""
    return cost < (0.92 if rival == "kronecker" else 0.6) * rival_cost


def _share_alive(logs: NDArray[np.float64]) -> float:
    """Of the columns, on average over a product whose scales have these logarithms."""
    return float((LIFE / np.maximum(-logs, LIFE)).mean())


def from_exponent(
    exponent: NDArray[Any], nt: int, tol: float = 0, trial: Trial | None = None
) -> Slices:
    """Prepare expm(exponent) for a Hermitian exponent, with the short cuts that `tol` allows."""
    with steady():
        spectrum = _spectrum_of(exponent)
        leeway = tol / (ROUGH_HEADROOM * nt * len(exponent)) if tol > 1e-10 else 0
        slices = _in_cheapest_form(exponent, spectrum, trial, leeway)
        few_holes = _share_alive(-nt * spectrum) < 0.9 * _share_alive(nt * spectrum)
        if not (tol and few_holes and trial is None and len(exponent) > 8):
            return slices
        holes = _in_cheapest_form(-exponent.conj(), -spectrum[::-1], None, leeway)
        return slices._replace(fewer_holes=holes, log_volume=math.fsum(exponent.diagonal().real))


def dense_from_exponent(exponent: NDArray[Any], trial: Trial | None) -> Slices:
    with steady():
        spectrum = _spectrum_of(exponent)
        dense = np.ascontiguousarray(_expm(exponent, spectrum)[None])
    return Slices(len(exponent), _summarise(spectrum[None], trial), dense, trial=trial)


def cheapest_form(costs: dict[str, float]) -> str:
    """Operations are counted, so that the choice is the same on every run and machine."""
    return min(costs, key=costs.__getitem__)


def from_stack(stack: NDArray[Any], trial: Trial | None = None) -> Slices:
    """Prepare an (nt, nx, nx) stack, which the result keeps."""
    distinct = stack[:1].copy() if (stack == stack[0]).all() else stack
    with steady():
        spectra = np.log(np.linalg.svd(distinct, compute_uv=False))
    too_large = ~(spectra[:, 0] <= LARGEST_LOG)
    if too_large.any():
        raise ValueError(f"slices[{too_large.argmax()}] is so large that products with it overflow")
    levels = _summarise(np.maximum(spectra, -LARGEST_LOG), trial)
    return Slices(stack.shape[1], levels, distinct, given=True, trial=trial)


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
        spectrum = np.linalg.eigvalsh(exponent)
    common = np.clip(0.0, spectrum.min(), spectrum.max())
    halvings = int(np.ceil(np.log2(max(abs(spectrum - common).max(), 1))))
    root = scipy.linalg.expm((exponent - common * np.eye(exponent.shape[-1])) / 2**halvings)
    result: NDArray[Any] = np.exp(common) * np.linalg.matrix_power(root, 2**halvings)
    return result


def _summarise(spectra: NDArray[np.float64], trial: Trial | None) -> NDArray[np.float64]:
    """From rows of logarithmic singular values; see Levels in structs.pxd."""
    if trial is None:
        fermi = np.zeros(len(spectra))
        below = np.where(spectra < 0, spectra, -np.inf).max(axis=1)
    else:
        falling = np.pad(-np.sort(-spectra), [(0, 0), (0, 1)], constant_values=-np.inf)
        fermi, below = falling[:, trial.particles - 1 : trial.particles + 1].T
    gap = np.where(np.isfinite(below), fermi - below, 0.0)
    return np.column_stack([spectra.max(axis=1), spectra.min(axis=1), fermi, gap])
