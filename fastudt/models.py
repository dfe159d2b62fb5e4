"""Models as presets. Each function returns a `fastudt.qmc.Hamiltonian` with its order parameters.

Each takes a Lattice or a hopping matrix. An observable whose name ends in ``_order`` is a structure
factor with opposite signs on the two sublattices, and is left out on a lattice that has none.
"""

import dataclasses
import itertools
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._lattices.lattice import Lattice, lack_of, require_distances, space_of
from ._lattices.pair_forms import nearest_bonds
from ._lattices.staggering import staggering
from .hubbard.interactions import neighbours
from .qmc import Custom, Hamiltonian, Mean, Operators, Phonons, Product, Square

__all__ = ["anderson", "kane_mele", "kondo", "ssh", "su_n", "t_v", "zeeman"]

_HOP, _SPIN_Z = [[0, 1], [1, 0]], [[[0.5]], [[-0.5]]]


def _lattice(given: ArrayLike | Lattice) -> Lattice:
    if isinstance(given, Lattice):
        return given
    kappa = _checks.hopping_matrix(given, "")
    return Lattice(f"a lattice of {len(kappa)}", kappa, np.zeros((len(kappa), 3)))


def _numbers(**given: Any) -> list[float]:
    return [_checks.real_number(value, name) for name, value in given.items()]


def _title(name: str, **couplings: float) -> str:
    return f"{name} ({', '.join(f'{key} = {value:g}' for key, value in couplings.items())})"


def _hops(lattice: Lattice) -> Operators:
    """Between nearest neighbours. Where no distances are known, along all that kappa joins."""
    bonds = np.argwhere(np.triu(lattice.kappa, 1))
    if not len(bonds):
        raise ValueError(f"{lattice.name} has no bonds")
    if lattice.positions.any() and not lack_of(lattice):
        ends = np.column_stack(nearest_bonds(lattice, "a term on bonds")[:2])
        bonds = np.unique(np.sort(ends), axis=0)
    return Operators(bonds, _HOP)


def _correlations(name: str, operators: Operators, lattice: Lattice) -> dict[str, Any]:
    """Of one operator for each site of this lattice."""
    found = staggering(lattice.kappa)
    order = {f"{name}_order": Product(operators, found.signs)} if found else {}
    return {name: Product(operators)} | order


def _order_across(signs: Array, greens: Array) -> Any:
    """Of one component of the spin across z: <S+_x S-_y> = (delta - G_up[y, x]) G_down[x, y]."""
    (up, down), unit = greens, np.eye(len(signs))
    return signs @ ((unit - up.T) * down + (unit - down.T) * up) @ signs / (4 * len(signs))


def _in_plane(lattice: Lattice) -> dict[str, Any]:
    found = staggering(lattice.kappa)
    return {"in_plane_order": Custom(partial(_order_across, found.signs))} if found else {}


def _on_site(sites: Array, u: float, is_real: bool = True) -> tuple[Square, float]:
    """u (n_up - 1/2)(n_down - 1/2) as a square and a constant, with a real field or a phase."""
    if (u > 0) == is_real:
        return Square(Operators(sites, _SPIN_Z), -2 * u), len(sites) * u / 4
    return Square(Operators(sites, 1, -1), u / 2), -len(sites) * u / 4


def _with_f_sites(lattice: Lattice, on_site: Any) -> tuple[Lattice, Array, Array]:
    """Site 2 x is the lattice's site x, and 2 x + 1 an f orbital in the same place."""
    nx = len(lattice.kappa)
    kappa = np.kron(lattice.kappa, np.diag([1, 0])) + np.kron(np.eye(nx), on_site)
    places = (
        np.repeat(lattice.positions, 2, axis=0),
        None,
        2 * (space_of(lattice).orbital_of.max() + 1),
    )
    doubled = Lattice(lattice.name, kappa, *places, lattice.periods, lattice.twists)
    return doubled, 2 * np.arange(nx), 2 * np.arange(nx) + 1


def t_v(lattice: ArrayLike | Lattice, v: float, mu: float = 0.0) -> Hamiltonian:
    """Spinless fermions with ``v (n_x - 1/2)(n_y - 1/2)`` between nearest neighbours.

    It measures ``charge``, the correlations of n - 1/2, and ``charge_order``.

    Examples
    --------
    >>> t_v([[0, 1], [1, 0]], v=2)
    <Hamiltonian of 1 flavour(s) on 2 sites, with 1 term(s)>
    """
    lattice, (v,) = _lattice(lattice), _numbers(v=v)
    hops = _hops(lattice)
    # The square of a hop is 1/2 - 2 (n_x - 1/2)(n_y - 1/2).
    term, constant = Square(hops, -v / 2), v / 4 * len(hops)
    observables = _correlations("charge", Operators(range(len(lattice.kappa)), 1, -0.5), lattice)
    return Hamiltonian(
        lattice, [term], 1, mu, constant=constant, observables=observables, name=_title("t-V", v=v)
    )


