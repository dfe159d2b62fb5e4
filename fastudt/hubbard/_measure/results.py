"""The results of a Model, with its built-in observables."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._lattices.pair_forms import PAIRS_ON_BONDS
from ..._lattices.zone import Zone
from ...qmc._analysis import spectra
from ...qmc._analysis.dataset import Table
from ...qmc._series.averages import Bins, hermitian
from ...qmc._series.history import History
from ...qmc._series.layout import CONTROL
from ...qmc._series.series import ANISOTROPY
from ...qmc._series.statistics import Estimate
from .._models.coupling import is_half_filled
from . import frontier, gaps, tables
from .correlations import Correlations
from .description import ABSENT, has_other_bonds
from .observables import CORRELATOR_MONITORS, GROUPS, MONITORS, SCALARS, SUSCEPTIBILITIES

DENSITY_TOLERANCE = 0.003
RARE_PAIRS = (
    "at this attraction rare fields carry the pair correlations, and a run may miss them; compare "
    "with a much longer run, or with the spin basis"
)
UNLIKE_AXES = (
    "a mode is stuck: the spins along the field and across it disagree; run longer, or try the "
    "charge basis"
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
# These follow the slow turning of the moments to and from the field's axis, as the control does.
ALONG_THE_FIELD = ("spin_susceptibility", "spin_correlator")
DERIVED_NUMBERS = ("compressibility", "superfluid_density", "pi_energy", *gaps.PARTS)
AXES = {"one_body": ("time", "mode"), "site_density": ("x",)}


class Results(Correlations):
    """The estimates of `simulate` or `load`, by name.

    ``phase``, ``energy``, ``density``, ``double_occupancy``, ``compressibility`` and
    ``superfluid_density`` are numbers. ``greens``, ``spin``, ``charge``, ``pair``,
    ``spin_susceptibility`` and ``charge_susceptibility`` have shape (nx, nx), ``site_density``
    (nx,), ``one_body`` (nt, nx) and ``exciton`` (nt,). So has the local correlator of each name
    that was measured, such as ``spin_correlator``. A ground state has no such susceptibilities,
    and its correlators have the measured times only. Further observables have their own names.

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release has found the histories in another way."""
        Results.__init__(self, state["parameters"], state["_lattice"], state["_records"])

    def _add_built_in(self) -> None:
        # How much each changes when two sites change their state.
        nx, energy = len(self._lattice["levels"]), abs(self._lattice["levels"]).max()
        events = {
            "energy": energy + np.max(np.abs(self.parameters["u"])) / 2,
            "spin": 0.5,
            "pair": 0.5,
        }
        events |= {"density": 1 / nx, "double_occupancy": 1 / nx, "charge": 1.0}
        for group, names in zip(GROUPS, MONITORS, strict=True):
            for column, name in enumerate(names if group in self._measured else (), 1):
                if name in SCALARS or self._is_stored(name, group):
                    is_controlled = name in ALONG_THE_FIELD and self._is_stored(CONTROL, group)
                    given = (column, events.get(name, 0), is_controlled)
                    self._add(name, group, History(self._tallies(group), *given))
        if "energy" in self and self._is_stored("greens", GROUPS[0]):
            self._add_derived()

    def _is_stored(self, name: str, group: str) -> bool:
        return all(name in record.series[group].shelf.layout.places for record in self._records)

    def _add_derived(self) -> None:
        judges, nx = JUDGED_BY.copy(), len(self._lattice["levels"])
        if "current_correlator" not in self or self._longest_waves() is None:
            del judges["superfluid_density"]
        if self._is_thermal:
            density = self._histories["density"]
            judges["compressibility"] = (
                "charge" if not density.is_void and density.is_exact else "density"
            )
        judges |= dict.fromkeys(self._records[0].series[GROUPS[0]].shelf.layout.numbers, "energy")
        judges |= {"pi_energy": "energy"} if "pi_constant" in self.parameters else {}
        has_gaps = "exciton" in self and self._is_stored(frontier.SINGLET, GROUPS[1])
        judges |= dict.fromkeys(gaps.PARTS if has_gaps else (), "energy")
        for name, judge in judges.items():
            group = GROUPS[1] if name in gaps.PARTS else self._groups[judge]
            own = self._slowest(name, group, (name == "site_density") / nx)
            self._add(name, group, own or self._histories[judge])

    def _gap(self, name: str) -> gaps.Gap:
        beta = math.inf if self.parameters["particles"] else self.parameters["beta"]
        return gaps.gap_of(gap_correlators(self, name), self._step, beta)

    def _require(self, name: str) -> History:
        if name not in self and isinstance(name, str):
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
        return super()._require(name)

    def _bins(self, name: str) -> Bins:
        if not self._require(name) or name in ("phase", *SCALARS, *DERIVED_NUMBERS, *self._kinds):
            return super()._bins(name)
        if name in CORRELATOR_MONITORS:
            operator = name.removesuffix("_correlator")
            return self._correlator_bins(operator, self._weights(operator, None))[1:]
        mean, deviations = self._stored(name, name)
        if name in ("greens", "pair"):
            return hermitian(mean), hermitian(deviations)
        if name == "charge_susceptibility":
            density, changes = self._stored(name, "occupation")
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

    def _is_in_time(self, name: str) -> bool:
        return name in ("one_body", "exciton", *CORRELATOR_MONITORS) or super()._is_in_time(name)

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
        if name in ("phase", *SCALARS, *self._kinds):
            return super().__getitem__(name)
        has_events = name in ("spin", "charge", "pair", "site_density", *MONITORS[1])
        return self._estimate(name, *self._bins(name), has_events)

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
        if tables.measured_correlators(self) or "exciton" in self or not self._kinds:
            tables.export(self, Path(folder))
        super().export(folder)

    def _axes(self, name: str, count: int) -> tuple[str, ...]:
        if name in self._kinds:
            return super()._axes(name, count)
        return AXES.get(name, [(), ("time",), ("x", "y")][count])

    def _tables(self) -> dict[str, Table]:
        return dict(tables.in_momenta(self)) | super()._tables()

    def _coordinates(self, found: dict[str, Table]) -> dict[str, Array]:
        return super()._coordinates(found) | tables.momentum_axes(self, found)

    def _physics(self) -> dict[str, Any]:
        """The basis does not change the averages, and a tuned mu follows the time step."""
        given = ABSENT | self.parameters
        names = ("u", "beta", "density" if given["density"] else "mu", "particles", "omega", "g")
        return {k: given[k] for k in names} | {k: self._lattice.get(k, 0) for k in ("kappa", "v")}

    def _has_unlike_axes(self) -> bool:
        column = 1 + MONITORS[0].index(ANISOTROPY)
        anisotropy = History(self._tallies(GROUPS[0]), column).estimate
        return bool(abs(anisotropy.mean) > 6 * anisotropy.error + 1e-6)

    def _common_caution(self) -> str | None:
        if caution := super()._common_caution():
            return caution
        if electrons := self.parameters.get("neutral_electrons"):
            found = self._histories["density"].estimate
            nx = len(self._lattice["levels"])
            if abs(nx * found.mean - electrons) > 0.02 + 4 * nx * found.error:
                return (
                    f"the molecule has {nx * found.mean:.3f} pi electrons at this mu, and not the "
                    f"{electrons} of a neutral one; give mu, or take its ground state"
                )
        return None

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

    def _has_rare_pairs(self) -> bool:
        given, kappa = self.parameters, self._lattice["kappa"]
        is_attractive = given["basis"] == "charge" and np.min(given["u"]) < 0
        is_strong = np.max(np.abs(given["u"])) > 2.5 * abs(kappa).sum(1).max()
        return (
            is_attractive
            and is_strong
            and not is_half_filled(kappa, given["mu"], given["particles"])
        )

    def _own_caution(self, name: str) -> str | None:
        caution, operator = super()._own_caution(name), name.removesuffix("_correlator")
        if self._histories[name].is_void:
            return caution
        if operator in PAIRS_ON_BONDS and has_other_bonds(self._lattice, operator):
            return OTHER_BONDS
        if name in ("one_body", "exciton", *gaps.PARTS):
            caution = caution or self._histories[name].wide_spread()
        if name in gaps.PARTS:
            if caution and "heavy tail" in caution:
                return caution + gaps.BIASED
            try:
                return caution or self._gap(name).caution
            except ValueError as error:
                return str(error)
        if name in ("spin", *ALONG_THE_FIELD) and not caution and self._has_unlike_axes():
            return UNLIKE_AXES
        if name == "pair" and self._has_rare_pairs():
            return caution or RARE_PAIRS
        return self._missed_density() or caution if name == "density" else caution


def zone_in(results: Results) -> Zone | None:
    """If the run is of a crystal."""
    return results._zone if len(results._lattice.get("cell", ())) else None


def gap_correlators(results: Results, name: str) -> dict[str, Bins]:
    """Those whose decay gives this gap."""

    def read(key: str) -> Bins:
        return results._stored(name, key)

    return gaps.correlators_of(name, read)
