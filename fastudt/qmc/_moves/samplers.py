"""The two methods, behind the one face that a run sees."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from .._weight.weight import Propagators, Weight
from .global_moves import GlobalMoves, generator, least_global_moves
from .sweep import Snapshots, Sweeps, stride_of
from .symmetry import SymmetryMoves
from .trajectory import HybridChain

HMC_ROWS = ("delta_h", "accepted", "radial_accepted")
# Of a Gaussian value in a sweep: most of its gain comes from turning over, as that of a flip does.
KEEP = 0.8
HOT_GLOBAL_SHARE = 1 / 8
SYMMETRY_EVERY = 16  # passes at most. Such a move costs about as much as one of them


def snapshots_of(
    weight: Weight, phi: Array, greens: Propagators, stride: int | None = None
) -> Snapshots:
    """Of every so many measured times."""
    values, chosen = phi[weight.times], slice(None, None, stride or stride_of(weight))
    times = np.arange(len(values))[chosen]
    blocks = tuple(np.ascontiguousarray(each.equal_time[chosen]) for each in greens.species)
    return Snapshots(times, values[chosen], blocks, np.full(len(times), greens.phase))


class Configuration:
    """The field after an update, with what measurements may ask of it.

    `seen` is what a pass has seen on its way there, if there was one. `draw` is a random number
    between 0 and 1, and `found` holds what one meter has worked out and the next one needs.
    """

    def __init__(
        self, weight: Weight, phi: Array, seen: Snapshots | None = None, draw: float = 0.5
    ) -> None:
        self.weight, self.phi, self.seen, self.draw = weight, phi, seen, draw
        self.found: dict[str, Any] = {}

    @functools.cached_property
    def _from_the_start(self) -> Propagators:
        return self.weight.greens(self.phi)

    def greens(self, source: int = 0) -> Propagators:
        return self.weight.greens(self.phi, source) if source else self._from_the_start


class Step(NamedTuple):
    """What one measured update gives."""

    configuration: Configuration
    acceptances: tuple[float, float, float]  # of the local moves; global ones accepted and tried
    row: dict[str, Any]  # for a run file, by the names of its datasets


class Sampler(ABC):
    """A Markov chain for one weight. `is_discrete` tells which columns have two values only.

    One with no `symmetry` is a hotter copy of another. It has few barriers, so few global moves.
    """

    phi: Array

    def __init__(self, weight: Weight, is_discrete: Array, symmetry: SymmetryMoves | None) -> None:
        self.weight, self.is_discrete, self._symmetry = weight, is_discrete, symmetry
        self._global_share = HOT_GLOBAL_SHARE if symmetry is None else 1.0

    @abstractmethod
    def state(self) -> dict[str, Any]: ...

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...

    @abstractmethod
    def advance(self, tunes: bool, looks: bool) -> Step:
        """Make an update. Only one that `looks` can be measured; one that tunes is biased."""

    @abstractmethod
    def jump(self, phi: Array) -> None: ...

    @property
    def noise(self) -> Array:
        """Its field, in a form whose own distribution is the same for all time steps."""
        return np.where(self.is_discrete, np.sign(self.phi), self.weight.fields.noise_of(self.phi))

    def field_of(self, noise: Array) -> Array:
        fields = self.weight.fields
        return np.where(self.is_discrete, np.copysign(fields.sizes, noise), fields.field_of(noise))

    def _move_by_symmetry(self, rng: np.random.Generator) -> None:
        if self._symmetry:
            proposal, log_of = self._symmetry.propose(self.phi, rng), self.weight.modulus_or_nothing
            if log_of(proposal) - log_of(self.phi) > -rng.exponential():
                self.jump(proposal)


class HmcSampler(Sampler):
    def __init__(self, chain: HybridChain, symmetry: SymmetryMoves | None) -> None:
        super().__init__(chain._weight, np.zeros(chain.phi.shape[1], bool), symmetry)
        self._chain, chain._global_share = chain, self._global_share

    phi = property(lambda self: self._chain.phi)  # type: ignore[assignment]

    def state(self) -> dict[str, Any]:
        return {"moves": self._chain.count, "step_size": self._chain.step_size, "phi": self.phi}

    def restore(self, state: dict[str, Any]) -> None:
        self._chain.count, self._chain.step_size = int(state["moves"]), float(state["step_size"])
        self.jump(state["phi"])

    def jump(self, phi: Array) -> None:
        self._chain.phi = phi

    def advance(self, tunes: bool, looks: bool) -> Step:
        update, rng = self._chain.advance(), self._chain._generator()
        if tunes:
            self._chain._tune(update)
        self._move_by_symmetry(rng)
        row = {f"hmc/{name}": getattr(update, name) for name in HMC_ROWS}
        acceptances = (update.accepted, update.global_accepted, update.global_moves)
        return Step(Configuration(self.weight, self.phi, None, rng.random()), acceptances, row)


class SweepSampler(Sampler):
    """An update is one pass, and now and then some global moves. Fields are two-valued if exact."""

    def __init__(
        self, weight: Weight, seed: int, stream: int, symmetry: SymmetryMoves | None
    ) -> None:
        # Only a Gaussian can be shifted.
        super().__init__(weight, (weight.fields.sizes > 0) & (weight.offsets == 0), symmetry)
        self._key, self._count, is_discrete = (seed, stream), 0, self.is_discrete
        phi = self.field_of(generator(*self._key, 0).standard_normal((weight.nt, len(is_discrete))))
        weight.log_weight(phi)  # refuses a field that a sweeper would only stumble over
        self._sweeps = Sweeps(weight, phi, np.where(is_discrete, 1, KEEP), None)
        self._global_moves = GlobalMoves(weight, is_discrete)
        self._rows = len(self._sweeps.progress)
        self._symmetry_every = min(math.ceil(2 / least_global_moves(weight.nx)), SYMMETRY_EVERY)
        # Global moves for each pass; and so far, their acceptances, their count, and the turns
        # of local moments that the passes have made, and their count.
        self._tuning = np.array([1.0, 0, 0, 0, 0])

    phi = property(lambda self: self._sweeps.phi)  # type: ignore[assignment]

    def state(self) -> dict[str, Any]:
        """A file keeps its rows, though it may have been begun with more sweepers."""
        progress = self._sweeps.progress
        chain = {"moves": self._count, "phi": self.phi, "tuning": self._tuning.copy()}
        return chain | {"sweepers": np.resize(progress, (self._rows, progress.shape[1]))}

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._tuning = int(state["moves"]), state["tuning"].copy()
        self._rows = len(state["sweepers"])
        self._sweeps.start_from(state["phi"], state["sweepers"])

    def jump(self, phi: Array) -> None:
        self._sweeps.start_from(phi, self._sweeps.progress)

    def _tune(self, before: Array, passed: Array, accepted: int, count: int) -> None:
        """Global moves get as much time as they deserve for the moments that they turn."""
        tuning, turned = self._tuning, np.count_nonzero(before.sum(axis=0) * passed.sum(axis=0) < 0)
        tuning[1:] = 0.98 * tuning[1:] + (accepted, count, turned, 1)
        worth = (tuning[1] + 0.5) / (tuning[2] + 5) / ((tuning[3] + 0.5) / tuning[4])
        tuning[0] = max(min(3 * worth, 4), least_global_moves(self.weight.nx))

    def advance(self, tunes: bool, looks: bool) -> Step:
        sweeps, before, rng = self._sweeps, self.phi, generator(*self._key, self._count + 1)
        local, seen = sweeps.make(self._count, rng, looks)
        count = int(self._global_share * self._tuning[0] + rng.random())
        passed, accepted = sweeps.phi, 0
        self._count += 1
        if count:
            phi, _, accepted, count = self._global_moves.make(passed, sweeps.log_weight, count, rng)
        if accepted:
            self.jump(phi)
        if tunes:
            self._tune(before, passed, accepted, count)
        if self._count % self._symmetry_every == 0:
            self._move_by_symmetry(rng)
        configuration = Configuration(self.weight, self.phi, seen, rng.random())
        return Step(configuration, (local, accepted, count), {})
