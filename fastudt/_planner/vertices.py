"""Small matrices on disjoint sets of sites, as in one family of a checkerboard."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from .._checks import Array
from .dense import expm
from .structs import Form, Option, integers, parts_of, rounded_layer

PASS_COST = 2.0
LARGE_VERTEX_COST = 4.0  # for each entry of a row: only pairs stay in registers


class Vertices(NamedTuple):
    """See _kernels/layers/kinds/vertices.pxi."""

    vertex_count: int
    sizes: Array
    rows: Array


def layout(groups: list[Array], nx: int) -> Vertices:
    rows = np.concatenate([np.zeros(0, int), *groups])
    rest = np.setdiff1d(np.arange(nx), rows)
    return Vertices(len(groups), integers([len(g) for g in groups]), integers(np.r_[rows, rest]))


def cost_of(groups: list[Array], nx: int, parts: int) -> float:
    entries = sum(
        len(group) ** 2 * (LARGE_VERTEX_COST if len(group) > 2 else 1) for group in groups
    )
    return PASS_COST + parts * entries / nx


def groups_in(exponent: Array) -> list[Array]:
    """The sets of sites that it connects, less the sites on which it is zero."""
    labels = csgraph.connected_components(csr_matrix(exponent != 0), directed=False)[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [group for group in groups if exponent[group[0]].any()]


def option(exponent: Array) -> Option:
    groups, nx = groups_in(exponent), len(exponent)
    cost = cost_of(groups, nx, parts_of(exponent))

    def build(places: Array) -> Form:
        blocks = [expm(exponent[np.ix_(group, group)]).ravel() for group in groups]
        numbers = np.concatenate([np.zeros(0, exponent.dtype), *blocks])
        layer = rounded_layer("vertices", [layout([places[g] for g in groups], nx)], numbers)
        return Form(layer, cost, max(map(len, groups), default=1))

    return Option("vertices", cost, build)
