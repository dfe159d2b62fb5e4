"""How a correlator of pairs differs at the two ends of time: C(0) - C(beta) = <[O, O+]>."""

import numpy as np
from scipy.sparse import csr_array

from ..._checks import Array


def weights_of_commutator(form: Array, weights: Array) -> Array:
    """The M for which sum(weights * <[O_x, O+_y]>) is sum(M * (2 G - 1)), with G = <c c+>.

    O_x is sum_y form[x, y] (c_y,down c_x,up - c_y,up c_x,down). Either of its two fermions can meet
    either of the other operator's, which leaves one line between the remaining two.
    """
    bonds = csr_array(form)
    both = bonds.T @ (weights.diagonal()[:, None] * form.conj())
    mixed = bonds.T @ (weights * form.conj().T) + (weights * form) @ bonds.conj()
    return np.asarray(both + mixed + weights * (bonds @ form.conj().T))
