"""The chain that is measured, with the copies that keep it from being trapped.

After a quarter of the thermalisation, scouts set out from unlike fields. If any has not joined the
chain after three quarters, the rest goes to tuning a ladder of temperatures, which then stays. So
it does if they were slow to join, and a ladder is the cheaper way.
"""

import math
from collections.abc import Callable

import numpy as np

from .._checks import Array
from ._guard import SHORTEST_GUARDED, WINDOW, Scouts, unlike_starts
from ._moves.global_moves import generator
from ._moves.samplers import Configuration, HmcSampler, Sampler, Step, SweepSampler
from ._moves.symmetry import SymmetryMoves
from ._moves.tempering import MOST_RUNGS, STREAMS, TUNING_ROUNDS, Ladder, State, fewest_rungs
from ._moves.trajectory import HybridChain
from ._setup import Settings
from ._weight.weight import Weight

FIRST_SCOUT = 4 * MOST_RUNGS  # among the numbers of the copies
# Rungs. On a larger lattice a slow mode is no jump between states, and most results are free of it.
MOST_FOR_SPEED = 18


def _worth(lifetime: int) -> int:
    """The longest ladder that pays, for a chain whose slowest state lasts so many updates.

    An independent field then costs twice that, and with a ladder about its length squared.
    """
    return min(math.isqrt(2 * lifetime), MOST_FOR_SPEED) if lifetime > 4 * WINDOW else 0


class Ensemble:
    """`measure` gives the numbers in which chains are compared. If there are none, none is sent.

    One that is no result shows a slow mode, from which the results are free.
    """

    def __init__(
        self,
        weight: Weight,
        settings: Settings,
        measure: Callable[[Configuration], Array],
        is_result: Array,
    ) -> None:
        self._settings, self._symmetry = settings, SymmetryMoves(weight)
        self._is_result, self._apart = is_result, np.zeros(size := len(is_result), int)
        self.chain = self._copy(weight, 0)
        self.ladder: Ladder | None = None
        self._scouts: Scouts | None = None
        if size and settings.thermalisation >= SHORTEST_GUARDED:
            self._scouts = Scouts(lambda i: self._copy(weight, FIRST_SCOUT + i), measure, size)

    def _copy(self, weight: Weight, number: int) -> Sampler:
        given, symmetry = self._settings, None if 0 < number < FIRST_SCOUT else self._symmetry
        key = (given.seed, given.rank + number * STREAMS)
        if given.method == "sweeps":
            return SweepSampler(weight, *key, symmetry)
        chain = HybridChain(weight, *key, given.integrator, None, given.exact_gaussian)
        return HmcSampler(chain, symmetry)

    def _new_ladder(self) -> Ladder:
        return Ladder(self.chain, self._copy, self._settings.seed, self._settings.rank)

    def _scout(self, scouts: Scouts, update: int) -> None:
        given = self._settings
        first, last = given.thermalisation // 4, 3 * given.thermalisation // 4
        step = self.chain.advance(True, update >= first - WINDOW)
        if update >= first - WINDOW:
            scouts.watch(step.configuration)
        if update == first:
            rng = generator(given.seed, given.rank + (FIRST_SCOUT - 1) * STREAMS, 0)
            scouts.send(self.chain, unlike_starts(self.chain.weight, self._symmetry.signs), rng)
        if update >= first:
            scouts.advance()
        if update < first or (scouts.active and update < last):
            return
        self._scouts, self._apart[:] = None, scouts.apart().any(axis=0) & self._is_result
        is_needed = self._apart.any() or given.tempering == "always"
        most = MOST_RUNGS if is_needed else _worth(scouts.lifetime(update - first))
        if given.tempering != "never" and fewest_rungs(self.chain.weight) < most:
            self.ladder = self._new_ladder()
            self.ladder.begin(list(scouts.active.values()), most)

    def _tune_ladder(self, ladder: Ladder, updates_left: int) -> None:
        for _ in range(math.ceil((TUNING_ROUNDS - ladder.rounds) / updates_left) or 1):
            ladder.advance(True)
            self.chain.advance(True, False)
            if ladder.is_too_long:
                self.ladder = None
                return

    def thermalise(self, update: int) -> None:
        """Make the update of this number."""
        if self._scouts:
            self._scout(self._scouts, update)
        elif self.ladder:
            self._tune_ladder(self.ladder, self._settings.thermalisation - update)
        else:
            self.chain.advance(True, False)

    @property
    def size(self) -> int:
        """The updates of single chains in one of its own."""
        return len(self.ladder.widths) * self.ladder.rounds_for_each_update if self.ladder else 1

    def sample(self) -> Step:
        if self.ladder:
            for _ in range(self.ladder.rounds_for_each_update - 1):
                self.ladder.advance(False)
                self.chain.advance(False, False)
            self.ladder.advance(False)
        return self.chain.advance(False, True)

    def state(self) -> State:
        others = self._scouts or self.ladder
        verdict = {"apart": self._apart} if len(self._apart) else {}
        return self.chain.state() | verdict | (others.state() if others else {})

    def restore(self, state: State) -> None:
        self.chain.restore(state)
        self._apart = state.get("apart", self._apart)
        if self._scouts and "guard/chain" in state:
            self._scouts.restore(state)
        else:
            self._scouts = None
        self.ladder = self._new_ladder() if "ladder/widths" in state else None
        if self.ladder:
            self.ladder.restore(state)
