"""An exponential that some swaps of sites leave alone, as one block for each parity under them."""

from collections.abc import Callable

import numpy as np

from .._checks import Array
from . import stages
from .stages import Lines
from .structs import Option, parts_of
from .symmetry import Graph, orbits_of

LARGEST_ORDER = 16


def cheapest_lines(sites: Array, graph: Graph) -> Lines:
    """For lines of sites that each have the graph's matrix."""
    plain = Lines.plain(sites, parts_of(graph.matrix))
    split = [plain._replace(orbits=orbits_of(g)) for g in graph.swap_groups(LARGEST_ORDER)]
    return min([plain, *split], key=lambda lines: lines.cost(sites.size))


def options(graph: Graph, exponential: Callable[[], Array]) -> list[Option]:
    lines = cheapest_lines(np.arange(len(graph.matrix))[None], graph)
    if lines.orbits.shape[1] == 1:
        return []
    return [stages.option("parity", [lines], lambda: [exponential()])]
