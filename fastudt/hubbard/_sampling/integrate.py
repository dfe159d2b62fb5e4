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
    adjoint: Array  # takes complex forces, as pairs of numbers, back to the columns


@kernel
def _fermions(matrix: Any, action: Action, noise: Array, pull: Array) -> tuple[int, float]:
    """Return a status and the logarithm of their weight's modulus, and set pull to its gradient."""
    z, nt, nx = action.z, len(noise), len(action.z)
    phi = noise * action.widths
    recur(action.memories, phi)
    psi, forces = np.zeros((nt, nx), z.dtype), np.empty((nt, nx), np.complex128)
    if len(action.mixing):
        np.dot(np.ascontiguousarray(phi[:, nx:]), action.mixing, psi.view(np.float64))
    for t in range(nt):
        for x in range(nx):
            psi[t, x] += action.shift[x] + z[x] * phi[t, x]
    status, logdet = evaluate(matrix, psi, forces, True)
    others, weight, sign = forces, 2 * logdet.real - psi.sum().real, 1
    if action.needs_both_spins and status <= INACCURATE:
        others, weight, sign = np.empty_like(forces), logdet.real - psi.sum().real / 2, -1
        for t in range(nt):
            for x in range(nx):
                psi[t, x] -= 2 * z[x] * phi[t, x]
        down_status, logdet = evaluate(matrix, psi, others, True)
        status, weight = max(status, down_status), weight + logdet.real - psi.sum().real / 2
    if status > INACCURATE:
        return status, -np.inf
    for t in range(nt):
        for x in range(nx):
            pull[t, x] = (z[x] * (forces[t, x] - 0.5 + sign * (others[t, x] - 0.5))).real
            forces[t, x] += others[t, x] - 1
    if len(action.mixing):
        pulls = np.dot(forces.view(np.float64), action.adjoint)
        for t in range(nt):
            for k in range(pulls.shape[1]):
                pull[t, nx + k] = pulls[t, k]
    recur(action.memories, pull[::-1])
    return status, weight


@kernel
def _drift_and_kick(
    matrix: Any,
    action: Action,
    is_exact: bool,
    drift: float,
    kicks: Array,
    noise: Array,
    momentum: Array,
) -> tuple[int, float]:
    """Drift before each kick, in place. Return the last status and action.

    The Gaussian either turns noise and momentum into each other exactly, or adds to the kicks.
    """
    (nt, columns), pull = noise.shape, np.empty_like(noise)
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
        status, weight = _fermions(matrix, action, noise, pull)
        if status > INACCURATE:
            break
        for t in range(nt):
            for k in range(columns):
                momentum[t, k] += kick * (action.widths[k] * pull[t, k] - spring * noise[t, k])
    return status, np.square(noise).sum() / 2 - weight


def _action_of(coupling: Coupling) -> Action:
    mixing = coupling.mixing
    adjoint = np.ascontiguousarray(mixing.astype(complex).conj().view(float).T)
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
    state = (np.ascontiguousarray(coupling.noise_of(phi)), momentum)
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
