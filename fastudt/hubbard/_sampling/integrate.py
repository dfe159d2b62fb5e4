"""The molecular dynamics of a trajectory, as Numba kernels.

It moves the white noise of which the field is made, so all modes of the Gaussian action have one
frequency. That is Fourier acceleration, with no need of a Fourier transform.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from ...interop.numba._intrinsics import evaluate
from .._models.coupling import Coupling
from .._models.gaussian import recur

# Statuses of the kernels; all higher ones leave no result.
OK, INACCURATE = 0, 1


class Action(NamedTuple):
    """See Coupling. A complex `mixing` has two real numbers for each entry."""

    needs_both_spins: bool
    z: Array
    shift: Array
    widths: Array
    memories: Array
    mixing: Array
    adjoint: Array  # takes the forces back to the columns; both have complex numbers as pairs


class Room(NamedTuple):
    """Fresh memory for each force would cost as much as the force, on a small lattice."""

    common: Array  # of both spins' psi
    psi: Array
    forces: Array  # for each spin
    further: Array  # the columns beyond the first nx: their values, and then their pull
    pull: Array


@kernel
def _spin(matrix: Any, action: Action, noise: Array, room: Room, spin: int) -> tuple[int, float]:
    """Return a status and the logarithm of this spin's share of the weight's modulus."""
    factors, total = (1 - 2 * spin) * action.z * action.widths[: len(action.z)], 0.0
    for t in range(len(noise)):
        for x in range(len(factors)):
            room.psi[t, x] = room.common[t, x] + action.shift[x] + factors[x] * noise[t, x]
            total += room.psi[t, x].real
    status, logdet = evaluate(matrix, room.psi, room.forces[spin], True)
    return status, logdet.real - total / 2


@kernel
def _fermions(matrix: Any, action: Action, noise: Array, room: Room) -> tuple[int, float]:
    """The same for both spins. Set the pull to its gradient by the noise, over the widths."""
    z, further, nt, nx = action.z, room.further, len(noise), len(action.z)
    if further.size:
        for t in range(nt):
            for k in range(further.shape[1]):
                further[t, k] = noise[t, nx + k] * action.widths[nx + k]
        recur(action.memories[nx:], further, 1)
        np.dot(further, action.mixing, room.common.view(np.float64))
    status, weight = _spin(matrix, action, noise, room, 0)
    up, down, other, sign = room.forces[0], room.forces[0], weight, 1.0
    if action.needs_both_spins and status <= INACCURATE:
        down_status, other = _spin(matrix, action, noise, room, 1)
        status, down, sign = max(status, down_status), room.forces[1], -1.0
    if status > INACCURATE:
        return status, -np.inf
    for t in range(nt):
        for x in range(nx):
            first, second = up[t, x] - 0.5, down[t, x] - 0.5
            room.pull[t, x] = (z[x] * first).real + sign * (z[x] * second).real
    if further.size:
        both = room.common.view(np.float64)  # of a real mixing, only the real parts pull
        parts = both.shape[1] // nx
        for t in range(nt):
            for x in range(nx):
                force = up[t, x] + down[t, x] - 1
                both[t, parts * x + parts - 1] = force.imag
                both[t, parts * x] = force.real
        np.dot(both, action.adjoint, further)
        recur(action.memories[nx:], further, -1)
        for t in range(nt):
            for k in range(further.shape[1]):
                room.pull[t, nx + k] = further[t, k]
    return status, weight + other


@kernel
def _drift_and_kick(
    matrix: Any,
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
        status, weight = _fermions(matrix, action, noise, room)
        if status > INACCURATE:
            break
        for t in range(nt):
            for k in range(columns):
                momentum[t, k] += kick * (action.widths[k] * pull[t, k] - spring * noise[t, k])
    return status, np.vdot(noise.ravel(), noise.ravel()) / 2 - weight


def _room_for(coupling: Coupling, shape: tuple[int, ...]) -> Room:
    nt, nx = shape[0], len(coupling.u)
    common, psi = np.zeros((2, nt, nx), coupling.mixing.dtype)
    forces = np.empty((2, nt, nx), complex)
    return Room(common, psi, forces, np.empty((nt, shape[1] - nx)), np.empty(shape))


def _action_of(coupling: Coupling) -> Action:
    mixing = coupling.mixing
    adjoint = np.ascontiguousarray(mixing.conj().view(float).T)
    gaussian = (coupling.column_widths, coupling.memories, mixing.view(float), adjoint)
    return Action(
        coupling.needs_both_spins, coupling.z.astype(mixing.dtype), coupling.shift, *gaussian
    )


def integrate(
    coupling: Coupling,
    kicks: Array,
    drift: float,
    phi: Array,
    momentum: Array,
    is_exact: bool,
    is_loose: bool,
) -> tuple[Array, float, bool]:
    """Alternate the kicks with equal drifts. The momentum changes in place.

    Return the field, the change of the action, infinite after a blow-up, and whether both ends were
    accurate. Errors in between do no harm: the map stays reversible and keeps volume. So
    the forces there may have a loose tol.
    """
    matrix, frequency = coupling.matrix, 1 / (coupling.widths.max() or 1)
    model, kicks, drift = (_action_of(coupling), is_exact), kicks * frequency, drift * frequency
    state = (np.ascontiguousarray(coupling.noise_of(phi)), momentum, _room_for(coupling, phi.shape))
    status, action = first_status, first_action = _drift_and_kick(
        matrix, *model, 0.0, kicks[:1], *state
    )
    # Python sees Ctrl-C between pieces, which take about a tenth of a second.
    piece = max(1, 10**9 // (matrix.nt * (matrix.nx + 10) ** 3))
    inner, inside = coupling.loose_matrix if is_loose else matrix, kicks[1:-1]
    pieces = [(inner, inside[first : first + piece]) for first in range(0, len(inside), piece)]
    for each, some in [*pieces, (matrix, kicks[-1:])]:
        if status <= INACCURATE:
            status, action = _drift_and_kick(each, *model, drift, some, *state)
    if status > INACCURATE:
        return phi, np.inf, True
    return coupling.field_of(state[0]), action - first_action, first_status == OK and status == OK
