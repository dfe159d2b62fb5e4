"""Operators made of two fermions."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._internal import steady
from ..._sublattices import sublattice_signs
from .._models.model import Model, require_model


class Reduced(NamedTuple):
    """An operator in the r orbitals that it touches. Matrices are (2 r, 2 r), up spins first."""

    orbitals: Array
    hopping: Array
    annihilation: Array
    creation: Array
    constant: complex


class Bilinear:
    """``O = sum hopping[a, b] c+_a c_b + annihilation[a, b] c_a c_b + creation[a, b] c+_a c+_b``.

    Parameters
    ----------
    hopping, annihilation, creation : array_like, shape (2, nx, 2, nx), optional
        Each index is a spin (0 up, 1 down) and a site. A `hopping` of shape (nx, nx) acts on both
        spins alike.
    constant : complex
        Added to the operator.

    Examples
    --------
    >>> charge_on_site_0 = Bilinear(hopping=np.diag([1, 0]), constant=-1)
    """

    def __init__(
        self,
        hopping: ArrayLike | None = None,
        *,
        annihilation: ArrayLike | None = None,
        creation: ArrayLike | None = None,
        constant: complex = 0,
    ) -> None:
        given = {"hopping": hopping, "annihilation": annihilation, "creation": creation}
        terms = {name: _term(value, name) for name, value in given.items() if value is not None}
        shapes = {term.shape for term in terms.values()}
        if len(shapes) != 1:
            raise ValueError("give at least one of the three terms, and all for the same sites")
        offset = _checks.numeric_array(constant, "constant")
        if offset.ndim != 0 or not np.isfinite(offset):
            raise ValueError(f"constant must be a finite number, got {constant!r}")
        absent = np.zeros(shapes.pop(), np.complex128)
        self._reduced = _reduce([terms.get(name, absent) for name in given], complex(offset))


def _term(value: ArrayLike, name: str) -> Array:
    term = _checks.numeric_array(value, name)
    _checks.require_finite(term, name)
    nx = max(term.shape[-1], 1) if term.ndim else 1
    if name == "hopping" and term.shape == (nx, nx):
        term = np.einsum("st,xy->sxty", np.eye(2), term)
    _checks.require_shape(term.shape, (2, nx, 2, nx), name, "(2, nx, 2, nx)")
    return term.astype(np.complex128)


def _reduce(terms: list[Array], constant: complex) -> Reduced:
    """An exciton on a thousand sites has two orbitals, and so costs next to nothing."""
    nx = terms[0].shape[1]
    creates = [(True, False), (False, False), (True, True)]
    vectors = [np.zeros((nx, 1))]
    for term, kinds in zip(terms, creates, strict=True):
        for axis, created in zip((1, 3), kinds, strict=True):
            if term.any():
                columns = np.moveaxis(term, axis, 0).reshape(nx, -1) / abs(term).max()
                vectors.append(columns if created else columns.conj())
    with steady():
        basis, weights, _ = scipy.linalg.svd(np.hstack(vectors), full_matrices=False)
    orbitals = basis[:, : max(1, np.count_nonzero(weights > 1e-13 * weights[0]))].astype(complex)
    both_spins = np.kron(np.eye(2), orbitals)
    hopping, annihilation, creation = (
        (both_spins.conj() if left else both_spins).T
        @ term.reshape(2 * nx, 2 * nx)
        @ (both_spins.conj() if right else both_spins)
        for term, (left, right) in zip(terms, creates, strict=True)
    )
    return Reduced(np.ascontiguousarray(orbitals), hopping, annihilation, creation, constant)


def exciton(model: Model, modes: tuple[int, int] | None = None) -> Bilinear:
    """Return the spin-singlet exciton ``O = (1/2) sum_spin (c+_k c_l - c+_l c_k)``.

    As ``O+ = -O``, its correlator ``<O(t) O+(0)>`` is positive, and is minus the paper's
    24-term contraction.

    Parameters
    ----------
    model : Model
    modes : (int, int), optional
        k and l, as columns of ``model.modes``. By default the two frontier modes of half filling;
        on a bipartite lattice, l is k with the sign turned on one sublattice. If they are
        degenerate the choice is arbitrary, and warns; `simulate` averages over all.

    Examples
    --------
    >>> operator = exciton(Model([[0, 1], [1, 0]], u=2, beta=1, nt=8))
    """
    vectors, nx = require_model(model).modes, model.nx
    if nx < 2:
        raise ValueError("an exciton needs at least two sites")
    if modes is None:
        if len(frontier_pairs(model.levels)) > 1:
            message = (
                "the frontier levels are degenerate, so this exciton depends on how the sites "
            )
            warnings.warn(message + "are numbered: give modes, or use simulate", stacklevel=2)
        first, second = vectors[:, nx // 2 - 1], vectors[:, nx // 2]
        partner = sublattice_signs(model.kappa) * first
        level = model.levels[nx // 2 - 1]
        if level < -1e-9 and np.allclose(model.kappa @ partner, -level * partner):
            second = partner
    else:
        indices = [_checks.integer(mode, "modes", 0, nx - 1) for mode in modes]
        if len(indices) != 2 or indices[0] == indices[1]:
            raise ValueError(f"modes must be two different modes, got {modes}")
        first, second = vectors[:, indices].T
    raising = np.outer(first, second.conj())
    return Bilinear((raising - raising.conj().T) / 2)


def frontier_pairs(levels: Array) -> Array:
    """All pairs of modes from the two levels in the middle, as rows."""
    nx, close = len(levels), 1e-9 * max(abs(levels).max(), 1e-300)
    lower, upper = (
        np.flatnonzero(abs(levels - levels[i]) <= close) for i in (nx // 2 - 1, nx // 2)
    )
    return np.array([(k, j) for k in lower for j in upper if k < j], np.intp).reshape(-1, 2)
