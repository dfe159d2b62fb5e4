"""All that one chain is to do: its weight, its way to move, and what it measures."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._resources import require_memory
from ._analysis.weights import sites_of
from ._description import arrays_of_observables, differing_parts
from ._guard import SHORTEST_GUARDED
from ._hamiltonian import Hamiltonian, arrays_of, lattice_of, require_hamiltonian
from ._measure.meters import TOTALS, Meter, origins_for_each_update, own_meters
from ._moves.samplers import Configuration
from ._moves.trajectory import INTEGRATORS
from ._observables import Observable, checked_observables
from ._results import Results
from ._series.series import Contents
from ._weight.slices import Slices
from ._weight.trial import trial_states
from ._weight.weight import Weight

METHODS = ("hmc", "sweeps")
TEMPERING = ("auto", "always", "never")
SWEEP_TOL, TIGHT_TOL = 1e-6, 1e-10
FEW_SITES = 8  # they average nothing out: one particle more or less changes everything

Rows = dict[str, tuple[tuple[int, ...], str]]


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that the bits of a chain depend on, besides its model."""

    method: str
    integrator: str
    thermalisation: int
    correlators_every: int
    seed: int
    rank: int
    offset: bool
    exact_gaussian: bool
    rounds: int  # of moving and measuring, in each measured update
    tempering: str


def common_settings(method: Any, seed: Any, rank: int, given: dict[str, Any]) -> dict[str, Any]:
    """Check what is given, and fill in what suits the method."""
    is_hmc = _checks.choice(method, "method", METHODS) == "hmc"
    chosen = {"thermalisation": 200 if is_hmc else 400, "integrator": "omelyan", "offset": True}
    chosen["tempering"] = "auto"
    chosen |= {name: value for name, value in given.items() if value is not None}
    thermalisation = _checks.integer(chosen["thermalisation"], "thermalisation", 0)
    if chosen["tempering"] == "always" and thermalisation < SHORTEST_GUARDED:
        raise ValueError(f"tempering needs a thermalisation of at least {SHORTEST_GUARDED}")
    return {
        "method": str(method),
        "integrator": _checks.choice(chosen["integrator"], "integrator", INTEGRATORS),
        "thermalisation": thermalisation,
        "tempering": _checks.choice(chosen["tempering"], "tempering", TEMPERING),
        "seed": _checks.integer(seed, "seed", 0, 2**63 - 1),
        "rank": rank,
        "offset": bool(chosen["offset"]),
        "exact_gaussian": is_hmc,
    }


def origin_spacing(nx: int, method: str, layers: int = 1, further: float = 0) -> int:
    """In updates, between two measurements in time."""
    return max(round(1 / origins_for_each_update(nx, method == "hmc", layers, further)), 1)


def settings_for(
    hamiltonian: Hamiltonian, method: Any, seed: Any, rank: int = 0, **given: Any
) -> Settings:
    terms = require_hamiltonian(hamiltonian)._terms
    others = [index for index, term in enumerate(terms) if not term.is_local]
    common = common_settings(method or ("hmc" if others else "sweeps"), seed, rank, given)
    if others and common["method"] == "sweeps":
        raise ValueError(
            f'the method "sweeps" cannot simulate terms[{others[0]}], whose field is not local; '
            'use "hmc"'
        )
    every = given.get("correlators_every")
    if every is None:
        every = origin_spacing(
            hamiltonian.nx, common["method"], Slices(terms, hamiltonian.nx).layer_count
        )
    return Settings(
        **common, correlators_every=_checks.integer(every, "correlators_every"), rounds=1
    )


def default_tol(method: str, nx: int) -> float:
    """On few sites the drift of a sweep's G is erratic, and a margin against that costs little."""
    return SWEEP_TOL if method == "sweeps" and nx > FEW_SITES else TIGHT_TOL


def require_room(nx: int, nt: int) -> None:
    """Now, and not after the thermalisation. This is the least that a measurement takes."""
    require_memory(3 * 8 * nt * nx * nx, f"measuring G on {nx} sites and {nt} slices")


def storable(text: str) -> str:
    """As HDF5 can store it."""
    return text.encode(errors="replace").decode().replace("\0", "?")


def require_free_names(observables: Mapping[str, Observable], taken: set[str]) -> None:
    for name in sorted(observables.keys() & {"phase", *taken}):
        raise ValueError(
            f"an observable cannot be called {name!r}: a built-in result has that name"
        )


