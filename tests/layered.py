"""Slices in layers, with the dense matrices that they stand for."""

import numpy as np
from samples import hermitian, normal
from scipy.linalg import expm

from fastudt import FermionMatrix, layers
from fastudt.hubbard import lattices

HOP = np.array([[0.0, 1], [1, 0]])


class Layered:
    """A layer is an exponent, or (sites, operators, couplings), or the couplings of a diagonal."""

    def __init__(self, nx, *parts):
        self.nx, self.layers, self.terms = nx, [], []
        for part in parts:
            if isinstance(part, tuple):
                sites, operators, couplings = part
                picks = np.eye(nx)[np.array(sites)]
                generators = np.reshape(couplings, (-1, 1, 1)) * (
                    picks.swapaxes(1, 2) @ operators @ picks
                )
                self._add(layers.Vertices(*part), 0, generators)
            elif np.ndim(part) == 2:
                self._add(layers.Exponential(part), part, np.zeros((0, nx, nx)))
            else:
                self._add(layers.Diagonal(part), 0, [np.diag(row) for row in np.eye(nx) * part])
        self.counts = [len(generators) for _, generators in self.terms]

    def _add(self, layer, exponent, generators):
        self.layers.append(layer)
        self.terms.append((exponent, np.array(generators)))

    def matrix(self, nt, **options):
        return FermionMatrix.from_layers(self.layers, self.nx, nt, **{"threads": 1} | options)

    def factors(self, row):
        fields = np.split(row, np.cumsum(self.counts))
        return [expm(h + np.tensordot(f, g, 1)) for (h, g), f in zip(self.terms, fields)]  # noqa: B905

    def slices(self, phi):
        eye = np.eye(self.nx)
        return np.array([np.linalg.multi_dot([eye, *self.factors(row)[::-1]]) for row in phi])

    def forces(self, row, equal_time):
        density, forces = np.eye(self.nx) - equal_time, []
        for factor, (_, generators) in zip(self.factors(row), self.terms, strict=True):
            forces += [np.trace(each @ density) for each in generators]
            density = factor @ density @ np.linalg.inv(factor)
        return np.array(forces)


def bonds_of_ring(nx):
    return [[(x, (x + 1) % nx) for x in range(first, nx, 2)] for first in (0, 1)]


def on_bonds(nx, bonds):
    h = np.zeros((nx, nx))
    h[*np.transpose(bonds)] = 1
    return h + h.T


def example(name):
    """Between them they have every kind, in every place and order."""
    rng, ring = np.random.default_rng(0), 0.1 * lattices.chain(10).kappa
    families = [(bonds, HOP, 1.0) for bonds in bonds_of_ring(10)]
    order = rng.permutation(26)
    triples = np.array([hermitian(rng, 3, True) for _ in range(2)])
    parts = {
        "symmetric": (16, (half := 0.05 * lattices.square(4).kappa + 0.02 * np.eye(16)), 1.0, half),
        "checkerboard": (
            10,
            1j,
            *(0.1 * on_bonds(10, b) for b in bonds_of_ring(10)),
            np.eye(10) / 9,
        ),
        "bond fields": (10, *families, ring),
        "first bonds": (10, ([(7, 2), (3, 4)], hermitian(rng, 2), [1, -0.5]), ring),
        "shuffled": (
            26,
            (bonds_of_ring(26)[0], HOP, 1.0),
            0.1 * lattices.chain(26).kappa[np.ix_(order, order)],
            normal(rng, 26),
            0.1 * on_bonds(26, bonds_of_ring(26)[1][:9]),
        ),
        "complex": (
            7,
            0.1 * hermitian(rng, 7, True),
            ([(6, 0, 3), (1, 5, 2)], triples, [0.5 + 0.4j, 1j]),
            np.exp(1j * np.arange(7)),
            ([[4], [1]], [[2.0]], 0.5),
        ),
        "nearly full": (10, families[0], 1.0, ring + 0.9 * np.eye(10)),
        "fields alone": (10, *families, 0.5),
        "no field": (10, ring, 0.1 * hermitian(rng, 10)),
    }
    return Layered(*parts[name])


EXAMPLES = ["symmetric", "checkerboard", "bond fields", "first bonds", "shuffled", "complex"]
EXAMPLES += ["nearly full", "fields alone", "no field"]
