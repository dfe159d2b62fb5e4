"""What a model adds to the on-site interaction: a Gaussian field that couples to n - 1."""

from abc import ABC, abstractmethod

from ..._checks import Array


class ChargeField(ABC):
    """Its nx columns are independent, and each is a chain in time with white noise xi:

        values[t] = memory * values[t - 1] + width * xi[t]

    Time t has the factor exp(sum_x (values[t] @ mixing)[x] (n_x - 1)).
    """

    width: float
    memory: float = 0.0
    mixing: Array
    diagonal: Array | float = 0.0  # the part of u that it carries
    names: tuple[str, ...] = ()  # of the numbers that it measures besides its energy

    @abstractmethod
    def measure(
        self, values: Array, phase: complex, excess: Array, charges: Array
    ) -> tuple[complex, dict[str, complex]]:
        """Its part of the energy, and its own numbers, each times the phase.

        `excess` is n - 1 at the times of `values`, and `charges` the mean over time of
        (n_x - 1)(n_y - 1). Both have the phase in them already.
        """

    @property
    def is_phase(self) -> bool:
        return not self.mixing.real.any()
