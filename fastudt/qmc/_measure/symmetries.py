"""The symmetries of a Hamiltonian, as the classes of pairs that they give a family of operators."""

import numpy as np

from ..._checks import Array
from ..._lattices.automorphisms import EXACT, Symmetry, generators
from .._hamiltonian import Hamiltonian
from .._operators import Family, Term
from .._series.partitions import Partition, by_symmetry


def _keys(family: Family, symmetry: Symmetry) -> list[bytes]:
    """For the image of each operator. They are equal if the operators are."""
    sites, phases = symmetry.sites[family.sites], symmetry.phases[family.sites].astype(complex)
    blocks = family.matrices / family.size * (phases[:, :, None] * phases[:, None].conj())[:, None]
    return [
        row[order].tobytes() + (block[:, order[:, None], order].round(9) + 0j).tobytes()
        for row, order, block in zip(sites, np.argsort(sites), blocks, strict=True)
    ]


def _permutation(family: Family, symmetry: Symmetry) -> Array | None:
    """Of the operators, if the symmetry takes them into each other."""
    nx = len(symmetry.sites)
    places = {key: i for i, key in enumerate(_keys(family, Symmetry(np.arange(nx), np.ones(nx))))}
    images = np.array([places.get(key, -1) for key in _keys(family, symmetry)])
    return images if np.array_equal(np.sort(images), np.arange(len(images))) else None


def _keeps(symmetry: Symmetry, term: Term) -> bool:
    images = _permutation(term.family, symmetry)
    if images is None or term.strength is None:
        return images is not None
    moved = term.strength[np.ix_(*[images] * term.strength.ndim)]
    return bool(abs(moved - term.strength).max() <= EXACT * abs(term.strength).max())


def _guide(kappa: Array, families: list[Family]) -> Array:
    """One matrix that has all their common symmetries, and not many more.

    It joins the sites of each operator, where that cannot spoil a gauge of kappa.
    """
    guide, is_free = kappa, (kappa == 0) & np.isrealobj(kappa) | np.eye(len(kappa), dtype=bool)
    for index, family in enumerate(families):
        joined = np.zeros(kappa.shape)
        np.add.at(joined, (family.sites[:, :, None], family.sites[:, None]), 1)
        guide = guide + is_free * joined / joined.max() * (abs(kappa).max() or 1) / (np.pi + index)
    return guide


def classes_of(hamiltonian: Hamiltonian, family: Family, is_complex: bool) -> Partition:
    """Under the renumberings of the sites that keep the Hamiltonian, and the family as a whole."""
    kappas, terms = hamiltonian._kappa, [*hamiltonian._terms, Term(family, None)]

    def is_wanted(symmetry: Symmetry) -> bool:
        return all(map(symmetry.keeps, kappas)) and all(_keeps(symmetry, term) for term in terms)

    found = generators(_guide(kappas[0], [term.family for term in terms]), is_wanted)
    ones = np.ones(len(family.sites))
    moved = [Symmetry(np.asarray(_permutation(family, each)), ones) for each in found]
    return by_symmetry(len(ones), moved, 0, is_complex)
