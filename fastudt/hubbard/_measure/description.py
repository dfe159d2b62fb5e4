"""What results and run files say of their model."""

from typing import Any

from ..._checks import Array
from .._lattices.bonds import forward_hops
from .._lattices.lattice import space_of, zone_of
from .._models.model import Model, given_tol, notes_of
from .scheme import lattice_of

# What a run that does not name them has.
ABSENT = {"omega": 0.0, "g": 0.0, "density": 0.0}
PHYSICS = ("u", "beta", "nt", "mu", "basis", "particles", "omega", "g")


def arrays_of(model: Model, correlators: str) -> dict[str, Array]:
    lattice = lattice_of(model)
    space, spectrum = space_of(lattice), {"levels": model.levels, "modes": model.modes}
    arrays = {"positions": space.positions, "orbital_of": space.orbital_of}
    arrays |= {"forward": forward_hops(lattice)} if "current" in correlators else {}
    arrays |= {} if model.v is None else {"v": model.v}
    return {"kappa": model.kappa, **arrays, **zone_of(lattice)._asdict(), **spectrum}


def parameters_of(model: Model) -> dict[str, Any]:
    # As HDF5 can store it.
    name = lattice_of(model).name.encode(errors="replace").decode().replace("\0", "?")
    physics = {key: getattr(model, key) for key in ("u", "beta", "nt", "mu", "basis")}
    physics |= {"particles": model.particles or 0} | ABSENT
    physics |= vars(model.phonons) if model.phonons else {}
    physics |= {} if model.v is None else {"decoupling": model.decoupling}
    options = {"tol": given_tol(model) or 0.0, "threads": model.matrix.threads}
    return {"lattice": name, **physics, **options, **notes_of(model)}
