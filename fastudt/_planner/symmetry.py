"""Permutations of the sites that leave a matrix exactly as it is, in whatever order they come.

Sites get colours that sum up their distances from all others, along bonds whose lengths stand for
the values of the matrix. A symmetry keeps the colours. Marking a site and its image splits them
further, and after a few such choices each site has a colour, and so an image, of its own.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from .._checks import Array

MIXER = 0x5851F42D4C957F2D
MOST_SWAPS = 24  # that are compared
MOST_STEPS = 200  # of one search: a graph with no bonds has too many symmetries to try
NEAREST = 12  # sites, among which the image of a site under a shortest translation is sought


def _hashed(numbers: Array) -> Array:
    """To twenty bits, so that sums of their products are exact in doubles."""
    mixed = numbers * MIXER
    return np.asarray((mixed ^ (mixed >> 29)) * MIXER >> 44, float)


class Graph:
    """A permutation is the array of each site's image, and a group has one in each row."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.bonds, random = matrix, np.nonzero(matrix), np.random.RandomState(0)
        values = matrix[self.bonds]
        kinds = np.unique(values.real + 1j * abs(values.imag), return_inverse=True)[1]
        # No detour is as short as a bond.
        lengths = random.randint(2**20, 2**21, len(values))[kinds]
        paths = csgraph.dijkstra(csr_matrix((lengths, self.bonds), matrix.shape))
        self.distances = np.minimum(paths, 2.0**40).astype(np.int64)
        self._hashes = _hashed(self.distances)
        on_site = np.unique(matrix.diagonal().real, return_inverse=True)[1]
        self._colours, self._steps = self._refined(on_site), 0

    def _refined(self, colours: Array) -> Array:
        """Sites stay alike only if they see the same colours at the same distances."""
        for _ in range(2):
            colours = colours * MIXER + (self._hashes @ _hashed(colours)).astype(np.int64)
        return colours

    def _ranked(self, site: int, images: Array, swaps: bool) -> Array:
        """A swap that moves a site far leaves few in place. A translation moves no site far."""
        images = images[np.argsort(self.distances[site, images], kind="stable")]
        return images[::-1] if swaps else images[:NEAREST]

    def _search(
        self, group: Array, swaps: bool, site: int, image: int, before: Array, after: Array
    ) -> Iterator[Array]:
        """Symmetries that commute with the group and take site to image, with these colours."""
        self._steps += 1
        sites, images = group[:, site], group[:, image]
        if swaps:
            sites, images = np.r_[sites, images], np.r_[images, sites]
        marks = np.arange(1, len(sites) + 1) ** 2 * (MIXER >> 9)
        before, after = before.copy(), after.copy()
        np.add.at(before, sites, marks)
        np.add.at(after, images, marks)
        before, after = self._refined(before), self._refined(after)
        sources, targets = np.argsort(before), np.argsort(after)
        if self._steps > MOST_STEPS or not np.array_equal(before[sources], after[targets]):
            return
        alike = sources[1:][np.diff(before[sources]) == 0]
        if len(alike):
            site = int(alike[self.distances[site, alike].argmin()])
            for other in self._ranked(site, np.flatnonzero(after == before[site]), swaps):
                yield from self._search(group, swaps, site, other, before, after)
            return
        found, (rows, columns) = targets[np.argsort(sources)], self.bonds
        if (
            np.array_equal(self.matrix[found[rows], found[columns]], self.matrix[rows, columns])
            and np.array_equal(found[group], group[:, found])
            and not (swaps and (found[found] != group[0]).any())
        ):
            yield found

    def _beside(self, group: Array, swaps: bool) -> Iterator[Array]:
        """Symmetries that commute with the group. Its own members may be among the swaps."""
        colours = self._colours
        for member in group:
            colours = colours * MIXER + self.distances[group[0], member]
        _, kinds, counts = np.unique(colours, return_inverse=True, return_counts=True)
        site = int(counts[kinds].argmax())
        images = np.setdiff1d(np.flatnonzero(kinds == kinds[site]), group[:, site])
        self._steps = 0
        for image in [*self._ranked(site, images, swaps), *[site] * swaps]:
            if self._steps < MOST_STEPS:
                yield from self._search(group, swaps, site, image, colours, colours)

    def swap_groups(self, largest: int) -> Iterator[Array]:
        """Ever larger groups of commuting swaps. Row a ^ b is row a after row b.

        The best swap leaves the fewest sites in place. It moves all equally far, if it can, since
        such a one commutes with the most others.
        """
        group = (sites := np.arange(len(self.matrix)))[None]
        while len(group) < largest:
            best, least = None, (len(sites), 0)
            for swap in itertools.islice(self._beside(group, True), MOST_SWAPS):
                flaws = np.sum(swap[group] == sites), len(set(self.distances[sites, swap]))
                if flaws < least:
                    best, least = swap, flaws
                if least == (0, 1):
                    break
            if best is None:
                return
            yield (group := np.r_[group, best[group]])

    def cells(self) -> Array:
        """The sites, by their place along two axes of translations and within their cell."""
        sites = np.arange(len(self.matrix))
        group, shape = sites[None], list[int]()
        for _ in range(2):
            steps = sorted(
                self._beside(group, False), key=lambda step: self.distances[sites, step].max()
            )
            products = (_free_product(group, step) for step in steps)
            larger = next((each for each in products if each is not None), group)
            group, shape = larger, [len(larger) // len(group), *shape]
        return group[:, group.min(axis=0) == sites].reshape(*shape, -1)

    def products(self) -> Iterator[Array]:
        """Tables of the sites whose rows and columns may be the axes of a Kronecker sum.

        An axis through site 0 holds the sites from which every step across it leads away.
        """
        neighbours = np.flatnonzero(self.matrix[0, 1:]) + 1
        away = self.distances[neighbours] == self.distances[0] + self.distances[neighbours, :1]
        for choice in range(1, 2 ** (len(neighbours) - 1) if 1 < len(neighbours) <= 8 else 0):
            chosen = choice >> np.arange(len(neighbours)) & 1 > 0
            axes = [np.flatnonzero(away[each].all(axis=0)) for each in (chosen, ~chosen)]
            if len(axes[0]) * len(axes[1]) == len(self.matrix):
                table = np.full((len(axes[0]), len(axes[1])), -1)
                places = tuple(self.distances[axis].argmin(axis=0) for axis in axes)
                table[places] = np.arange(table.size)
                if table.min() == 0:
                    yield table


def _free_product(group: Array, step: Array) -> Array | None:
    """With the powers of the step. None unless each member but the first moves every site."""
    powers = [group]
    while not np.array_equal(following := step[powers[-1]], group):
        if (following == group[0]).any():
            return None
        powers.append(following)
    return np.concatenate(powers)


def orbits_of(group: Array) -> Array:
    """One in each row."""
    return group[:, group.min(axis=0) == group[0]].T
