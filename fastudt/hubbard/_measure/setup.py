"""A Model as the setup of a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ...qmc._measure.meters import Meter, PhaseMeter, origins_for_each_update, own_meters
from ...qmc._moves.samplers import Configuration
from ...qmc._observables import checked_observables
from ...qmc._series.series import Contents
from ...qmc._setup import (
    FEW_SITES,
    Rows,
    Settings,
    Setup,
    common_settings,
    origin_spacing,
    require_free_names,
    require_room,
)
from ...qmc._weight.trial import count_of_times
from .._models.coupling import Coupling
from .._models.model import Model, binds_pairs, coupling_of, given_tol, has_milder_basis
from .description import arrays_of, other_operators, parameters_of
from .frontier import LOOSEST_TOL, FrontierMeter
from .gaps import PARTS
from .measurement import PHONON_NUMBERS, measure_greens
from .meter import CorrelatorMeter
from .observables import GROUPS, MONITORS, SCALARS, EqualTimeMeter, ModeMeter, layouts
from .results import Results
from .scheme import (
    DEFAULT_CORRELATORS,
    GAPS,
    NAMES,
    ON_SITES,
    Extras,
    correlator_names,
    scheme_for,
)
from .watched import Watch

BOND_COST = 0.7  # of each correlator on bonds, in passes of local updates
MODES_EVERY = 12  # passes on a large lattice: a run of the default length then has enough of them
DERIVED = ("site_density", "compressibility", "superfluid_density", "pi_energy")
BUILT_IN = {
    *NAMES,
    *PARTS,
    *PHONON_NUMBERS,
    *DERIVED,
    *(name for names in MONITORS for name in names),
}


@dataclass(frozen=True)
class ModelSettings(Settings):
    correlators: str  # their names, between commas
    origins_every: int
    switched_basis: bool  # the model was left in the charge basis, and runs in the spin basis


def _cost_of_bonds(correlators: str) -> float:
    return BOND_COST * len(set(correlators.split(",")) - {*ON_SITES, GAPS})


def settings_for(
    model: Model, method: Any, seed: Any, rank: int = 0, **given: Any
) -> ModelSettings:
    """Check what is given, and fill in what suits the method."""
    common = common_settings(method, seed, rank, given)
    is_hmc = common["method"] == "hmc"
    common["offset"] &= is_hmc  # the estimators of sweeps need a field of two values
    if not is_hmc and (model.v is not None or model.phonons):
        term = "phonons" if model.phonons else "v"
        raise ValueError(
            f'the method "sweeps" cannot simulate {term}, whose field is not discrete; use "hmc"'
        )
    given = {name: value for name, value in given.items() if value is not None}
    names = correlator_names(given.get("correlators", DEFAULT_CORRELATORS))
    spacing = origin_spacing(model.nx, method, 1, _cost_of_bonds(names))
    defaults = {
        "correlators_every": (1 if is_hmc else 4 if model.nx <= 16 else MODES_EVERY) * bool(names)
    }
    defaults["origins_every"] = given.get("correlators_every", spacing) if names else 0
    spacings = {k: _checks.integer((defaults | given)[k], k, int(bool(names))) for k in defaults}
    return ModelSettings(
        **common,
        correlators_every=spacings["correlators_every"],
        origins_every=spacings["origins_every"],
        correlators=names,
        # Even independent samples of the density are noisy there.
        rounds=1 + (model.nx <= FEW_SITES and binds_pairs(model)),
        # Only the charge basis has a contour, so to ask for a real one is to ask for that basis.
        switched_basis=has_milder_basis(model) and (not is_hmc or common["offset"]),
    )


class ModelSetup(Setup):
    preset, results_type = "hubbard", Results
    settings: ModelSettings
    weight: Coupling

    def __init__(self, model: Model, settings: ModelSettings, observables: Any = None) -> None:
        require_room(model.nx, model.nt)
        self.model, self.settings, self.given_tol = model, settings, given_tol(model)
        self.observables = checked_observables(observables, 2, model.nx)
        require_free_names(self.observables, BUILT_IN)

    def _plain_weight(self) -> Coupling:
        return coupling_of(self.model, self.settings.method == "sweeps")

    def _extras(self) -> Extras:
        extras: Extras = dict.fromkeys(PHONON_NUMBERS if self.model.phonons else (), (0,))
        if GAPS in self.settings.correlators:
            if self.model.matrix.tol > LOOSEST_TOL:
                raise ValueError(f"gaps need a tol of {LOOSEST_TOL:g} or less")
            extras |= {k: (1, *shape) for k, shape in FrontierMeter(self.weight).shapes.items()}
        return extras

    def meters(self, stored: Contents | None) -> list[Meter]:
        model, given, coupling = self.model, self.settings, self.weight
        if stored is None:
            scheme = scheme_for(model, given.correlators)
            has_control = coupling.has_spin_axis and not coupling.holds_spin_axis
            shapes = layouts(
                model.nt, model.nx, model.particles, scheme, self._extras(), has_control
            )
        else:
            shapes = tuple(stored[group].layout for group in GROUPS if group in stored)
        # A file of version 3 has no room for further monitors, and one of version 1 has no bins.
        is_watched = stored is None or len(stored[GROUPS[0]].monitors) > len(MONITORS[0])
        watches = [Watch(layout, model.kappa, is_watched) for layout in shapes[:2]]
        first = EqualTimeMeter(coupling, shapes[0], watches[0])
        spacing = (given.correlators_every, first.monitored)
        meters: list[Meter] = [PhaseMeter()] * (stored is None or PhaseMeter.group in stored)
        meters += [first, ModeMeter(model, coupling, shapes[1], watches[1], *spacing)]
        is_hmc = given.method == "hmc"
        origins = max(
            round(origins_for_each_update(model.nx, is_hmc, 1, _cost_of_bonds(given.correlators))),
            1,
        )
        meters += [
            CorrelatorMeter(model, coupling, each, given.origins_every, origins)
            for each in shapes[2:]
        ]
        every = given.origins_every or origin_spacing(model.nx, given.method)
        return meters + own_meters(coupling, self.observables, every, is_hmc, False, stored or {})

    def model_parameters(self) -> dict[str, Any]:
        return parameters_of(self.model)

    def arrays(self) -> dict[str, Array]:
        return arrays_of(self.model, self.settings.correlators) | super().arrays()

    def changes_since(self, stored: dict[str, Array], lattice: str) -> list[str]:
        changes = super().changes_since(stored, lattice)
        if not np.array_equal(stored.get("v"), self.model.v):  # type: ignore[arg-type]
            changes.append("v is not that of the file")
        is_same = np.array_equal(stored["kappa"], self.model.kappa)
        moved = other_operators(stored, self.arrays()) if is_same else []
        return changes + [f"the sites have moved, which changes {name}" for name in moved]

    def rows(self) -> Rows:
        rows, model = super().rows(), self.model
        if self.settings.switched_basis:
            rows["fields"] = rows["fields"][0], "<c16"
        times = count_of_times(model.nt, model.particles)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("phase", *SCALARS), ())
        shapes |= {"one_body": (times, model.nx), "exciton": (times,)}
        of_hmc = {f"measurements/{name}": (shape, "<c16") for name, shape in shapes.items()}
        return rows | of_hmc if self.settings.method == "hmc" else rows

    def row(self, configuration: Configuration) -> dict[str, Any]:
        row = super().row(configuration)
        if self.settings.switched_basis:  # so that `measure` cannot take it for a charge field
            row["fields"] = 1j * row["fields"]
        if self.settings.method == "hmc":
            row |= measure_greens(self.model, configuration.phi, configuration.greens())
        return row
