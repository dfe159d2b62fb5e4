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
from ..._lattices.pair_forms import PAIRS_ON_BONDS
from ..._lattices.zone import Zone
from .._models.coupling import is_half_filled
from .._models.trial import count_of_times
from . import frontier, gaps, spectra, tables
from .correlations import Bins, Correlations, Reader
from .description import has_other_bonds
from .history import History, ratio_of_bins
from .layout import Layout
from .observables import CORRELATOR_MONITORS, MONITORS, SCALARS, SUSCEPTIBILITIES
from .statistics import Estimate
from .tally import Tally, bin_size, filled
from .weights import Orbitals, hermitian

FEWEST_TURNS = 6
DENSITY_TOLERANCE = 0.003
RARE_PAIRS = (
    "at this attraction rare fields carry the pair correlations, and a run may miss them; compare "
    "with a much longer run, or with the spin basis"
)
OTHER_BONDS = (
    "this run was begun by version 0.3, which chose other bonds for this pair on such a lattice; "
    "make a new run"
)
# By which these are judged where they have no history of their own, as in a file of version 3.
JUDGED_BY = {
    "greens": "energy",
    "site_density": "density",
    "superfluid_density": "current_correlator",
}
# Entries of Record.counts.
LOCAL, GLOBAL_ACCEPTED, GLOBAL_TRIED, WARNED = range(4)


@dataclass
class Record:
    """All that one chain has measured."""

    layouts: tuple[Layout, ...]
    tallies: tuple[Tally, ...]  # at equal times, of the modes, and of any correlators
    counts: Array
    turns: Array  # how often each site's field has changed its sign; -1 where it need not
    planned: int
    notes: list[str] = field(default_factory=list)  # cautions for every observable
    trajectories: dict[str, Array] = field(default_factory=dict)  # what a file of HMC has of each
    missing_ranks: list[int] = field(
        default_factory=list
    )  # of its run, with no file among those read
    watched: tuple[tuple[str, ...], ...] = ((), (), ())  # see Contents


