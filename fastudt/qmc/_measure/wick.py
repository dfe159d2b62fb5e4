"""Sums of means and of products, collected so that one contraction gives them all."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ..._checks import Array
from .._operators import Family
from .._weight.images import NO_PARTICLES, Image
from .._weight.weight import Propagators


def _entries(family: Family, flavour: int, first: int) -> list[Array]:
    """Their operators, sites and values."""
    second, firsts = np.nonzero(family.matrices[flavour].T)
    owners = np.repeat(first + np.arange(len(family.sites)), len(firsts))
    values = np.tile(family.matrices[flavour, firsts, second], len(family.sites))
    return [owners, family.sites[:, firsts].ravel(), family.sites[:, second].ravel(), values]


class Wick:
    """First say what goes into each of the sums, and then ask for them in any number of fields."""

    def __init__(self, images: Sequence[Image]) -> None:
        self._images = {f: each for f, each in enumerate(images) if each.species != NO_PARTICLES}
        self.size, self._families = 0, list[Family]()
        self._means: list[tuple[Array, Array, Array]] = []
        self._tasks, self._places, self._shares = list[tuple[int, ...]](), np.zeros(0), np.zeros(0)
        self._compiled_forms: dict[np.dtype[np.generic], tuple[tuple[Array, ...], ...]] = {}

    def new_sums(self, count: int) -> Array:
        """Return their places."""
        self.size += count
        return np.arange(self.size - count, self.size)

    def operators(self, family: Family) -> slice:
        """Return their places among the means."""
        first = sum(len(each.sites) for each in self._families)
        self._families.append(family)
        return slice(first, first + len(family.sites))

    def add_means(self, family: Family, places: Array, shares: Array | float) -> None:
        own = self.operators(family)
        parts = np.broadcast_arrays(places, np.arange(own.start, own.stop), shares)
        self._means.append((parts[0], parts[1], parts[2]))

    def add_products(self, family: Family, places: Array, shares: Array) -> None:
        """Shares of shape (n, n); or (n,) for each operator with itself."""
        (count, size), first = family.sites.shape, self.operators(family).start
        is_diagonal = size == 1 and np.array_equal(family.sites[:, 0], np.arange(count))
        self._tasks.append((first, count, shares.ndim == 1, is_diagonal, len(self._places)))
        self._places = np.append(self._places, np.broadcast_to(places, shares.shape))
        self._shares = np.append(self._shares, shares)

    @functools.cached_property
    def _of_means(self) -> csr_array:
        empty = [(np.zeros(0, int),) * 3]
        places, operators, shares = map(np.concatenate, zip(*empty, *self._means, strict=True))
        count = sum(len(each.sites) for each in self._families)
        return csr_array((1.0 * shares, (places, operators)), (self.size, count))

    @functools.cached_property
    def _kind(self) -> np.dtype[np.generic]:
        is_complex = any(each.is_complex for each in self._families)
        return np.result_type(complex if is_complex else float, self._shares)

    def _compiled_form(self, kind: np.dtype[np.generic]) -> tuple[tuple[Array, ...], ...]:
        from .contraction import Entries, Flavours, Sums

        counts = [len(each.sites) for each in self._families]
        families = list(zip(self._families, np.cumsum([0, *counts]), strict=False))
        lists = [_entries(each, f, first) for f in self._images for each, first in families]
        owners, xs, ys, values = map(np.concatenate, zip(*lists, strict=True))
        sizes = np.reshape([len(each[0]) for each in lists], (-1, len(counts))) // counts
        # A last operator with no entries ends each flavour's row.
        sizes = np.pad(np.repeat(sizes, counts, axis=1), [(0, 0), (0, 1)])
        bounds = sizes.cumsum().reshape(sizes.shape) - sizes
        constants = np.repeat([each.constant for each in self._families], counts).astype(kind)
        entries = Entries(bounds, owners, xs, ys, values.astype(kind), constants)
        flavours = Flavours._make(map(np.array, zip(*self._images.values(), strict=True)))
        tasks = np.array(self._tasks, int).reshape(-1, 5)
        return (
            entries,
            flavours,
            Sums(tasks, self._places.astype(np.uintp), self._shares.astype(kind)),
        )

    def _contract(
        self, blocks: Sequence[Sequence[Array]], phases: Array, source: int, delays: int
    ) -> tuple[Array, Array]:
        """The blocks are the equal times, the columns and the rows of each species."""
        from .contraction import add_products, find_means

        kind = np.result_type(self._kind, *blocks[0])
        if kind not in self._compiled_forms:
            self._compiled_forms[kind] = self._compiled_form(kind)
        entries, flavours, wanted = self._compiled_forms[kind]
        greens = [tuple(each.astype(kind, copy=False) for each in own) for own in blocks]
        means, sums = find_means(entries, flavours, greens[0]), np.zeros((delays, self.size), kind)
        if self._tasks:
            turns = phases if kind.kind == "c" else phases.real.copy()
            add_products(entries, flavours, wanted, *(greens * 2)[-2:], means, turns, source, sums)
        return sums, means[0]

    def at_equal_times(self, greens: Sequence[Array], phases: Array) -> tuple[Array, Array]:
        """The sums, over these times with these phases; and all means at each time."""
        if not self._families:
            return np.zeros(self.size, complex), np.zeros((len(phases), 0))
        sums, means = self._contract([greens], phases, -1, 1)
        return sums[0] + self._of_means @ (phases @ means), means

    def in_time(self, greens: Propagators, delays: int) -> Array:
        """The sums of products, with the phase, for so many delays from the source."""
        names = ("equal_time", "column", "row")
        blocks = [[getattr(each, name) for each in greens.species] for name in names]
        phases = np.full(len(blocks[0][0]), greens.phase)
        return self._contract(blocks, phases, greens.source, delays)[0]
