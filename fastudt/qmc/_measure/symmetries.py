"""The symmetries of a Hamiltonian, as the classes of pairs that they give a family of operators."""

import numpy as np

from ..._checks import Array
from ..._lattices.automorphisms import Symmetry, generators
from .._hamiltonian import Hamiltonian
from .._operators import Family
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


def classes_of(hamiltonian: Hamiltonian, family: Family, is_complex: bool) -> Partition:
    """Under the renumberings of the sites that keep the Hamiltonian, and the family as a whole."""
    kappas, terms, nx = hamiltonian._kappa, hamiltonian._terms, hamiltonian.nx

    def is_wanted(symmetry: Symmetry) -> bool:
        for term in terms:
            if (images := _permutation(term.family, symmetry)) is None:
                return False
            strength = np.zeros(len(images)) if term.strength is None else term.strength
            if (
                abs(strength[np.ix_(*[images] * strength.ndim)] - strength).max()
                > 1e-12 * abs(strength).max()
            ):
                return False
        return all(map(symmetry.keeps, kappas)) and _permutation(family, symmetry) is not None

    # Whatever keeps each part keeps this sum, whose own symmetries are not many more.
    guide, scale = kappas[0], abs(kappas[0]).max() or 1.0
    for index, each in enumerate([*(term.family for term in terms), family]):
        joined = np.zeros((nx, nx))
        np.add.at(joined, (each.sites[:, :, None], each.sites[:, None]), 1)
        is_free = (kappas[0] == 0) & np.isrealobj(kappas[0]) | np.eye(nx, dtype=bool)
        guide = guide + joined * is_free * scale / (np.pi + index) / joined.max()
    count = len(family.sites)
    images = [_permutation(family, each) for each in generators(guide, is_wanted)]
    moved = [Symmetry(np.asarray(each), np.ones(count)) for each in images]
    return by_symmetry(count, moved, 0, is_complex)
