"""What the kernels for equal times add to: real parts, weighted by the phase."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array

# Rows of `sites`. The last has only the times at which `pairs` are measured.
KINETIC, DENSITY, DOUBLE, DENSITY_BESIDE_PAIRS = range(4)
# Rows of `pairs`. The imaginary part of G follows its real part.
ALONG, ACROSS, CHARGE, PAIR, GREENS = range(5)


class Sums(NamedTuple):
    sites: Array
    pairs: Array

    @classmethod
    def zeros(cls, nx: int) -> "Sums":
        return cls(np.zeros((DENSITY_BESIDE_PAIRS + 1, nx)), np.zeros((GREENS + 2, nx, nx)))
