"""The molecular dynamics of a trajectory, as Numba kernels.

It moves the white noise of which the field is made, so all modes of the Gaussian action have one
frequency. That is Fourier acceleration, with no need of a Fourier transform.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll

from ..._checks import Array
from ..._compile import kernel
from ...interop.numba._intrinsics import evaluate
from .._weight.gaussian import recur
from .._weight.weight import Weight

# Statuses of the kernels; all higher ones leave no result.
OK, INACCURATE = 0, 1


class Action(NamedTuple):
    """See Weight, Fields and Slices."""

    widths: Array
    memories: Array
    factors: Array
    shift: Array
    mixed: Array
    mixing: Array  # with two real numbers for each complex entry
    adjoint: Array  # takes such pairs of forces back to the mixed columns
    linear: Array
    slots: Array
    amplitudes: Array
    powers: Array


class Room(NamedTuple):
    """Fresh memory for each force would cost as much as the force, on a small lattice."""

    pull: Array  # the field, and then the pull on it
    psi: Array
    gradient: Array  # by psi
    field: Array  # of the kernels
    forces: Array
    unmixed: Array
    mixed: Array


@kernel
def _find_psi(action: Action, noise: Array, room: Room) -> float:
    """Return the linear term of the weight, and begin the gradient with that term's."""
    (nt, columns), phi, psi, mixed = noise.shape, room.pull, room.psi, action.mixed
    for t in range(nt):
        for k in range(columns):
            phi[t, k] = noise[t, k] * action.widths[k]
    recur(action.memories, phi, 1)
    if len(mixed):
        for t in range(nt):
            for j in range(len(mixed)):
                room.unmixed[t, j] = phi[t, mixed[j]]
        np.dot(room.unmixed, action.mixing, room.mixed.view(np.float64))
    sums = np.zeros(columns)
    for t in range(nt):
        for k in range(columns):
            psi[t, k] = action.factors[k] * phi[t, k] + action.shift[k]
        for j in range(len(mixed)):
            psi[t, mixed[j]] = room.mixed[t, j] + action.shift[mixed[j]]
        for k in range(columns):
            sums[k] += psi[t, k].real
            room.gradient[t, k] = action.linear[k]
    return float(np.vdot(sums, action.linear))


@kernel
def _add_species(matrix: Any, action: Action, species: int, room: Room) -> tuple[int, float]:
    """Return a status and its share of the weight's real logarithm, and add to the gradient."""
    (nt, columns), amplitudes, slots = room.psi.shape, action.amplitudes[species], action.slots
    room.field[:] = 0
    for t in range(nt):
        for k in range(columns):
            room.field[t, slots[k]] += amplitudes[k] * room.psi[t, k]
    status, logdet = evaluate(matrix, room.field, room.forces, True)
    shares = action.powers[species] * amplitudes
    for t in range(nt):
        for k in range(columns):
            room.gradient[t, k] += shares[k] * room.forces[t, slots[k]]
    return status, action.powers[species] * logdet.real


@kernel
def _find_pull(action: Action, room: Room) -> None:
    """The gradient by the noise, over the widths. Of a real mixing, only the real parts pull."""
    (nt, columns), mixed, pairs = room.pull.shape, action.mixed, room.mixed.view(np.float64)
    parts = pairs.shape[1] // max(len(mixed), 1)
    for t in range(nt):
        for k in range(columns):
            room.pull[t, k] = (action.factors[k] * room.gradient[t, k]).real
        for j in range(len(mixed)):
            pairs[t, parts * j + parts - 1] = room.gradient[t, mixed[j]].imag
            pairs[t, parts * j] = room.gradient[t, mixed[j]].real
    if len(mixed):
        np.dot(pairs, action.adjoint, room.unmixed)
        for t in range(nt):
            for j in range(len(mixed)):
                room.pull[t, mixed[j]] = room.unmixed[t, j]
    recur(action.memories, room.pull, -1)


