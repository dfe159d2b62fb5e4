"""A Gaussian field and the white noise that it is made of, as Numba kernels.

Each column is a closed chain in time: field[t] = memory * field[t - 1] + width * noise[t].
"""

import numpy as np

from ..._checks import Array
from ..._compile import kernel


@kernel
def recur(memories: Array, values: Array, step: int) -> None:
    """Solve x[t] = memory * x[t - step] + values[t] in place. A step of -1 transposes that of 1."""
    if not memories.any():
        return
    (nt, columns), carried = values.shape, np.zeros(len(memories))
    times = range(nt) if step > 0 else range(nt - 1, -1, -1)
    for t in times:
        for k in range(columns):
            carried[k] = memories[k] * carried[k] + values[t, k]
    for k in range(columns):  # all earlier turns around the ring
        carried[k] /= -np.expm1(nt * np.log(memories[k]))
    for t in times:
        for k in range(columns):
            carried[k] = values[t, k] = memories[k] * carried[k] + values[t, k]