class Results(Correlations, Mapping[str, Estimate]):
    """The estimates of `simulate` or `load`, by name.

    ``phase``, ``energy``, ``density``, ``double_occupancy``, ``compressibility`` and
    ``superfluid_density`` are numbers. ``greens``, ``spin``, ``charge``, ``pair``,
    ``spin_susceptibility`` and ``charge_susceptibility`` have shape (nx, nx), ``site_density``
    (nx,), ``one_body`` (nt, nx) and ``exciton`` (nt,). So has the local correlator of each name
    that was measured, such as ``spin_correlator``. A ground state has no such susceptibilities,
    and its correlators have the measured times only.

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
        for group, names in enumerate(MONITORS[: min(len(record.tallies) for record in records)]):
            tallies = [record.tallies[group] for record in records]
            for column, name in enumerate(("phase", *names)):
                wanted = self._is_stored(name, group) or name in ("anisotropy", *SCALARS)
                if (wanted or column == group == 0) and sum(t.count for t in tallies) >= 2:
                    self._histories[name] = History(tallies, column, events.get(name, 0))
                    self._groups[name] = group
        self._add_derived()

    def _is_stored(self, name: str, group: int) -> bool:
        return all(name in record.layouts[group].places for record in self._records)

    def _add_derived(self) -> None:
        if "energy" not in self._histories or not self._is_stored("greens", 0):
            return
        judges = JUDGED_BY.copy()
        if "current_correlator" not in self._histories or self._longest_waves() is None:
            del judges["superfluid_density"]
        if not self.parameters["particles"]:
            judges["compressibility"] = (
                "charge" if self._histories["density"].is_exact else "density"
            )
        judges |= dict.fromkeys(self._records[0].layouts[0].numbers, "energy")
        judges |= {"pi_energy": "energy"} if "pi_constant" in self.parameters else {}
        has_gaps = "exciton" in self and self._is_stored(frontier.SINGLET, 1)
        judges |= dict.fromkeys(gaps.PARTS if has_gaps else (), "energy")
        for name, judge in judges.items():
            self._groups[name] = 1 if name in gaps.PARTS else self._groups[judge]
            self._histories[name] = self._own_history(name) or self._histories[judge]

    def _own_history(self, name: str) -> History | None:
        """That of its slowest monitor, if all chains have kept the same ones."""
        group, nx = self._groups[name], len(self._lattice["levels"])
        names, *others = {record.watched[group] for record in self._records}
        tallies = [record.tallies[group] for record in self._records]
        found = [
            History(tallies, column, (name == "site_density") / nx)
            for column, each in enumerate(() if others else names, 1 + len(MONITORS[group]))
            if each == name
        ]
        return max(found, key=lambda each: (not each.is_exact, each.estimate.tau), default=None)

    @property
    def _time_count(self) -> int:
        return count_of_times(self.parameters["nt"], self.parameters["particles"])

    def _gap(self, name: str) -> gaps.Gap:
        beta = math.inf if self.parameters["particles"] else self.parameters["beta"]
        return gaps.gap_of(gap_correlators(self, name), self._step, beta)

    @property
    def mu(self) -> float:
        """The chemical potential: as tuned, where a density was asked for."""
        return float(self.parameters["mu"])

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
            wanted, asked = name.removesuffix("_correlator"), self.parameters.get("correlators", "")
            wanted = {"superfluid_density": "current", **dict.fromkeys(gaps.PARTS, "gaps")}.get(
                name, wanted
            )
            if wanted != name and wanted not in asked.split(","):
                raise KeyError(f"{name} was not measured: add {wanted!r} to the run's correlators")
            if name == "superfluid_density" and "current_correlator" in self:
                raise KeyError(
                    f"{name} needs momenta along the first period and across it, and so a lattice "
                    "that is periodic in two or three dimensions; if its periods are oblique, give "
                    "them equal lengths"
                )
            known = ", ".join(self) or "nothing, as there are fewer than two measurements"
            raise KeyError(f"there is no result {name!r}; this run has {known}")
        return self._histories[name]

    def _is_void(self, name: str) -> bool:
        return not sum(trace.phases.sum() for trace in self._require(name).traces)

    def _averages(self, name: str, *readers: Reader) -> list[Bins]:
        """Of what each reader takes from the bins of the group that has this result."""
        history, group = self._require(name), self._groups[name]
        if self._is_void(name):
            raise ValueError("the phases sum to zero, so no mean is defined; run longer")
        chains = [
            (r.layouts[group], r.tallies[group]) for r in self._records if r.tallies[group].count
        ]
        bins = [(layout, filled(tally.arrays["coarse"], tally.count)) for layout, tally in chains]
        phases = np.concatenate([vectors[:, 0] for _, vectors in bins])
        # Bins that are not much longer than the autocorrelation time hide a part of the variance.
        size = min(bin_size(tally.count, len(tally.arrays["coarse"])) for _, tally in chains)
        tau = history.estimate.tau
        memory = (2 * tau - 1) / (2 * tau + 1)
        seen = 1 - 2 * memory * (1 - memory**size) / (size * (1 - memory**2))
        ratios = (
            ratio_of_bins(np.concatenate([read(*each) for each in bins]), phases)
            for read in readers
        )
        return [(mean, deviations / np.sqrt(seen)) for mean, deviations in ratios]

    def _bins(self, name: str) -> Bins:
        self._require(name)
        if name in (
            "phase",
            *SCALARS,
            "compressibility",
            "superfluid_density",
            "pi_energy",
            *gaps.PARTS,
        ):
            raise ValueError(f"{name} is one number, and not an array")
        if name in CORRELATOR_MONITORS:
            operator = name.removesuffix("_correlator")
            return self._correlator_bins(operator, self._weights(operator, None))[1:]
        ((mean, deviations),) = self._averages(name, lambda layout, rows: layout.unpack(rows, name))
        if name in ("greens", "pair"):
            return hermitian(mean), hermitian(deviations)
        if name == "charge_susceptibility":
            ((density, changes),) = self._averages(
                name, lambda layout, rows: layout.unpack(rows, "occupation")
            )
            crossed = self.parameters["beta"] * changes[:, :, None] * density
            mean = mean - self.parameters["beta"] * np.outer(density, density)
            deviations = deviations - crossed - crossed.transpose(0, 2, 1)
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
        error = scale * np.sqrt(np.square(abs(deviations) / scale).sum(axis=0))
        error = np.hypot(error, reach * self._histories[name].unseen)
        tau = np.full(np.shape(mean), self._histories[name].estimate.tau)
        return Estimate(mean=np.asarray(mean)[()], error=error[()], tau=tau[()])

    def __getitem__(self, name: str) -> Estimate:
        self._require(name)
        if name in CORRELATOR_MONITORS:
            return self.correlator(name.removesuffix("_correlator"))
        if name == "compressibility":
            return self.susceptibility("charge", [0])
        if name == "superfluid_density":
            return self._estimate(name, *self._superfluid_density())
        if name in gaps.PARTS:
            mean, deviations, _ = self._gap(name)
            return self._estimate(name, np.array(mean), deviations, 0)
        if name == "pi_energy":
            return replace(
                self["energy"], mean=self["energy"].mean + self.parameters["pi_constant"]
            )
        if name != "phase" and name not in SCALARS:
            return self._estimate(
                name,
                *self._bins(name),
                name in ("spin", "charge", "pair", "site_density", *MONITORS[1]),
            )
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
        self,
        name: str,
        momentum: ArrayLike,
        positions: ArrayLike | None = None,
        *,
        orbitals: Orbitals = None,
        weights: ArrayLike | None = None,
    ) -> Estimate:
        """Return ``Re sum exp(-i q . (r_x - r_y)) array[x, y] / nx``.

        Parameters
        ----------
        name : str
            Of an array of shape (nx, nx).
        momentum : array_like, shape (d,) or (..., d)
            With d up to 3.
        positions : array_like, shape (nx, d), optional
            By default the lattice's, if the model was made from one.
        orbitals, weights : optional
            As for `correlator`.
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
        is_plain = orbitals is None and weights is None
        mixture = np.array(1 / len(places)) if is_plain else self._sites.mixture(orbitals, weights)
        waves = np.exp(-1j * q.reshape(-1, q.shape[-1]) @ places[:, : q.shape[-1]].T)
        sums = [((waves @ (mixture * a)) * waves.conj()).sum(-1).real for a in (mean, *deviations)]
        values = np.reshape(sums, (-1, *q.shape[:-1]))
        return self._estimate(name, values[0], values[1:], 4 * float(abs(mixture).max()))

    def _correlator(self, name: str, mode: int | None) -> tuple[Array, Array]:
        if name not in ("one_body", "exciton") or (mode is None) != (name == "exciton"):
            raise ValueError('the correlators are "one_body", with a mode, and "exciton", without')
        mean, deviations = self._bins(name)
        if mode is None:
            return mean, deviations
        mode = _checks.integer(mode, "mode", 0, mean.shape[1] - 1)
        return mean[:, mode], deviations[:, :, mode]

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
        """Write each correlator as text: time, mean, error, and then a row of the covariance.

        There is a file for each momentum, and one with all of them for each susceptibility.
        """
        tables.export(self, Path(folder))

    def to_xarray(self) -> Any:
        """Return every result and its error as an `xarray.Dataset`, with those at each momentum."""
        return tables.as_dataset(self)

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
        # A pass counts its flips against all sites, also those that have no field.
        movable = np.mean(self.parameters["u"] != 0) if self.parameters["method"] == "sweeps" else 1
        if self.length >= 200 and (
            any((each.turns >= 0).any() and each.turns[each.turns >= 0].min() < FEWEST_TURNS
                for each in records if each.tallies[0].count >= 200)
            or counts[LOCAL] < 0.02 * self.length * movable
            or abs(anisotropy.mean) > 6 * anisotropy.error + 1e-6
        ):  # fmt: skip
            return (
                "a mode is stuck: the chain hardly moves, or a local moment does not turn; run "
                "longer, or try the other method or basis"
            )
        if electrons := self.parameters.get("neutral_electrons"):
            found = self._histories["density"].estimate
            nx = len(self._lattice["levels"])
            if abs(nx * found.mean - electrons) > 0.02 + 4 * nx * found.error:
                return (
                    f"the molecule has {nx * found.mean:.3f} pi electrons at this mu, and not the "
                    f"{electrons} of a neutral one; give mu, or take its ground state"
                )
        return next((note for record in records for note in record.notes), None)

    def _missed_density(self) -> str | None:
        """The tuning and the run itself each know the density within their own error."""
        target, doubt = self.parameters.get("density"), self.parameters.get("tuning_error", 0)
        if not target:
            return None
        density = self["density"]
        miss = abs(density.mean - target)
        is_known = 2 * doubt <= DENSITY_TOLERANCE or miss + 2 * density.error <= DENSITY_TOLERANCE
        if is_known and miss <= DENSITY_TOLERANCE + 3 * density.error:
            return None
        return (
            f"mu = {self.mu:.6g} is not known to give the density {target:g} within "
            f"{DENSITY_TOLERANCE}; give a mu of your own, and run longer"
        )

    def _own_caution(self, name: str) -> str | None:
        if self._is_void(name):
            return "the phases sum to zero"
        operator = name.removesuffix("_correlator")
        if operator in PAIRS_ON_BONDS and has_other_bonds(self._lattice, operator):
            return OTHER_BONDS
        caution = self._histories[name].caution()
        if name in gaps.PARTS:
            try:
                caution = caution or self._gap(name).caution
                return caution and caution + gaps.BIASED * ("a few fields" in caution)
            except ValueError as error:
                return str(error)
        return self._missed_density() or caution if name == "density" else caution

    @functools.cached_property
    def cautions(self) -> dict[str, str]:
        common = self._common_caution() if self else None
        found = {name: common or self._own_caution(name) for name in self}
        u, kappa = self.parameters["u"], self._lattice["kappa"]
        is_attractive = self.parameters["basis"] == "charge" and np.min(u) < 0
        if "pair" in self and is_attractive and np.max(np.abs(u)) > 2.5 * abs(kappa).sum(1).max():
            by_symmetry = is_half_filled(kappa, self.parameters["mu"], self.parameters["particles"])
            found["pair"] = found["pair"] or (None if by_symmetry else RARE_PAIRS)
        return {name: caution for name, caution in found.items() if caution}


def details(results: Results) -> tuple[dict[str, Array], list[Record], dict[str, History]]:
    """The lattice, the chains and the histories, for summaries and plots."""
    return results._lattice, results._records, results._histories


def zone_in(results: Results) -> Zone | None:
    """If the run is of a crystal."""
    return results._zone if len(results._lattice.get("cell", ())) else None


def summed_over_time(results: Results, name: str, weights: Array) -> Estimate:
    """A susceptibility with any weights of the pairs of sites."""
    return results._estimate(*results._integral(name, weights), 0)


def gap_correlators(results: Results, name: str) -> dict[str, Bins]:
    """Those whose decay gives this gap."""

    def read(key: str) -> Bins:
        return results._averages(name, lambda layout, rows: layout.unpack(rows, key))[0]

    return gaps.correlators_of(name, read)
