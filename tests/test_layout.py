"""Each folder uses only those below it."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "fastudt"
KERNELS = ["machine", "dense", "layers", "products", "accuracy", "greens", "sweeps", "algebra"]
# The façade is what is in none of the others.
FLOORS = ["_kernels", "_planner", "", "interop", "_lattices", "lattices"]
FLOORS += [
    f"qmc/_{name}" for name in ("operators", "observables", "hamiltonian", "weight", "moves")
]
FLOORS += [f"qmc/_{name}" for name in ("series", "measure", "description", "analysis", "results")]
FLOORS += [
    f"qmc/_{name}"
    for name in ("extrapolation", "guard", "setup", "ensemble", "simulation", "goal", "files")
]
FLOORS += ["qmc", *(f"hubbard/_{name}" for name in ("models", "measure", "files"))]
FLOORS += ["hubbard", "models", "_runs", "__main__"]
# These use nothing of the package but each other.
HELPERS = ("_checks", "_resources", "_sublattices")
DEFINITION = (
    r"^(?:cdef|ctypedef) (?:struct |enum )?[\w\[\]* ]*?\(?\*?(\w+)\)?(?:\(|:$| =)"
    r"|^    ([A-Z_]{4,})(?: = .*)? *$"
)


def code_of(path):
    return re.sub(r'(?s:""".*?""")|"[^"\n]*"|#.*', "", path.read_text(encoding="utf-8"))


def kernel_sources(folder):
    return [code_of(path) for path in (PACKAGE / "_kernels" / folder).rglob("*.pxi")]


def defined_in(folder):
    found = re.findall(DEFINITION, "\n".join(kernel_sources(folder)), re.MULTILINE)
    return {name or member for name, member in found}


def used_in(folder):
    """Calls, types and constants. Other names may be local variables."""
    return set(
        re.findall(
            r"(?<![.\w])([a-z_]+(?=\()|policy(?=\.)|[A-Z]\w+)", "\n".join(kernel_sources(folder))
        )
    )


@pytest.mark.parametrize("index", range(len(KERNELS)))
def test_the_order_of_the_kernels(index):
    above = set().union(*map(defined_in, KERNELS[index + 1 :]))
    assert used_in(KERNELS[index]) & above - defined_in(KERNELS[index]) == set()
    assert index == 0 or used_in(KERNELS[index]) & set().union(*map(defined_in, KERNELS[:index]))


def test_no_kernel_names_a_kind_of_layer():
    kinds = defined_in("layers/kinds")
    assert {"apply_dense", "Polynomial"} <= kinds
    assert [folder for folder in KERNELS if folder != "layers" and used_in(folder) & kinds] == []


def floor_of(module):
    name = "/".join(module)
    if name.startswith(HELPERS):
        return -1
    matches = [floor for floor in FLOORS if f"{name}/".startswith(f"{floor}/") or not floor]
    return FLOORS.index(max(matches, key=len))


def imports_of(path):
    module = path.relative_to(PACKAGE).with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [
                *module[: len(module) - node.level],
                *filter(None, (node.module or "").split(".")),
            ]
            yield from ((module, (*base, alias.name)) for alias in node.names)


def test_the_order_of_the_floors():
    edges = [edge for path in PACKAGE.rglob("*.py") for edge in imports_of(path)]
    assert len(edges) > 300
    assert [edge for edge in edges if floor_of(edge[1]) > floor_of(edge[0])] == []
    above = [used for user, used in edges if user[0] in ("qmc", "hubbard", "models", "_runs")]
    assert [used for used in above if used[0] in ("_kernels", "_planner")] == []


def test_the_general_simulation_names_no_model():
    """Nor any observable, but the energy and the density that every Hamiltonian has."""
    words = r"\b(spins?|up|down|u|U|charge|pairs?_\w+|double_occupancy|exciton|gaps?|hubbard)\b"
    sources = {path: code_of(path) for path in (PACKAGE / "qmc").rglob("*.py")}
    assert len(sources) > 30 and re.search(words, code_of(PACKAGE / "hubbard/_models/coupling.py"))
    assert {
        path.name: found for path in sources if (found := re.findall(words, sources[path]))
    } == {}
    names = r'"(spin|charge|pair|greens|double_occupancy|exciton|one_body|u)(_\w+)?"'
    assert [
        path.name for path in sources if re.search(names, path.read_text(encoding="utf-8"))
    ] == []
