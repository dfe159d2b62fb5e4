"""Moves by the symmetries of a model, which lead from one ordered state straight to another."""

import numpy as np

from ..._checks import Array
from .._weight.symmetries import permutations_of
from .._weight.weight import Weight

WORD = 8  # the generators in a move, for each that there is


class SymmetryMoves:
    """Each renumbers the sites, and may turn the fields of some terms over.

    The order of the layers, or a trial state, can break a symmetry slightly. So a move is only a
    proposal, which is as likely as its inverse.
    """

    def __init__(self, weight: Weight) -> None:
        fields, terms = weight.fields, weight.hamiltonian._terms
        starts = [place.start for place in fields.places]
        self._orders = [
            np.concatenate([start + order for start, order in zip(starts, each, strict=True)])
            for each in permutations_of(weight.hamiltonian, [term.family for term in terms])
        ]
        owners = np.repeat(np.arange(len(terms)), [len(term.family.sites) for term in terms])
        turned = np.unique([owners >= 0, *(owners == each for each in range(len(terms)))], axis=0)
        phi = fields.field_of(np.random.RandomState(0).standard_normal((weight.nt, len(owners))))
        plain = weight.modulus_or_nothing(phi)
        self.signs = [
            signs
            for signs in np.where(turned, -1, 1)
            if abs(weight.modulus_or_nothing(signs * phi) - plain) < 1e-3
        ]

    def __bool__(self) -> bool:
        return bool(self._orders or self.signs)

    def propose(self, phi: Array, rng: np.random.Generator) -> Array:
        order, count = np.arange(phi.shape[1]), len(self._orders)
        for index in rng.integers(count + 1, size=WORD * count):
            order = order[self._orders[index - 1]] if index else order
        signs = np.prod([each for each in self.signs if rng.random() < 0.5], axis=0)
        return np.ascontiguousarray(
            signs * phi[:, order if rng.random() < 0.5 else order.argsort()]
        )
