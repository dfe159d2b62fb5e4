import doctest
import importlib
import importlib.util
import pkgutil
import re
from pathlib import Path

import building
import numpy as np
import pytest
from building import shell
from manual import PAGES, ROOT, blocks
from samples import in_every_share

import fastudt

MISSING = [name for name in ("torch", "jax", "ipie") if importlib.util.find_spec(name) is None]
MODULES = [module.name for module in pkgutil.walk_packages(fastudt.__path__, "fastudt.")]
# Of two sites at beta = 40 without a field, as the compiled examples print it.
FREE_LOGDET = f"{np.logaddexp(0, [40, -40]).sum():.6f}\n"


def is_served(text):
    return not any(name in text for name in MISSING)


def marks_of(page):
    """Pages that simulate or compile take seconds each."""
    code = "".join(blocks(page, "python") + blocks(page, "sh"))
    return [in_every_share] * bool(re.search("simulate|Chain| run |numba|torch|ipie", code))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=marks_of(page))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_the_commands_and_python_examples(tmp_path, python, page):
    for script in blocks(page, "sh"):
        script = script.replace("tools/demo", "fastudt").replace("tools/test", ":")
        if runs := len(re.findall("^fastudt (run|summary)", script, re.MULTILINE)):
            printed = shell(script, tmp_path)
            assert len(re.findall(r"^energy .* \+- ", printed, re.MULTILINE)) >= runs
            assert page.name != "README.md" or "caution" not in printed
        elif "fastudt lattice" in script:
            assert "sites" in shell(script, tmp_path)
    examples = filter(is_served, blocks(page, "python"))
    (tmp_path / "page.py").write_text("\n".join(examples), encoding="utf-8")
    assert python("-W", "error::RuntimeWarning", "page.py").returncode == 0


def test_the_docstring_examples():
    names = [name for name in MODULES if ".engine_" not in name and is_served(name)]
    modules = [fastudt, *map(importlib.import_module, names)]
    find = doctest.DocTestFinder().find
    tests = [test for module in modules for test in find(module)]
    # These classes say that they live in a public module, where doctest skips their methods.
    tests += find(fastudt.Sweeper, "Sweeper", False, vars(fastudt._sweeper))
    lattices = fastudt.lattices
    tests += find(lattices.Lattice.from_edges, "from_edges", False, vars(lattices))
    for method in vars(fastudt.FermionMatrix).values():
        if not isinstance(method, int):  # whose own docstring has an example
            tests += find(method, "method", False, vars(fastudt._matrix))
    distinct = {test.docstring: test for test in tests}.values()
    results = [doctest.DocTestRunner().run(test) for test in distinct]
    assert sum(result.failed for result in results) == 0
    written = sum(Path(module.__file__).read_bytes().count(b"    >>> ") for module in modules)
    assert sum(result.attempted for result in results) == written


def build(folder, page, language, name):
    """The manual's example, by the manual's build lines."""
    (code,) = blocks(page, language)
    (script,) = [each for each in blocks(page, "sh") if name in each]
    (folder / name).write_text(code)
    shell(script, folder)


@pytest.mark.parametrize(
    ("page", "language", "name", "environment"),
    [
        ("calling.md", "c", "main.c", building.EMBEDDED_ENVIRONMENT),
        ("linking.md", "c", "main.c", {}),
        pytest.param("linking.md", "fortran", "main.f90", {}, marks=building.needs("gfortran")),
    ],
)
def test_the_programs(tmp_path, page, language, name, environment):
    build(tmp_path, page, language, name)
    assert building.run("./main", cwd=tmp_path, env=environment) == FREE_LOGDET


@in_every_share
def test_the_cython_example(tmp_path, monkeypatch, rng):
    build(tmp_path, "calling.md", "cython", "mine.pyx")
    monkeypatch.syspath_prepend(tmp_path)
    matrix, phi = fastudt.FermionMatrix([[0, 1], [1, 0]], 4, 16), rng.normal(size=(16, 2))
    got = importlib.import_module("mine").log_modulus(matrix, phi)
    assert got == matrix.logdet(phi).real


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert anchor in ["", *anchors], f"{name}#{anchor}"


def test_the_reference_has_every_public_name():
    listed = re.findall("automodule:: (.*)", (ROOT / "docs/reference.md").read_text("utf-8"))
    public = [name for name in ("fastudt", *MODULES) if "._" not in name and is_served(name)]
    for module in map(importlib.import_module, public):
        for name in getattr(module, "__all__", ()):
            assert module.__name__ in listed and getattr(module, name).__doc__, name
