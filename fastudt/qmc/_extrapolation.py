"""The limit of a vanishing time step."""

import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._checks import Array
from ._results import Results, difference
from ._series.statistics import Estimate

UNLIKELY = 0.01  # the chance of so large a misfit, below which a fit is poor
ROUNDING = 1e-8  # the error of an exact result, relative to its largest entry


class Line(NamedTuple):
    """The fit of limit + slope * step**2 to each entry."""

    limit: Estimate
    slope: Array
    chance: float


def _fitted(steps: Array, estimates: list[Estimate]) -> Line:
    means, errors = (np.array([getattr(each, k) for each in estimates]) for k in ("mean", "error"))
    scale = np.maximum(abs(means).max(), 1e-300)
    weights = 1 / (np.square(errors / scale) + ROUNDING**2)
    squares = np.square(steps).reshape(-1, *[1] * (means.ndim - 1))
    total = weights.sum(axis=0)
    centre = (weights * squares).sum(axis=0) / total
    spread = (weights * (squares - centre) ** 2).sum(axis=0)
    slope = (weights * (squares - centre) * means).sum(axis=0) / spread
    limit = (weights * means).sum(axis=0) / total - slope * centre
    misfits = (weights * np.square(abs(means - limit - slope * squares) / scale)).sum(axis=0)
    # The entries may all move together, or each on its own.
    chances = chdtrc(len(steps) - 2, [np.nanmean(misfits), np.nanmax(misfits) / 2])
    chance = min(chances[0], chances[1] * misfits.size) if len(steps) > 2 else 1.0
    error = scale * np.sqrt(1 / total + centre**2 / spread)
    tau = np.max([each.tau for each in estimates], axis=0)
    return Line(Estimate(mean=limit[()], error=error[()], tau=tau[()]), slope, float(chance))


def _at_times(times: Array, step: float, estimate: Estimate) -> Estimate:
    """A spline's own error is of the fourth order in the step."""
    from scipy.interpolate import make_interp_spline

    own = step * np.arange(len(estimate.mean))
    parts = {
        name: make_interp_spline(own, values, min(3 if name == "mean" else 1, len(own) - 1))(times)
        for name, values in vars(estimate).items()
    }
    return Estimate(**parts)


class Extrapolation(Mapping[str, Estimate]):
    """The results of `extrapolate`, with the names of `Results`.

    Attributes
    ----------
    runs : list of Results
        From the largest time step to the smallest.
    steps : ndarray
        Those time steps.
    times : ndarray
        The times of the first run, at which correlators are given.
    cautions : dict
        For each result: that of one of the runs, or of a poor fit.
    """

    __module__ = "fastudt.qmc"

    def __init__(self, runs: list[Results]) -> None:
        self.runs = sorted(runs, key=lambda run: run.parameters["nt"])
        self.steps = np.array([run._step for run in self.runs])
        self.times = self.steps[0] * np.arange(self.runs[0]._time_count)
        self.times = self.times[
            self.times <= min(r._step * (r._time_count - 1) for r in runs) + 1e-9
        ]

    def __iter__(self) -> Iterator[str]:
        shared = (name for name in self.runs[0] if all(name in run for run in self.runs))
        return (name for name in shared if name != "phase")

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<Extrapolation of {len(self.runs)} runs, with {len(self.cautions)} caution(s)>"

    def _line(self, read: Callable[[Results], Estimate], in_time: bool = False) -> Line:
        found = [read(run) for run in self.runs]
        if in_time:
            found = [_at_times(self.times, *each) for each in zip(self.steps, found, strict=True)]
        if len({np.shape(each.mean) for each in found}) > 1:
            raise ValueError(
                "the runs give different shapes; if the first axis is time, say in_time"
            )
        return _fitted(self.steps, found)

    def _line_of(self, name: str) -> Line:
        if name == "phase":
            raise KeyError("the phase belongs to a run, and not to the model")
        return self._line(lambda run: run[name], self.runs[0]._is_in_time(name))

    def __getitem__(self, name: str) -> Estimate:
        return self._line_of(name).limit

    def of(self, read: Callable[[Results], Estimate], in_time: bool = False) -> Estimate:
        """Return the limit of anything that a run gives, and warn if the fit is poor.

        Parameters
        ----------
        read : function
            Such as ``lambda run: run.susceptibility(name, q)``.
        in_time : bool
            Whether its first axis is time, as for a correlator. The result is then at `times`.
        """
        line = self._line(read, in_time)
        if caution := poor_fit(line):
            warnings.warn(caution, stacklevel=2)
        return line.limit

    @functools.cached_property
    def cautions(self) -> dict[str, str]:
        found: dict[str, str | None] = {}
        for name in self:
            own = [
                f"at nt = {r.parameters['nt']}, {r.cautions[name]}"
                for r in self.runs
                if name in r.cautions
            ]
            found[name] = own[0] if own else poor_fit(self._line_of(name))
        return {name: caution for name, caution in found.items() if caution}


def poor_fit(line: Line) -> str | None:
    if line.chance >= UNLIKELY:
        return None
    return (
        f"a line in the square of the time step fits poorly, with a chance of {line.chance:.1g}; "
        "leave out the largest step, and add a smaller one"
    )


def line_of(limit: Extrapolation, read: Callable[[Results], Estimate]) -> Line:
    return limit._line(read)


def extrapolate(runs: Iterable[Results]) -> Extrapolation:
    """Take the results of one model at several time steps to a step of zero.

    Each is fitted by a line in the square of the step. Three or more steps also test that fit.

    Examples
    --------
    >>> from fastudt.qmc import Hamiltonian, Operators, Square, simulate
    >>> pair = Hamiltonian([[0, 1], [1, 0]], [Square(Operators([0, 1], 1, -1), 2)])
    >>> limit = extrapolate(simulate(pair, 2, nt, 500) for nt in (8, 12, 20))
    >>> round(float(limit["density"].mean), 6)
    1.0
    """
    given = [runs] if isinstance(runs, Results) else list(runs)
    for run in given:
        if not isinstance(run, Results):
            raise TypeError(f"runs must be a list of Results, got a {type(run).__name__} in it")
    if len({run.parameters["nt"] for run in given}) < 2:
        raise ValueError("an extrapolation needs runs with at least two different nt")
    for index, run in enumerate(given):
        # The value of a function in no field follows a tuned mu, which follows the step.
        if name := difference(given[0], run, probes=False):
            raise ValueError(f"the runs must be of one model, but run {index} has another {name}")
        if any(run.parameters["nt"] == other.parameters["nt"] for other in given[:index]):
            raise ValueError(
                f"two runs have nt = {run.parameters['nt']}; load their files together"
            )
    return Extrapolation(given)
