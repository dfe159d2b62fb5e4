"""Geometries, Wannier90 models, matrices and edge lists, as people save them."""

import gzip
import itertools
import pickle
import sys

import ase.build
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from samples import hermitian

from fastudt import lattices
from fastudt.__main__ import main

WIRE = np.array([[0, 1, 0, 0], [1, 0, -0.5, 0], [0, -0.5, 0, 2.25], [0, 0, 2.25, 0]])


def xyz(atoms):
    rows = [f"{atom.symbol} {atom.x:.6f} {atom.y:.6f} {atom.z:.6f}" for atom in atoms]
    return "\n".join([str(len(atoms)), 'a "molecule', *rows, ""])


def as_saved(text):
    yield from (text.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16"))
    yield from (text.replace("\n", end) for end in ("\r\n", "\r"))
    yield from (text.rstrip(), f"\nMy model, of 2024\n{text}\n\n", text.replace(".", ","))
    yield text[:-50] + text[-50:].replace("\n", "\n\n")


def test_molecules(load):
    benzene, ring = ase.build.molecule("C6H6"), lattices.chain(6).kappa
    for content in as_saved(xyz(benzene)):
        lattice = load("benzene.xyz", content, "left out: 6 H")
        assert np.array_equal(lattice.kappa, ring) and lattice.name == "benzene"
    assert np.allclose(lattice.positions, benzene.positions[:6], atol=1e-6)
    ball = load("c60.xyz.gz", gzip.compress(xyz(ase.build.molecule("C60")).encode()))
    assert np.allclose(*(np.linalg.eigvalsh(each.kappa) for each in (ball, lattices.c60())))
    propene = load("p.xyz", xyz(ase.build.molecule("C3H6_Cs")), "three neighbours C6")
    assert propene.kappa.tolist() == [[0, 1], [1, 0]]


def test_elements_cutoff_and_hopping(load):
    pyridine = xyz(ase.build.molecule("C5H5N"))
    assert load("p.xyz", pyridine, "5 H, 1 N").kappa.sum() == 8
    assert load("p.xyz", pyridine, "5 H", elements="C,N", hopping=2.5).kappa.sum() == 30
    options = {"cutoff": 2.6, "hopping": lambda distance: 1 if distance < 2 else 0.2}
    benzene = load("b.xyz", xyz(ase.build.molecule("C6H6")), "6 H", **options)
    assert np.array_equal(benzene.kappa, lattices.chain(6, t2=0.2).kappa)


@pytest.mark.parametrize("name", ["sheet.xyz", "sheet.cif", "POSCAR", "sheet.traj"])
def test_crystals(tmp_path, load, name):
    ase.build.graphene(vacuum=5).write(tmp_path / name)
    sheet, exact = load(name, None, cells=(3, 4, 1)), lattices.honeycomb(3, 4)
    assert np.allclose(np.linalg.eigvalsh(sheet.kappa), np.linalg.eigvalsh(exact.kappa))
    assert load(name, None, "add up").kappa.tolist() == [[0, 3], [3, 0]]


def hr_file(blocks):
    """The bonds along the second axis have the degeneracy 2."""
    weights = [1 + abs(vector[1]) for vector in blocks]
    lines = [" written on 1Jan2026 at 12:00:00", "2", str(len(blocks)), " ".join(map(str, weights))]
    for (vector, block), weight in zip(blocks.items(), weights, strict=True):
        for n, m in itertools.product(range(2), repeat=2):
            indices, value = "".join(f"{k:5}" for k in (*vector, m + 1, n + 1)), block[m, n]
            lines.append(f"{indices}{weight * value.real:12.6f}{weight * value.imag:12.6f}")
    return "\n".join([*lines, ""])


def test_wannier90(load, rng):
    blocks = {(0, 0, 0): hermitian(rng, 2, True)}
    for vector in [(1, 0, 0), (0, 1, 0), (2, -1, 1)]:
        blocks[vector] = rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))
        blocks[tuple(-np.array(vector))] = blocks[vector].conj().T + 4e-7
    momenta = 2 * np.pi * np.array(list(np.ndindex(4, 3, 2))) / (4, 3, 2)
    bloch = sum(np.exp(1j * momenta @ r)[:, None, None] * block for r, block in blocks.items())
    for content in as_saved(hr_file(blocks)):
        kappa = load("model_hr.dat", content, cells=(4, 3, 2)).kappa
        assert np.allclose(
            np.linalg.eigvalsh(-kappa), np.sort(np.linalg.eigvalsh(bloch), None), 0, 1e-5
        )
    assert np.allclose(-kappa[:2, 12:14], blocks[1, 0, 0], 0, 1e-6)
    whole, blocks[1, 0, 0] = hr_file(blocks), blocks[1, 0, 0] + 1e-4
    for content, cells, message in [
        (hr_file(blocks), (2, 2, 2), "not Hermitian: at R = \\(1, 0, 0\\)"),
        (whole, None, "give cells"),
        (whole, (100, 100, 100), "at most 10,000"),
        (whole[:-60], (2, 2, 2), "28 lines of 7 numbers"),
        (whole[:-5] + "*****", (2, 2, 2), "line 32: .* is not a finite number"),
    ]:
        with pytest.raises(ValueError, match=message):
            load("model_hr.dat", content, cells=cells)


