"""The mean field of a repulsion between charges."""

import numpy as np
import scipy  # which loads a subpackage only when it is used
import scipy.linalg
from scipy.special import expit

from ..._checks import Array
from ..._internal import steady


def saddle_point(one_body: Array, roots: Array, beta: float, particles: int | None) -> Array:
    """The a = roots @ (n - 1) for which fermions in the potential a @ roots have the density n.

    `one_body` is kappa + mu, and the repulsion is roots.T @ roots. The point is the minimum of a
    convex function. With `particles`, a last variable shifts mu until there are so many.
    """

    def grand_potential(point: Array) -> tuple[float, Array]:
        field, shift = point[:-1], point[-1]
        potential = field @ roots
        levels, modes = scipy.linalg.eigh(one_body + np.diag(shift - potential))
        density = 2 * np.square(abs(modes)) @ expit(beta * levels)
        value = (
            field @ field / 2 + potential.sum() + 2 * np.logaddexp(0, beta * levels).sum() / beta
        )
        surplus = density.sum() - 2 * particles if particles else 0
        gradient = np.append(field - roots @ (density - 1), surplus)
        return value - 2 * (particles or 0) * shift, gradient

    with steady():
        start = np.zeros(len(roots) + 1)
        found = scipy.optimize.minimize(grand_potential, start, jac=True, method="L-BFGS-B")
    return np.asarray(found.x[:-1])
