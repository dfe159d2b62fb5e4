"""A run of a Model, which may begin with the search for its mu."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from ... import _checks
from ...qmc._files import loading, run_file
from ...qmc._files.run import Progress, Run, require_place, require_preset
from ...qmc._files.run_file import RunError, State, Writer
from ...qmc._goal import Goal
from ...qmc._observables import Observable
from ...qmc._setup import Setup
from ...qmc._simulation import Simulation
from .._measure.results import Results
from .._measure.scheme import DEFAULT_CORRELATORS
from .._measure.setup import MODES_EVERY, ModelSettings, ModelSetup, settings_for
from .._measure.tuning import Search, at_mu, first_guess, searched_mu, tuned
from .._models.model import Model, in_spin_basis, require_model
from .reader import READER


def _as_stored(settings: ModelSettings, stored: dict[str, Any], has_classes: bool) -> ModelSettings:
    """A run goes on with its own way to move and to measure."""
    kept = {name: stored[name] for name in ("exact_gaussian", "rounds", "switched_basis")}
    kept["offset"] = bool(stored["offset"]) and settings.offset
    if (stored["correlators_every"], settings.correlators_every) == (32, MODES_EVERY):
        kept["correlators_every"] = 32  # the default of an earlier release
    # An older file has no room for the default correlators.
    if not has_classes and settings.correlators == DEFAULT_CORRELATORS:
        kept |= {"correlators": "", "origins_every": 0}
    return dataclasses.replace(settings, **kept)


class ModelRun(Run):
    """While mu is searched for, the file is that of a run at the first guess, with no updates and
    with the search in its checkpoint. The file of the real run then takes its place.
    """

    def __init__(
        self,
        path: Path,
        model: Model,
        settings: ModelSettings,
        length: int,
        resume: bool,
        fields_every: int | None = None,
        ranks: int = 1,
        observables: Any = None,
        goal: Goal | None = None,
    ) -> None:
        require_place(path, resume)
        stored, needs_search, guards = dict[str, Any](), model.density is not None, True
        if path.exists():
            with run_file.reading(path) as file:
                require_preset(file, path, ModelSetup.preset)
                stored, guards = READER.parameters(file), run_file.has_guard(file)
                settings = _as_stored(settings, stored, "classes" in file)
                needs_search &= searched_mu(run_file.read_checkpoint(file)) is not None
        if settings.switched_basis or stored.get("basis") == "spin":
            model = in_spin_basis(model)
        self._settings, self._observables, with_mu = settings, observables, model
        if model.density is not None:
            mu = stored["mu"] if stored else first_guess(model)
            with_mu = at_mu(model, mu, stored.get("tuning_error", 1.0))
        self._search = Search(model, settings, guards) if needs_search else None
        setup = ModelSetup(with_mu, settings, observables)
        super().__init__(path, setup, length, resume, fields_every, ranks, goal)

    def _parameters_of(self, setup: Setup) -> dict[str, Any]:
        """Whether the contour has an offset is known only at the final mu."""
        return setup.parameters() if self._search else super()._parameters_of(setup)

    def _state(self) -> State:
        return super()._state() | (self._search.state() if self._search else {})

    def _restore(self, state: State) -> None:
        if (searched_mu(state) is None) != (self._search is None):
            raise RunError(f"{self.path} has just been changed by another run")
        if self._search:
            self._search.restore(state)
        super()._restore(state)

    def _needs_more_rows(self, state: State) -> bool:
        return not self._search and super()._needs_more_rows(state)

    def _updates(self, writer: Writer, progress: Progress) -> Iterator[Callable[[], None]]:
        """Those of the search, if there is one."""
        search = self._search
        while search and search.found is None:
            label = f"search for mu, stage {search.newton.stages + 1} at {search.newton.mu:.4g}"
            yield from (search.advance for _ in progress(search.rest_of_stage, label))
        if not search:
            yield from super()._updates(writer, progress)

    def _conclude(self, writer: Writer) -> bool:
        if not (self._search and self._search.found):
            return super()._conclude(writer)
        setup = ModelSetup(self._search.found, self._settings, self._observables)
        self._simulation, self._search, self._guards = Simulation(setup), None, True
        self._create(replace=True)
        return False


def simulate(
    model: Model,
    length: int,
    method: str = "hmc",
    seed: int = 0,
    thermalisation: int | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    fields_every: int | None = None,
    correlators_every: int | None = None,
    correlators: Iterable[str] | None = None,
    offset: bool = True,
    observables: Mapping[str, Observable] | None = None,
    tempering: str = "auto",
    error: Mapping[str, float] | None = None,
    max_time: float | None = None,
) -> Results:
    """Run one chain, and return its results with errors and cautions.

    Parameters
    ----------
    model : Model
        If it was given no basis, the run takes the one with the milder sign problem.
    length : int
        How many updates to measure: trajectories, or passes.
    method : {"hmc", "sweeps"}
    seed : int
    thermalisation : int, optional
        Updates before those, which also tune the chain: 200 for HMC and 400 for sweeps.
    output : path-like, optional
        A run file to write. It is never overwritten.
    resume : bool
        Continue `output` if it exists.
    fields_every : int, optional
        Updates between the fields that `output` keeps, or 0 for none: 1 for HMC and 0 for sweeps.
    correlators_every : int, optional
        Updates between measurements that are displaced in time.
    correlators : list of str, optional
        Any of "greens", "spin", "charge", "pair", "current", "d_wave", "extended_s" and "gaps"; by
        default the first three. With none, only equal times are measured.
    offset : bool
        Where a Gaussian field is a phase and the system is doped, shift its contour through the
        saddle point. That leaves all averages as they are, and raises the mean phase. HMC
        without it keeps the model's own basis.
    observables : dict, optional
        Further ones, as for `fastudt.qmc.simulate`. The flavours are the up and the down spins.
    tempering, error, max_time : optional
        As for `fastudt.qmc.simulate`.

    Examples
    --------
    >>> model = Model([[0, 1], [1, 0]], u=4, beta=2, nt=16, basis="spin")
    >>> results = simulate(model, 500, method="sweeps")
    >>> round(results["double_occupancy"].mean, 1), results["spin"].mean.shape
    (0.1, (2, 2))
    """
    given: dict[str, Any] = {
        "thermalisation": thermalisation,
        "correlators_every": correlators_every,
    }
    given |= {"correlators": correlators, "offset": offset, "tempering": tempering}
    goal = Goal(error, max_time)
    settings = settings_for(require_model(model), method, seed, 0, **given)
    length = _checks.integer(length, "length")
    if output is not None:
        run = ModelRun(
            Path(output), model, settings, length, resume, fields_every, 1, observables, goal
        )
        return cast(Results, run.results())
    model = in_spin_basis(model) if settings.switched_basis else model
    setup = ModelSetup(tuned(model, settings, observables, goal), settings, observables)
    return cast(Results, goal.reach(Simulation(setup), length))


def load(paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> Results:
    """Return the results of one run file or several, as `fastudt.qmc.load` does."""
    return cast(Results, loading.load(paths))
