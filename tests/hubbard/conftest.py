import sys
import warnings

import pytest

from fastudt import lattices
from fastudt.__main__ import main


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
