"""Thermal walkers for ipie, whose Green's functions come from stacks."""

from typing import Any

from .. import _checks
from .._checks import Array
from .._optional import require
from ..linalg import Stack

require("ipie")

from ipie.addons.thermal.walkers.uhf_walkers import UHFThermalWalkers  # noqa: E402

__all__ = ["ThermalWalkers"]


class ThermalWalkers(UHFThermalWalkers):
    """Takes the place of ipie's ``UHFThermalWalkers``, with the same arguments and results.

    ipie still owns the factors. Each call compares them with those of a `fastudt.linalg.Stack`, so
    it sees whatever propagation, population control or a reset has changed.

    Parameters
    ----------
    tol : float
        As for `fastudt.FermionMatrix`.
    threads : int
        For each walker.
    """

    def __init__(
        self,
        trial: Any,
        nbasis: int,
        nwalkers: int,
        stack_size: int | None = None,
        lowrank: bool = False,
        *arguments: Any,
        tol: float = 1e-10,
        threads: int | None = 1,
        **options: Any,
    ) -> None:
        if lowrank:
            raise ValueError("with lowrank, ipie finds G by itself; use its own walkers for that")
        tol, threads = _checks.tolerance(tol), _checks.thread_count(threads)
        super().__init__(trial, nbasis, nwalkers, stack_size, lowrank, *arguments, **options)
        self._stacks = [
            [Stack(own.stack[:, spin], threads, tol=tol) for spin in (0, 1)] for own in self.stack
        ]

    def calc_greens_function(
        self, iw: int, slice_ix: int | None = None, inplace: bool = True
    ) -> tuple[Array, Array] | tuple[None, None]:
        """Find G for both spins of one walker, after the factor that holds this slice."""
        own = self.stack[iw]
        holder = (own.time_slice if slice_ix is None else slice_ix) // own.stack_size
        time = 0 if holder == own.nstack else (holder + 1) % own.nstack
        for spin, stack in enumerate(self._stacks[iw]):
            for index, factor in enumerate(own.stack[:, spin]):
                stack[index] = factor
        up, down = (stack.greens(time) for stack in self._stacks[iw])
        if not inplace:
            return up, down
        self.Ga[iw], self.Gb[iw] = up, down
        return None, None
