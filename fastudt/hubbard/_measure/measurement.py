"""Observables and correlators on one field."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array
from ..._internal import steady
from ..._matrix import Greens
from ...qmc._weight.weight import Propagators
from .._models.coupling import Coupling
from .._models.model import (
    Model,
    coupling_of,
    field_shape,
    has_milder_basis,
    in_spin_basis,
    real_field,
)
from .bilinear import Bilinear, Reduced, frontier_pairs

PHONON_NUMBERS = ("displacement", "displacement_squared", "phonon_energy")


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
        ``<O(t) O+(0)>`` for each operator, disconnected terms included. With `particles`, both
        have only the measured times, counted from the first.
    """

    phase: complex
    energy: complex
    density: complex
    double_occupancy: complex
    one_body: Array
    two_body: Array


def measure(model: Model, phi: ArrayLike, operators: Sequence[Bilinear] = ()) -> Measurement:
    """Measure on one field, of the shape of ``model.random_field``.

    It is real, or else from a run file, whose complex fields tell of an offset or of the basis.

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=1, nt=8)
    >>> round(measure(model, np.zeros((8, 2))).density.real, 12)
    1.0
    """
    model, phi = _in_own_basis(model, phi)
    coupling, field = _on_contour(model, phi)
    operators = [operators] if isinstance(operators, Bilinear) else list(operators)
    for index, operator in enumerate(operators):
        if not isinstance(operator, Bilinear):
            raise TypeError(f"operators[{index}] must be a Bilinear, got {type(operator).__name__}")
        if len(operator._reduced.orbitals) != model.nx:
            raise ValueError(f"operators[{index}] is not on the model's {model.nx} sites")
    greens = coupling.greens(field)
    up, down, phase = greens[0], greens[1], greens.phase
    with steady():
        two_body = [_wick(operator._reduced, up, down) for operator in operators]
    return Measurement(
        phase=phase,
        two_body=np.array(two_body, np.complex128).reshape(len(operators), len(up.column)),
        **_by_wick(model, field, up, down),
    )


def _in_own_basis(model: Model, phi: ArrayLike) -> tuple[Model, ArrayLike]:
    """Where `simulate` has chosen the spin basis, it stores the fields times i."""
    given = np.asarray(phi)
    is_marked = given.dtype.kind == "c" and given.imag.any() and not given.real.any()
    if is_marked and (has_milder_basis(model) or model.basis == "spin"):
        return in_spin_basis(model), given.imag
    return model, phi


def _on_contour(model: Model, phi: ArrayLike) -> tuple[Coupling, Array]:
    """An offset does not depend on time, and only a phase has one."""
    coupling, given = coupling_of(model), np.asarray(phi)
    if (
        given.dtype.kind == "c"
        and given.shape == field_shape(model)
        and coupling.best_offsets.any()
    ):
        offsets = given[0].imag
        if (given.imag == offsets).all() and not offsets[~coupling.fields.is_phase].any():
            return coupling.with_offsets(offsets), real_field(model, given.real, "phi")
    return coupling, real_field(model, phi, "phi")


def _excess(up: Greens, down: Greens) -> Array:
    return np.asarray(1 - sum(np.einsum("txx->tx", each.equal_time) for each in (up, down)))


def charge_energies(
    coupling: Coupling, phi: Array, up: Greens, down: Greens, phase: complex, charges: Array
) -> tuple[complex, dict[str, complex]]:
    """The energy of v and the phonons, and the phonons' own numbers, each times the phase.

    `charges` is the mean over time of (n_x - 1)(n_y - 1), with the phase. By the virial theorem,
    p**2 / 2 is the spring's energy and half that of the coupling.
    """
    energy = 0j if coupling.v is None else (coupling.v * charges).sum() / 2
    if coupling.phonons is None:
        return energy, {}
    q = phi[coupling.times, -coupling.nx :]
    squares = phase * np.square(q).mean()
    coupled = coupling.phonons.g * phase * (q * _excess(up, down)).mean(axis=0).sum()
    own = coupling.phonons.omega**2 * squares * coupling.nx + coupled / 2
    numbers = zip(PHONON_NUMBERS, (phase * q.mean(), squares, own), strict=True)
    return energy + own + coupled, dict(numbers)


