"""What lattices know of their symmetries."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from samples import hermitian, shuffled

from fastudt import lattices
from fastudt._lattices import bonds
from fastudt._lattices.automorphisms import generators
from fastudt._lattices.lattice import zone_of
from fastudt.qmc._series.partitions import by_symmetry


@pytest.mark.parametrize(
    ("lattice", "cells", "order"),
    [
        (lattices.chain(6), 6, 2),
        (lattices.square(4), 16, 8),
        (lattices.square(4, 6), 24, 4),
        (lattices.square(5, periodic=(True, False)), 5, 4),
        (lattices.triangular(4), 16, 12),
        (lattices.honeycomb(3), 9, 12),
        (lattices.kagome(2), 4, 12),
        (lattices.cubic(3), 27, 48),
        (lattices.nanotube(3, 3, 4), 4, 24),
        (lattices.perylene(), 1, 4),
        (lattices.corannulene(), 1, 10),
        (lattices.c60(), 1, 120),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_cells_and_point_groups(lattice, cells, order):
    assert len(lattice.translations) == len(lattice.momenta) == cells
    assert all((lattice.kappa[np.ix_(p, p)] == lattice.kappa).all() for p in lattice.translations)
    group = lattice.point_group
    assert len(group) == order
    products = group[-1] @ group
    assert (abs(products[:, None] - group).max(axis=(2, 3)).min(axis=1) < 1e-6).all()


def test_the_path_through_a_hexagonal_zone():
    names, points = zone_of(lattices.honeycomb(6)).path()
    bands = abs(1 + np.exp(1j * points @ lattices.honeycomb(6).cell.T).sum(axis=1))
    assert names == list("ΓMKΓ") and bands == pytest.approx([3, 1, 0, 3], abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_the_classes_are_those_of_every_permutation(seed):
    rng = np.random.default_rng(seed)
    bonded = np.triu(rng.random((6, 6)) < rng.choice([0.15, 0.5, 0.85]), 1)
    kappa, pairs = 1.0 * (bonded + bonded.T), np.arange(36).reshape(6, 6)
    moves = [np.ix_(p, p) for p in itertools.permutations(range(6))]
    want = np.min([pairs[move] for move in moves if (kappa[move] == kappa).all()], axis=0).ravel()
    got = by_symmetry(6, generators(kappa), 1, False).labels.ravel()
    assert np.array_equal(got[:, None] == got, want[:, None] == want)


@pytest.mark.parametrize(
    "options", [{}, {"twist": np.pi}, {"twist": [0.3, 1]}, {"flux": 1 / 6}, {"flux": 0.5}], ids=str
)
def test_means_over_classes_keep_a_symmetric_array(rng, options):
    kappa = shuffled(rng, lattices.square(6, **options).kappa)
    gauge = np.exp(1j * rng.normal(size=36)) if "flux" in options else np.ones(36)
    kappa = gauge[:, None] * kappa * gauge.conj()
    greens, found = np.linalg.inv(kappa + 4.5 * np.eye(36)), generators(kappa)
    for charge, array in enumerate([greens * greens.T, greens, greens**2]):
        partition = by_symmetry(36, found, charge, np.iscomplexobj(kappa))
        means = np.zeros(partition.class_count, complex)
        np.add.at(means, partition.labels, partition.shares() * array)
        assert partition.class_count <= 36
        assert abs(means[partition.labels] * partition.phases - array).max() < 1e-12


def test_graphs_with_no_symmetry_or_very_many(rng):
    assert generators(hermitian(rng, 30, True)) == []
    assert by_symmetry(40, generators(np.ones((40, 40))), 0, False).class_count == 2
    assert all(each.keeps(np.eye(150)) for each in generators(np.eye(150)))


def graphene(cells):
    side, height = 2.46, 2.46 * 3**0.5 / 2
    corners = [(side * (i + j / 2), height * j) for i, j in np.ndindex(cells, cells)]
    atoms = [
        f"C {x + k * side / 2:.4f} {y + k * height / 3:.4f} 0" for x, y in corners for k in (0, 1)
    ]
    box = f"{side * cells} 0 0 {side * cells / 2} {height * cells} 0 0 0 10"
    return "\n".join([str(len(atoms)), f'Lattice="{box}" pbc="T T F"', *atoms])


@pytest.mark.parametrize(("written", "options"), [(1, {"cells": (3, 3)}), (3, {})])
def test_a_crystal_from_a_file_finds_its_cell(load, written, options):
    lattice = load("graphene.xyz", graphene(written), **options)
    assert np.linalg.norm(lattice.cell, axis=1) == pytest.approx([2.46, 2.46])
    assert len(lattice.momenta) == 9 and len(lattice.point_group) == 12
    unaided = dataclasses.replace(lattice, _forward=None)
    assert np.allclose(bonds.forward_hops(lattice), bonds.forward_hops(unaided))


def test_the_currents_of_a_wannier_model(tmp_path, load):
    hops = {-2: 0.2j, -1: -1 + 0.5j, 1: -1 - 0.5j, 2: -0.2j}
    rows = [f"{r} 0 0 1 1 {complex(h).real} {complex(h).imag}" for r, h in hops.items()]
    (tmp_path / "ring.win").write_text("begin unit_cell_cart\n1 0 0\n0 9 0\n0 0 9\nend")
    lattice = load("ring_hr.dat", "\n".join(["ring", "1", "4", "1 1 1 1", *rows]), cells=(3, 1))
    forward, k = bonds.forward_hops(lattice), lattice.momenta[1, 0]
    wave = np.exp(1j * k * np.arange(3)) / 3**0.5
    velocity = sum(1j * r * h * np.exp(1j * k * r) for r, h in hops.items())
    assert wave.conj() @ (1j * (forward - forward.conj().T)) @ wave == pytest.approx(velocity)


def test_bonds_across_unknown_periods_are_refused():
    torus = lattices.square(6)
    with pytest.raises(ValueError, match="give the Lattice its periods"):
        bonds.forward_hops(lattices.Lattice("bare", torus.kappa, torus.positions))
    known = lattices.Lattice("known", torus.kappa, torus.positions, periods=6 * np.eye(2))
    assert np.array_equal(bonds.forward_hops(known), bonds.forward_hops(torus))
    assert np.array_equal(pickle.loads(pickle.dumps(known)).momenta, torus.momenta)
