"""Classes of pairs of sites. A run stores one number for each class, and not for each pair."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from ..._checks import Array
from ..._lattices.automorphisms import Symmetry, orbits


class Partition(NamedTuple):
    """What is stored is the mean of conj(phases) * array over each class.

    If the classes are those of symmetries, phases * mean is the array again. Otherwise they are
    lumped, and only sums with one weight for each class can be had.
    """

    labels: Array
    phases: Array
    is_lumped: bool = False

    @property
    def class_count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def is_complex(self) -> bool:
        return self.phases.dtype.kind == "c"

    def shares(self) -> Array:
        """Of each pair in its class's mean."""
        return np.asarray(self.phases.conj() / np.bincount(self.labels.ravel())[self.labels])

    def _sums(self, terms: Array) -> Array:
        labels, flat = self.labels.ravel(), terms.ravel()
        return np.asarray(np.bincount(labels, flat.real) + 1j * np.bincount(labels, flat.imag))

    def resolves(self, weights: Array) -> bool:
        """Whether the sum with these weights of the pairs can be had."""
        if not self.is_lumped:
            return True
        means = self._sums(weights) / np.bincount(self.labels.ravel())
        return np.allclose(weights, means[self.labels], 0, 1e-9)

    def weights_of_classes(self, weights: Array) -> Array:
        """For the same sum as with these weights of the pairs."""
        if not self.resolves(weights):
            raise ValueError(
                "this run has too many kinds of pairs of sites to keep each: it has the local "
                "correlator of every site, and those at the lattice's momenta"
            )
        return self._sums(weights * self.phases)


def _partition(labels: Array, phases: Array, is_lumped: bool = False) -> Partition:
    """In the least room that a file needs."""
    side = round(labels.size**0.5)
    small = labels.astype(np.min_scalar_type(labels.max())).reshape(side, side)
    phases = phases if phases.dtype.kind == "c" else np.rint(phases).astype(np.int8)
    return Partition(small, phases.reshape(side, side), is_lumped)


@functools.lru_cache(maxsize=4)
def triangle(nx: int) -> Partition:
    """Of a symmetric array with no other symmetry."""
    labels = np.zeros((nx, nx), np.intp)
    labels[np.triu_indices(nx)] = np.arange(nx * (nx + 1) // 2)
    return _partition(np.maximum(labels, labels.T), np.ones(nx * nx))


def _phases(labels: Array, maps: list[Array], turns: list[Array]) -> Array:
    """Against the first pair of each class. They are zero where a symmetry contradicts itself."""
    count, firsts = len(labels), np.unique(labels, return_index=True)[1]
    starts = np.concatenate([np.full(len(firsts), count), *[np.arange(count)] * len(maps)])
    links = coo_array(
        (np.ones(len(starts)), (starts, np.concatenate([firsts, *maps]))), (count + 1,) * 2
    )
    parents = csgraph.breadth_first_order(links, count)[1]
    parents[count], phases = count, np.ones(count + 1, turns[0].dtype)
    for images, turn in zip(maps, turns, strict=True):
        is_step = parents[images] == np.arange(count)
        phases[images[is_step]] = turn[is_step]
    while (parents != count).any():
        phases, parents = phases * phases[parents], parents[parents]
    phases = phases[:count]
    for images, turn in zip(maps, turns, strict=True):
        phases[np.isin(labels, labels[abs(phases[images] - turn * phases) > 1e-6])] = 0
    return phases


def by_symmetry(
    nx: int, symmetries: list[Symmetry], removed: int, is_complex: bool, is_symmetric: bool = False
) -> Partition:
    """For the correlations of an operator that removes so many particles."""
    pairs = np.arange(nx * nx).reshape(nx, nx)
    maps = [pairs[np.ix_(each.sites, each.sites)].ravel() for each in symmetries]
    turns = [np.outer(each.phases, each.phases.conj()).ravel() ** removed for each in symmetries]
    labels = orbits(nx * nx, maps + [pairs.T.ravel()] * is_symmetric)
    phases = np.ones(nx * nx)
    if not all(np.allclose(turn, 1, 0, 1e-12) for turn in turns):
        phases = _phases(labels, maps, turns)
    return _partition(labels, phases.astype(complex) if is_complex else phases.real)


def by_displacement(places: Array, kinds: Array, is_complex: bool) -> Partition:
    """Pairs that are equally far apart, and have the same entry of `kinds`.

    The places are of order one. Each site keeps a class for its local correlator.
    """
    x, y = np.indices(kinds.shape).reshape(2, -1)
    steps = np.rint((places[x] - places[y]) * 2**36)
    keys = np.column_stack([np.where(x == y, x, -1), kinds.ravel(), steps])
    labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return _partition(labels, np.ones(len(x), complex if is_complex else float), is_lumped=True)
