import doctest
import importlib
import importlib.util
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import building
import numpy as np
import pytest
from manual import PAGES, blocks

import fastudt

HAS_TORCH = importlib.util.find_spec("torch") is not None
MODULES = [module.name for module in pkgutil.walk_packages(fastudt.__path__, "fastudt.")]
# Of two sites at beta = 40 without a field, as the compiled examples print it.
FREE_LOGDET = f"{np.logaddexp(0, [40, -40]).sum():.6f}\n"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_commands_and_python_examples(tmp_path, python, page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("python "):
            assert "+-" in python(*shlex.split(line)[1:]).stdout
    examples = [code for code in blocks(page, "python") if HAS_TORCH or "torch" not in code]
    (tmp_path / "page.py").write_text("\n".join(examples), encoding="utf-8")
    assert python("-W", "error::RuntimeWarning", "page.py").returncode == 0


def test_the_docstring_examples():
    names = [
        name for name in MODULES if ".engine_" not in name and (HAS_TORCH or "torch" not in name)
    ]
    modules = [fastudt, *map(importlib.import_module, names)]
    find = doctest.DocTestFinder().find
    tests = [test for module in modules for test in find(module)]
    # The class says that it lives in the top module, where doctest skips most of its methods.
    tests += find(fastudt.Sweeper, "Sweeper", False, vars(fastudt._sweeper))
    for method in vars(fastudt.FermionMatrix).values():
        tests += find(method, "method", False, vars(fastudt._matrix))
    distinct = {test.docstring: test for test in tests}.values()
    results = [doctest.DocTestRunner().run(test) for test in distinct]
    assert sum(result.failed for result in results) == 0
    written = sum(Path(module.__file__).read_bytes().count(b"    >>> ") for module in modules)
    assert sum(result.attempted for result in results) == written


def saved(tmp_path, language, name):
    (code,) = blocks("calling.md", language)
    (tmp_path / name).write_text(code)
    return tmp_path / name


def test_the_c_example(tmp_path):
    assert building.build_and_run("cc", saved(tmp_path, "c", "main.c")) == FREE_LOGDET


def test_the_cython_example(tmp_path, monkeypatch, rng):
    building.build_cython(saved(tmp_path, "cython", "from_manual.pyx"))
    monkeypatch.syspath_prepend(tmp_path)
    matrix, phi = fastudt.FermionMatrix([[0, 1], [1, 0]], 4, 16), rng.normal(size=(16, 2))
    got = importlib.import_module("from_manual").log_modulus(matrix, phi)
    assert got == matrix.logdet(phi).real


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_the_fortran_example(tmp_path):
    assert building.build_and_run_fortran(saved(tmp_path, "fortran", "main.f90")) == FREE_LOGDET


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert anchor in ["", *anchors], f"{name}#{anchor}"
