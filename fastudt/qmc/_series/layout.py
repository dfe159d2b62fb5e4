"""How one measurement is packed into a vector."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from ..._checks import Array
from .partitions import Partition

# A group may have this number, as the last of its values and of its monitors. Its true mean is
# zero, so whatever follows it in a result is noise, and can be taken out.
CONTROL = "control"


class Layout:
    """Where each array lies in a vector. One of pairs of sites has a number for each class.

    A complex number takes two places.
    """

    def __init__(
        self, shapes: dict[str, tuple[int, ...]], scheme: Mapping[str, Partition] | None = None
    ) -> None:
        self.shapes, self.places, self.size = shapes, {}, 1
        self.scheme = {name: each for name, each in (scheme or {}).items() if name in shapes}
        for name, shape in shapes.items():
            length = math.prod(shape)
            if partition := self.partition(name):
                length = math.prod(shape[:-2]) * partition.class_count * (1 + partition.is_complex)
            self.places[name] = slice(self.size, self.size + length)
            self.size += length

    @property
    def numbers(self) -> list[str]:
        return [name for name, shape in self.shapes.items() if not shape]

    @property
    def controls(self) -> tuple[str, ...]:
        return (CONTROL,) * (CONTROL in self.shapes)

    def of_sites(self, name: str, values: Array) -> Array:
        """Along the last axis, their means over the sites that this array's classes relate."""
        if values.ndim > 1:
            return np.array([self.of_sites(name, row) for row in values])
        labels = self.scheme[name].labels.diagonal()
        return np.asarray(np.bincount(labels, values)[labels] / np.bincount(labels)[labels])

    def partition(self, name: str) -> Partition | None:
        return self.scheme.get(name)

    @functools.cached_property
    def reductions(self) -> dict[str, tuple[Array, Array]]:
        """The labels and the shares of the pairs, as kernels take them."""
        found = ((name, self.partition(name)) for name in self.shapes)
        return {
            name: (each.labels.astype(np.uint32), each.shares()) for name, each in found if each
        }

    def pack(self, phase: float, arrays: dict[str, Array]) -> Array:
        """An array of pairs comes whole, or else by classes already."""
        from .accumulate import add_by_class

        vector = np.zeros(self.size)
        vector[0] = phase
        for name in self.places.keys() - {CONTROL}:
            array, target = arrays[name], vector[self.places[name]]
            if name in self.reductions:
                labels, shares = self.reductions[name]
                target = target.view(shares.dtype)
                array = array if shares.dtype.kind == "c" else array.real
                if len(self.shapes[name]) == 2:
                    add_by_class(np.ascontiguousarray(array), labels, shares, target)
                    continue
            target[:] = array.ravel()
        return vector

    def stored(self, vectors: Array, name: str) -> Array:
        """With the classes in the place of the last two axes, if it has classes."""
        entries, shape = vectors[:, self.places[name]], self.shapes[name]
        if partition := self.partition(name):
            entries = (
                np.ascontiguousarray(entries).view(complex) if partition.is_complex else entries
            )
            shape = (*shape[:-2], partition.class_count)
        return entries.reshape(len(vectors), *shape)

    def unpack(self, vectors: Array, name: str) -> Array:
        entries, partition = self.stored(vectors, name), self.partition(name)
        return (
            np.asarray(entries[..., partition.labels] * partition.phases) if partition else entries
        )
