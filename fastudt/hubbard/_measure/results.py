"""What a simulation gives: estimates with errors, and cautions where those cannot be trusted."""

import functools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from .._models.coupling import is_half_filled
from . import spectra
from .history import History, ratio_of_bins
from .observables import DISPLACED_MONITORS, EQUAL_TIME_MONITORS, SCALARS, SUSCEPTIBILITIES, Layout
from .statistics import Estimate
from .tally import Tally, bin_size, filled

FEWEST_TURNS = 6
RARE_PAIRS = (
    "at this attraction rare fields carry the pair correlations, and a run may miss them; compare "
    "with a much longer run, or with the spin basis"
)
# Entries of Record.counts.
LOCAL, GLOBAL_ACCEPTED, GLOBAL_TRIED, WARNED = range(4)


@dataclass
class Record:
    """All that one chain has measured."""

    layouts: tuple[Layout, Layout]
    tallies: tuple[Tally, Tally]  # at equal times, and displaced
    counts: Array
    turns: Array  # how often each site's field has changed its sign; -1 where it need not
    planned: int
    notes: list[str] = field(default_factory=list)  # cautions for every observable
    trajectories: dict[str, Array] = field(default_factory=dict)  # what a file of HMC has of each
    missing_ranks: list[int] = field(
        default_factory=list
    )  # of its run, with no file among those read