def su_n(lattice: ArrayLike | Lattice, u: float, flavours: int = 4, mu: float = 0.0) -> Hamiltonian:
    """N flavours with ``u (n - N/2)**2 / 2`` on each site, where n counts them all.

    It measures ``spin`` and ``spin_order`` of (n_0 - n_1) / 2, and ``bonds``, the correlations of
    the hops between nearest neighbours, which show a valence bond solid.
    """
    lattice, (u,), count = (
        _lattice(lattice),
        _numbers(u=u),
        _checks.integer(flavours, "flavours", 2),
    )
    sites, generator = range(len(lattice.kappa)), np.pad(_SPIN_Z, [(0, count - 2), (0, 0), (0, 0)])
    observables = _correlations("spin", Operators(sites, generator), lattice)
    observables["bonds"] = Product(_hops(lattice))
    term, name = Square(Operators(sites, 1, -count / 2), u / 2), _title(f"SU({count}) Hubbard", u=u)
    return Hamiltonian(lattice, [term], count, mu, observables=observables, name=name)


def _of_two_bands(lattice: Lattice, c: Array, f: Array) -> dict[str, Any]:
    f_spins, c_spins = (Operators(sites, _SPIN_Z) for sites in (f, c))
    return _correlations("f_spin", f_spins, lattice) | _correlations("c_spin", c_spins, lattice)


def kondo(lattice: ArrayLike | Lattice, j: float, u: float = 10.0, mu: float = 0.0) -> Hamiltonian:
    """A spin 1/2 on each site, with ``j S_c . S_f`` between it and the electron there.

    Each spin is an f orbital, on which ``u (n_f - 1)**2 / 2`` keeps one fermion. That number's
    parity is conserved, so the other states have a weight of about exp(-beta u / 2) and no other
    effect. The exchange is ``j (1 - K**2) / 4``, where K is the hop between the two orbitals. Site
    2 x is c and 2 x + 1 is f, and mu acts on c alone.

    It measures ``f_spin``, ``c_spin`` and their ``_order``.
    """
    lattice, (j, u, mu) = _lattice(lattice), _numbers(j=j, u=u, mu=mu)
    doubled, c, f = _with_f_sites(lattice, np.diag([0, -mu]))
    exchange, constraint = Operators(np.column_stack([c, f]), _HOP), Operators(f, 1, -1)
    # The level -mu, which keeps mu away from f, must not count as energy.
    terms, constant = [Square(exchange, -j / 4), Square(constraint, u / 2)], len(f) * (j / 4 - mu)
    observables, name = _of_two_bands(lattice, c, f), _title("Kondo lattice", j=j, u=u)
    return Hamiltonian(doubled, terms, 2, mu, constant=constant, observables=observables, name=name)


def anderson(
    lattice: ArrayLike | Lattice, u: float, v: float, level: float = 0.0, mu: float = 0.0
) -> Hamiltonian:
    """The periodic Anderson model: an f orbital on each site, with a hop v to the electron there.

    It has the energy ``level n_f + u (n_up - 1/2)(n_down - 1/2)``. Site 2 x is c and 2 x + 1 is f.
    It measures ``f_spin``, ``c_spin``, their ``_order``, and ``f_density``.
    """
    lattice, (u, v, level) = _lattice(lattice), _numbers(u=u, v=v, level=level)
    doubled, c, f = _with_f_sites(lattice, [[0, v], [v, -level]])
    (term, constant), name = _on_site(f, u), _title("periodic Anderson", u=u, v=v, level=level)
    observables = _of_two_bands(lattice, c, f) | {
        "f_density": Mean(Operators(f, 1), np.ones(len(f)))
    }
    return Hamiltonian(
        doubled, [term], 2, mu, constant=constant, observables=observables, name=name
    )


