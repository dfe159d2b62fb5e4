"""The cell and the centres of a Wannier90 model, from the files beside it."""

import numpy as np
import pytest

from fastudt import hubbard
from fastudt.hubbard import interactions

# Graphene with the cell at 120 degrees, in which the indices of R say little about distances.
HOPS = {(0, 0): [(1, 2), (2, 1)], (-1, 0): [(1, 2)], (1, 0): [(2, 1)]}
HOPS |= {(0, 1): [(1, 2)], (0, -1): [(2, 1)]}
HR = "graphene\n2\n5\n1 1 1 1 1\n" + "".join(
    f"{a} {b} 0 {m} {n} {-2.7 * ((m, n) in pairs)} 0\n"
    for (a, b), pairs in HOPS.items()
    for n in (1, 2)
    for m in (1, 2)
)
CELL = np.array([[2.46, 0, 0], [-1.23, 2.130422, 0], [0, 0, 20]])
CENTRES = "4\n X marks a centre\nX 0 1.420282 0\nX 1.23 0.710141 0\nC 0 1.42 0\nC 1.23 0.71 0\n"


def win(cell=CELL, unit="", between=" "):
    rows = "\n".join(between.join(f"{x:.7f}d0" for x in row) for row in cell)
    block = f"Begin Unit_Cell_Cart\n{unit}\n{rows}\nEnd Unit_Cell_Cart"
    return f"num_wann = 2\n!begin unit_cell_cart\n{block}"


@pytest.mark.parametrize(
    "settings", [win(), win(unit="Ang # a comment", between=", "), win(CELL / 0.52917721, "bohr")]
)
def test_neighbours_are_those_in_space(tmp_path, load, settings):
    (tmp_path / "a.b.win").write_text(settings)
    (tmp_path / "a.b_centres.xyz").write_text(CENTRES)
    lattice = load("a.b_hr.dat", HR, cells=(4, 4, 1))
    assert np.array_equal(interactions.neighbours(lattice, 2.7), lattice.kappa)
    assert np.count_nonzero(interactions.neighbours(lattice, 0, 1)[0]) == 6
    assert interactions.coulomb(lattice, 1).max() == pytest.approx(1 / 1.42028, rel=1e-5)
    assert len(lattice.point_group) == 12


@pytest.mark.parametrize(
    ("settings", "centres", "note", "message"),
    [
        (None, CENTRES, None, "cell is not known: keep a.win beside"),
        (win(), None, None, "centres of the orbitals are not known: keep a_centres.xyz beside"),
        (win() + "\ntranslate_home_cell : T", CENTRES, None, "sets translate_home_cell"),
        ("num_wann 2", CENTRES, "a.win is left out", "no block unit_cell_cart"),
        (win(CELL[:2]), CENTRES, "a.win is left out", "three independent vectors"),
        (win(unit="nm"), CENTRES, "a.win is left out", "must be ang or bohr"),
        (win(), CENTRES.replace("C", "X"), "left out", "4 centres, for a model of 2"),
        (win(), CENTRES.replace("0.710141", "****"), "left out", "line 4: .* not a finite"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_what_needs_distances_is_refused(tmp_path, load, settings, centres, note, message):
    for name, text in {"a.win": settings, "a_centres.xyz": centres}.items():
        if text:
            (tmp_path / name).write_text(text)
    lattice = load("a_hr.dat", HR, note, cells=(2, 2, 1))
    model = hubbard.Model(lattice, 0, 1, 4)
    for refused in (
        lambda: interactions.neighbours(lattice, 1),
        lambda: interactions.coulomb(lattice, 1),
        lambda: hubbard.ppp(lattice),
        lambda: lattice.point_group,
        lambda: hubbard.simulate(model, 10**9, correlators=["current"]),
        lambda: hubbard.simulate(model, 10**9, correlators=["d_wave"]),
    ):
        with pytest.raises(ValueError, match=f"needs the distances in a_hr, but .*{message}"):
            refused()
    assert len(lattice.momenta) == 4


def test_the_command_line_says_what_is_missing(tmp_path, command):
    (tmp_path / "a_hr.dat").write_text(HR)
    assert "keep a.win beside" in command("lattice", "a_hr.dat", "--cells", "2,2")
    words = "run a_hr.dat --cells 2,2 --u 1 --beta 1 --nt 8 --v 1"
    assert "keep a.win beside" in command(*words.split(), status=1)


def test_the_orbitals_of_one_atom_share_its_place(tmp_path, load):
    (tmp_path / "a.win").write_text(win())
    (tmp_path / "a_centres.xyz").write_text("2\n\nX 0 0 0.01\nX 2.46 0 -0.01\n")
    lattice = load("a_hr.dat", HR, "put at their mean", cells=(3, 3, 1))
    assert np.allclose(lattice.positions[:2], [[0, 0, 0], [2.46, 0, 0]])
    with pytest.raises(ValueError, match="positions that differ"):
        interactions.coulomb(lattice, 1)
