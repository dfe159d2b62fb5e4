"""The symmetries of a Hamiltonian, as permutations of the operators of a family."""

import numpy as np

from ..._checks import Array
from ..._lattices.automorphisms import EXACT, Symmetry, generators
from .._hamiltonian import Hamiltonian
from .._operators import Family, Term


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


def permutations_of(hamiltonian: Hamiltonian, families: list[Family]) -> list[list[Array]]:
    """What each of a few symmetries does to each family. All others are products of those.

    They are the renumberings of the sites that keep the Hamiltonian, and each family as a whole.
    """
    kappas = hamiltonian._kappa
    others = [each for each in families if not any(each is t.family for t in hamiltonian._terms)]
    terms = [*hamiltonian._terms, *(Term(each, None) for each in others)]

    def is_wanted(symmetry: Symmetry) -> bool:
        return all(map(symmetry.keeps, kappas)) and all(_keeps(symmetry, term) for term in terms)

    found = generators(_guide(kappas[0], [term.family for term in terms]), is_wanted)
    return [[np.asarray(_permutation(family, each)) for family in families] for each in found]
