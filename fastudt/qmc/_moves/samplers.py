"""The two methods, behind the one face that a run sees."""

import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._checks import Array
from .._weight.weight import Propagators, Weight
from .global_moves import GlobalMoves, generator, least_global_moves
from .sweep import Snapshots, Sweeps, stride_of
from .trajectory import HybridChain

HMC_ROWS = ("delta_h", "accepted", "radial_accepted")
# Of a Gaussian value in a sweep: most of its gain comes from turning over, as that of a flip does.
KEEP = 0.8


class Configuration:
    """The field after an update, with what measurements may ask of it.

    `seen` is what a pass has seen on its way there; otherwise it is None.
    """

    def __init__(self, weight: Weight, phi: Array, seen: Snapshots | None = None) -> None:
        self.weight, self.phi, self._seen, self.is_swept = weight, phi, seen, seen is not None

    @functools.cached_property
    def _from_the_start(self) -> Propagators:
        return self.weight.greens(self.phi)

    def greens(self, source: int = 0) -> Propagators:
        return self.weight.greens(self.phi, source) if source else self._from_the_start

    def snapshots(self, stride: int | None = None) -> Snapshots:
        """Those of a pass, or else of every so many measured times."""
        if self._seen is not None:
            return self._seen
        greens, chosen = self.greens(), slice(None, None, stride or stride_of(self.weight))
        values = self.phi[self.weight.times]
        times = np.arange(len(values))[chosen]
        blocks = tuple(np.ascontiguousarray(each.equal_time[chosen]) for each in greens.species)
        return Snapshots(times, values[chosen], blocks, np.full(len(times), greens.phase))


class Step(NamedTuple):
    """What one measured update gives."""

    configuration: Configuration
    acceptances: tuple[float, float, float]  # of the local moves; global ones accepted and tried
    row: dict[str, Any]  # for a run file, by the names of its datasets


class Sampler(Protocol):
    @property
    def phi(self) -> Array: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: dict[str, Any]) -> None: ...
    def thermalise(self, updates: int) -> None: ...
    def sample(self) -> Step: ...


class HmcSampler(HybridChain):
    def state(self) -> dict[str, Any]:
        return {"updates": self.count, "step_size": self.step_size, "phi": self.phi}

    def restore(self, state: dict[str, Any]) -> None:
        self.count, self.step_size = int(state["updates"]), float(state["step_size"])
        self.phi = state["phi"]

    def sample(self) -> Step:
        update = self.advance()
        row = {f"hmc/{name}": getattr(update, name) for name in HMC_ROWS}
        acceptances = (update.accepted, update.global_accepted, update.global_moves)
        return Step(Configuration(self._weight, self.phi), acceptances, row)


class SweepSampler:
    """An update is one pass, and now and then some global moves. Fields are two-valued if exact."""

    def __init__(self, weight: Weight, seed: int, stream: int) -> None:
        self._weight, self._key, self._count, fields = weight, (seed, stream), 0, weight.fields
        is_discrete = (fields.sizes > 0) & (weight.offsets == 0)  # only a Gaussian can be shifted
        noise = generator(*self._key, 0).standard_normal((weight.nt, len(is_discrete)))
        phi = np.where(is_discrete, np.copysign(fields.sizes, noise), fields.widths * noise)
        weight.log_weight(phi)  # refuses a field that a sweeper would only stumble over
        self._sweeps = Sweeps(weight, phi, np.where(is_discrete, 1, KEEP), None)
        self._global_moves = GlobalMoves(weight, is_discrete)
        self._rows = len(self._sweeps.progress)
        # Global moves for each pass; and so far, their acceptances, their count, and the turns
        # of local moments that the passes have made, and their count.
        self._tuning = np.array([1.0, 0, 0, 0, 0])

    @property
    def phi(self) -> Array:
        return self._sweeps.phi

    def state(self) -> dict[str, Any]:
        """A file keeps its rows, though it may have been begun with more sweepers."""
        progress = self._sweeps.progress
        chain = {"updates": self._count, "phi": self.phi, "tuning": self._tuning.copy()}
        return chain | {"sweepers": np.resize(progress, (self._rows, progress.shape[1]))}

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._tuning = int(state["updates"]), state["tuning"]
        self._rows = len(state["sweepers"])
        self._sweeps.start_from(state["phi"], state["sweepers"])

    def _update(self, measures: bool) -> tuple[Array, Snapshots, tuple[float, int, int]]:
        """Also return the field as the pass has left it."""
        sweeps, rng = self._sweeps, generator(*self._key, self._count + 1)
        local, seen = sweeps.make(self._count, rng, measures)
        passed, accepted, count = sweeps.phi, 0, int(self._tuning[0] + rng.random())
        self._count += 1
        if count:
            phi, _, accepted, count = self._global_moves.make(passed, sweeps.log_weight, count, rng)
        if accepted:
            sweeps.start_from(phi, sweeps.progress)
        return passed, seen, (local, accepted, count)

    def thermalise(self, updates: int) -> None:
        """Global moves get as much time as they deserve for the moments that they turn."""
        for _ in range(updates):
            moments, tuning = np.sign(self.phi.sum(axis=0)), self._tuning
            passed, _, (_, accepted, count) = self._update(False)
            turned = np.count_nonzero(moments * passed.sum(axis=0) < 0)
            tuning[1:] = 0.98 * tuning[1:] + (accepted, count, turned, 1)
            worth = (tuning[1] + 0.5) / (tuning[2] + 5) / ((tuning[3] + 0.5) / tuning[4])
            tuning[0] = max(min(3 * worth, 4), least_global_moves(self._weight.nx))

    def sample(self) -> Step:
        _, seen, acceptances = self._update(True)
        return Step(Configuration(self._weight, self.phi, seen), acceptances, {})