@kernel
def _fermions(matrices: Any, action: Action, noise: Array, room: Room) -> tuple[int, float]:
    """Return a status and the real logarithm of the weight, and set the pull."""
    status, weight, species = OK, _find_psi(action, noise, room), 0
    for matrix in literal_unroll(matrices):
        own_status, share = _add_species(matrix, action, species, room)
        status, weight, species = max(status, own_status), weight + share, species + 1
    if status > INACCURATE:
        return status, -np.inf
    _find_pull(action, room)
    return status, weight


@kernel
def _drift_and_kick(
    matrices: Any,
    action: Action,
    is_exact: bool,
    drift: float,
    kicks: Array,
    noise: Array,
    momentum: Array,
    room: Room,
) -> tuple[int, float]:
    """Drift before each kick, in place. Return the last status and action.

    The Gaussian either turns noise and momentum into each other exactly, or adds to the kicks.
    """
    (nt, columns), pull = noise.shape, room.pull
    moving = (action.widths > 0) * 1.0
    keep = np.cos(drift * moving * is_exact)
    gain = np.sin(drift * moving) if is_exact else drift * moving
    loss, spring = gain * is_exact, 1.0 - is_exact
    status, weight = OK, 0.0
    for kick in kicks:
        for t in range(nt):
            for k in range(columns):
                place, speed = noise[t, k], momentum[t, k]
                noise[t, k] = keep[k] * place + gain[k] * speed
                momentum[t, k] = keep[k] * speed - loss[k] * place
        status, weight = _fermions(matrices, action, noise, room)
        if status > INACCURATE:
            break
        for t in range(nt):
            for k in range(columns):
                momentum[t, k] += kick * (action.widths[k] * pull[t, k] - spring * noise[t, k])
    return status, np.vdot(noise.ravel(), noise.ravel()) / 2 - weight


def _room_for(weight: Weight) -> Room:
    nt, fields, kind = weight.nt, weight.fields, weight.fields.factors.dtype
    columns, slots, mixed = len(fields.widths), weight.slices.count, len(fields.mixed)
    return Room(
        pull=np.empty((nt, columns)),
        psi=np.empty((nt, columns), kind),
        gradient=np.empty((nt, columns), complex),
        field=np.empty((nt, slots), kind),
        forces=np.empty((nt, slots), complex),
        unmixed=np.empty((nt, mixed)),
        mixed=np.empty((nt, mixed), kind),
    )


def _action_of(weight: Weight) -> Action:
    fields, mixing = weight.fields, weight.fields.mixing
    gaussian = (fields.widths, fields.memories, fields.factors, weight.shift, fields.mixed)
    mixings = (mixing.view(float), np.ascontiguousarray(mixing.conj().view(float).T))
    slots = weight.slices.slots.astype(np.uintp)
    return Action(*gaussian, *mixings, weight.linear, slots, weight.amplitudes, weight.powers)


def integrate(
    weight: Weight,
    kicks: Array,
    drift: float,
    phi: Array,
    momentum: Array,
    is_exact: bool,
    is_loose: bool,
) -> tuple[Array, float, bool]:
    """Alternate the kicks with equal drifts, in radians. The momentum changes in place.

    Return the field, the change of the action, infinite after a blow-up, and whether both ends were
    accurate. Errors in between do no harm: the map stays reversible and keeps volume. So
    the forces there may have a loose tol.
    """
    matrices, model = weight.matrices(), (_action_of(weight), is_exact)
    state = (np.ascontiguousarray(weight.fields.noise_of(phi)), momentum, _room_for(weight))
    status, action = first_status, first_action = _drift_and_kick(
        matrices, *model, 0.0, kicks[:1], *state
    )
    # Python sees Ctrl-C between pieces, which take about a tenth of a second.
    piece = max(1, 10**9 // (weight.nt * (weight.nx + 10) ** 3))
    inner, inside = weight.matrices(is_loose), kicks[1:-1]
    pieces = [(inner, inside[first : first + piece]) for first in range(0, len(inside), piece)]
    for each, some in [*pieces, (matrices, kicks[-1:])]:
        if status <= INACCURATE:
            status, action = _drift_and_kick(each, *model, drift, some, *state)
    if status > INACCURATE:
        return phi, np.inf, True
    is_accurate = first_status == OK and status == OK
    return weight.fields.field_of(state[0]), action - first_action, is_accurate
