"""Observables and correlators on one field."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._kernels.machine.blas import steady
from .._matrix import Greens
from ._bilinear import Bilinear, Reduced
from ._model import Model, require_model


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """Values on one field, all complex. Average them with `estimate`, passing the phases.

    Attributes
    ----------
    phase : complex
        Of the field's weight.
    energy : complex
        Of the whole lattice, without the term ``-mu N``.
    density, double_occupancy : complex
        For each site.
    one_body : ndarray, shape (nt, nx)
        ``<c_k(t) c+_k(0)>`` for each column k of ``model.modes``, averaged over spin.
    two_body : ndarray, shape (operators, nt)
        ``<O(t) O+(0)>`` for each operator, disconnected terms included.
    """

    phase: complex
    energy: complex
    density: complex
    double_occupancy: complex
    one_body: Array
    two_body: Array


def measure(model: Model, phi: ArrayLike, operators: Sequence[Bilinear] = ()) -> Measurement:
    """Measure on one real field of shape (nt, nx).

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=1, nt=8)
    >>> round(measure(model, np.zeros((8, 2))).density.real, 12)
    1.0
    """
    from . import _contract

    field = require_model(model)._real_field(phi, "phi")
    operators = [operators] if isinstance(operators, Bilinear) else list(operators)
    for index, operator in enumerate(operators):
        if not isinstance(operator, Bilinear):
            raise TypeError(f"operators[{index}] must be a Bilinear, got {type(operator).__name__}")
        if len(operator._reduced.orbitals) != model.nx:
            raise ValueError(f"operators[{index}] is not on the model's {model.nx} sites")
    up, down, phase = model._greens(field)
    kinetic, particles, pairs = _contract.local_averages(
        _complex(model.kappa), _complex(up.equal_time), _complex(down.equal_time)
    )
    column = up.column if down is up else (up.column + down.column) / 2
    with steady():
        one_body = _contract.mode_diagonals(_complex(model.modes), _complex(column))
        two_body = [_wick(operator._reduced, up, down) for operator in operators]
    return Measurement(
        phase=phase,
        energy=kinetic + model.u * (pairs - particles / 2 + model.nx / 4),
        density=particles / model.nx,
        double_occupancy=pairs / model.nx,
        one_body=one_body,
        two_body=np.array(two_body, np.complex128).reshape(len(operators), model.nt),
    )


def _complex(array: Array) -> Array:
    return np.ascontiguousarray(array, np.complex128)


class _Lines(NamedTuple):
    """The contractions of one spin, in an operator's orbitals."""

    particle: Array  # [t, a, b] = <c_a(t) c+_b(0)>
    hole: Array  # [t, a, b] = <c+_b(t) c_a(0)>
    density: Array  # [t, a, b] = <c+_b(t) c_a(t)>


def _lines(orbitals: Array, greens: Greens) -> _Lines:
    from ._contract import project

    adjoint = _complex(orbitals.conj().T)
    column, row, equal_time = (
        project(adjoint, orbitals, _complex(blocks))
        for blocks in (greens.column, greens.row, greens.equal_time)
    )
    density = np.eye(len(adjoint)) - equal_time
    row[0] = -density[0]
    return _Lines(column, -row, density)


def _wick(operator: Reduced, up: Greens, down: Greens) -> Array:
    """For O = c+ A c + c P c + c+ Q c+ + k, with particle lines F, hole lines H and densities N,

    <O(t) O+(0)> = (k + tr A N(t)) (k* + tr A+ N(0)) + sum A* . (H A F)
                   + sum (P - P^T)* . (F^T P F) + sum (Q - Q^T)* . (H Q H^T)
    """
    from ._contract import connected

    first = _lines(operator.orbitals, up)
    lines = (first, first if down is up else _lines(operator.orbitals, down))
    size = operator.orbitals.shape[1]
    spin = (slice(0, size), slice(size, None))
    total = np.zeros(len(first.particle), np.complex128)
    now, then = total + operator.constant, np.conj(operator.constant)
    for part, line in zip(spin, lines, strict=True):
        now += np.einsum("ab,tba->t", operator.hopping[part, part], line.density)
        then += (operator.hopping[part, part].conj() * line.density[0]).sum()
    a, p, q = operator.hopping, operator.annihilation, operator.creation
    for (rows, left), (columns, right) in itertools.product(
        zip(spin, lines, strict=True), repeat=2
    ):
        for before, term, after, weights in (
            (left.hole, a, right.particle, a),
            (left.particle.transpose(0, 2, 1), p, right.particle, p - p.T),
            (left.hole, q, right.hole.transpose(0, 2, 1), q - q.T),
        ):
            if term[rows, columns].any():
                factors = (before, term[rows, columns], after, weights[rows, columns].conj())
                total += connected(*map(_complex, factors))
    result: Array = total + now * then
    return result
