"""Layers as products of stages, each of which multiplies lines of sites by small matrices."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._checks import Array
from .structs import Form, Layer, Option, integers

# The orders and sizes that the kernel keeps in registers, if they are real.
UNROLLED = {1: {*range(2, 9), 10, 12, 16}, 2: {*range(2, 9)}, 4: {2, 3, 4}}
PASS_COST = 2.5
SCRATCH_COST = 7.5  # of the two passes that take a line to its products and back
BUTTERFLY_COST = 0.5


class Stage(NamedTuple):
    """See _kernels/layers/kinds/stages.pxi."""

    lines: int
    size: int
    order: int
    splits: bool
    joins: bool
    parts: int
    first: int
    stride: int
    rows: Array
    sizes: Array | None
    places: Array | None


class Lines(NamedTuple):
    """The shape of a stage. `sites` has a row for each line, and `orbits` places in such a row."""

    sites: Array
    orbits: Array
    parts: int = 1
    splits: bool = True
    joins: bool = True

    @classmethod
    def plain(cls, sites: Array, parts: int) -> "Lines":
        return cls(sites, np.arange(sites.shape[1])[:, None], parts)

    def join(self) -> Array:
        """S^T, of shape (length, size, order). It is zero for a parity that an orbit lacks."""
        size, order = self.orbits.shape
        result = np.zeros((self.sites.shape[1], size, order))
        np.add.at(result, (self.orbits, np.arange(size)[:, None]), scipy.linalg.hadamard(order))
        return np.asarray(np.sign(result))

    @property
    def is_unrolled(self) -> bool:
        size, order = self.orbits.shape
        return self.parts == 1 and size in UNROLLED.get(order, ())

    def cost(self, nx: int) -> float:
        size, order = self.orbits.shape
        moving = BUTTERFLY_COST * (self.splits + self.joins) * np.log2(order)
        if self.is_unrolled:
            per_line = size * order * (size + PASS_COST + moving)
        else:
            products = self.parts * (self.join().any(axis=0).sum(axis=0) ** 2).sum()
            per_line = products + size * order * (SCRATCH_COST + 2 * moving)
        return float(per_line * len(self.sites) / nx)

    def blocks(self, matrices: Array) -> Array:
        """Of shape (lines, order, size, size), for the matrix of all lines or of each.

        On a side with no S, parity p of orbit i lies in the place orbits[i, p].
        """
        join, order = self.join(), self.orbits.shape[1]
        length, flat = len(join), join.reshape(len(join), -1)
        plain = (np.eye(length)[:, self.orbits] * join.any(axis=0)).reshape(length, -1)
        left = flat / np.maximum(abs(flat).sum(axis=0), 1) if self.joins else plain
        whole = left.T @ matrices @ (flat / order if self.splits else plain)
        return np.asarray(np.einsum("lipjp->lpij", whole.reshape(-1, *self.orbits.shape * 2)))


def _pack(lines: Lines, matrices: Array, first: int, places: Array) -> tuple[Stage, Array]:
    (size, order), blocks = lines.orbits.shape, lines.blocks(matrices)
    sizes = slots = None
    if lines.is_unrolled:
        numbers = blocks.transpose(0, 2, 1, 3).reshape(len(blocks), -1)
    else:
        exists: Array = np.any(lines.join(), axis=0).T
        numbers = blocks[:, exists[:, :, None] & exists[:, None]]
        sizes = integers(exists.sum(axis=1))
        slots = integers(np.where(exists, exists.cumsum().reshape(order, size) - 1, exists.size).T)
    numbers = np.ascontiguousarray(numbers, complex if lines.parts == 2 else float).view(float)
    stride = numbers.shape[1] if len(numbers) > 1 else 0
    rows = integers(places[lines.sites[:, lines.orbits]])
    shape = len(rows), size, order, lines.splits, lines.joins
    return Stage(*shape, lines.parts, first, stride, rows, sizes, slots), numbers.ravel()


def option(kind: str, shapes: Sequence[Lines], find_matrices: Callable[[], list[Array]]) -> Option:
    """`find_matrices` gives those of each stage, which is dearer than to count their cost."""
    nx = int(shapes[0].sites.max()) + 1
    cost = sum(lines.cost(nx) for lines in shapes)

    def build(places: Array) -> Form:
        stages, numbers = list[Stage](), np.zeros(0)
        for lines, matrices in zip(shapes, find_matrices(), strict=True):
            stage, more = _pack(lines, matrices, len(numbers), places)
            stages, numbers = [*stages, stage], np.r_[numbers, more]
        layer = Layer(kind, [(len(stages), stages)], numbers, rounded=len(numbers))
        scratch = max(2 * (each.size * each.order + 1) for each in stages)
        return Form(layer, cost, scratch, mixes_rows=kind == "fourier")

    return Option(kind, cost, build)