def _by_wick(model: Model, phi: Array, up: Greens, down: Greens) -> dict[str, Any]:
    from .contract import local_averages

    coupling = coupling_of(model)
    energy, particles, pairs = local_averages(
        _complex(coupling.kappa),
        coupling.whole_u,
        _complex(up.equal_time),
        _complex(down.equal_time),
    )
    if coupling.has_charge_fields:
        excess = _excess(up, down)
        loops = sum(np.einsum("txy,tyx->xy", *[each.equal_time] * 2) for each in (up, down))
        charges = (excess.T @ excess - loops + np.diag((1 - excess).sum(axis=0))) / len(excess)
        energy += charge_energies(coupling, phi, up, down, 1, charges)[0]
    with steady():
        correlator = one_body(model.modes, up, down)
    averages = {"density": particles / model.nx, "double_occupancy": pairs / model.nx}
    return {"energy": energy, "one_body": correlator, **averages}


def measure_greens(model: Model, phi: Array, greens: Propagators) -> dict[str, Any]:
    """One row of a run file's measurements."""
    up, down, phase = greens[0], greens[1], greens.phase
    with steady():
        exciton = mean_exciton(model.modes, frontier_pairs(model.levels), up, down)
    values = {"phase": phase, "exciton": exciton, **_by_wick(model, phi, up, down)}
    return {f"measurements/{name}": value for name, value in values.items()}


def one_body(modes: Array, up: Greens, down: Greens) -> Array:
    from .contract import mode_diagonals

    column = up.column if down is up else (up.column + down.column) / 2
    kind = np.result_type(modes, column)
    result: Array = mode_diagonals(modes.astype(kind), column.astype(kind, copy=False))
    return result


def mean_exciton(modes: Array, pairs: Array, up: Greens, down: Greens) -> Array:
    """`_wick` for the exciton of each pair of modes, averaged: no choice of basis then matters."""
    total = np.zeros(len(up.column), np.complex128)
    if len(pairs) == 0:
        return total
    used, places = np.unique(pairs, return_inverse=True)
    (a, b), first = places.reshape(-1, 2).T, _lines(modes[:, used], up)
    lines = (first, first if down is up else _lines(modes[:, used], down))
    for particle, hole, _ in lines:
        loops = hole[:, a, a] * particle[:, b, b] + hole[:, b, b] * particle[:, a, a]
        loops -= hole[:, a, b] * particle[:, a, b] + hole[:, b, a] * particle[:, b, a]
        total += loops.mean(axis=1)
    density = lines[0].density + lines[1].density
    current = density[:, b, a] - density[:, a, b]
    result: Array = (total - (current * current[0]).mean(axis=1)) / 4
    return result


def _complex(array: Array) -> Array:
    return np.ascontiguousarray(array, np.complex128)


class _Lines(NamedTuple):
    """The contractions of one spin, in an operator's orbitals."""

    particle: Array  # [t, a, b] = <c_a(t) c+_b(0)>
    hole: Array  # [t, a, b] = <c+_b(t) c_a(0)>
    density: Array  # [t, a, b] = <c+_b(t) c_a(t)>


def _lines(orbitals: Array, greens: Greens) -> _Lines:
    from .contract import project

    kind = np.result_type(orbitals, greens.column)
    adjoint, orbitals = (np.ascontiguousarray(each, kind) for each in (orbitals.conj().T, orbitals))
    column, row, equal_time = (
        project(adjoint, orbitals, blocks.astype(kind, copy=False))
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
    from .contract import connected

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