def _turns(lattice: Lattice) -> Array:
    """At [y, x]: how many ways of two bonds from x to y turn left, less those that turn right."""
    require_distances(lattice, "kane_mele")
    space, nx = space_of(lattice), len(lattice.kappa)
    laps = np.array(list(itertools.product((0, -1, 1), repeat=len(space.periods)))) @ space.periods
    starts, ends = np.nonzero(neighbours(lattice, 1))
    steps = (space.positions[ends] - space.positions[starts])[:, None] + laps
    lengths = np.linalg.norm(steps, axis=2)
    is_ambiguous = np.count_nonzero(lengths < 1.01 * lengths.min(axis=1)[:, None]) > len(steps)
    steps = steps[np.arange(len(steps)), lengths.argmin(axis=1)]
    is_flat = np.allclose(steps[:, 2], 0) and steps.any()
    if not is_flat or np.bincount(starts).max() > 3 or is_ambiguous:
        raise ValueError(
            "kane_mele needs a flat honeycomb lattice, of at least 2 by 2 cells if periodic"
        )
    if np.iscomplexobj(lattice.kappa) or np.any(lattice.twists):
        raise ValueError("kane_mele needs a lattice with no twist and no flux")
    first, second = np.nonzero(ends[:, None] == starts)
    turns, areas = np.zeros((nx, nx)), np.cross(steps[first], steps[second])[:, 2]
    np.add.at(turns, (ends[second], starts[first]), np.sign((areas / abs(areas).max()).round(6)))
    return turns


def kane_mele(lattice: Lattice, u: float, spin_orbit: float, mu: float = 0.0) -> Hamiltonian:
    """The Hubbard model on the honeycomb, with ``i spin_orbit nu c+_y sigma_z c_x`` between second
    neighbours. nu is 1 if the way from x to y turns left, and -1 if it turns right.

    It measures ``spin`` and ``spin_order`` along z, and ``in_plane_order``, in which it orders.
    """
    lattice, (u, spin_orbit) = _lattice(lattice), _numbers(u=u, spin_orbit=spin_orbit)
    sites, turns = np.arange(len(lattice.kappa)), 1j * spin_orbit * _turns(lattice)
    kappas = [dataclasses.replace(lattice, kappa=lattice.kappa - sign * turns) for sign in (1, -1)]
    # Only a field on the charge leaves the two spins each other's images.
    term, constant = _on_site(sites, u, is_real=u <= 0)
    observables = _correlations("spin", Operators(sites, _SPIN_Z), lattice) | _in_plane(lattice)
    name = _title("Kane-Mele-Hubbard", u=u, spin_orbit=spin_orbit)
    return Hamiltonian(kappas, [term], 2, mu, constant=constant, observables=observables, name=name)


def ssh(
    lattice: ArrayLike | Lattice, omega: float, g: float, u: float = 0.0, mu: float = 0.0
) -> Hamiltonian:
    """A phonon on each bond between nearest neighbours, with ``g q K``, where K is the hop there.

    Two spins also have ``u (n_up - 1/2)(n_down - 1/2)``. It measures ``hops``, which is <K> and so
    ``-omega**2 <q> / g``, their correlations ``bonds``, and ``spin`` and ``spin_order``.
    """
    lattice, (omega, g, u) = _lattice(lattice), _numbers(omega=omega, g=g, u=u)
    sites, hops = np.arange(len(lattice.kappa)), _hops(lattice)
    repulsion, constant = _on_site(sites, u)
    terms = [Phonons(hops, omega, g), *[repulsion] * bool(u)]
    observables = {"hops": Mean(hops), "bonds": Product(hops)}
    observables |= _correlations("spin", Operators(sites, _SPIN_Z), lattice)
    name = _title("SSH", omega=omega, g=g, u=u)
    return Hamiltonian(lattice, terms, 2, mu, constant=constant, observables=observables, name=name)  # type: ignore[arg-type]


def zeeman(lattice: ArrayLike | Lattice, u: float, field: float, mu: float = 0.0) -> Hamiltonian:
    """The Hubbard model, ``u (n_up - 1/2)(n_down - 1/2)``, with ``-field S_z`` on each site.

    It measures ``magnetisation``, which is <S_z> of a site, ``spin`` and ``spin_order`` along z,
    and ``in_plane_order``, in which the antiferromagnet cants.
    """
    lattice, (u, field) = _lattice(lattice), _numbers(u=u, field=field)
    sites, shift = np.arange(len(lattice.kappa)), field / 2 * np.eye(len(lattice.kappa))
    kappas = [dataclasses.replace(lattice, kappa=lattice.kappa + sign * shift) for sign in (1, -1)]
    (term, constant), spins = _on_site(sites, u), Operators(sites, _SPIN_Z)
    observables = {"magnetisation": Mean(spins, np.ones(len(sites)))}
    observables |= _correlations("spin", spins, lattice) | _in_plane(lattice)
    name = _title("Hubbard in a Zeeman field", u=u, field=field)
    return Hamiltonian(kappas, [term], 2, mu, constant=constant, observables=observables, name=name)
