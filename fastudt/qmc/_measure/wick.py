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
        self._products: list[tuple[tuple[int, ...], Array, Array]] = []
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
        task = (first, count, shares.ndim == 1, is_diagonal)
        self._products.append((task, np.broadcast_to(places, shares.shape).ravel(), shares.ravel()))

    @functools.cached_property
    def _of_means(self) -> csr_array:
        empty = [(np.zeros(0, int),) * 3]
        places, operators, shares = map(np.concatenate, zip(*empty, *self._means, strict=True))
        count = sum(len(each.sites) for each in self._families)
        return csr_array((1.0 * shares, (places, operators)), (self.size, count))

    @functools.cached_property
    def _kind(self) -> np.dtype[np.generic]:
        is_complex = any(each.is_complex for each in self._families)
        shares = [each[2] for each in (*self._means, *self._products)]
        return np.result_type(complex if is_complex else float, *shares)

    def _compiled_form(self, kind: np.dtype[np.generic]) -> tuple[tuple[Array, ...], ...]:
        from .contraction import Entries, Flavours, Sums

        firsts = np.cumsum([0, *(len(each.sites) for each in self._families)])
        lists, bounds = list[list[Array]](), []
        for flavour in self._images:
            own = [
                _entries(each, flavour, at)
                for each, at in zip(self._families, firsts, strict=False)
            ]
            owners = np.concatenate([each[0] for each in own])
            bounds.append(
                sum([len(each[0]) for each in lists])
                + owners.searchsorted(np.arange(firsts[-1] + 1))
            )
            lists += own
        *indices, values = map(np.concatenate, zip(*lists, strict=True))
        constants = np.repeat([each.constant for each in self._families], np.diff(firsts))
        entries = Entries._make(
            [np.array(bounds), *indices, values.astype(kind), constants.astype(kind)]
        )
        flavours = Flavours._make(map(np.array, zip(*self._images.values(), strict=True)))
        starts = np.cumsum([0, *(len(each[1]) for each in self._products)])
        tasks = [(*each[0], start) for each, start in zip(self._products, starts, strict=False)]
        places, shares = (
            np.concatenate([[], *(each[k] for each in self._products)]) for k in (1, 2)
        )
        sums = Sums(
            np.array(tasks, int).reshape(-1, 5), places.astype(np.uintp), shares.astype(kind)
        )
        return entries, flavours, sums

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
        if self._products:
            turns = phases if kind.kind == "c" else phases.real.copy()
            add_products(entries, flavours, wanted, *(greens * 2)[-2:], means, turns, source, sums)
        return sums, means[0]

    def at_equal_times(self, greens: Sequence[Array], phases: Array) -> tuple[Array, Array]:
        """The sums, over these times with these phases; and all means at each time."""
        if not self._families:
            return np.zeros(self.size, complex), np.zeros((len(phases), 0))
        sums, means = self._contract([greens], phases, -1, 1)
        return sums[0] + self._of_means @ (phases @ means), means

    def in_time(self, greens: Propagators, phase: complex, delays: int) -> Array:
        """The sums of products, with the phase, for so many delays from the source."""
        names = ("equal_time", "column", "row")
        blocks = [[getattr(each, name) for each in greens.species] for name in names]
        phases = np.full(len(blocks[0][0]), phase)
        return self._contract(blocks, phases, greens.source, delays)[0]
