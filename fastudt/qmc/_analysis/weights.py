"""From a momentum and a choice of orbitals to the weights of the pairs of sites."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._lattices.lattice import Lattice, space_of, zone_of
from ..._lattices.space import Space
from ..._lattices.zone import Zone
from .._series.averages import hermitian

Pair: TypeAlias = int | tuple[int, int] | None
Orbitals: TypeAlias = Pair | str
WORDS = ("sum", "trace")


def _indices(given: Any, name: str, count: int) -> list[int]:
    both = [given] * 2 if np.ndim(given) == 0 else list(given)
    if len(both) != 2:
        raise ValueError(f"{name} must be one index or two, got {given!r}")
    return [_checks.integer(each, name, 0, count - 1) for each in both]


def sites_of(lattice: Lattice) -> dict[str, Array]:
    """The arrays that a run stores of them."""
    space = space_of(lattice)
    places = {"positions": space.positions, "orbital_of": space.orbital_of}
    return places | zone_of(lattice)._asdict()


class Sites:
    """Those of a run, from the arrays that it stores of its lattice."""

    def __init__(self, lattice: dict[str, Array]) -> None:
        if "cell" not in lattice:
            raise KeyError("this run was begun before version 0.3, and has no momenta or orbitals")
        self.positions, self.orbital_of = lattice["positions"], lattice["orbital_of"]
        self.zone = Zone(*(lattice[name] for name in Zone._fields))

    @functools.cached_property
    def _without_disorder(self) -> tuple[Array, Array]:
        """The orbitals and the cell. If no shift keeps the hoppings, those of the bare places."""
        nx = len(self.positions)
        if self.orbital_of.max() + 1 < nx or not len(self.zone.periods):
            return self.orbital_of, self.zone.cell
        bare = Space(np.zeros((nx, nx), np.int8), self.positions, self.zone.periods, np.arange(nx))
        return bare.orbital_of, bare.cell

    @property
    def sublattices(self) -> Array:
        """A trace joins only sites that have the same label here."""
        return self._without_disorder[0]

    @property
    def clean_zone(self) -> Zone:
        return self.zone._replace(cell=self._without_disorder[1])

    def _amplitudes(self, weights: ArrayLike) -> Array:
        given, count = _checks.numeric_array(weights, "weights"), self.orbital_of.max() + 1
        _checks.require_finite(given, "weights")
        if given.shape != self.orbital_of.shape:
            _checks.require_shape(given.shape, (int(count),), "weights", "(orbitals,), or (nx,)")
            given = given[self.orbital_of]
        if not given.any():
            raise ValueError("weights must not all be zero")
        return np.asarray(given / abs(given).max())

    def mixture(self, orbitals: Orbitals, weights: ArrayLike | None) -> Array:
        """The weights of the pairs at the momentum zero."""
        if weights is not None:
            if orbitals is not None:
                raise ValueError("give orbitals or weights, not both")
            left = right = self._amplitudes(weights)
        elif orbitals is None or isinstance(orbitals, str):
            left = right = np.ones(len(self.positions))
            if orbitals is not None and _checks.choice(orbitals, "orbitals", WORDS) == "trace":
                return np.asarray(np.equal.outer(self.sublattices, self.sublattices) / len(left))
        else:
            chosen = _indices(orbitals, "orbitals", self.orbital_of.max() + 1)
            left, right = (1.0 * (self.orbital_of == each) for each in chosen)
        return hermitian(np.outer(left, right.conj())) / float(np.square(abs(left)).sum())

    def wave(self, momentum: ArrayLike, removed: int) -> Array:
        """For an operator that removes so many particles."""
        allowed = self.zone.allowed(momentum, removed)
        if allowed.any() and len(self.positions) > 1 and not self.positions.any():
            raise ValueError("a momentum needs the sites' positions: make the model of a Lattice")
        return np.asarray(np.exp(-1j * self.positions @ allowed))

    def is_blind_to(self, momentum: ArrayLike, removed: int) -> bool:
        """Whether a part of it only tells orbitals apart, and so is lost in a trace."""
        part = self.zone.allowed(momentum, removed)
        if self.sublattices.max() + 1 < len(self.positions):
            part = self.zone.along_open_axes(part)
        return bool(np.ptp(self.positions @ part) > 1e-6)

    def of_pairs(
        self,
        removed: int,
        momentum: ArrayLike | None,
        orbitals: Orbitals = None,
        weights: ArrayLike | None = None,
        sites: Pair = None,
    ) -> Array:
        """They are Hermitian, and their trace is one unless they join different orbitals."""
        nx = len(self.positions)
        if sites is not None:
            if not (momentum is None and orbitals is None and weights is None):
                raise ValueError("give sites without a momentum, orbitals and weights")
            single = np.zeros((nx, nx))
            single[*_indices(sites, "sites", nx)] = 1
            return hermitian(single)
        mixture = self.mixture(orbitals, weights)
        if momentum is not None:
            wave = self.wave(momentum, removed)
            return np.asarray(mixture * np.outer(wave, wave.conj()))
        if weights is not None or not mixture.trace():
            raise ValueError("weights, or two different orbitals, need a momentum; or give sites")
        return np.diag(mixture.diagonal())