@pytest.mark.parametrize("is_complex", [False, True])
def test_matrices_that_programs_write(tmp_path, load, rng, is_complex):
    kappa = hermitian(rng, 5, is_complex)
    np.save(tmp_path / "a.npy", kappa)
    np.savez(tmp_path / "b.npz", kappa)
    np.savez_compressed(tmp_path / "c.npz", kappa=kappa, positions=np.ones((5, 2)), other=[{}])
    scipy.sparse.save_npz(tmp_path / "d.npz", scipy.sparse.csr_array(kappa))
    scipy.io.mmwrite(tmp_path / "e.mtx", kappa)
    scipy.io.mmwrite(tmp_path / "f.mtx", scipy.sparse.coo_array(kappa))
    np.savetxt(tmp_path / "g.txt", kappa, header="kappa")
    np.savetxt(tmp_path / "h.csv", kappa, delimiter=",")
    for path in tmp_path.iterdir():
        assert np.allclose(load(path.name, None).kappa, kappa, 0, 1e-15), path.name
    assert load("c.npz", None).positions[0].tolist() == [1, 1, 0]


MATRIX = "0 1 0 0\n1 0 -0.5 0\n0 -0.5 0 2.25\n0 0 2.25 0\n"
EDGES = "0 1 1\n1 2 -0.5\n3 2 2.25\n"


@pytest.mark.parametrize(("table", "head"), [(MATRIX, "a b c d"), (EDGES, "source target weight")])
def test_tables_that_people_save(load, table, head):
    commas, rows = table.replace(" ", ","), table.splitlines()
    for content in [
        *as_saved(table),
        *as_saved(table.replace(" ", ";")),
        *as_saved(table.replace(" ", "\t")),
        commas,
        commas.replace("\n", ",,\n,,,\n"),
        commas.replace("-0.5", '"-0,5"').replace("2.25", '"2,25"'),
        f"sep=,\n{head.replace(' ', ', ')}\n{table.replace(' ', ', ')}# the end",
        f" {head}\n".replace(" ", ",")
        + "".join(f"{k} {r}\n" for k, r in enumerate(rows)).replace(" ", ","),
        f"{head}\n{table}".replace("-", "\N{MINUS SIGN}"),
    ]:
        assert np.array_equal(load("wire.csv", content).kappa, WIRE), content


def test_what_is_told_of_edges(load):
    ring = lattices.chain(3).kappa
    assert np.array_equal(load("e.txt", "1 2\n2 3\n3 1", "count from 1").kappa, ring)
    assert np.array_equal(load("e.txt", "0 1\n1 2\n2 0\n1 0", "count once").kappa, ring)
    assert np.array_equal(
        load("e", "0 1 {}\n1 2 {'weight': 1.0}\n2 0 {}", "weight is 1").kappa, ring
    )
    assert np.array_equal(load("m.txt", "0 1 1\n1 0 1\n1 1 0").kappa, ring)
    assert len(load("e.txt", "(0, 1)\n(1, 2)\n(2,30)", "isolated").kappa) == 31
    assert np.array_equal(load("e.txt", "0 1\n1 2 -0.5\n2 3 2.25", "weight is 1").kappa, WIRE)
    assert np.array_equal(load("m.txt", "0 1 2 3\n" + MATRIX, "number the columns").kappa, WIRE)
    assert len(load("e.edges", "0 1\n1 2").kappa) == 3
    assert len(load("m.txt", "0 1\n1 2", format="matrix").kappa) == 2


MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"
FAULTS = {
    "both a Hermitian matrix and a list of edges": ("a.txt", "0 1\n1 2"),
    r"not Hermitian: kappa\[0, 1\]": ("a.txt", MATRIX.replace("0 1", "0 3")),
    "line 1: 'l' is not a finite": ("a.txt", EDGES.replace("0 1 1", "0 1 l")),
    "line 2: 'nan' is not a finite": ("a.txt", MATRIX.replace("-0.5 0\n", "nan 0\n")),
    "line 2: an empty cell": ("a.csv", "0,1,1\n1,,2\n2,3,1\n3,4,1"),
    "line 4 has 3 numbers, but the first has 4": ("a.txt", MATRIX[:-3]),
    "line 1: an empty cell": ("a.csv", MATRIX.replace(" ", ",")[1:]),
    r"line 2: '\(0.5\)' is not": ("a.txt", EDGES.replace("-0.5", "(0.5)")),
    "line 2: '#N/A' is not": ("a.txt", EDGES.replace("-0.5", "#N/A")),
    "no square matrix": ("a.txt", MATRIX + "0 0 0 0"),
    "one decimal mark": ("a.txt", EDGES.replace("0.5", "0,5")),
    "line 1: a site must be .* to 9999": ("a.txt", "0 99999999"),
    "at most 200,000 lines": ("a.txt", "0 1\n" * 200_001),
    "at most 64 MiB": ("a.txt.gz", gzip.compress(bytes(2**26 + 9), 1)),
    "cannot be read or unpacked": ("a.txt.gz", b"0 1"),
    "is empty": ("a.csv", "\n"),
    "no table of numbers": ("a.txt", "words\nand more words"),
    "pickles are never loaded": ("a.npy", pickle.dumps(WIRE)),
    "archive is damaged": ("a.npz", b"PK\x03\x04 and no more"),
    "save the table as CSV": ("a.xlsx", b"PK\x03\x04"),
    "cut short": ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 9999999999\n"),
    "decimal points": ("a.mtx", "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 0,5"),
    "line 3: '1.5x' is not": ("a.mtx", MARKET + "2 2 1\n2 1 1.5x"),
    "line 3 has 2 numbers, but an entry has 3": ("a.mtx", MARKET + "2 2 2\n2 1\n1 1 1 1"),
    "promises 1 entries, but it goes on": ("a.mtx", MARKET + "2 2 1\n2 1 1\n1 1 1"),
    "line 3: rows and columns are whole": ("a.mtx", MARKET + "2 2 1\n2 0 1"),
    "too large for double": ("a.mtx", MARKET + "2 2 1\n2 1 1D999"),
    "promises whole": ("a.mtx", MARKET.replace("real", "integer") + "2 2 1\n2 1 0.5"),
    "must begin like": ("a.mtx", MARKET.replace("real", "rational")),
    "array is damaged|Cannot parse": ("a.npy", b"\x93NUMPY\x01\x00\x04\x00{((\n"),
    "a count of 999999999": ("POSCAR", "C\n1\n9 0 0\n0 9 0\n0 0 9\nC\n999999999\nDirect\n0 0 0"),
    "a count of 99999999,": ("a.xyz", "1\nProperties=species:S:1:pos:R:99999999\nC 0 0 0"),
    "has 8 numbers, and must have 9": ("a.xyz", '1\nLattice="9 0 0 0 9 0 0 0"\nC 0 0 0'),
    "positions has a length of 1e": ("a.xyz", "2\n\nC 0 0 0\nC 0 0 1e300"),
    "promises 999,999,999 atoms": ("a.xyz", "999999999\n\nC 0 0 0"),
    "ASE cannot read it": ("a.xyz", "1\n\nC 0 0 zero"),
    "no pi system of C": ("a.xyz", xyz(ase.build.molecule("C2H6"))),
    "no two atoms are bonded": ("a.xyz", "2\n\nC 0 0 0\nC 0 0 2.65"),
    "only 0.14 apart": ("a.xyz", "2\n\nC 0 0 0\nC 0 0 0.14"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_name_the_file_and_the_cause(load, message):
    with pytest.raises(ValueError, match=rf"{FAULTS[message][0]}: .*({message})"):
        load(*FAULTS[message])


def test_arrays_are_judged_by_their_headers(tmp_path, load):
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    np.savez(tmp_path / "objects.npz", kappa=np.array([[{}]]))
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="at most" if "huge" in path.name else "pickled"):
            load(path.name, None)
    with pytest.raises(ValueError, match="cells has no meaning"):
        load("a.txt", MATRIX, cells=(2, 2, 2))


@pytest.mark.parametrize(
    ("words", "status", "expected"),
    [
        ("b.xyz --plot b.png", 0, ["left out: 6 H", "bonds 6", "yes, 3 + 3", "-1.000000 x2"]),
        ("wire.txt --plot b.png", 0, ["sites 4", "hopping -0.5 to 2.25"]),
        ("triangular:8 --periodic x --t2 -2e-1", 0, ["bipartite no", "hopping -0.2 to 1", "..."]),
        ("chain:4 --twist -pi", 0, ["gap 2.828427"]),
        ("square:4 --flux 1/16", 0, ["complex, of size 1"]),
        ("cubic:2 --open", 0, ["bonds 12"]),
        ("c60 --t2 1", 1, ["--t2 has no meaning for c60"]),
        ("b.xyz --open", 1, ["--open is for built-in lattices"]),
    ],
)
def test_the_lattice_command(tmp_path, monkeypatch, capsys, words, status, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.xyz").write_text(xyz(ase.build.molecule("C6H6")))
    (tmp_path / "wire.txt").write_text(EDGES)
    monkeypatch.setattr(sys, "argv", ["fastudt", "lattice", *words.split()])
    assert main() == status
    printed = " ".join("".join(capsys.readouterr()).split())
    assert [each for each in expected if each not in printed] == []
    assert (tmp_path / "b.png").exists() == ("--plot" in words)
