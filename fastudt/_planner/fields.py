"""Layers that depend on the field: generators on disjoint sets of sites."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from . import vertices
from .structs import Couplings, Form, Layer, integers

DIAGONAL_COST = 2.0


class Fields(NamedTuple):
    """Field v has the generator sum_j eigenvalues[v, j] projectors[v, j] on the sites[v]."""

    sites: Array
    eigenvalues: Array
    projectors: Array

    @classmethod
    def of(cls, sites: Array, operators: Array, couplings: Array) -> "Fields":
        """The operators are Hermitian, of shape (n, k, k), and the couplings of shape (n,)."""
        levels, modes = np.linalg.eigh(operators)
        projectors = np.einsum("vxj,vyj->vjxy", modes, modes.conj())
        is_real = sites.shape[1] == 1 or not projectors.imag.any()
        return cls(sites, couplings[:, None] * levels, projectors.real if is_real else projectors)

    @classmethod
    def on_each_site(cls, couplings: Array) -> "Fields":
        nx = len(couplings)
        return cls(np.arange(nx)[:, None], couplings[:, None], np.ones((nx, 1, 1, 1)))

    def inverse_transpose(self) -> "Fields":
        return Fields(self.sites, -self.eigenvalues, self.projectors.conj())

    def form(self, first: int, places: Array) -> Form:
        """`places` has the row of each site, and `first` is the index of its first field."""
        (count, size), rows = self.sites.shape, places[self.sites]
        generators = np.einsum("vj,vjxy->vxy", self.eigenvalues, self.projectors)
        # What rounding has left of a zero would cost a product in every force.
        generators[abs(generators) < 4e-16 * abs(self.eigenvalues).max(axis=1)[:, None, None]] = 0
        couplings = Couplings(
            first,
            count,
            size,
            integers(self.sites),
            None if np.array_equal(rows.ravel(), np.arange(rows.size)) else integers(rows),
            np.ascontiguousarray(generators, complex),
            np.ascontiguousarray(self.eigenvalues, complex),
            np.ascontiguousarray(self.projectors, complex) if size > 1 else None,
        )
        if size == 1:
            return Form(Layer("diagonal", [], couplings=couplings), DIAGONAL_COST, 0)
        layer = Layer("vertices", [vertices.layout(list(rows), len(places))], couplings=couplings)
        return Form(layer, vertices.cost_of(list(rows), len(places), 1), size)
