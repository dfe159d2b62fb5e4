"""An exponential on a periodic lattice, where it mixes only the few modes of one wavelength."""

import numpy as np

from .._checks import Array
from . import stages
from .dense import expm
from .kronecker import lines_along
from .stages import Lines
from .structs import Option, parts_of
from .symmetry import Graph, orbits_of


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


def _transform(sites: Array) -> tuple[Lines, Array, Array]:
    """Along these lines: its shape, and the mode and the wave number in each place.

    The modes have a parity under reflection, and under half a turn.
    """
    size = sites.shape[1]
    places, (modes, numbers) = np.arange(size), _real_modes(size)
    group = np.array([places, places[::-1]])
    if size % 4 == 0 and size > 4:
        group = np.r_[group, (group + size // 2) % size]
    lines = Lines(sites, orbits_of(group), joins=False)
    parities = abs(np.tensordot(modes, lines.join(), 1)).sum(axis=1).argmax(axis=1)
    slots = lines.orbits.T[lines.join().any(axis=0).T]
    order = np.argsort(parities, kind="stable")[np.argsort(slots)]
    return lines, modes[order], numbers[order]


def options(graph: Graph) -> list[Option]:
    exponent, cells = graph.matrix, graph.cells()
    there = [_transform(lines_along(cells, axis)) for axis in (0, 1) if cells.shape[axis] > 1]
    if not there:
        return []
    waves = np.zeros(len(exponent), int)
    for lines, _, numbers in there:
        waves[lines.sites] = waves[lines.sites] * len(numbers) + numbers
    groups = [np.flatnonzero(waves == wave) for wave in np.unique(waves)]
    width = max(map(len, groups))

    def find_matrices() -> list[Array]:
        in_modes = exponent.copy()
        for lines, modes, _ in there:
            for view in (in_modes, in_modes.T):
                view[lines.sites] = modes @ view[lines.sites]
        # Small groups are filled up with a level that does not widen the spectrum.
        blocks = np.tile(in_modes[0, 0].real * np.eye(width), (len(groups), 1, 1))
        blocks = blocks.astype(exponent.dtype)
        for block, group in zip(blocks, groups, strict=True):
            block[: len(group), : len(group)] = in_modes[np.ix_(group, group)]
        transforms = [modes for _, modes, _ in there]
        return [*transforms, expm(blocks), *(modes.T for modes in transforms)]

    forward = [lines for lines, _, _ in there]
    mixing = Lines.plain(np.array([np.resize(g, width) for g in groups]), parts_of(exponent))
    back = [lines._replace(splits=False, joins=True) for lines in forward]
    return [stages.option("fourier", [*forward, mixing, *back], find_matrices)]
