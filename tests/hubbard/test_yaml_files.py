"""The lattice files of isle and NSL."""

import numpy as np
import pytest

from fastudt import hubbard, lattices

ISLE = """!lattice
name: bent wire
comment: ""
nt: 8
adjacency: [[0, 1], [2, 1]]
hopping: [1e-1, -2]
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


@pytest.mark.parametrize(
    ("bonds", "note", "sites", "hopping"),
    [
        ("[[0, 1], [1, 0]]", r"listed twice .* \[0, 1\] = 3", 2, 3),
        ("[[1, 2], [2, 3]]", "isolated.*count from 0", 4, 0),
        ("[[0, 1], [1, 12]]", "isolated, with no bonds: 2, 3", 13, 2),
    ],
)
def test_doubtful_bonds_are_told(tmp_path, bonds, note, sites, hopping):
    (tmp_path / "any.name").write_text(f"adjacency: {bonds}\nhopping: [2, 3]")
    with pytest.warns(UserWarning, match=note):
        kappa = lattices.load(tmp_path / "any.name").kappa
    assert (len(kappa), kappa[0, 1]) == (sites, hopping)


def test_parameters_and_keys_that_are_not_read(tmp_path):
    more = "  Nt: 16\n  beta: 2.\n  mu: [1, 2]\n  offset: 0\n  offset: 1\n  nions"
    (tmp_path / "wire.yml").write_text(NSL.replace("  nions", more) + "HMC: {Nconf: 5}")
    with pytest.warns(UserWarning, match="mu must be a finite number.*not used"):
        assert lattices.load(tmp_path / "wire.yml").parameters == {"u": 4, "beta": 2, "nt": 16}


def test_a_run_takes_what_the_command_line_leaves_out(tmp_path, python):
    more = "  Nt: 16\n  beta: 2.\n  mu: -0.5\n  nions"
    (tmp_path / "wire.yml").write_text(NSL.replace("  nions", more))
    options = "run wire.yml --beta 1 --method sweeps --length 4 --thermalisation 0 --quiet"
    result = python("-m", "fastudt", *options.split())
    assert "taken from wire.yml: --u 4 --nt 16 --mu -0.5" in result.stderr
    used = hubbard.load(tmp_path / "run.h5").parameters
    assert [used[name] for name in ("u", "beta", "nt", "mu")] == [4, 1, 16, -0.5]


LAUGHS = "a0: &a0 [0, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
FAULTS = {
    r"line 5: a site of adjacency\[1\] .* 0 to 2, got '3'": ISLE.replace("[2, 1]", "[3, 1]"),
    r"adjacency\[1\] .* got '-1'": ISLE.replace("[2, 1]", "[-1, 1]"),
    r"adjacency\[1\] .* got '1.5'": ISLE.replace("[2, 1]", "[1.5, 1]"),
    r"adjacency\[1\] must have 2 entries": ISLE.replace("[2, 1]", "[2]"),
    "hopping.* must have 2 entries, got 1": ISLE.replace(", -2]", "]"),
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
