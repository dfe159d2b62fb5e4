"""The two methods, behind the one face that a run sees."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._checks import Array
from ..._compile import compiled_for
from ..._sweeper import Sweeper, metropolis, progress_of, sweeper_at
from .._models.coupling import APART, Coupling
from .._models.model import Model, coupling_of
from .._sampling.global_moves import generator, global_moves, least_global_moves
from .._sampling.hmc import Chain, set_offsets
from .layout import Layout
from .measurement import measure_greens
from .observables import Observer, Sample
from .sums import Sums

HMC_ROWS = ("delta_h", "accepted", "radial_accepted")
SKIPPED_SHARE = 0.02  # of the flips: if all were offered, a weak field would merely alternate


class Step(NamedTuple):
    """What one measured update gives."""

    equal_time: Sample
    displaced: Sample | None
    acceptances: tuple[float, float, float]  # of the local moves; global ones accepted and tried
    row: dict[str, Any]  # for a run file, by the names of its datasets


class Sampler(Protocol):
    observer: Observer

    @property
    def phi(self) -> Array: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: dict[str, Any]) -> None: ...
    def thermalise(self) -> None: ...
    def sample(self, displaced: bool, with_row: bool) -> Step: ...


class HmcSampler:
    def __init__(
        self, model: Model, chain: Chain, coupling: Coupling, shapes: tuple[Layout, ...]
    ) -> None:
        self._model, self._chain, self._coupling = model, chain, coupling
        set_offsets(chain, coupling.offsets)
        self.observer = Observer(coupling, model.levels, model.modes, shapes)

    @property
    def phi(self) -> Array:
        return self._chain.phi

    def state(self) -> dict[str, Any]:
        chain = self._chain
        return {"updates": chain.count, "step_size": chain.step_size, "phi": chain.phi}

    def restore(self, state: dict[str, Any]) -> None:
        chain = self._chain
        chain.count, chain.step_size = int(state["updates"]), float(state["step_size"])
        chain.phi = state["phi"]

    def thermalise(self) -> None:
        self._chain.thermalise(1)

    def sample(self, displaced: bool, with_row: bool) -> Step:
        update, coupling, phi = self._chain.advance(), self._coupling, self._chain.phi
        greens = coupling.greens(phi)
        row = {f"hmc/{name}": getattr(update, name) for name in HMC_ROWS}
        if with_row:
            row |= {"fields": coupling.on_contour(phi), **measure_greens(self._model, phi, *greens)}
        return Step(
            self.observer.gaussian_field(phi, *greens),
            self.observer.displaced(phi, False, *greens) if displaced else None,
            (update.accepted, update.global_accepted, update.global_moves),
            row,
        )


class SweepSampler:
    """Hirsch's field. An update is one pass, and now and then some global moves."""

    def __init__(self, model: Model, seed: int, stream: int, shapes: tuple[Layout, ...]) -> None:
        self._coupling = coupling = coupling_of(model, for_sweeps=True)
        self._model, self._key, self._count = model, (seed, stream), 0
        self.observer = Observer(coupling, model.levels, model.modes, shapes)
        self._species = np.array([1, -1][: 2 if coupling.species == APART else 1])[:, None, None]
        signs = generator(*self._key, 0).choice([-1.0, 1.0], (model.nt, model.nx))
        self._phi: Array = coupling.hirsch * signs
        self._sweepers = tuple(Sweeper(coupling.matrix, psi) for psi in self._psis())
        # Global moves for each pass; and so far, their acceptances, their count, and the turns
        # of local moments that the passes have made, and their count.
        self._tuning = np.array([1.0, 0, 0, 0, 0])
        first = self._sweepers[0].greens()
        self._greens = np.zeros((2, *first.shape), first.dtype)
        self._measured_pass: Callable[..., float] | None = None

    @property
    def phi(self) -> Array:
        return self._phi

    def _psis(self) -> Array:
        psis: Array = self._species * (self._coupling.z * self._phi)
        return psis

    def _progress(self) -> Array:
        return np.array([progress_of(each) for each in self._sweepers])

    def _rebuild(self, progress: Array) -> None:
        self._sweepers = tuple(
            sweeper_at(self._coupling.matrix, psi, row)
            for psi, row in zip(self._psis(), progress, strict=True)
        )

    def state(self) -> dict[str, Any]:
        chain = {"updates": self._count, "phi": self._phi, "tuning": self._tuning.copy()}
        return chain | {"sweepers": self._progress()}

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._phi, self._tuning = int(state["updates"]), state["phi"], state["tuning"]
        self._rebuild(state["sweepers"])

    def _offers(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """With one sweeper the weight is det**2 exp(-sum psi)."""
        flips = -self._psis()
        # An exponential variable forgets what it has outlasted, so one draw decides both.
        thresholds = -math.log1p(-SKIPPED_SHARE) - rng.standard_exponential(self._phi.shape)
        thresholds[thresholds > 0] = np.inf
        return flips, thresholds if len(flips) == 2 else thresholds / 2 + flips[0].real

    def _finish_pass(self, rng: np.random.Generator) -> tuple[float, int, int]:
        """Read the field back, and make the global moves."""
        coupling, before = self._coupling, self._phi
        psi = self._sweepers[0].phi
        self._phi = self._passed = psi.real + psi.imag
        self._count += 1
        local, count = (
            np.count_nonzero(self._phi != before) / before.size,
            int(self._tuning[0] + rng.random()),
        )
        if count == 0:
            return local, 0, 0
        logs = [each.logdet.real for each in self._sweepers]
        weight = sum(logs) if len(logs) == 2 else 2 * logs[0] - psi.real.sum()
        self._phi, _, accepted = global_moves(coupling, self._phi, weight, count, True, rng)
        if accepted:
            self._rebuild(self._progress())
        return local, accepted, count

    def thermalise(self) -> None:
        """Global moves get as much time as they deserve for the moments that they turn."""
        rng, moments = generator(*self._key, self._count + 1), np.sign(self._phi.sum(axis=0))
        metropolis(self._sweepers, *self._offers(rng))
        _, accepted, count = self._finish_pass(rng)
        turned = np.count_nonzero(moments * self._passed.sum(axis=0) < 0)
        tuning, nx = self._tuning, len(moments)
        tuning[1:] = 0.98 * tuning[1:] + (accepted, count, turned, 1)
        worth = (tuning[1] + 0.5) / (tuning[2] + 5) / ((tuning[3] + 0.5) / tuning[4])
        tuning[0] = max(min(3 * worth, 4), least_global_moves(nx))

    def sample(self, displaced: bool, with_row: bool) -> Step:
        from .estimators import measured_pass

        coupling, rng = self._coupling, generator(*self._key, self._count + 1)
        sums, stride = Sums.zeros(self._model.nx), max(round(0.3 / coupling.step), 1)
        stride = min(stride, max(self._model.nt // 8, 1))
        times = (coupling.times.start, coupling.times.stop)
        setting = (times, stride, coupling.species, coupling.signs, coupling.kappa, self._greens)
        arguments = (self._sweepers, *self._offers(rng), *setting, *sums)
        self._measured_pass = self._measured_pass or compiled_for(measured_pass, arguments)
        sample = self.observer.equal_time(self._measured_pass(*arguments), sums)
        acceptances, later = self._finish_pass(rng), None
        if displaced:
            later = self.observer.displaced(
                self._phi, True, *coupling_of(self._model).greens(self._phi)
            )
        return Step(sample, later, acceptances, {"fields": self._phi} if with_row else {})
