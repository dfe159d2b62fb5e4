"""The contour through the saddle point, where the phase of the weight is stationary."""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads a subpackage only when it is used
import scipy.linalg
from scipy.special import expit

from ..._checks import Array
from ..._internal import steady
from .._hamiltonian import Hamiltonian, one_body
from .fields import Fields

NEGLIGIBLE = 1e-9  # of an offset against its width: what is zero by symmetry must stay so


def saddle_offsets(
    hamiltonian: Hamiltonian, fields: Fields, beta: float, nt: int, particles: Sequence[int] | None
) -> Array:
    """The imaginary parts of phi that give the repulsions their mean field.

    The point is the minimum of a convex function. With `particles`, further variables shift each
    flavour's mu until it has so many.
    """
    (flavours, nx, _), count = (hopping := one_body(hamiltonian)).shape, len(fields.widths)
    families = [term.family.centred for term in hamiltonian._terms]
    scales = fields.widths / (beta / nt) ** 0.5

    def grand_potential(point: Array) -> tuple[float, Array]:
        field, shifts = point[:count], point[count:]
        potentials = fields.mix(field * scales).imag - fields.biases * nt / beta
        matrices, value = hopping + shifts[:, None, None] * np.eye(nx), field @ field / 2
        for family, place in zip(families, fields.places, strict=True):
            matrices = matrices - family.summed(potentials[place], nx)
            value -= family.constant.real * potentials[place].sum()
        levels, modes = map(np.array, zip(*map(scipy.linalg.eigh, matrices), strict=True))
        filled = expit(beta * levels)
        densities = modes.conj() * filled[:, None] @ modes.swapaxes(1, 2)
        means = np.concatenate([family.means(densities).real for family in families])
        value += np.logaddexp(0, beta * levels).sum() / beta
        surplus = filled.sum(axis=1) - particles if particles else np.zeros(flavours)
        gradient = np.append(field - scales * fields.mix(means).imag, surplus)
        return value - (shifts @ particles if particles else 0), gradient

    if not fields.is_phase.any():
        return np.zeros(count)
    with steady():
        start = np.zeros(count + flavours)
        point = scipy.optimize.minimize(grand_potential, start, jac=True, method="L-BFGS-B").x
    return np.asarray((point * (abs(point) > NEGLIGIBLE))[:count] * scales * beta / nt)
