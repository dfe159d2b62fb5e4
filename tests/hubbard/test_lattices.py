import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastudt.hubbard import lattices


def assert_levels(lattice, levels):
    assert_allclose(np.linalg.eigvalsh(lattice.kappa), np.sort(np.ravel(levels)), atol=1e-12)
    assert lattice.positions.shape == (len(lattice.kappa), 3)


def phases(length):
    return np.exp(2j * np.pi * np.arange(length) / length)


def graphene(first, second):
    return np.multiply.outer([1, -1], abs(1 + first + second))


def test_chains():
    assert_levels(lattices.chain(1), [0])
    assert_levels(lattices.chain(2), [-1, 1])
    assert_levels(lattices.chain(7), 2 * phases(7).real)
    assert_levels(lattices.chain(6, periodic=False), 2 * np.cos(np.pi * np.arange(1, 7) / 7))


@pytest.mark.parametrize(("width", "height"), [(2, 3), (4, 4), (5, 3)])
def test_tori(width, height):
    first, second = phases(width)[:, None], phases(height)
    assert_levels(lattices.square(width, height), 2 * (first + second).real)
    assert_levels(lattices.honeycomb(width, height), graphene(first, second))


@pytest.mark.parametrize(
    ("n", "m", "cells", "axis", "sites"),
    [
        (3, 3, 1, (1, -1), 12),
        (5, 0, 3, (3, -6), 60),
        (10, 2, 1, (7, -11), 248),
        (4, 1, 2, (4, -6), 56),
    ],
)
def test_nanotubes_fold_graphene(n, m, cells, axis, sites):
    count = sites // 2
    allowed = [
        k
        for k in itertools.product(range(count), repeat=2)
        if np.dot(k, (n, m)) % count == np.dot(k, axis) % count == 0
    ]
    tube = lattices.nanotube(n, m, cells)
    assert_levels(tube, graphene(*phases(count)[np.transpose(allowed)]))
    assert_allclose(
        np.hypot(*tube.positions.T[:2]), np.sqrt(3 * (n * n + n * m + m * m)) / (2 * np.pi)
    )


def test_molecules():
    assert np.linalg.eigvalsh(lattices.perylene().kappa)[9:11] == pytest.approx(
        [-0.347296, 0.347296], abs=1e-6
    )
    assert np.linalg.eigvalsh(lattices.c60().kappa)[27:35] == pytest.approx(
        [-0.138564] * 3 + [0.618034] * 5, abs=1e-6
    )
    # One fifth of corannulene: a hub atom, its spoke, and the two rim atoms beside the spoke.
    sectors = [
        [[2 * w.real, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, w], [0, 1, w.conjugate(), 0]]
        for w in phases(5)
    ]
    assert_levels(lattices.corannulene(), np.linalg.eigvalsh(sectors))


def test_bad_sizes():
    with pytest.raises(ValueError, match="length must be from 1"):
        lattices.chain(0)
    with pytest.raises(MemoryError, match="sites needs"):
        lattices.honeycomb(10**5)


ISLE = """!lattice
name: bent wire
comment: ""
nt: 8
adjacency: [[0, 1], [2, 1], [1, 0]]
hopping: [1e-1, -2, 0.1]
positions:
- [0, 0]
- [1.5, 0, 2]
- [1, 1E+0]
"""
NSL = """system:
  name: bent wire
  nions: 3
  U: 4
  adjacency:
    - [0, 1]
    - [1, 2]
  hopping: [.1, -2.]
HMC: {Ntherm: 10}
"""
WIRE = [[0, 0.1, 0], [0.1, 0, -2], [0, -2, 0]]


@pytest.mark.parametrize("text", [ISLE, NSL], ids=["isle", "nsl"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_users_save_them(tmp_path, text, encoding, newline):
    (tmp_path / "wire.yml").write_text("# Å\n" + text, encoding, newline=newline)
    lattice = lattices.load(tmp_path / "wire.yml")
    assert lattice.name == "bent wire" and np.array_equal(lattice.kappa, WIRE)
    assert lattice.positions[1].tolist() == ([1.5, 0, 2] if text is ISLE else [0, 0, 0])


def test_a_file_pasted_from_a_web_page(tmp_path):
    (tmp_path / "wire.yml").write_text(NSL.replace(" ", "\N{NO-BREAK SPACE}"), "utf-8")
    assert np.array_equal(lattices.load(tmp_path / "wire.yml").kappa, WIRE)


def test_one_hopping_for_all_bonds(tmp_path):
    (tmp_path / "pair.yml").write_text("adjacency: [[0, 1]]\nhopping: 2")
    lattice = lattices.load(tmp_path / "pair.yml")
    assert lattice.name == "pair" and lattice.kappa.tolist() == [[0, 2], [2, 0]]


LAUGHS = "a0: &a0 [0, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
FAULTS = {
    r"line 5: a site of adjacency\[1\] .* 0 to 2, got '3'": ISLE.replace("[2, 1]", "[3, 1]"),
    r"adjacency\[1\] .* got '-1'": ISLE.replace("[2, 1]", "[-1, 1]"),
    r"adjacency\[1\] .* got '1.5'": ISLE.replace("[2, 1]", "[1.5, 1]"),
    r"adjacency\[1\] must have 2 entries": ISLE.replace("[2, 1]", "[2]"),
    r"adjacency\[2\] repeats the bond \[0, 1\]": ISLE.replace("0.1]", "0.2]"),
    "hopping.* must have 3 entries, got 2": ISLE.replace(", 0.1]", "]"),
    r"hopping\[1\] must be a finite number": ISLE.replace("-2", ".nan"),
    "'hopping' is given twice": ISLE + "hopping: 1",
    "positions must have 4 entries": ISLE + "nions: 4",
    "nions must be .* to 10000": NSL.replace("nions: 3", "nions: 99999999"),
    "0 to 9999": "adjacency: [[0, 123456789]]\nhopping: 1",
    "deeper than": "adjacency: " + "[" * 50 + "]" * 50,
    "(nesting|flow level)": "adjacency: " + "[" * 10**5,
    "at most 2 MiB": ISLE + "#" * 2**21,
    "got a sequence": LAUGHS + "adjacency: *a60\nhopping: 1",
    "code to be run": "!!python/object/apply:os.getcwd []",
    "hopping is missing": "adjacency: []",
    "is empty": "",
    "must be a mapping": "- 1",
    "while parsing": "adjacency: [[0, 1]",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_name_the_file_and_the_entry(tmp_path, message):
    (tmp_path / "bad.yml").write_text(FAULTS[message])
    with pytest.raises(ValueError, match=rf"bad\.yml: .*{message}"):
        lattices.load(tmp_path / "bad.yml")
