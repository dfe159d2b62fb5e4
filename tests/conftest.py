import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from samples import force_form, in_every_share

from fastudt import lattices
from fastudt.__main__ import main
from fastudt._kernels import binding


def pytest_addoption(parser):
    parser.addoption("--share", help="I/N: of the chosen tests, run every Nth, from the Ith on")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if share := config.getoption("share"):
        turn, parts = map(int, share.split("/"))
        items[:] = [
            item
            for index, item in enumerate(items)
            if index % parts == turn % parts or in_every_share.mark in item.iter_markers()
        ]


@pytest.fixture
def rng():
    return np.random.default_rng(20260101)


@pytest.fixture(params=binding.available_engines())
def engine(request):
    """Each instruction set that this processor can run."""
    binding.use_engine(request.param)
    yield request.param
    binding.use_engine(os.environ.get("FASTUDT_ENGINE") or binding.available_engines()[0])


@pytest.fixture(params=["dense", "polynomial"])
def path(request, monkeypatch):
    """Both ways to apply a slice, whatever the size."""
    force_form(monkeypatch, request.param)
    return request.param


@pytest.fixture
def python(tmp_path):
    """Run a fresh interpreter outside the checkout, and check its exit status."""

    def run(*arguments, status=0, launcher=(), **environment):
        result = subprocess.run(
            [*launcher, sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=150,
        )
        assert result.returncode == status, result.stdout + result.stderr
        return result

    return run


@pytest.fixture
def load(tmp_path):
    """Any warning but the one that is expected fails."""

    def saved_and_read(name, content, note=None, **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            lattice = lattices.load(tmp_path / name, **options)
        notes = [str(each.message) for each in caught if each.category is UserWarning]
        assert len(notes) == (note is not None) and all(note in each for each in notes), notes
        return lattice

    return saved_and_read


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fastudt", *map(str, arguments)])
        assert main() == status
        output = capsys.readouterr()
        return output.out + output.err

    return run
