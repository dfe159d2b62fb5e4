"""The hot kernels singly, on a cluster of eight slices."""

from fastudt._matrix import core_of

from .common import honeycomb


class Kernels:
    params = (
        ["field", "slices", "update", "inversion", "solve", "diagonal", "product"],
        [18, 72, 288],
    )
    param_names = ("kernel", "nx")

    def setup(self, kernel: str, nx: int) -> None:
        self.matrix, self.phi = honeycomb(nx, 8)
        # Enough repeats that preparing the data does not show.
        cheap = {"field": 40 * nx, "diagonal": 10 * nx}.get(kernel, 0)
        self.repeats = cheap + max(20, 10**7 // nx**3)

    def time_kernel(self, kernel: str, nx: int) -> None:
        core_of(self.matrix).compiled.repeat_kernel(self.phi, kernel, self.repeats)
