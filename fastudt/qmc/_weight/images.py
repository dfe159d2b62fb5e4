"""Which flavours need no determinant of their own.

One flavour is the image of another if each exponent X of its slices is S X' S, where S is a
diagonal of signs, and X' is the other's exponent, perhaps conjugated, and perhaps turned into
-X'^T. The last makes holes of particles: det(1 + B^-T) = det(1 + B) / det B, and G becomes 1 - G^T.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..._checks import Array

ALIKE = 1e-11  # of two exponents, against the largest entry
NO_PARTICLES = -1


class Image(NamedTuple):
    species: int  # the determinant that it follows from, or NO_PARTICLES
    conjugates: bool
    holes: bool
    signs: Array

    def of(self, blocks: Array) -> Array:
        """S X' S, along the last two axes."""
        if not (self.conjugates or self.holes or (self.signs < 0).any()):
            return blocks
        flips = np.outer(self.signs, self.signs * (-1 if self.holes else 1))
        turned = np.multiply(flips, blocks.swapaxes(-1, -2) if self.holes else blocks, order="C")
        return np.asarray(np.conjugate(turned, out=turned) if self.conjugates else turned)

    def of_equal_times(self, greens: Array) -> Array:
        if self.species == NO_PARTICLES:
            return np.zeros_like(greens) + np.eye(len(self.signs))
        return self.of(greens) + np.eye(len(self.signs)) if self.holes else self.of(greens)


def _signs_between(first: Array, second: Array) -> Array:
    """Those that make the two stacks agree on a spanning tree of their bonds."""
    agreement = (first * second.conj()).real.sum(axis=0)
    graph = csr_array(abs(agreement) > ALIKE**2 * abs(agreement).max())
    signs = np.ones(len(agreement))
    for root in np.unique(csgraph.connected_components(graph)[1], return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(graph, root)
        for x in order[1:]:
            signs[x] = signs[parents[x]] * np.sign(agreement[x, parents[x]])
    return signs


def _image(species: int, source: Array, target: Array) -> Image | None:
    for holes, conjugates in itertools.product((False, True), repeat=2):
        plain = Image(species, conjugates, holes, np.ones(source.shape[-1]))
        image = plain._replace(signs=_signs_between(plain.of(source), target))
        misses = abs(image.of(source) - target).max(axis=(1, 2))
        if (misses <= ALIKE * abs(target).max(axis=(1, 2))).all():
            return image
    return None


def find_images(exponents: list[Array | None], nx: int) -> tuple[list[int], list[Image]]:
    """The flavours that have a determinant, and the image that each flavour is of one of those.

    Each flavour has a stack of exponents in one generic field, or None if it has no particles.
    """
    sources: list[int] = []
    images: list[Image] = []
    for flavour, own in enumerate(exponents):
        image = Image(NO_PARTICLES if own is None else len(sources), False, False, np.ones(nx))
        if own is not None:
            found = (_image(i, np.asarray(exponents[f]), own) for i, f in enumerate(sources))
            image = next(filter(None, found), image)
        sources += [flavour] * (image.species == len(sources))
        images.append(image)
    return sources, images