class Results(Mapping[str, Estimate]):
    """The estimates of `simulate` or `load`, by name.

    ``phase``, ``energy``, ``density`` and ``double_occupancy`` are numbers. ``spin``, ``charge``,
    ``pair``, ``spin_susceptibility`` and ``charge_susceptibility`` have shape (nx, nx),
    ``one_body`` (nt, nx) and ``exciton`` (nt,). A ground state has no susceptibilities, and its
    correlators have the measured times only.

    Attributes
    ----------
    cautions : dict
        For each observable that should not be trusted, why not and what to do.
    parameters : dict
        Of the model and the run.
    length : int
        The measured updates of all chains.
    """

    __module__ = "fastudt.hubbard"

    def __init__(
        self, parameters: dict[str, Any], lattice: dict[str, Array], records: list[Record]
    ) -> None:
        self.parameters, self._lattice, self._records = parameters, lattice, records
        self.length = sum(record.tallies[0].count for record in records)
        self._histories: dict[str, History] = {}
        self._groups: dict[str, int] = {}
        # How much each changes when two sites change their state.
        nx, energy = len(lattice["levels"]), abs(lattice["levels"]).max()
        events = {"energy": energy + np.max(np.abs(parameters["u"])) / 2, "spin": 0.5, "pair": 0.5}
        events |= {"density": 1 / nx, "double_occupancy": 1 / nx, "charge": 1.0}
        for group, names in enumerate((("phase", *EQUAL_TIME_MONITORS), DISPLACED_MONITORS)):
            tallies = [record.tallies[group] for record in records]
            for column, name in enumerate(names, group):
                stored = all(name in record.layouts[group].places for record in records)
                wanted = stored or name in ("phase", "anisotropy", *SCALARS)
                if wanted and sum(tally.count for tally in tallies) >= 2:
                    self._histories[name] = History(tallies, column, events.get(name, 0))
                    self._groups[name] = group

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._histories if name != "anisotropy")

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __repr__(self) -> str:
        return f"<Results of {self.length} updates, with {len(self.cautions)} caution(s)>"

    def _require(self, name: str) -> History:
        if name not in self:
            if self.parameters["particles"] and name in SUSCEPTIBILITIES:
                raise KeyError(f"{name} is not measured in a ground state, with particles")
            known = ", ".join(self) or "nothing, as there are fewer than two measurements"
            raise KeyError(f"there is no result {name!r}; this run has {known}")
        return self._histories[name]

    def _is_void(self, name: str) -> bool:
        return not sum(trace.phases.sum() for trace in self._require(name).traces)

    def _bins(self, name: str) -> tuple[Array, Array]:
        """The mean, and the deviations of the bins, scaled so that they give the covariance."""
        history, group = self._require(name), self._groups[name]
        if name == "phase" or name in SCALARS:
            raise ValueError(f"{name} is one number, and not an array")
        if self._is_void(name):
            raise ValueError("the phases sum to zero, so no mean is defined; run longer")
        tallies, layout = [r.tallies[group] for r in self._records], self._records[0].layouts[group]
        vectors = np.concatenate([filled(each.arrays["coarse"], each.count) for each in tallies])
        mean, deviations = ratio_of_bins(layout.unpack(vectors, name), vectors[:, 0])
        if name == "charge_susceptibility":
            density, changes = ratio_of_bins(layout.unpack(vectors, "occupation"), vectors[:, 0])
            crossed = self.parameters["beta"] * changes[:, :, None] * density
            mean = mean - self.parameters["beta"] * np.outer(density, density)
            deviations = deviations - crossed - crossed.transpose(0, 2, 1)
        # Bins that are not much longer than the autocorrelation time hide a part of the variance.
        size = min(bin_size(t.count, len(t.arrays["coarse"])) for t in tallies if t.count)
        tau = history.estimate.tau
        memory = (2 * tau - 1) / (2 * tau + 1)
        seen = 1 - 2 * memory * (1 - memory**size) / (size * (1 - memory**2))
        deviations /= np.sqrt(seen)
        if name == "one_body":
            # A mode that has decayed far below the others is lost in their rounding.
            rounding = (
                (self.parameters["tol"] or 1e-10) / 100 * abs(mean).max(axis=1, keepdims=True)
            )
            rounding = np.broadcast_to(rounding * (-1) ** np.arange(len(mean))[:, None], mean.shape)
            deviations = np.concatenate([deviations, [rounding, -rounding]])
        return mean, deviations

    def _estimate(self, name: str, mean: Array, deviations: Array, reach: float = 1) -> Estimate:
        """`reach` is the weight that the entries of two sites have in it."""
        # Correlators decay so far that their squares would underflow.
        scale = np.maximum(abs(deviations).max(axis=0), 1e-300)
        error = scale * np.sqrt(np.square(deviations / scale).sum(axis=0))
        error = np.hypot(error, reach * self._histories[name].unseen)
        tau = np.full(np.shape(mean), self._histories[name].estimate.tau)
        return Estimate(mean=np.asarray(mean)[()], error=error[()], tau=tau[()])

    def __getitem__(self, name: str) -> Estimate:
        if name != "phase" and name not in SCALARS:
            return self._estimate(name, *self._bins(name))
        if self._is_void(name):
            raise ValueError("the phases sum to zero, so no mean is defined; run longer")
        history = self._histories[name]
        return replace(history.estimate, error=math.hypot(history.estimate.error, history.unseen))

    def project(self, name: str, weights: ArrayLike) -> Estimate:
        """Return the estimate of ``sum(weights * array)``, with the entries' covariance.

        Complex weights give a complex mean, unless its imaginary part cancels. The error is then
        that of both parts together.
        """
        (mean, deviations), given = self._bins(name), _checks.numeric_array(weights, "weights")
        _checks.require_shape(given.shape, mean.shape, "weights", f"of {name}")
        _checks.require_finite(given, "weights")
        total, changes = (np.tensordot(each, given, given.ndim) for each in (mean, deviations))
        if abs(total.imag) <= 1e-12 * abs(given * mean).sum():
            total, changes = total.real, changes.real
        return self._estimate(name, total, abs(changes), 4 * float(abs(given).max()))

    def structure_factor(
        self, name: str, momentum: ArrayLike, positions: ArrayLike | None = None
    ) -> Estimate:
        """Return ``sum cos(q . (r_x - r_y)) array[x, y] / nx``.

        Parameters
        ----------
        name : str
            Of an array of shape (nx, nx).
        momentum : array_like, shape (d,) or (..., d)
            With d up to 3.
        positions : array_like, shape (nx, d), optional
            By default the lattice's, if the model was made from one.
        """
        places = _checks.numeric_array(
            self._lattice["positions"] if positions is None else positions, "positions"
        )
        (mean, deviations), q = self._bins(name), _checks.numeric_array(momentum, "momentum")
        q, places = np.atleast_1d(q), places.reshape(len(places), -1)
        if positions is None and len(places) > 1 and not places.any():
            raise ValueError("this run has no positions: give them, or make its Model of a Lattice")
        if mean.shape != (len(places),) * 2 or name == "one_body" or q.shape[-1] > places.shape[1]:
            raise ValueError(f"{name}, momentum {q.shape} and positions {places.shape} do not fit")
        for label, array in (("momentum", q), ("positions", places)):
            _checks.require_finite(array, label)
            if array.imag.any():
                raise TypeError(f"{label} must be real")
        waves = np.exp(1j * q.reshape(-1, q.shape[-1]) @ places[:, : q.shape[-1]].T)
        sums = [((waves @ a) * waves.conj()).sum(axis=-1).real for a in (mean, *deviations)]
        values = np.reshape(sums, (-1, *q.shape[:-1])) / len(places)
        return self._estimate(name, values[0], values[1:], 4 / len(places))

    def _correlator(self, name: str, mode: int | None) -> tuple[Array, Array]:
        if name not in ("one_body", "exciton") or (mode is None) != (name == "exciton"):
            raise ValueError('the correlators are "one_body", with a mode, and "exciton", without')
        mean, deviations = self._bins(name)
        if mode is None:
            return mean, deviations
        mode = _checks.integer(mode, "mode", 0, mean.shape[1] - 1)
        return mean[:, mode], deviations[:, :, mode]

    @property
    def _step(self) -> float:
        return float(self.parameters["beta"] / self.parameters["nt"])

    def _is_periodic(self, name: str) -> bool:
        return name == "exciton" and not self.parameters["particles"]

    def covariance(self, name: str, mode: int | None = None) -> Array:
        """Return the (nt, nt) covariance of the mean of ``exciton``, or a mode of ``one_body``."""
        deviations = self._correlator(name, mode)[1]
        result: Array = deviations.T @ deviations
        return result

    def effective_mass(self, name: str, mode: int | None = None) -> Estimate:
        """Return the local rate of decay at each time, with jackknife errors; NaN where none is.

        For ``one_body`` it is ``log(C(t) / C(t + 1)) / step``, and so negative for a hole. For
        ``exciton`` at finite temperature it is that of a cosh about the middle of time.
        """
        step, rate = (
            self._step,
            spectra.cosh_rate if self._is_periodic(name) else spectra.log_rate,
        )
        samples = spectra.jackknife(lambda c: rate(c) / step, *self._correlator(name, mode))
        return self._estimate(name, *samples)

    def gap(
        self, name: str, mode: int | None = None, window: tuple[float, float] | None = None
    ) -> Estimate:
        """Return the rate of decay from a fit, with its jackknife error.

        The fit is of an exponential, or of a cosh to ``exciton`` at finite temperature. `window` is
        the first and the last time. By default it runs from a tenth to a third of all times,
        counted from the end at which the correlator is larger.
        """
        mean, deviations = self._correlator(name, mode)
        errors = self._estimate(name, mean, deviations).error
        fit = spectra.gap_fitter(
            self._step * len(mean), mean, errors, window, self._is_periodic(name)
        )
        return self._estimate(name, *spectra.jackknife(fit, mean, deviations))

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write each correlator as text: time, mean, error, and then a row of the covariance."""
        target, nt = Path(folder), len(self["exciton"].mean)
        modes = range(len(self._lattice["levels"]))
        target.mkdir(parents=True, exist_ok=True)
        times = self._step * np.arange(nt)
        for name, mode in [("exciton", None), *(("one_body", mode) for mode in modes)]:
            mean, deviations = self._correlator(name, mode)
            errors = self._estimate(name, mean, deviations).error
            label = "" if mode is None else f"_{mode}"
            header = [f"{name}{label}: beta = {self.parameters['beta']!r}"]
            header += [f"caution: {self.cautions[name]}"] if name in self.cautions else []
            header += [f"tau, mean, error, and {nt} entries of the covariance of the means"]
            table = np.column_stack([times, mean, errors, deviations.T @ deviations])
            np.savetxt(target / f"{name}{label}.txt", table, "%.12e", header="\n".join(header))

    def _common_caution(self) -> str | None:
        """One that holds for every observable."""
        phase, records = self._histories["phase"].estimate, self._records
        counts = sum((record.counts for record in records), np.zeros(4))
        if abs(phase.mean) <= 4 * phase.error:
            return (
                f"the mean phase, {phase.mean:.2g} +- {phase.error:.2g}, is within four errors of "
                "zero; run longer, raise the temperature, or use the basis with a real field"
            )
        if counts[WARNED] > 0.02 * self.length + 1:
            return (
                f"{counts[WARNED]:.0f} of {self.length} updates were less accurate than tol; use "
                "more time slices"
            )
        anisotropy = self._histories["anisotropy"].estimate
        if self.length >= 200 and (
            any((each.turns >= 0).any() and each.turns[each.turns >= 0].min() < FEWEST_TURNS
                for each in records if each.tallies[0].count >= 200)
            or (counts[LOCAL] < 0.02 * self.length and np.any(self.parameters["u"]))
            or abs(anisotropy.mean) > 6 * anisotropy.error + 1e-6
        ):  # fmt: skip
            return (
                "a mode is stuck: the chain hardly moves, or a local moment does not turn; run "
                "longer, or try the other method or basis"
            )
        return next((note for record in records for note in record.notes), None)

    @functools.cached_property
    def cautions(self) -> dict[str, str]:
        common = self._common_caution() if self else None
        found = {
            name: common
            or (
                "the phases sum to zero" if self._is_void(name) else self._histories[name].caution()
            )
            for name in self
        }
        u, kappa = self.parameters["u"], self._lattice["kappa"]
        is_attractive = self.parameters["basis"] == "charge" and np.min(u) < 0
        if "pair" in self and is_attractive and np.max(np.abs(u)) > 2.5 * abs(kappa).sum(1).max():
            by_symmetry = is_half_filled(kappa, self.parameters["mu"], self.parameters["particles"])
            found["pair"] = found["pair"] or (None if by_symmetry else RARE_PAIRS)
        return {name: caution for name, caution in found.items() if caution}


def details(results: Results) -> tuple[dict[str, Array], list[Record], dict[str, History]]:
    """The lattice, the chains and the histories, for summaries and plots."""
    return results._lattice, results._records, results._histories
