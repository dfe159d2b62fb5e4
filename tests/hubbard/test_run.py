"""The command line and its run files."""

import errno
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from fastudt.__main__ import main
from fastudt.hubbard._runs import run_file

RUN = "run chain:3 --u 2 --beta 1 --nt 4 --mu 0.5 --thermalisation 2 --quiet --length".split()  # noqa: SIM905


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fastudt", *map(str, arguments)])
        assert main() == status
        output = capsys.readouterr()
        return output.out + output.err

    return run


def contents(path):
    with h5py.File(path) as file:
        names = ["fields", *(f"{g}/{name}" for g in ("hmc", "measurements") for name in file[g])]
        return {name: file[name][()].tobytes() for name in names}


def test_run_summary_and_plot(command):
    printed = command(*[word for word in RUN if word != "--quiet"], 30)
    summary = command("summary", "run.h5", "--plot", "run.png")
    assert summary in printed and "32/32" in printed and "average phase" in summary
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 1 and file["fields"].shape == (30, 4, 3)
        phase, energy = file["measurements/phase"][()], file["measurements/energy"][()]
    assert f"{((phase * energy).sum() / phase.sum()).real:.6g} +-" in summary
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_death_in_the_middle_of_any_write(command, monkeypatch):
    class Death(BaseException):
        pass

    command(*RUN, 2, "-o", "whole.h5")
    real_write = os.pwrite
    monkeypatch.setattr(os, "fsync", lambda _: None)
    for last in itertools.count():
        calls = itertools.count()

        def dying_write(descriptor, data, offset, calls=calls, last=last):
            call = next(calls)
            if call == last:
                real_write(descriptor, b"\xff" * (len(data) // 2), offset)
            if call >= last:
                raise Death
            return real_write(descriptor, data, offset)

        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", dying_write)
            try:
                command(*RUN, 2, "--checkpoint", 0, "-o", f"{last}.h5")
                break
            except Death:
                pass
        command(*RUN, 2, "--resume", "-o", f"{last}.h5")
        assert contents(f"{last}.h5") == contents("whole.h5")
    assert last > 30


def test_a_killed_process_keeps_its_checkpoint(command, python):
    script = """
import os, signal, runpy
from fastudt.hubbard import Chain
advance = Chain.advance
Chain.advance = lambda c: os.kill(os.getpid(), signal.SIGKILL) if c.count == 9 else advance(c)
runpy.run_module("fastudt", run_name="__main__")
"""
    command(*RUN, 12, "-o", "whole.h5")
    python("-c", script, *RUN, 12, "--checkpoint", 0, status=-signal.SIGKILL)
    assert "7 of 12 trajectories" in command("summary", "run.h5")
    command(*RUN, 12, "--resume")
    assert contents("run.h5") == contents("whole.h5")


def test_a_run_can_be_lengthened(command):
    whole = command(*RUN, 9, "-o", "whole.h5")
    command(*RUN, 4, "--resume")
    assert command(*RUN, 9, "--resume") == whole
    assert contents("run.h5") == contents("whole.h5")
    assert sorted(os.listdir()) == ["run.h5", "whole.h5"]


def test_no_run_is_overwritten(command):
    command(*RUN, 3)
    before = Path("run.h5").read_bytes()
    assert "run.h5 exists" in command(*RUN, 3, status=1)
    assert "u was 2.0 and is now 3.0" in command(*RUN, 3, "--resume", "--u", 3, status=1)
    assert "seed was 0" in command(*RUN, 3, "--resume", "--seed", 1, status=1)
    assert "may grow but not shrink" in command(*RUN, 2, "--resume", status=1)
    assert "hopping matrix" in command("run", "chain:4", *RUN[2:], 3, "--resume", status=1)
    with run_file.Writer(Path("run.h5")):
        assert "in use by another run" in command(*RUN, 5, "--resume", status=1)
    assert Path("run.h5").read_bytes() == before


def test_only_independent_runs_of_one_model_are_combined(command):
    command(*RUN, 3)
    command(*RUN, 4, "--seed", 1, "-o", "second.h5")
    command(*RUN, 3, "--seed", 2, "--beta", 2, "-o", "colder.h5")
    assert "7 of 7 trajectories in 2" in command("summary", "run.h5", "second.h5")
    assert "repeats the seed" in command("summary", "run.h5", "run.h5", status=1)
    assert "another model" in command("summary", "run.h5", "colder.h5", status=1)


def test_files_that_cannot_be_read(command):
    command(*RUN, 3)
    Path("cut.h5").write_bytes(Path("run.h5").read_bytes()[:5000])
    h5py.File("other.h5", "w").close()
    with h5py.File("run.h5", "r+") as file:
        file.attrs["format_version"] = 2
    assert "upgrade fastudt" in command("summary", "run.h5", status=1)
    assert "cut.h5 is damaged" in command("summary", "cut.h5", status=1)
    assert "not a fastudt run file" in command(*RUN, 3, "--resume", "-o", "other.h5", status=1)
    assert "no such file" in command("summary", "none.h5", status=1)


def test_a_version_1_file_opens_and_goes_on(command):
    """Written from the manual's description, so that it stays version 1 whatever the code does."""
    rows = {"fields": np.full((3, 4, 3), 0.25), "hmc/delta_h": np.zeros(3)}
    rows |= {f"hmc/{name}": np.ones(3, "u1") for name in ("accepted", "radial_accepted")}
    shapes = {"phase": (), "energy": (), "density": (), "double_occupancy": ()}
    shapes |= {"one_body": (4, 3), "exciton": (4,)}
    rows |= {
        f"measurements/{name}": np.ones((3, *shape), complex) for name, shape in shapes.items()
    }
    rows["measurements/energy"] *= [-1, -2, 99]
    with h5py.File("run.h5", "w") as file:
        file.attrs.update(format="fastudt run", format_version=1, writer="0.1.0")
        given = file.create_group("parameters").attrs
        given.update(lattice="chain(3)", u=2.0, beta=1.0, nt=4, mu=0.5, basis="charge", seed=0)
        given.update(integrator="omelyan", thermalisation=2, rank=0, ranks=1, threads=1)
        file["lattice/kappa"], file["lattice/positions"] = 1 - np.eye(3), np.zeros((3, 3))
        file["lattice/levels"], file["lattice/modes"] = np.linalg.eigh(1 - np.eye(3))
        file["checkpoint/slot"], file["checkpoint/updates"] = np.ones(1, "u1"), [3, 4]
        file["checkpoint/step_size"], file["checkpoint/phi"] = [0.3, 0.3], rows["fields"][:2]
        file.update(rows)
    summary = command("summary", "run.h5")
    assert "2 of 3 trajectories" in summary and " -1.5 +-" in summary
    assert "5 of 5 trajectories" in command(*RUN, 5, "--resume")
    for name, data in contents("run.h5").items():
        assert data.startswith(rows[name][:2].tobytes())


@pytest.mark.parametrize(
    ("lattice", "extra", "message"),
    [
        ("graphite", [], "neither a file nor a known lattice"),
        ("square", [], "wrong number of sizes"),
        ("chain:3", ["--nt", 0], "nt must be from 1"),
        ("chain:3", ["--seed", -1], "seed must be from 0"),
        ("chain:3", ["-o", "nowhere/run.h5"], "no such folder"),
    ],
)
def test_bad_arguments_leave_no_file(command, lattice, extra, message):
    assert message in command("run", lattice, *RUN[2:], 3, *extra, status=1)
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("module", "extra"), [("h5py", "hdf5"), ("yaml", "yaml"), ("mpi4py", "mpi")]
)
def test_a_missing_extra_is_named(command, monkeypatch, module, extra):
    Path("pair.yml").write_text("adjacency: [[0, 1]]\nhopping: 1")
    monkeypatch.setitem(sys.modules, module, None)
    if extra == "mpi":
        monkeypatch.setenv("PMI_SIZE", "2")
    assert f'pip install ".[{extra}]"' in command("run", "pair.yml", *RUN[2:], 3, status=1)


def test_two_mpi_ranks(command, python):
    pytest.importorskip("mpi4py")
    launcher = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2"]
    command(*RUN, 8, "-o", "serial.h5")
    printed = python("-m", "fastudt", *RUN, 8, launcher=launcher).stdout
    assert "16 of 16 trajectories in 2 chain" in printed and printed == command("summary", "run.h5")
    assert contents("run.rank0.h5") == contents("serial.h5") != contents("run.rank1.h5")
    assert "exists" in python("-m", "fastudt", *RUN, 8, launcher=launcher, status=1).stderr
    assert "another number of ranks" in command(*RUN, 8, status=1)


def test_forced_hdf5_locking(command, python):
    whole = command(*RUN, 5, "-o", "whole.h5")
    python("-m", "fastudt", *RUN, 3, HDF5_USE_FILE_LOCKING="TRUE")
    assert (
        python("-m", "fastudt", *RUN, 5, "--resume", HDF5_USE_FILE_LOCKING="TRUE").stdout == whole
    )


def refuse(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


@pytest.mark.parametrize("lack", ["locks", "links across folders", "links"])
def test_file_systems_of_clusters(command, monkeypatch, lack):
    command(*RUN, 5, "-o", "whole.h5")
    link = os.link
    if lack == "locks":
        monkeypatch.setattr("fcntl.flock", refuse(errno.ENOSYS))
    elif lack == "links":
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    else:
        monkeypatch.setattr(os, "replace", refuse(errno.EXDEV))
        monkeypatch.setattr(
            os, "link", lambda a, b: (link if a.parent == b.parent else refuse(errno.EXDEV))(a, b)
        )
    assert ("has no locks" in command(*RUN, 5)) == (lack == "locks")
    assert contents("run.h5") == contents("whole.h5")
    assert sorted(os.listdir()) == ["run.h5", "whole.h5"]


@pytest.mark.parametrize("with_pmi", [False, True])
def test_slurm_tasks_run_their_own_chains_without_mpi(command, monkeypatch, with_pmi):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setenv("SLURM_NTASKS", "2")
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert "in 1 chain" in command(*RUN, 4, "-o", "batch_script.h5")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    printed = []
    for rank in "10":
        monkeypatch.setenv("SLURM_PROCID", rank)
        if with_pmi:
            monkeypatch.setenv("PMI_SIZE", "2")
            monkeypatch.setenv("PMI_RANK", rank)
        printed.append(command(*RUN, 4))
    assert printed[0] == "" and "in 2 chain" in printed[1]
    assert contents("run.rank0.h5") == contents("batch_script.h5") != contents("run.rank1.h5")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("raise RuntimeError('cannot load MPI library')", "cannot load its MPI library"),
        ("class COMM_WORLD: rank, size = 0, 1", "not what the launcher has started"),
    ],
)
def test_an_mpi4py_that_does_not_fit(tmp_path, python, source, message):
    (tmp_path / "mpi4py").mkdir()
    (tmp_path / "mpi4py" / "__init__.py").touch()
    (tmp_path / "mpi4py" / "MPI.py").write_text(source)
    printed = python("-m", "fastudt", *RUN, 3, status=1, PMI_SIZE="2").stderr
    assert message in printed and "Traceback" not in printed
