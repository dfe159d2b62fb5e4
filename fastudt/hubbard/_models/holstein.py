"""Phonons that couple to the charge of their own site."""

import math
from dataclasses import dataclass

import numpy as np

from ... import _checks
from ..._checks import Array
from .charge_field import ChargeField


@dataclass(frozen=True)
class Holstein:
    """An oscillator on each site, with ``H = p**2 / 2 + omega**2 q**2 / 2 + g q (n - 1)``.

    Parameters
    ----------
    omega : float
        The frequency, which is positive.
    g : float
        The coupling. Fast phonons act as an attraction of ``g**2 / omega**2``.

    Examples
    --------
    >>> Holstein(omega=1, g=1.5)
    Holstein(omega=1.0, g=1.5)
    """

    __module__ = "fastudt.hubbard"

    omega: float
    g: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", _checks.positive_number(self.omega, "omega"))
        object.__setattr__(self, "g", _checks.real_number(self.g, "g"))


class PhononField(ChargeField):
    """The displacements q, whose action is (q[t] - q[t - 1])**2 / 2 step + step omega**2 q**2 / 2.

    Summed over time that is (q[t] - r q[t - 1])**2 / 2 r step, if r + 1/r = 2 + (step omega)**2.
    """

    names = ("displacement", "displacement_squared", "phonon_energy")

    def __init__(self, phonons: Holstein, step: float, nx: int) -> None:
        self._phonons = phonons
        self.memory = math.exp(-2 * math.asinh(step * phonons.omega / 2))
        if not 1e-12 < self.memory < 1 - 1e-9:
            raise ValueError(f"omega times the time step, {step * phonons.omega:g}, is too extreme")
        self.width = math.sqrt(step * self.memory)
        self.mixing = -step * phonons.g * np.eye(nx)

    def measure(
        self, values: Array, phase: complex, excess: Array, charges: Array
    ) -> tuple[complex, dict[str, complex]]:
        """By the virial theorem, p**2 / 2 is the spring's energy and half that of the coupling."""
        squares = phase * np.square(values).mean()
        coupled = self._phonons.g * (values * excess).mean(axis=0).sum()
        own = self._phonons.omega**2 * squares * values.shape[1] + coupled / 2
        return own + coupled, dict(
            zip(self.names, (phase * values.mean(), squares, own), strict=True)
        )
