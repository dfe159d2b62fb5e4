"""A Gaussian field and the white noise that it is made of, as Numba kernels.

Each column is a closed chain in time: field[t] = memory * field[t - 1] + width * noise[t].
"""

import numpy as np

from ..._checks import Array
from ..._compile import kernel


@kernel
def recur(memories: Array, values: Array) -> None:
    """Solve x[t] = memory * x[t - 1] + values[t] in place. Time reversal transposes this."""
    nt = len(values)
    for k in np.flatnonzero(memories):
        memory, carried = memories[k], 0.0
        for t in range(nt):
            carried = memory * carried + values[t, k]
        carried /= -np.expm1(nt * np.log(memory))  # all earlier turns around the ring
        for t in range(nt):
            carried = values[t, k] = memory * carried + values[t, k]
