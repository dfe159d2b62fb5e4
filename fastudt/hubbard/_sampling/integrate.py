"""The molecular dynamics of a trajectory, as Numba kernels."""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from ...interop.numba._intrinsics import evaluate
from .._models.coupling import APART, Coupling

# Statuses of the kernels; all higher ones leave no result.
OK, INACCURATE = 0, 1


@kernel
def _action_and_pull(
    matrix: Any, is_apart: bool, z: Array, stiffness: Array, phi: Array, pull: Array, forces: Array
) -> tuple[int, float]:
    """Return a status and Re S, up to a constant, and set pull to minus its gradient."""
    nt, nx = phi.shape
    psi = z * phi
    status, logdet = evaluate(matrix, psi, forces, True)
    if status > INACCURATE:
        return status, np.inf
    for t in range(nt):
        for x in range(nx):
            pull[t, x] = (z[x] * (forces[t, x] if is_apart else 2 * forces[t, x] - 1)).real
    if is_apart:
        down_status, down_logdet = evaluate(matrix, np.negative(psi), forces, True)
        status, logdet = max(status, down_status), logdet + down_logdet
        for t in range(nt):
            for x in range(nx):
                pull[t, x] -= (z[x] * forces[t, x]).real
    else:
        logdet = 2 * logdet - psi.sum()
    squares = 0.0
    for t in range(nt):
        for x in range(nx):
            squares += phi[t, x] ** 2 * stiffness[x]
            pull[t, x] -= phi[t, x] * stiffness[x]
    return status, 0.5 * squares - logdet.real


@kernel
def _add_multiple(target: Array, factors: Array, values: Array) -> None:
    for t in range(target.shape[0]):
        for x in range(target.shape[1]):
            target[t, x] += factors[x] * values[t, x]


@kernel
def _drift_and_kick(
    matrix: Any,
    is_apart: bool,
    z: Array,
    stiffness: Array,
    speeds: Array,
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
        _add_multiple(phi, drift * speeds, momentum)
        status, action = _action_and_pull(matrix, is_apart, z, stiffness, phi, pull, forces)
        if status > INACCURATE:
            break
        _add_multiple(momentum, kick * speeds, pull)
    return status, action


def integrate(
    coupling: Coupling, kicks: Array, drift: float, phi: Array, momentum: Array, is_loose: bool
) -> tuple[float, bool]:
    """Alternate the kicks with equal drifts, in place.

    Return the change of the action, infinite after a blow-up, and whether both ends were
    accurate. Errors in between do no harm: the map stays reversible and keeps volume. So
    the forces there may have a loose tol.
    """
    matrix, widths = coupling.matrix, coupling.widths
    stiffness = np.where(widths > 0, widths, np.inf) ** -2.0
    # Narrower fields move more slowly, so that all oscillate alike.
    speeds = widths / (widths.max() or 1)
    model = (coupling.species == APART, coupling.z, stiffness, speeds)
    state = (phi, momentum, np.empty(phi.shape, np.complex128))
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
        return np.inf, True
    return action - first_action, first_status == OK and status == OK
