"""From the terms to the kernels' layers. A slice is its fields' layers, and then the hopping.

All operators on one site share the first layer, which is diagonal. Those on several sites go into
layers of vertices, as many as their overlaps need.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._checks import Array
from ...layers import Diagonal, Exponential, Vertices
from .._operators import Family, Term

Indices: TypeAlias = slice | Array


def disjoint_groups(rows: Iterable[Iterable[int]]) -> list[Array]:
    """The indices of the rows, in groups within which no two rows have an entry in common."""
    groups: list[tuple[list[int], set[int]]] = []
    for index, row in enumerate(map(set, rows)):
        if (group := next((each for each in groups if not each[1] & row), None)) is None:
            groups.append(group := ([], set()))
        group[0].append(index)
        group[1].update(row)
    return [np.array(members) for members, _ in groups]


def quickest(indices: Array) -> Indices:
    """A slice, if one picks the same."""
    step = int(indices[1] - indices[0]) if len(indices) > 1 else 1
    is_even = step > 0 and (np.diff(indices) == step).all()
    return slice(int(indices[0]), int(indices[-1]) + 1, step) if is_even else indices


class Slices:
    """For a flavour f, column i adds amplitudes[f, i] psi[t, i] to the kernels' field slots[i]."""

    def __init__(self, terms: Sequence[Term], nx: int) -> None:
        self._nx, self._vertices = nx, list[Family]()
        self._has_diagonal = any(term.family.sites.shape[1] == 1 for term in terms)
        self.count, slots, amplitudes = nx * self._has_diagonal, [], []
        for family in (term.family for term in terms):
            own, is_on_site = family.sites[:, 0].copy(), family.sites.shape[1] == 1
            for rows in [] if is_on_site else disjoint_groups(family.sites.tolist()):
                self._vertices.append(family._replace(sites=family.sites[rows]))
                own[rows], self.count = self.count + np.arange(len(rows)), self.count + len(rows)
            sizes = family.matrices[:, 0].real if is_on_site else np.ones((len(family.matrices), 1))
            slots.append(own)
            amplitudes.append(sizes * np.ones(len(own)))
        self.slots, self.amplitudes = np.concatenate(slots), np.hstack(amplitudes)
        self.layer_count = self._has_diagonal + len(self._vertices)
        groups = disjoint_groups(self.slots[:, None].tolist())
        self._rounds = [(quickest(each), quickest(self.slots[each])) for each in groups]

    def kernel_fields(self, psi: Array, amplitudes: Array) -> Array:
        """Of shape (flavours, times, count), for some rows of the amplitudes."""
        fields = np.zeros((len(amplitudes), len(psi), self.count), psi.dtype)
        for columns, slots in self._rounds:
            fields[:, :, slots] += amplitudes[:, None, columns] * psi[:, columns]
        return fields

    def first_layer(self) -> tuple[Array, Array, Array]:
        """Its columns, their sites, and each flavour's matrix, which the amplitudes multiply."""
        if self._has_diagonal:
            columns = np.flatnonzero(self.slots < self._nx)
            return columns, self.slots[columns, None], np.ones((len(self.amplitudes), 1, 1))
        first = self._vertices[0]
        return np.flatnonzero(self.slots < len(first.sites)), first.sites, first.matrices

    def layers(self, flavour: int, hopping: Array) -> list[Any]:
        vertices = (Vertices(each.sites, each.matrices[flavour]) for each in self._vertices)
        return [*[Diagonal()] * self._has_diagonal, *vertices, Exponential(hopping)]

    def exponents(self, psi: Array) -> Array:
        """Of the fields' layers at one time, of shape (flavours, layers, nx, nx)."""
        fields, first = self.kernel_fields(psi[None], self.amplitudes)[:, 0], self._nx
        found = [fields[:, :first, None] * np.eye(first)] if self._has_diagonal else []
        ends = np.cumsum([first * len(found), *(len(each.sites) for each in self._vertices)])
        for family, (start, end) in zip(self._vertices, itertools.pairwise(ends), strict=True):
            found.append(family.summed(fields[0, start:end], self._nx))
        return np.stack(found, axis=1)
