"""Parallel tempering: hotter copies of a chain, which exchange their fields with it.

A rung of width g has the inverse temperature g**2 beta, on as many slices. Above the last rung lies
g = 0, where the fermions have no say, so its field is drawn anew each time. Fields are exchanged as
their white noise, whose own weight is the same on all rungs.

Even and odd pairs of rungs take turns, so a field keeps its direction until an exchange is refused.
See Syed, Bouchard-Cote, Deligiannidis and Doucet, "Non-reversible parallel tempering".
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._checks import Array
from .._weight.weight import Weight
from .global_moves import generator
from .samplers import Sampler

FIRST_RUNGS, MOST_RUNGS = 8, 40
STAGES = (16, 40, 88, 184)  # the rounds after which the rungs are placed anew
TUNING_ROUNDS = 256
STREAMS = 2**20  # between the random streams of two copies of one chain

# From a weight and the number of a copy.
Builder: TypeAlias = Callable[[Weight, int], Sampler]
State: TypeAlias = dict[str, Any]


def part_of(state: State, prefix: str) -> State:
    return {name.removeprefix(prefix): a for name, a in state.items() if name.startswith(prefix)}


def stacked_state(samplers: Sequence[Sampler], prefix: str) -> State:
    states = [each.state() for each in samplers]
    return {prefix + name: np.array([each[name] for each in states]) for name in states[0]}


def restore_stacked(samplers: Sequence[Sampler], state: State, prefix: str) -> None:
    for index, sampler in enumerate(samplers):
        sampler.restore({name: np.array(a[index]) for name, a in part_of(state, prefix).items()})


def spaced_widths(widths: Array, squares: Array) -> Array:
    """As many as make half of the exchanges succeed. `squares` are those of their logarithms.

    Such a logarithm is nearly Gaussian, with a mean -d**2 and a variance 2 d**2. The distance d
    adds up along the ladder, and at d = 1 an exchange has even chances.
    """
    distances = np.append(0, np.cumsum(np.sqrt(np.sqrt(1 + squares) - 1) + 1e-9))
    places = np.linspace(0, distances[-1], max(math.ceil(distances[-1]), 2), endpoint=False)
    return np.asarray(np.interp(places, distances, np.append(widths, 0)))


def fewest_rungs(weight: Weight) -> float:
    """Roughly: half the distance by which full order moves the noise of the real fields."""
    shifts = weight.fields.mean_noise(weight.fields.extents)
    return math.sqrt(weight.nt * (shifts @ shifts)) / 2


class Ladder:
    """Its first rung is the chain that is measured, whose updates are made elsewhere.

    Attributes
    ----------
    widths : ndarray
    arrivals : int
        Fields that were drawn at the top, and have reached the first rung since the tuning.
    is_too_long : bool
        It would need far more rungs than it should have.
    """

    def __init__(self, chain: Sampler, build: Builder, seed: int, stream: int) -> None:
        self._rungs, self._build, self._key = [chain], build, (seed, stream + STREAMS)
        self.widths, self._is_fresh, self._sums = np.ones(1), np.zeros(1, int), np.zeros((2, 1))
        self.rounds, self.arrivals, self._most, self.is_too_long = 0, 0, MOST_RUNGS, False

    @property
    def rounds_for_each_update(self) -> int:
        """Both kinds of pair have a turn, unless the ladder only speeds a slow chain up."""
        return 2 if self._most == MOST_RUNGS else 1

    def _set_widths(self, widths: Array) -> None:
        weight, self.widths = self._rungs[0].weight, widths
        self._rungs[1:] = [self._build(weight.heated(g), i) for i, g in enumerate(widths[1:], 2)]
        self._is_fresh, self._sums = np.zeros(len(widths), int), np.zeros((2, len(widths)))

    def _place(self, widths: Array, models: Sequence[Sampler]) -> None:
        """Each new rung takes over the field and the tuning of its model."""
        taken = [(each.noise, each.state()) for each in models]
        self._set_widths(widths)
        moves = self._rungs[0].state()["moves"]  # so that no random number comes twice
        for rung, (noise, state) in zip(self._rungs[1:], taken[1:], strict=True):
            rung.restore(state | {"phi": rung.field_of(noise), "moves": moves})

    def begin(self, others: Sequence[Sampler], most: int) -> None:
        """With about `most` rungs or fewer. The others' fields compete with that of the first."""
        models, self._most = [self._rungs[0], *others], most
        count = max(FIRST_RUNGS, len(models))
        self._place(1 - np.arange(count) / count, [models[i % len(models)] for i in range(count)])

    def _respace(self) -> None:
        widths = spaced_widths(self.widths, self._sums[0] / self._sums[1])
        # The distances are noisy, and a ladder that is given up is lost for good.
        self.is_too_long = len(widths) > 1.5 * self._most
        if not self.is_too_long:
            nearest = abs(widths[:, None] - self.widths).argmin(axis=1)
            self._place(widths, [self._rungs[index] for index in nearest])

    def _exchange(self, index: int, rng: np.random.Generator) -> None:
        pair, fresh = self._rungs[index : index + 2], self._is_fresh[index : index + 2]
        theirs = pair[1].noise if len(pair) == 2 else rng.standard_normal(pair[0].phi.shape)
        offers = [(r, r.field_of(n)) for r, n in zip(pair, (theirs, pair[0].noise), strict=False)]
        rise = sum(
            rung.weight.modulus_or_nothing(phi) - rung.weight.modulus_or_nothing(rung.phi)
            for rung, phi in offers
        )
        self._sums[:, index] += min(rise**2, MOST_RUNGS**4), 1
        if rise > -rng.exponential():
            for rung, phi in offers:
                rung.jump(phi)
            fresh[:] = fresh[::-1] if len(pair) == 2 else 1

    def advance(self, tunes: bool) -> None:
        """One round: an update of each hotter rung, and exchanges."""
        for rung in self._rungs[1:]:
            rung.advance(tunes, False)
        rng = generator(*self._key, self.rounds)
        for index in range(self.rounds % 2, len(self._rungs), 2):
            self._exchange(index, rng)
        self.arrivals += int(self._is_fresh[0] and not tunes)
        self._is_fresh[0], self.rounds = 0, self.rounds + 1
        if tunes and self.rounds in STAGES:
            self._respace()

    def state(self) -> State:
        own = {"widths": self.widths, "is_fresh": self._is_fresh, "sums": self._sums}
        counts = {"rounds": self.rounds, "arrivals": self.arrivals, "most": self._most}
        own |= {name: np.array(count) for name, count in counts.items()}
        return {f"ladder/{k}": a for k, a in own.items()} | stacked_state(self._rungs[1:], "rungs/")

    def restore(self, state: State) -> None:
        own = part_of(state, "ladder/")
        self._set_widths(own["widths"])
        self._is_fresh[:], self._sums[:] = own["is_fresh"], own["sums"]
        self.rounds, self.arrivals, self._most = (
            int(own[k]) for k in ("rounds", "arrivals", "most")
        )
        restore_stacked(self._rungs[1:], state, "rungs/")
