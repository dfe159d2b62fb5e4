"""What a run measures of a model, and by which classes it stores that."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._lattices.automorphisms import Symmetry, generators
from ..._lattices.bonds import forward_hops
from ..._lattices.lattice import Lattice
from ..._lattices.pair_forms import PAIRS_ON_BONDS, pair_form
from ...qmc._analysis.weights import Sites, sites_of
from ...qmc._series.partitions import Partition, by_displacement, by_symmetry
from ...qmc._weight.trial import count_of_times
from .._models.model import Model

# The correlators, with the number of particles that each operator removes.
CHARGES = {
    "greens": 1,
    "spin": 0,
    "charge": 0,
    "pair": 2,
    "current": 0,
    "d_wave": 2,
    "extended_s": 2,
}
SYMMETRIC = ("spin", "charge", "spin_susceptibility", "charge_susceptibility")
ON_SITES = ("greens", "spin", "charge", "pair")  # the others are on bonds
GAPS = "gaps"  # of the orbitals beside a gap, and not of sites
NAMES = (*CHARGES, GAPS)
DEFAULT_CORRELATORS = "greens,spin,charge"
# A correlator has a number for each class and time. It may have a few classes for each site, and
# any count of them while it stays small.
CLASSES_FOR_EACH_SITE, SMALL_CORRELATOR = 3, 2**14
MOST_LUMPED_ORBITALS = 4
MOST_LUMPED_CLASSES = 10  # for each site: a displacement can have either sign along three axes

Scheme = dict[str, Partition]
# Further arrays of a run: for each name, its group of measurements and then its shape.
Extras = dict[str, tuple[int, ...]]


def key_of(name: str) -> str:
    """Of a correlator among the results."""
    return f"{name}_correlator"


def correlator_names(given: Any) -> str:
    """In their own order, between commas."""
    if isinstance(given, str):
        given = [] if given == "none" else given.replace(",", " ").split()
    if not isinstance(given, Iterable):
        raise TypeError(f"correlators must be a list of names, got {given!r}")
    names = [_checks.choice(name, "each of correlators", NAMES) for name in given]
    return ",".join(name for name in NAMES if name in names)


def lattice_of(model: Model) -> Lattice:
    unknown = np.zeros((model.nx, 3))
    lattice: Lattice = model.lattice or Lattice(f"a lattice of {model.nx}", model.kappa, unknown)
    return lattice


def bond_matrix(model: Model, name: str) -> Array | None:
    """The orbital that the operator at each site pairs with that site's own; see wick.py."""
    if name == "current":
        forward = forward_hops(lattice_of(model))
        if np.iscomplexobj(forward) and np.isrealobj(model.kappa):
            raise ValueError(
                "current needs a larger torus: bonds coincide, and their phases cancel in kappa"
            )
        return forward.conj().T
    return pair_form(lattice_of(model), name) if name in PAIRS_ON_BONDS else None


def _symmetries(model: Model, with_trial: bool, form: Array | None = None) -> list[Symmetry]:
    """What keeps a sum with irrational weights keeps each of its terms."""
    u, trial = np.broadcast_to(model.u, model.nx), model.matrix.trial
    scale = abs(model.kappa).max() or 1.0
    matrix = model.kappa + np.diag(u) * scale / (abs(u).max() or 1) / np.e
    if with_trial and trial is not None:
        matrix = matrix + trial @ trial.conj().T * scale / np.pi
    v = model.v

    def is_wanted(each: Symmetry) -> bool:
        keeps_v = v is None or each._replace(phases=np.ones(model.nx)).keeps(v)
        return keeps_v and (form is None or each.keeps(form) or each.keeps(form, -1))

    return generators(matrix, is_wanted)


def _lumped(lattice: Lattice, is_complex: bool) -> Partition:
    """It tells apart all orbitals if they are few, and else like from unlike ones for the trace."""
    sites = Sites(sites_of(lattice))
    orbitals, places = sites.orbital_of, sites.positions - sites.positions[0]
    along_periods = places @ np.linalg.pinv(sites.zone.periods)
    if orbitals.max() < MOST_LUMPED_ORBITALS:
        kinds = MOST_LUMPED_ORBITALS * orbitals[:, None] + orbitals
        return by_displacement(along_periods, kinds, is_complex)
    kinds = np.equal.outer(sites.sublattices, sites.sublattices)
    open_part = places - along_periods @ sites.zone.periods
    all_axes = np.hstack([along_periods, open_part / (abs(places).max() or 1)])
    lumped = by_displacement(all_axes, kinds, is_complex)
    is_small = lumped.class_count <= MOST_LUMPED_CLASSES * len(places)
    return lumped if is_small else by_displacement(along_periods, kinds, is_complex)


def _for_correlator(model: Model, name: str, symmetries: list[Symmetry]) -> Partition:
    form, is_complex = bond_matrix(model, name), np.iscomplexobj(model.kappa)
    if form is not None and not all(
        each.keeps(form) or each.keeps(form, -1) for each in symmetries
    ):
        symmetries = _symmetries(model, False, form)
    partition = by_symmetry(model.nx, symmetries, CHARGES[name], is_complex)
    small = SMALL_CORRELATOR // count_of_times(model.nt, model.particles)
    if partition.class_count <= max(CLASSES_FOR_EACH_SITE * model.nx, small):
        return partition
    return min(partition, _lumped(lattice_of(model), is_complex), key=lambda each: each.class_count)


def scheme_for(model: Model, correlators: str) -> Scheme:
    """A trial state may break a symmetry. Correlators are then averaged over its images."""
    nx, kept = model.nx, _symmetries(model, with_trial=True)
    even = by_symmetry(nx, kept, 0, False, is_symmetric=True)
    scheme = dict.fromkeys(SYMMETRIC, even)
    # Only the real part of these is measured, so it must turn into itself.
    real = [each for each in kept if np.allclose((each.phases**2).imag, 0, 0, 1e-12)]
    scheme["pair"] = by_symmetry(nx, real, 2, False)
    scheme["greens"] = by_symmetry(nx, kept, 1, np.iscomplexobj(model.kappa))
    symmetries = _symmetries(model, with_trial=False) if model.particles else kept
    for name in [name for name in CHARGES if name in correlators.split(",")]:
        scheme[key_of(name)] = _for_correlator(model, name, symmetries)
    return scheme
