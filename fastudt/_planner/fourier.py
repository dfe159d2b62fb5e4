"""Exponentials on two axes of a lattice, each split into its even and its odd part."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dense import expm
from .kronecker import STAGE_COST
from .structs import Form, integers, parts_of, rounded_layer

Array = NDArray[Any]

COMBINING_COST = 5.0
PARTNER_COST = 1.25


class Axis(NamedTuple):
    size: int
    stride: int

    def places(self, nx: int) -> Array:
        places: Array = np.arange(nx) // self.stride % self.size
        return places

    def moved(self, places: Array) -> Array:
        """Where each site goes if it takes this place on the axis."""
        sites: Array = np.arange(len(places)) + (places - self.places(len(places))) * self.stride
        return sites

    def act(self, factor: Array, matrix: Array) -> Array:
        """From the left."""
        result: Array = factor @ matrix.reshape(-1, self.size, self.stride * matrix.shape[1])
        return result.reshape(matrix.shape)


class Fourier(NamedTuple):
    """See _kernels/layers/kinds/fourier.pxi."""

    axes: NDArray[np.intc]
    corner_count: int
    corners: NDArray[np.intc]
    width: int
    partners: NDArray[np.intc]
    weights: Array
    weight_parts: int


class Option(NamedTuple):
    cost: float
    build: Callable[[], Form]


def _from_parities(size: int) -> Array:
    """A place holds the even part, and its mirror image the odd one."""
    sides = np.sign(size - 1 - 2 * np.arange(size))
    to_sites: Array = np.diag(sides) + np.eye(size)[::-1]
    return to_sites


def _halves(factor: Array, starts_in_sites: bool, ends_in_sites: bool) -> list[Array]:
    """The two blocks that do its work after the kernel's S, or before its S^T."""
    to_sites, even = _from_parities(len(factor)), (len(factor) + 1) // 2
    if starts_in_sites:
        factor = factor @ to_sites / 2
    if ends_in_sites:
        factor = to_sites @ factor / abs(to_sites).sum(axis=1, keepdims=True)
    return [factor[:even, :even].ravel(), factor[even:, even:].ravel()]


def _corners(nx: int, axes: tuple[Axis, Axis]) -> NDArray[np.intc]:
    first, second = (axis.moved(axis.size - 1 - axis.places(nx)) for axis in axes)
    sites = np.arange(nx)
    corners = np.column_stack([sites, second, first, first[second]])
    # A site that is its own image has no odd part.
    flat_first, flat_second = first == sites, second == sites
    missing = np.column_stack([sites < 0, flat_second, flat_first, flat_first | flat_second])
    table = np.hstack([corners, np.where(missing, nx, corners)])
    return table[(sites <= first) & (sites <= second)].astype(np.intc)


def _assemble(
    axes: tuple[Axis, Axis], blocks: list[list[Array]], partners: Array, weights: Array, cost: float
) -> Form:
    (nx, width), factors = (
        partners.shape,
        np.concatenate([half for pair in blocks for half in pair]),
    )
    corners, mixing = _corners(nx, axes), (width, integers(partners), weights, parts_of(weights))
    layer = rounded_layer(
        "fourier", [Fourier(integers(axes), len(corners), corners, *mixing)], factors
    )
    return Form(layer, cost, 2 * (nx + 1), mixes_rows=width > 0)


def _stages_cost(axes: tuple[Axis, Axis]) -> float:
    return sum(STAGE_COST + axis.size / 2 for axis in axes)


def of_kronecker(terms: list[Array]) -> Option | None:
    """For a sum of two real terms that read the same backwards."""
    if len(terms) != 2 or not all(
        np.isrealobj(term) and np.array_equal(term, term[::-1, ::-1]) for term in terms
    ):
        return None
    axes = (Axis(len(terms[0]), len(terms[1])), Axis(len(terms[1]), 1))
    cost, nothing = COMBINING_COST + _stages_cost(axes), np.empty((axes[0].size * axes[1].size, 0))

    def build() -> Form:
        blocks = [_halves(expm(term), True, True) for term in terms]
        return _assemble(axes, blocks, nothing, nothing, cost)

    return Option(cost, build)


