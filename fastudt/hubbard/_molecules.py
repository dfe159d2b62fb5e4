"""The Pariser-Parr-Pople model of a molecule's pi electrons, in eV and angstrom."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.constants

from .. import _checks, lattices
from .._checks import Array
from .._lattices.lattice import Lattice
from . import interactions
from ._models.model import Model, with_notes

BOLTZMANN = scipy.constants.k / scipy.constants.e  # eV for each kelvin
HOPPING, U, BOND = 2.4, 11.26, 1.4
# h and k of F. A. Van-Catledge, J. Org. Chem. 45, 4801 (1980). The digit counts pi electrons.
ATOMS = {
    "C": (0.0, 1.0),
    "B": (-0.45, 0.73),
    "N1": (0.51, 1.02),
    "N2": (1.37, 0.89),
    "O1": (0.97, 1.06),
    "O2": (2.09, 0.66),
    "S1": (0.46, 0.81),
    "S2": (1.11, 0.69),
    "F": (2.71, 0.52),
    "Cl": (1.48, 0.62),
}
ELEMENTS = "C,B,N,O,S,F,Cl"
ELECTRONS = {"C": 1, "B": 0, "F": 2, "Cl": 2}
SAFE_STEP = 0.4  # times the largest energy of one site
PROJECTION = 12.0  # beta of a ground state, times the hopping


def _kind(element: str, neighbours: int) -> str:
    """An atom with all its sigma bonds gives its lone pair."""
    if element in ELECTRONS:
        return element
    if f"{element}1" not in ATOMS:
        raise ValueError(f"there are no parameters for {element}; the elements are {ELEMENTS}")
    return f"{element}{1 + (neighbours >= (3 if element == 'N' else 2))}"


def _in_angstrom(lattice: Lattice) -> tuple[Lattice, list[str]]:
    """A lattice that is not from a geometry is carbon, and its shortest bond is the usual one."""
    if lattice._atoms is not None:
        return lattice, [_kind(*atom) for atom in lattice._atoms]
    scale = BOND * interactions.coulomb(lattice, 1).max()
    periods = None if lattice.periods is None else scale * np.asarray(lattice.periods)
    scaled = dataclasses.replace(lattice, positions=scale * lattice.positions, periods=periods)
    return scaled, ["C"] * len(lattice.kappa)


def _table(atoms: Mapping[str, Any] | None) -> dict[str, tuple[float, ...]]:
    table: dict[str, tuple[float, ...]] = dict(ATOMS)
    for kind, values in (atoms or {}).items():
        _checks.choice(kind, "each kind of atom", tuple(ATOMS))
        if np.shape(values) not in ((2,), (3,)):
            raise ValueError(f"{kind} needs h and k, and perhaps its own u; got {values!r}")
        table[kind] = tuple(_checks.real_number(each, kind) for each in values)
    return table


def _middle_of_gap(huckel: Array, electrons: int) -> float:
    energies = np.linalg.eigvalsh(-huckel)
    if not 0 < electrons < 2 * len(energies):
        raise ValueError(f"{electrons} pi electrons on {len(energies)} sites have nothing to do")
    return float(round((energies[(electrons - 1) // 2] + energies[electrons // 2]) / 2, 9)) + 0


def ppp(
    molecule: Lattice | str | os.PathLike[str],
    temperature: float | None = None,
    *,
    dt: float | None = None,
    beta: float | None = None,
    hopping: float = HOPPING,
    u: float = U,
    atoms: Mapping[str, Any] | None = None,
    **options: Any,
) -> Model:
    """Return the Pariser-Parr-Pople model of a neutral molecule, with energies in eV.

    Parameters
    ----------
    molecule : path-like, or Lattice
        A geometry. Any other lattice is taken for carbon, with a shortest bond of 1.4 angstrom.
        A lattice's kappa counts in units of `hopping`.
    temperature : float, optional
        In kelvin. Without it, the model is a projection onto the ground state.
    dt : float, optional
        The largest time step, in 1/eV. By default 0.4 over the largest u, or the bandwidth.
    beta : float, optional
        The length of that projection, in 1/eV. By default 12 over `hopping`.
    hopping, u : float
        Between bonded carbon atoms, and on each site.
    atoms : dict, optional
        For kinds such as "N1", other values of (h, k) or (h, k, u).
    **options
        Go to `Model`: `mu` or `density` dope it at a temperature, and `particles` without one.

    Examples
    --------
    >>> model = ppp(lattices.perylene(), 300)
    >>> round(model.beta, 2), model.nt
    (38.68, 1089)
    """
    if not isinstance(molecule, Lattice):
        molecule = lattices.load(molecule, elements=ELEMENTS)
    (lattice, kinds), table = _in_angstrom(molecule), _table(atoms)
    hopping, u = _checks.positive_number(hopping, "hopping"), _checks.positive_number(u, "u")
    h, k, on_site = np.transpose([(*table[kind], u)[:3] for kind in kinds])
    cores = np.array([ELECTRONS[kind] if kind in ELECTRONS else int(kind[1]) for kind in kinds])
    huckel = hopping * (np.outer(k, k) * lattice.kappa + np.diag(h))
    v, electrons = interactions.ohno(lattice, on_site), int(cores.sum())
    # Charges count from those of the cores, and a Model counts them from one.
    whole, excess = v + np.diag(on_site / 2), cores - 1
    kappa = huckel + np.diag(whole @ excess)
    constant = excess @ whole @ (excess / 2 + 1) + on_site @ (cores == 1) / 4
    notes = {"pi_constant": float(constant)}
    options = {name: value for name, value in options.items() if value is not None}
    if temperature is not None:
        if beta is not None:
            raise ValueError("give temperature or beta, not both")
        beta = 1 / (BOLTZMANN * _checks.positive_number(temperature, "temperature"))
        if "particles" in options:
            raise ValueError(
                "give temperature or particles, not both: particles ask for a ground state"
            )
        if not {"mu", "density"} & options.keys():
            options["mu"], notes["neutral_electrons"] = _middle_of_gap(huckel, electrons), electrons
    elif doping := [name for name in ("density", "mu") if options.get(name, 0)]:
        raise ValueError(
            f"{doping[0]} needs a temperature: without one the model is a ground state, whose "
            "number of electrons is fixed"
        )
    elif "particles" not in options:
        if electrons % 2:
            raise ValueError(f"a ground state needs an even count of pi electrons, not {electrons}")
        options["particles"] = electrons // 2
    beta = PROJECTION / hopping if beta is None else _checks.positive_number(beta, "beta")
    if dt is None:
        dt = SAFE_STEP / max(on_site.max(), np.ptp(np.linalg.eigvalsh(huckel)) / 2)
    nt = options.pop("nt", None) or slices_for(beta, _checks.positive_number(dt, "dt"))
    sites = dataclasses.replace(lattice, kappa=kappa)
    model = Model(sites, on_site if np.ptp(on_site) else on_site[0], beta, nt, v=v, **options)
    return with_notes(model, None, **notes)


def slices_for(beta: float, largest_step: float) -> int:
    return max(math.ceil(min(beta / largest_step, 1e18) - 1e-9), 1)
