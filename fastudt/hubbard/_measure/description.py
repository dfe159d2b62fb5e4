"""What results and run files say of their model."""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._lattices.bonds import forward_hops
from ..._lattices.lattice import Lattice, with_currents
from ..._lattices.pair_forms import PAIRS_ON_BONDS, form_by_distance, pair_form
from ...qmc._analysis.weights import sites_of
from ...qmc._setup import storable
from .._models.model import Model, given_tol, notes_of
from .scheme import lattice_of

# What a run that does not name them has.
ABSENT = {"omega": 0.0, "g": 0.0, "density": 0.0}
# The arrays that define the operators on bonds, if those are measured.
OPERATORS = ("forward", *PAIRS_ON_BONDS)


def arrays_of(model: Model, correlators: str) -> dict[str, Array]:
    lattice = lattice_of(model)
    arrays = {"kappa": model.kappa, "levels": model.levels, "modes": model.modes}
    arrays |= {"forward": forward_hops(lattice)} if "current" in correlators else {}
    arrays |= {name: pair_form(lattice, name) for name in PAIRS_ON_BONDS if name in correlators}
    arrays |= {} if model.v is None else {"v": model.v}
    return arrays | sites_of(lattice)


def stored_lattice(name: str, arrays: dict[str, Array]) -> Lattice:
    periods = arrays.get("periods", np.zeros(0))
    lattice = Lattice(
        name,
        arrays["kappa"],
        arrays["positions"],
        orbitals=int(arrays["orbital_of"].max()) + 1 if len(periods) else None,
        periods=periods if len(periods) else None,
        twists=arrays.get("twists"),
    )
    return with_currents(lattice, arrays["forward"]) if "forward" in arrays else lattice


def measured_form(arrays: dict[str, Array], name: str) -> Array:
    """Of a pair; see pair_form. A run of format version 3 has not stored it."""
    if name == "pair":
        return np.eye(len(arrays["kappa"])) / 2
    return arrays[name] if name in arrays else form_by_distance(stored_lattice("", arrays), name)


def has_other_bonds(arrays: dict[str, Array], name: str) -> bool:
    """Whether such a run has measured another operator than this name stands for."""
    if name in arrays:
        return False
    return not np.allclose(measured_form(arrays, name), pair_form(stored_lattice("", arrays), name))


def other_operators(first: Any, second: Any) -> list[str]:
    """Those that two runs of one kappa both measure, but with different positions of the sites."""
    shared = [name for name in OPERATORS if name in first and name in second]
    return [
        "current" if name == "forward" else name
        for name in shared
        if abs(first[name][()] - second[name][()]).max() > 1e-6 * abs(first[name][()]).max()
    ]


def parameters_of(model: Model) -> dict[str, Any]:
    name = storable(lattice_of(model).name)
    physics = {key: getattr(model, key) for key in ("u", "beta", "nt", "mu", "basis")}
    physics |= {"particles": model.particles or 0} | ABSENT
    physics |= vars(model.phonons) if model.phonons else {}
    physics |= {} if model.v is None else {"decoupling": model.decoupling}
    options = {"tol": given_tol(model) or 0.0, "threads": model.matrix.threads}
    return {"lattice": name, **physics, **options, **notes_of(model)}
