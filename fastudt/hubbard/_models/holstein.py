"""Phonons that couple to the charge of their own site."""

from dataclasses import dataclass

from ... import _checks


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