class Setup(ABC):
    """A preset has a subclass, and a module of its name with a `READER` for its files."""

    preset = ""
    results_type: type[Results] = Results
    settings: Settings
    observables: Mapping[str, Observable]
    given_tol: float | None

    @abstractmethod
    def _plain_weight(self) -> Weight:
        """With no offset."""

    @functools.cached_property
    def weight(self) -> Weight:
        plain = self._plain_weight()
        return plain.with_offsets(plain.best_offsets) if self.settings.offset else plain

    @abstractmethod
    def meters(self, stored: Contents | None) -> list[Meter]:
        """A run that goes on keeps its `stored` contents."""

    @abstractmethod
    def model_parameters(self) -> dict[str, Any]: ...

    def parameters(self) -> dict[str, Any]:
        return self.model_parameters() | dataclasses.asdict(self.settings)

    def arrays(self) -> dict[str, Array]:
        return arrays_of_observables(self.observables, self.weight)

    def changes_since(self, stored: dict[str, Array], lattice: str) -> list[str]:
        """In words, of the arrays of a file."""
        arrays = self.arrays()
        changes = [f"{part} is not that of the file" for part in differing_parts(stored, arrays)]
        if np.array_equal(stored["kappa"], arrays["kappa"]):
            return changes
        return [f"the hopping matrix is not that of its lattice, {lattice}", *changes]

    def rows(self) -> Rows:
        """The shapes and types of what a file keeps with each stored field."""
        shape = (self.weight.nt, len(self.weight.offsets))
        return {"fields": (shape, "<c16" if self.weight.has_offset else "<f8")}

    def row(self, configuration: Configuration) -> dict[str, Any]:
        return {"fields": self.weight.on_contour(configuration.phi)}


def _particle_counts(particles: Any, hamiltonian: Hamiltonian) -> list[int] | None:
    if particles is None:
        return None
    flavours = hamiltonian.flavours
    given = [particles] * flavours if np.ndim(particles) == 0 else list(particles)
    if len(given) != flavours:
        raise ValueError(
            f"particles must be one number or {flavours}, one for each flavour, got {len(given)}"
        )
    counts = [_checks.integer(each, "particles", 0, hamiltonian.nx) for each in given]
    if not any(counts):
        raise ValueError("at least one flavour must have particles")
    if hamiltonian.mu:
        raise ValueError("give particles or mu, not both: mu has no meaning at a fixed number")
    if any(term.strength is None for term in hamiltonian._terms):
        raise ValueError("phonons cannot be simulated with particles; use a large beta")
    return counts


class HamiltonianSetup(Setup):
    def __init__(
        self,
        hamiltonian: Hamiltonian,
        beta: Any,
        nt: Any,
        settings: Settings,
        observables: Any = None,
        particles: Any = None,
        tol: Any = None,
        threads: Any = None,
    ) -> None:
        self._hamiltonian, self.settings = hamiltonian, settings
        self._beta, self._nt = _checks.positive_number(beta, "beta"), _checks.integer(nt, "nt")
        self._particles, self._threads = _particle_counts(particles, hamiltonian), threads
        self.given_tol = None if tol is None else _checks.tolerance(tol)
        given = checked_observables(observables, hamiltonian.flavours, hamiltonian.nx)
        self.observables = hamiltonian.observables | given
        require_free_names(self.observables, set(TOTALS))
        require_room(hamiltonian.nx, self._nt)

    def _plain_weight(self) -> Weight:
        hamiltonian = self._hamiltonian
        trials = trial_states(hamiltonian, self._particles) if self._particles else None
        tol = self.given_tol or default_tol(self.settings.method, hamiltonian.nx)
        return Weight(hamiltonian, self._beta, self._nt, trials, tol, self._threads)

    def meters(self, stored: Contents | None) -> list[Meter]:
        every, is_hmc = self.settings.correlators_every, self.settings.method == "hmc"
        return own_meters(self.weight, self.observables, every, is_hmc, True, stored or {})

    def model_parameters(self) -> dict[str, Any]:
        hamiltonian = self._hamiltonian
        names = {"model": hamiltonian.name, "lattice": lattice_of(hamiltonian).name}
        physics = {name: getattr(hamiltonian, name) for name in ("flavours", "mu", "constant")}
        physics |= {"beta": self._beta, "nt": self._nt}
        physics["particles"] = np.array(self._particles) if self._particles else 0
        options = {"tol": self.given_tol or 0.0, "threads": self.weight.matrices()[0].threads}
        return {name: storable(text) for name, text in names.items()} | physics | options

    def arrays(self) -> dict[str, Array]:
        hamiltonian = self._hamiltonian
        return arrays_of(hamiltonian) | sites_of(lattice_of(hamiltonian)) | super().arrays()
