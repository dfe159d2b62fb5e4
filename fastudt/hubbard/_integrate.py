"""The molecular dynamics of a trajectory, as Numba kernels."""

from typing import Any

import numpy as np

from .._checks import Array
from .._compile import kernel
from .._matrix import FermionMatrix
from ..interop.numba._intrinsics import evaluate

# Statuses of the kernels; all higher ones leave no result.
OK, INACCURATE = 0, 1


@kernel
def _action_and_pull(
    matrix: Any, is_charge: bool, variance: float, phi: Array, pull: Array, forces: Array
) -> tuple[int, float]:
    """Return a status and Re S, up to a constant, and set pull to minus its gradient."""
    status, logdet = evaluate(matrix, phi, forces, True)
    if status > INACCURATE:
        return status, np.inf
    nt, nx = phi.shape
    if is_charge:
        logdet *= 2
        for t in range(nt):
            for x in range(nx):
                pull[t, x] = 2 * forces[t, x].real
    else:
        for t in range(nt):
            for x in range(nx):
                pull[t, x] = forces[t, x].real
        down_status, down_logdet = evaluate(matrix, np.negative(phi), forces, True)
        status, logdet = max(status, down_status), logdet + down_logdet
        for t in range(nt):
            for x in range(nx):
                pull[t, x] -= forces[t, x].real
    squares, stiffness = 0.0, 1 / variance
    for t in range(nt):
        for x in range(nx):
            squares += phi[t, x] ** 2
            pull[t, x] -= phi[t, x] * stiffness
    return status, 0.5 * squares * stiffness - logdet.real


@kernel
def _add_multiple(target: Array, factor: float, values: Array) -> None:
    for t in range(target.shape[0]):
        for x in range(target.shape[1]):
            target[t, x] += factor * values[t, x]


@kernel
def _drift_and_kick(
    matrix: Any,
    is_charge: bool,
    variance: float,
    drift: float,
    kicks: Array,
    phi: Array,
    momentum: Array,
    forces: Array,
) -> tuple[int, float]:
    """Drift before each kick, in place. Return the last status and action."""
    pull = np.empty_like(phi)
    status, action = OK, 0.0
    for kick in kicks:
        _add_multiple(phi, drift, momentum)
        status, action = _action_and_pull(matrix, is_charge, variance, phi, pull, forces)
        if status > INACCURATE:
            break
        _add_multiple(momentum, kick, pull)
    return status, action


def integrate(
    matrix: FermionMatrix, variance: float, kicks: Array, drift: float, phi: Array, momentum: Array
) -> tuple[float, bool]:
    """Alternate the kicks with equal drifts, in place.

    Return the change of the action, infinite after a blow-up, and whether both ends were
    accurate. Errors in between do no harm: the map stays reversible and keeps volume.
    """
    model = (matrix, matrix.basis == "charge", variance)
    state = (phi, momentum, np.empty(phi.shape, np.complex128))
    status, action = first_status, first_action = _drift_and_kick(*model, 0.0, kicks[:1], *state)
    # Python sees Ctrl-C between pieces, which take about a tenth of a second.
    piece = max(1, 10**9 // (matrix.nt * (matrix.nx + 10) ** 3))
    for first in range(1, len(kicks), piece):
        if status <= INACCURATE:
            status, action = _drift_and_kick(*model, drift, kicks[first : first + piece], *state)
    if status > INACCURATE:
        return np.inf, True
    return action - first_action, first_status == OK and status == OK
