"""What other programs write, against the lattices that they mean."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from samples import hermitian

from fastudt import lattices

RING, PATH = lattices.chain(6).kappa, lattices.chain(6, False).kappa
BONDS = [(k, (k + 1) % 6) for k in range(6)]
TURNED = np.array([[0, 0.8 + 0.6j], [0.8 - 0.6j, 0]])


def lines(pattern, first=0):
    return "".join(pattern.format(i + first, j + first) + "\n" for i, j in BONDS)


@pytest.mark.parametrize(
    ("content", "note", "kappa"),
    [
        ("6 6\n" + lines("{} {}"), "taken for counts", RING),
        ("6\n" + lines("{} {} 1.0"), "taken for counts", RING),
        ("6,6,6\n" + lines("{},{},1"), "taken for counts", RING),
        ("6 5\n" + lines("{} {}")[:-4], "taken for counts", PATH),
        ("2 2\n0 1\n1 0", "taken for counts", [[0, 1], [1, 0]]),
        ("2 1\n1 0", None, [[2, 1], [1, 0]]),
        ("5 4\n4 3\n3 2\n2 1\n1 0\n0 5", None, RING),
        ("i j weight\n" + lines("{} {} 2"), None, 2 * RING),
        (lines("{} {} {{'weight': np.float64(2.0)}}"), None, 2 * RING),
        (lines("{} {} {{'kind': 'pi', 'weight': 2}}"), "not kind", 2 * RING),
        ("from,to,t,kind\n" + lines("{},{},2,pi"), "left out: kind", 2 * RING),
        ("source,kind,target\n" + lines("{},pi,{}"), "left out: kind", RING),
        ("0 1 2 a double bond\n" + lines("{} {} 2 single")[13:], "text are left out", 2 * RING),
        ("from,to,length,hopping\n" + lines("{},{},1.4,2"), "left out: length", 2 * RING),
        (lines("({}, {}) 2.0"), None, 2 * RING),
        (" (0.0,0.0)  ( 8.D-1, 0.6)\n(0.8,-0.6) (0.,0.)", None, TURNED),
        ("(0,0),(0.8,0.6)\n(0.8,-0.6),(0,0)", None, TURNED),
        ("0 1 (0.8,0.6)", None, TURNED),
        ("0 1 {'weight': np.complex128(0.8+0.6j)}", None, TURNED),
    ],
)
def test_tables(load, content, note, kappa):
    options = {"format": "matrix"} if content == "2 1\n1 0" else {}
    assert np.array_equal(load("table.txt", content, note, **options).kappa, kappa)


def test_counts_that_do_not_fit_are_told(load):
    assert len(load("table.txt", "6 7\n" + lines("{} {}"), "does not fit the 6 below").kappa) == 8


@pytest.mark.parametrize("symmetry", ["general", "hermitian", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_matrix_market(tmp_path, load, rng, symmetry, form):
    kappa = hermitian(rng, 5, True)
    kappa = {"symmetric": kappa.real, "skew-symmetric": 1j * kappa.imag}.get(symmetry, kappa)
    scipy.io.mmwrite(tmp_path / "a.mtx", form(kappa), symmetry=symmetry, precision=17)
    banner, body = (tmp_path / "a.mtx").read_text().split("\n", 1)
    for exponent in "eD":
        text = banner + "\n" + body.lower().replace("e", exponent)
        assert np.allclose(load("b.mtx", text).kappa, kappa, 0, 1e-15)


CELL = "8.4 0.0 0.0 0.0 15.0 0.0 0.0 0.0 15.0"


@pytest.mark.parametrize(
    ("title", "label", "kappa"),
    [
        ("", "6", PATH),
        ("Lattice constant 2.46, no pbc, some properties", "C{}", PATH),
        ('lattice="hexagonal" Lattice = 2.46', "c_{}a", PATH),
        ("", "{} C", PATH),
        (f"sisl-version=1 cell= {CELL}  nsc= 3 1 1", "C", RING),
        (f"sisl-version=1 nsc=1 1 1 cell={CELL}", "C", PATH),
        (f'lattice="{CELL}" Properties=species:S:1:pos:R:3 pbc="T F F" it\'s', "6", RING),
        ('Lattice="1 0 0 0 1 0 0 0 1"', "C", PATH),
    ],
)
def test_xyz(load, title, label, kappa):
    rows = "".join(f"{label.format(k + 1)} {1.4 * k:.2f} 0 0\n" for k in range(6))
    assert np.array_equal(load("a.xyz", f"6\n{title}\n{rows}").kappa, kappa)


def test_a_pdb_file_of_no_crystal(load):
    atom = "HETATM    1  C   ETH A   1       {:.3f}   0.000   0.000  1.00  0.00           C\n"
    head = "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1\n"
    assert load("a.pdb", head + atom.format(0) + atom.format(1.34)).kappa.sum() == 2


def test_hops_to_an_atoms_own_image_count(load):
    cell = '1\nLattice="1.4 0 0 0 20 0 0 0 20"\nC 0 0 0'
    assert load("a.xyz", cell, "add up").kappa.tolist() == [[2]]
    pair = load("a.xyz", cell, "add up", cells=(2, 1, 1), cutoff=3).kappa
    assert pair.tolist() == [[2, 2], [2, 2]]


# A chain with two atoms in its cell, from one momentum: both bonds are in H(R = 0).
ENTRIES = ["1 1 0 0", "2 1 -2.0 0", "1 2 -2.0 0", "2 2 0 0"]
HR = "chain\n2 ! orbitals\n1 # vectors\n1\n" + "".join(f"0 0 0 {each}\n" for each in ENTRIES)
CENTRES = [f"{each[:4]}{0.7 * (each[:3] == '2 2')} 0 0 0 0 0" for each in ENTRIES]
TB = "\n".join(["chain\n1.4 0 0\n0 9 0\n0 0 9\n2\n1\n1\n\n0 0 0", *ENTRIES, "\n0 0 0", *CENTRES])
WSVEC = """## written with use_ws_distance=.true.
0 0 0 1 1\n1\n0 0 0\n0 0 0 1 2\n2\n-1 0 0\n0 0 0
0 0 0 2 1\n2\n0 0 0\n1 0 0\n0 0 0 2 2\n1\n0 0 0\n"""


@pytest.mark.parametrize(
    ("name", "content"),
    [("a_hr.dat", HR), ("a_hr.txt", HR), ("a.hr", HR), ("a_tb.dat", TB), ("a", TB)],
)
def test_wannier90_with_shifts(tmp_path, load, name, content):
    unshifted = np.kron(np.eye(3), [[0, 2], [2, 0]])
    assert np.array_equal(load(name, content, cells=(3, 1, 1)).kappa, unshifted)
    (tmp_path / "a_wsvec.dat").write_text(WSVEC)
    lattice = load(name, content, cells=(3, 1, 1))
    assert np.array_equal(lattice.kappa, RING) and lattice.orbitals == 2
    assert content is HR or np.allclose(lattice.positions[:, 0], 0.7 * np.arange(6))
    (tmp_path / "a_wsvec.dat").write_text("## write_ndegen_applied=.true. " + WSVEC)
    assert np.array_equal(load(name, content, cells=(3, 1, 1)).kappa, unshifted)


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        (WSVEC[:-4], "cut short"),
        (WSVEC[:-18], "lacks entries"),
        (WSVEC.replace("2 2", "2 3"), "not in the model"),
        (WSVEC.replace("-1", "1"), "not Hermitian"),
    ],
)
def test_shifts_of_another_model(tmp_path, load, shifts, message):
    (tmp_path / "a_wsvec.dat").write_text(shifts)
    with pytest.raises(ValueError, match=f"a_wsvec.dat do not fit.*{message}"):
        load("a_hr.dat", HR, cells=(3, 1, 1))


def test_spinors_are_told(load):
    rashba = np.array([[-1, 0.3], [-0.3, -1]])
    blocks = {-1: rashba.T, 1: rashba}
    rows = [
        f"{r} 0 0 {m + 1} {n + 1} {h} 0"
        for r, b in blocks.items()
        for (m, n), h in np.ndenumerate(b)
    ]
    load("a_hr.dat", "\n".join(["spinors\n2\n2\n1 1", *rows]), "count spin twice", cells=(4, 1, 1))
