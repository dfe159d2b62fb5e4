"""The ways to renumber the sites that leave a Hermitian matrix as it is, but for a gauge.

Sites are told apart by colours that no renumbering changes. Singling out one site gives the others
new colours, and after a few such sites all differ. A symmetry is then known from the images of
these few, so only those are searched for.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array

from .._checks import Array
from .._internal import steady

ALIKE = 1e-9  # of two colours
EXACT = 1e-12  # of two entries, against the largest
# Any share of the symmetries serves, so the search may end early on a graph that has very many.
MOST_LEVELS, TRIES_FOR_EACH_SITE = 100, 30


class Symmetry(NamedTuple):
    """matrix[sites[x], sites[y]] = phases[x] matrix[x, y] conj(phases[y])."""

    sites: Array
    phases: Array

    def keeps(self, matrix: Array, sign: int = 1) -> bool:
        turned = sign * self.phases[:, None] * matrix * self.phases.conj()
        change = abs(matrix[np.ix_(self.sites, self.sites)] - turned).max()
        return bool(change <= EXACT * abs(matrix).max())


def orbits(count: int, maps: list[Array]) -> Array:
    """A label for each of so many items, shared by those that the maps take into each other."""
    starts, ends = np.tile(np.arange(count), len(maps)), np.array(maps, np.intp).ravel()
    links = coo_array((np.ones(len(ends), bool), (starts, ends)), (count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def _gauge(matrix: Array, sites: Array) -> Array:
    """The phases that suit the bonds of a spanning tree."""
    moved, phases = matrix[np.ix_(sites, sites)], np.ones(len(matrix), matrix.dtype)
    if np.array_equal(moved, matrix):
        return phases
    graph = csr_array(abs(matrix) > EXACT * abs(matrix).max())
    for root in np.unique(csgraph.connected_components(graph)[1], return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(graph, root)
        for x in order[1:]:
            turn = moved[x, parents[x]] * matrix[x, parents[x]].conjugate()
            phases[x] = phases[parents[x]] * (turn / abs(turn) if turn else 1)
    return phases


class _Search:
    def __init__(self, matrix: Array, is_wanted: Callable[[Symmetry], bool]) -> None:
        self._matrix, self._is_wanted = matrix, is_wanted
        self._tries = TRIES_FOR_EACH_SITE * (len(matrix) + 10)
        with steady():
            levels, modes = np.linalg.eigh(matrix)
            # A wave that has run for long enough to have seen the whole graph.
            turns = (levels - levels[0]) / (np.ptp(levels) or 1)
            waves = (1 + turns) * np.exp(1j * (3 * len(matrix) + 0.7) * turns)
            self._echoes = abs((modes * waves) @ modes.conj().T)
        self.base: list[int] = []
        self.colourings = [self._echoes.diagonal()]
        while len(self.base) <= MOST_LEVELS:
            order = np.argsort(colours := self.colourings[-1])
            ties = np.flatnonzero(np.diff(colours[order]) < ALIKE)
            if not len(ties):
                break
            self.base.append(int(order[[ties, ties + 1]].min()))
            self.colourings.append(self._singled_out(colours, self.base[-1], len(self.base)))

    def _singled_out(self, colours: Array, site: int, level: int) -> Array:
        marks = self._echoes[site] + (np.arange(len(colours)) == site)
        return np.asarray(colours + np.sqrt(level + 0.3) * marks)

    def images(self, colours: Array, level: int) -> Array:
        """The sites that could be the image of this level's own."""
        return np.flatnonzero(abs(colours - self.colourings[level][self.base[level]]) < ALIKE)

    def through(self, colours: Array, level: int, image: int) -> Iterator[Symmetry]:
        colours, wanted = self._singled_out(colours, image, level + 1), self.colourings[level + 1]
        self._tries -= 1
        if self._tries < 0 or abs(np.sort(colours) - np.sort(wanted)).max() > ALIKE:
            return
        if level + 1 < len(self.base):
            for following in self.images(colours, level + 1):
                yield from self.through(colours, level + 1, following)
            return
        sites = np.argsort(colours)[np.argsort(np.argsort(wanted))]
        symmetry = Symmetry(sites, _gauge(self._matrix, sites))
        if symmetry.keeps(self._matrix) and self._is_wanted(symmetry):
            yield symmetry


def generators(matrix: Array, is_wanted: Callable[[Symmetry], bool] = bool) -> list[Symmetry]:
    """A few symmetries, of which all others are products. The wanted ones must form a group."""
    search, found = _Search(matrix, is_wanted), list[Symmetry]()
    labels = np.arange(len(matrix))
    for level, site in reversed(list(enumerate(search.base))):
        settled = [site]
        for image in search.images(search.colourings[level], level):
            if labels[image] in labels[settled]:
                continue
            settled.append(image)
            if symmetry := next(search.through(search.colourings[level], level, image), None):
                found.append(symmetry)
                labels = orbits(len(matrix), [each.sites for each in found])
    return found
