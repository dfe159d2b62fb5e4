"""All that the kernels need to know of a fermion matrix, besides its options."""

import math

import numpy as np

from .. import _sublattices
from .._checks import Array
from .._kernels.accuracy.policy import POLICY
from .._kernels.machine.blas import steady
from .exponents import LARGEST_LOG, Exponent
from .fields import Fields
from .slices import Recipe, slices_for
from .structs import Model, Trial, parts_of

# A column is kept until its scale has fallen by about this logarithm.
LIFE = 30.0


def _summarise(spectra: Array, trial: Trial) -> Array:
    """From rows of logarithmic singular values to Levels."""
    if not trial.particles:
        fermi = np.zeros(len(spectra))
        below = np.where(spectra < 0, spectra, -np.inf).max(axis=1)
    else:
        falling = np.pad(-np.sort(-spectra), [(0, 0), (0, 1)], constant_values=-np.inf)
        fermi, below = falling[:, trial.particles - 1 : trial.particles + 1].T
    gap = np.where(np.isfinite(below), fermi - below, 0.0)
    return np.column_stack([spectra.max(axis=1), spectra.min(axis=1), fermi, gap])


def _spectra_of_stack(stack: Array) -> Array:
    spectra = np.log(np.linalg.svd(stack, compute_uv=False))
    too_large = ~(spectra[:, 0] <= LARGEST_LOG)
    if too_large.any():
        raise ValueError(f"slices[{too_large.argmax()}] is so large that products with it overflow")
    return np.asarray(np.maximum(spectra, -LARGEST_LOG))


def _spectrum_of(exponents: list[Exponent], nx: int, name: str) -> Array:
    """That of their sum, with ends that bound their product."""
    ends = np.reshape([each.spectrum[[0, -1]] for each in exponents], (-1, 2))
    widest = max(np.minimum(ends[:, 0], 0).sum(), np.maximum(ends[:, 1], 0).sum(), key=abs)
    if not abs(widest) <= LARGEST_LOG:
        raise ValueError(
            f"a single slice overflows: {name} has the eigenvalue {widest:.4g}; raise nt"
        )
    if len(exponents) == 1:
        return exponents[0].spectrum
    spectrum = np.linalg.eigvalsh(sum((each.matrix for each in exponents), np.zeros((nx, nx))))
    spectrum[0], spectrum[-1] = ends.sum(axis=0)
    return spectrum


def _share_kept(logs: Array) -> float:
    """Of the columns, on average over a product whose scales have these logarithms."""
    return float((LIFE / np.maximum(-logs, LIFE)).mean())


def inverse_transposes(recipes: list[Recipe]) -> list[Recipe] | None:
    """The layers of the holes; None if a given matrix is too near to singular."""
    inverses: list[Recipe] = []
    for recipe in recipes:
        if not isinstance(recipe, np.ndarray):
            inverses.append(recipe.inverse_transpose())
            continue
        with steady():
            values = np.linalg.svd(recipe, compute_uv=False)
            if not (values[:, -1] > np.maximum(1e-8 * values[:, 0], 1e-100)).all():
                return None
            inverses.append(np.ascontiguousarray(np.linalg.inv(recipe).transpose(0, 2, 1)))
    return inverses


@steady()
def model_for(
    recipes: list[Recipe],
    shape: tuple[int, int],
    tol: float = 0,
    trial: Trial = Trial(),  # noqa: B008
    name: str = "the exponent",
    may_use_holes: bool = True,
    spectra: Array | None = None,
) -> Model:
    """For (nt, nx), with the shortcuts that `tol` allows. `name` is for messages."""
    (nt, nx), fields = shape, [each for each in recipes if isinstance(each, Fields)]
    exponents = [each for each in recipes if isinstance(each, Exponent)]
    stacks = [each for each in recipes if isinstance(each, np.ndarray)]
    if spectra is None:
        spectra = (
            _spectra_of_stack(stacks[0]) if stacks else _spectrum_of(exponents, nx, name)[None]
        )
    leeway = tol / (POLICY["approximation_headroom"] * nt * nx) if tol > POLICY["tol"] else 0
    slices = slices_for(recipes, nx, leeway / max(len(exponents), 1))
    is_plain = not (stacks or trial.particles)
    holes = signs = None
    if (
        is_plain
        and tol
        and may_use_holes
        and (_share_kept(-nt * spectra) < 0.9 * _share_kept(nt * spectra))
    ):
        holes = model_for(inverse_transposes(recipes) or [], shape, tol, may_use_holes=False)
    if is_plain and all(each.sites.shape[1] == 1 for each in fields):
        signs = _sublattices.find(sum((abs(e.matrix) for e in exponents), np.zeros((nx, nx))))
    traces = np.concatenate([np.zeros(0, complex), *(f.eigenvalues.sum(axis=1) for f in fields)])
    numbers = [*stacks, *(e.matrix for e in exponents), *(f.projectors for f in fields)]
    return Model(
        nx=nx,
        nt=nt,
        nf=len(traces),
        parts=parts_of(*numbers, trial.basis),
        trial_parts=parts_of(trial.basis),
        slice_count=len(slices),
        slices=slices,
        is_given=bool(stacks),
        is_uniform=len(spectra) == 1,
        levels=_summarise(spectra, trial),
        real_reach=float(sum(abs(each.eigenvalues.real).max() for each in fields)),
        imaginary_reach=float(sum(abs(each.eigenvalues.imag).max() for each in fields)),
        trial=trial,
        sublattices=signs,
        fewer_holes=holes,
        traces=traces,
        log_volume=nt * math.fsum(x for each in exponents for x in each.matrix.diagonal().real),
    )


def model_for_stack(matrices: Array) -> Model:
    """The kernels change these very matrices, and find their levels when they need them."""
    shape = matrices.shape[0], matrices.shape[1]
    return model_for(
        [Fields.on_each_site(np.ones(shape[1])), matrices], shape, spectra=np.zeros(shape)
    )
