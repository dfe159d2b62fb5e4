"""What the floors above the façade may use of the kernels, besides a matrix's core."""

from ._kernels.machine.blas import steady
from ._kernels.warning import collecting_inaccuracies, warn_inaccurate

__all__ = ["collecting_inaccuracies", "steady", "warn_inaccurate"]
