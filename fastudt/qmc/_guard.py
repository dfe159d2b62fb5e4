"""The guard against a trapped chain: scouts, which start from unlike fields and must join it."""

import math
from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._lattices.staggering import staggering
from .._sublattices import sublattice_signs
from ._hamiltonian import lattice_of
from ._moves.samplers import Configuration, Sampler
from ._moves.tempering import State, restore_stacked, stacked_state
from ._weight.slices import disjoint_groups
from ._weight.weight import Weight

SHORTEST_GUARDED = 64  # updates of thermalisation
WINDOW = 16  # the last measurements of the chain that count; of a scout, half as many do
# A scout has joined the chain if it is within so many of that one's median deviations: three
# standard ones.
SPREADS = 4.5
ALIKE = 1e-4  # two numbers that differ by less than this share
MOST_COPIES = 8
OVERSHOOT = 2  # of a start's field, against that which full order would give it


def _patterns(weight: Weight, sites: Array) -> list[Array]:
    """Uniform of each sign, and alternating. Operators on bonds alternate as dimers do."""
    kappa, ones = lattice_of(weight.hamiltonian).kappa, np.ones(len(sites))
    if sites.shape[1] == 1:
        found = staggering(kappa)
        alternating = (found.signs if found else sublattice_signs(kappa))[sites[:, 0]]
    else:
        alternating = np.where(
            np.isin(range(len(sites)), disjoint_groups(sites.tolist())[0]), 1, -1
        )
    return [ones, -ones, *[alternating] * bool(np.ptp(alternating))]


def _copies(weight: Weight) -> int:
    """Of each start. A few cold sites fall into one of their states by chance, from any start.

    The barrier is that which keeps one operator from turning over, in units of the temperature.
    """
    barrier = weight.nt * np.square(weight.fields.mean_noise(weight.fields.extents)).max()
    return min(max(math.ceil(barrier / (2 * weight.nx)), 1), MOST_COPIES)


def unlike_starts(weight: Weight, signs: list[Array]) -> list[Array]:
    """The means of their noise: none, and those of each term's orders. No two differ by `signs`."""
    fields = weight.fields
    starts = [np.zeros(len(fields.widths))]
    for term, place in zip(weight.hamiltonian._terms, fields.places, strict=True):
        for pattern in _patterns(weight, term.family.sites):
            operators = np.zeros(len(fields.widths))
            operators[place] = OVERSHOOT * fields.extents[place] * pattern
            mean = fields.mean_noise(operators)
            if not any(np.allclose(s * mean, each) for each in starts for s in [1, *signs]):
                starts.append(mean)
    return starts * _copies(weight)


class Scouts:
    """Copies of a chain. Each is dismissed once all its measurements are like those of the chain.

    `measure` gives the numbers that are compared, and `build` the copy of a number.
    """

    def __init__(
        self, build: Callable[[int], Sampler], measure: Callable[[Configuration], Array], size: int
    ) -> None:
        self._build, self._measure, self.active = build, measure, dict[int, Sampler]()
        self._of_chain, self._of_scouts = np.zeros((WINDOW, size)), np.zeros((0, WINDOW // 2, size))
        self._counts = np.zeros(WINDOW // 2, int)  # of the scouts, before each of the last updates

    def watch(self, configuration: Configuration) -> None:
        """One of the chain's own."""
        self._of_chain = np.vstack([self._of_chain[1:], self._measure(configuration)])

    def send(self, chain: Sampler, means: list[Array], rng: np.random.Generator) -> None:
        """They take over its tuning."""
        for number, mean in enumerate(means):
            self.active[number] = scout = self._build(number)
            phi = scout.field_of(mean + rng.standard_normal(chain.phi.shape))
            scout.restore(chain.state() | {"phi": phi})
        self._of_scouts = np.full((len(means), *self._of_scouts.shape[1:]), np.nan)

    def apart(self) -> Array:
        """For each scout and each number. Medians are proof against tails."""
        middle = np.median(self._of_chain, axis=0)
        spread = np.median(abs(self._of_chain - middle), axis=0)
        reach = SPREADS * spread + ALIKE * (abs(middle) + ALIKE)
        return np.asarray(~(abs(np.median(self._of_scouts, axis=1) - middle) <= reach))

    def advance(self) -> None:
        found = [self._measure(s.advance(True, True).configuration) for s in self.active.values()]
        self._of_scouts = np.hstack([self._of_scouts[:, 1:], np.array(found)[:, None]])
        self._counts = np.append(self._counts[1:], len(found))
        is_apart = np.asarray(self.apart().any(axis=1))
        pairs = zip(self.active.items(), is_apart, strict=True)
        self.active = dict(each for each, stays in pairs if stays)
        self._of_scouts = self._of_scouts[is_apart]

    def lifetime(self, wait: int) -> int:
        """Roughly that of the slowest state, in updates, if the scouts have been out so long.

        Where several are dismissed at once, the chain has come to them, and none of them has moved.
        Those that are left may need as long again.
        """
        return (
            2 * wait if self.active else max(wait, int(self._counts[0]) * (wait - 3 * WINDOW // 2))
        )

    def state(self) -> State:
        if not self.active:
            return {"guard/chain": self._of_chain}
        own = {"guard/chain": self._of_chain, "guard/scouts": self._of_scouts}
        own |= {"guard/counts": self._counts, "guard/numbers": np.array(list(self.active))}
        return own | stacked_state(list(self.active.values()), "scouts/")

    def restore(self, state: State) -> None:
        self._of_chain = state["guard/chain"]
        self._of_scouts = state.get("guard/scouts", self._of_scouts)
        self._counts = state.get("guard/counts", self._counts)
        self.active = {int(each): self._build(int(each)) for each in state.get("guard/numbers", ())}
        restore_stacked(list(self.active.values()), state, "scouts/")