def _periodic_axes(exponent: Array) -> list[Axis]:
    """Those along which a step leaves the exponent as it is."""
    nx, axes = len(exponent), []
    divisors = [number for number in range(1, nx + 1) if nx % number == 0]
    for axis in itertools.starmap(Axis, itertools.product(divisors[1:], divisors)):
        if nx % (axis.size * axis.stride) == 0:
            step = axis.moved((axis.places(nx) + 1) % axis.size)
            if np.array_equal(exponent[step[0], step], exponent[0]) and np.array_equal(
                exponent[np.ix_(step, step)], exponent
            ):
                axes.append(axis)
    return axes


def _real_modes(size: int) -> tuple[Array, Array]:
    """Orthonormal rows, first the even and then the odd ones, and their wave numbers."""
    even = (size + 1) // 2
    numbers = np.r_[:even, 1 : size - even + 1]
    # In quarters of 1 / size of a turn, reduced exactly, since every slice shares this rounding.
    angles = 2 * np.outer(numbers, 2 * np.arange(size) + 1)
    angles[:even] += size
    angles = size - abs((angles + size) % (4 * size) - 2 * size)
    norms = np.sqrt(np.where(2 * numbers % size == 0, 1, 2) / np.longdouble(size))
    modes = norms[:, None] * np.sin(angles * np.arccos(np.longdouble(0)) / size)
    return modes.astype(float), numbers


def _in_modes(exponent: Array, axes: tuple[Axis, Axis], cost: float) -> Form:
    nx, labels, there, back = len(exponent), np.zeros(len(exponent), int), [], []
    for axis in axes:
        modes, numbers = _real_modes(axis.size)
        exponent = axis.act(modes, axis.act(modes, exponent).T).T
        labels = labels * axis.size + numbers[axis.places(nx)]
        there.append(_halves(modes, True, False))
        back.append(_halves(modes.T, False, True))
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    width = max(map(len, groups))
    # Small groups are filled up with a level that does not widen the spectrum.
    blocks = np.tile(exponent[0, 0] * np.eye(width), (len(groups), 1, 1))
    for block, group in zip(blocks, groups, strict=True):
        block[: len(group), : len(group)] = exponent[np.ix_(group, group)]
    partners, weights = np.zeros((nx, width), int), np.zeros((nx, width), exponent.dtype)
    for block, group in zip(expm(blocks), groups, strict=True):
        partners[group] = np.resize(group, width)
        weights[group] = block[: len(group)]
    return _assemble(axes, there + back, partners, weights, cost)


def of_periodic(exponent: Array) -> Option | None:
    """For a lattice that is periodic along one or two axes, in the given order of sites."""
    nx, parts = len(exponent), 2 if np.iscomplexobj(exponent) else 1

    def cost_of(axes: tuple[Axis, Axis]) -> float:
        width = np.prod([(2 if axis.size > 2 else 1) / axis.size for axis in axes]) * nx
        mixing = STAGE_COST + PARTNER_COST * parts * float(width)
        return COMBINING_COST + 2 * _stages_cost(axes) + mixing

    found = _periodic_axes(exponent)
    pairs = [
        (outer, inner)
        for outer, inner in itertools.product(found, [*found, Axis(1, 1)])
        if outer.stride % (inner.size * inner.stride) == 0
    ]
    if not pairs:
        return None
    axes = min(pairs, key=cost_of)
    return Option(cost_of(axes), lambda: _in_modes(exponent, axes, cost_of(axes)))


def cheapest(exponent: Array, terms: list[Array]) -> Option | None:
    """`terms` are those of the exponent as a Kronecker sum."""
    options = filter(None, [of_kronecker(terms), of_periodic(exponent)])
    return min(options, key=lambda option: option.cost, default=None)
