"""The command line and its run files."""

import base64
import errno
import gzip
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from fock import Fock
from samples import in_every_share, slow

from fastudt import hubbard
from fastudt.qmc._files import run_file
from fastudt.qmc._moves.trajectory import HybridChain

RUN = "run chain:3 --u 2 --beta 1 --nt 4 --mu 0.5 --thermalisation 2 --quiet --length".split()  # noqa: SIM905
MODEL = hubbard.Model(hubbard.lattices.chain(3), 2, 1, 4, mu=0.5)
SPIN_MODEL = hubbard.Model(hubbard.lattices.chain(3), 2, 1, 4, mu=0.5, basis="spin")
MPIEXEC = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2"]
SWEEPS = [*RUN[:-1], "--method", "sweeps", "--length"]


def contents(path):
    with h5py.File(path) as file:
        names = ["fields", *(f"{g}/{name}" for g in ("hmc", "measurements") for name in file[g])]
        return {name: file[name][()].tobytes() for name in names}


def checkpoint(path):
    with run_file.reading(Path(path)) as file:
        return {name: np.asarray(a).tobytes() for name, a in run_file.read_checkpoint(file).items()}


def test_run_summary_and_plot(command):
    printed = command(*[word for word in RUN if word != "--quiet"], 30)
    summary = command("summary", "run.h5", "--plot", "run.png")
    assert summary in printed and "32/32" in printed and "average phase" in summary
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 6 and file["fields"].shape == (30, 4, 3)
        last = hubbard.measure(MODEL, file["fields"][29])
        for name in ("phase", "energy", "density", "double_occupancy", "one_body"):
            assert np.allclose(file[f"measurements/{name}"][29], getattr(last, name), 0, 1e-12)
    energy = hubbard.simulate(MODEL, 30, thermalisation=2)["energy"]
    assert f"{energy.mean:.6g} +- {energy.error:.2g}" in summary
    assert "caution 1: the run is too short" in summary
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("stride", [pytest.param(11, marks=in_every_share), *slow(1)])
def test_death_in_the_middle_of_any_write(command, monkeypatch, stride):
    class Death(BaseException):
        pass

    command(*RUN, 2, "-o", "whole.h5")
    real_write = os.pwrite
    monkeypatch.setattr(os, "fsync", lambda _: None)
    for last in itertools.count(0, stride):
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
        assert checkpoint(f"{last}.h5") == checkpoint("whole.h5")
    assert last > 30


def test_a_killed_process_keeps_its_checkpoint(command, python):
    script = """
import os, signal, runpy
from fastudt.qmc._moves.trajectory import HybridChain as Chain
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
        file.attrs["format_version"] = 7
    assert "upgrade fastudt" in command("summary", "run.h5", status=1)
    assert "cut.h5 is damaged" in command("summary", "cut.h5", status=1)
    assert "not a fastudt run file" in command(*RUN, 3, "--resume", "-o", "other.h5", status=1)
    assert "no such file" in command("summary", "none.h5", status=1)


def unpack_run(version):
    packed = (Path(__file__).parent / f"version_{version}_run.txt").read_bytes()
    Path("run.h5").write_bytes(gzip.decompress(base64.decodebytes(packed)))


def test_a_file_that_the_third_release_wrote_opens_and_goes_on(command):
    """It is of a cube with phonons, whose d-wave then had the bonds along z in it."""
    unpack_run(3)
    results = hubbard.load("run.h5")
    # As that release gave them.
    assert results["energy"].mean == pytest.approx(2.8048835)
    assert vars(results["phonon_energy"]) == pytest.approx(
        {"mean": 10.366689, "error": 1.985351, "tau": 1.112946}
    )
    assert results["site_density"].error[1] == pytest.approx(0.04866481)
    assert results["d_wave_correlator"].mean == pytest.approx([0.09460169, 0.08594221, 0.10357978])
    assert "chose other bonds" in results.cautions["d_wave_correlator"]
    assert "version" not in results.cautions["pair_correlator"]
    assert "20 of 20 trajectories" in command("run", "--resume", "--length", 20)
    cube = hubbard.lattices.cubic(2, periodic=False)
    model = hubbard.Model(cube, 0, 0.75, 3, mu=0.5, phonons=hubbard.Holstein(1, 0.5))
    hubbard.simulate(model, 5, "hmc", 0, 0, "new.h5", correlators=["d_wave"])
    both = hubbard.load(["new.h5", "run.h5"])
    assert both.length == 25 and "chose other bonds" in both.cautions["d_wave_correlator"]
    assert both["displacement"].error > 0


def test_a_file_of_version_4_opens_and_goes_on_with_fewer_determinants(command):
    """Its two spins are each other's conjugates, and had a sweeper each."""
    unpack_run(4)
    results = hubbard.load("run.h5")
    assert (results["energy"].mean, results["energy"].error) == pytest.approx((-2.930446, 0.319371))
    assert results["spin_susceptibility"].mean[0, 0] == pytest.approx(0.1008624)
    assert results.correlator("spin", sites=(0, 1)).mean[0] == pytest.approx(-0.02066203)
    for length in (400, 800):
        assert f"{length} of {length} passes" in command("run", "--resume", "--length", length)
    exact = Fock(hubbard.lattices.chain(3).kappa, -2, 1, 4, 0.3).interacting().observables()
    energy = hubbard.load("run.h5")["energy"]
    assert abs(energy.mean - exact["energy"]) < 4 * energy.error < 0.1


def test_a_file_of_version_5_opens_and_goes_on_with_no_guard(command):
    """It is of spinless fermions on a ring, and has no room for one."""
    unpack_run(5)
    results = hubbard.load("run.h5")
    assert (results["energy"].mean, results["energy"].error) == pytest.approx((-2.860471, 0.174821))
    assert results["charge_order"].mean == pytest.approx(0.6026751)
    for length in (300, 600):
        assert f"{length} of {length} passes" in command("run", "--resume", "--length", length)
    results = hubbard.load("run.h5")
    assert results.cautions == {} and abs(results["energy"].mean + 2.86) < 0.5


def test_a_reader_misses_no_pair_of_commits(command, monkeypatch):
    """They lead back to the slot that it is reading."""
    command(*SWEEPS, 3)
    read, reads = h5py.Dataset.__getitem__, itertools.count()
    with run_file.reading(Path("run.h5")) as file, run_file.Writer(Path("run.h5")) as writer:

        def overtaken(dataset, key):
            if dataset.name == "/checkpoint/phi" and next(reads) == 0:
                for updates in (6, 7):
                    writer.commit({"updates": updates, "counts": np.full(4, updates)})
            return read(dataset, key)

        monkeypatch.setattr(h5py.Dataset, "__getitem__", overtaken)
        state = run_file.read_checkpoint(file)
    assert state["updates"] == 7 and state["counts"].tolist() == [7] * 4


def test_currents_of_other_positions_are_not_mixed(tmp_path):
    ring, options = hubbard.lattices.chain(4), {"correlators": ["current"], "resume": True}
    wide = hubbard.lattices.Lattice("", ring.kappa, 2 * ring.positions, periods=[8])
    first, second = (hubbard.Model(each, 0, 1, 4, basis="spin") for each in (ring, wide))
    hubbard.simulate(first, 2, "sweeps", 0, 0, tmp_path / "a.h5", **options)
    hubbard.simulate(second, 2, "sweeps", 1, 0, tmp_path / "b.h5", **options)
    with pytest.raises(ValueError, match="see its current"):
        hubbard.load([tmp_path / "a.h5", tmp_path / "b.h5"])
    with pytest.raises(ValueError, match="sites have moved"):
        hubbard.simulate(second, 3, "sweeps", 0, 0, tmp_path / "a.h5", **options)


def test_a_file_that_the_second_release_wrote_opens_and_goes_on(command):
    unpack_run(2)
    results = hubbard.load("run.h5")
    # As that release printed them.
    assert results["energy"].mean == pytest.approx(-2.531, abs=1e-5)
    assert results["exciton"].mean[2] == pytest.approx(0.230377, abs=1e-6)
    assert results["pair"].mean.sum() / 3 == pytest.approx(0.254971, abs=1e-6)
    assert results["charge_susceptibility"].mean.sum() / 3 == pytest.approx(0.271134, abs=1e-6)
    with pytest.raises(KeyError, match="begun before version 0.3"):
        results.correlator("spin")
    assert "correlators was" in command("run", "--resume", "--correlators", "pair", status=1)
    assert "400 of 400 passes" in command("run", "--resume", "--length", 400, "--plot", "run.png")
    longer, new = hubbard.load("run.h5"), hubbard.simulate(SPIN_MODEL, 400, "sweeps", 5, 20)
    for name in results:
        errors = np.hypot(longer[name].error, new[name].error)
        assert np.all(abs(longer[name].mean - new[name].mean) <= 5 * errors), name


def test_a_file_that_the_first_release_wrote_opens_and_goes_on(command):
    unpack_run(1)
    before, results = contents("run.h5"), hubbard.load("run.h5")
    # As that release printed them.
    assert results["energy"].mean == pytest.approx(-1.0141, abs=1e-4)
    assert results["exciton"].mean[2] == pytest.approx(0.186957, abs=1e-6)
    assert "version 0.1" in results.cautions["energy"] and "spin" not in results
    assert "6 of 6 trajectories" in command("summary", "run.h5", "--plot", "run.png")
    assert "9 of 9 trajectories" in command("run", "--resume", "--length", 9)
    for name, data in contents("run.h5").items():
        assert data.startswith(before[name]) and 2 * len(data) == 3 * len(before[name])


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


@in_every_share
def test_two_mpi_ranks(command, python):
    pytest.importorskip("mpi4py")
    command(*RUN, 8, "-o", "serial.h5")
    printed = python("-m", "fastudt", *RUN, 8, launcher=MPIEXEC).stdout
    assert "16 of 16 trajectories in 2 chain" in printed and printed == command("summary", "run.h5")
    assert contents("run.rank0.h5") == contents("serial.h5") != contents("run.rank1.h5")
    assert "exists" in python("-m", "fastudt", *RUN, 8, launcher=MPIEXEC, status=1).stderr
    assert "another number of ranks" in command(*RUN, 8, status=1)


@pytest.mark.slow
def test_forced_hdf5_locking(command, python):
    whole = command(*RUN, 5, "-o", "whole.h5")
    python("-m", "fastudt", *RUN, 3, HDF5_USE_FILE_LOCKING="TRUE")
    assert (
        python("-m", "fastudt", *RUN, 5, "--resume", HDF5_USE_FILE_LOCKING="TRUE").stdout == whole
    )


def refuse(code):
    def call(*_, **__):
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

        def link_within_a_folder(a, b, **options):
            (link if a.parent == b.parent else refuse(errno.EXDEV))(a, b, **options)

        monkeypatch.setattr(os, "link", link_within_a_folder)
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


@pytest.mark.parametrize("mu", [*slow(0), 0.5])
def test_sweeps_resume_to_the_same_bits_after_a_kill(command, python, mu):
    script = """
import os, signal, runpy
from fastudt.qmc._simulation import Simulation
advance = Simulation.advance
kill = lambda: os.kill(os.getpid(), signal.SIGKILL)
Simulation.advance = lambda s, row: kill() if s.updates == 77 else advance(s, row)
runpy.run_module("fastudt", run_name="__main__")
"""
    options = [*SWEEPS, 140, "--beta", 4, "--nt", 40, "--mu", mu]
    options[1] = "chain:4"
    whole = command(*options, "-o", "whole.h5")
    python("-c", script, *options, "--checkpoint", 0.02, status=-signal.SIGKILL)
    assert command("run", "--resume", "--quiet") == whole and "spin basis" in whole
    assert checkpoint("run.h5") == checkpoint("whole.h5")


def test_resuming_needs_nothing_retyped_and_may_change_threads(command):
    assert "there is no run.h5 to resume" in command("run", "--resume", status=1)
    command(*SWEEPS, 5, "--u", "-3,0,2.5", "--threads", 1, "--fields-every", 2)
    assert "U = -3,0,2.5" in command("run", "--resume", "--threads", 2, "--length", 8)
    with h5py.File("run.h5") as file:
        assert len(file["fields"]) == 4 and (file["fields"][:, :, 0] != 0).all()


def test_a_file_of_sweeps_is_small_and_does_not_grow(command):
    options = ["run", "square:8", "--method", "sweeps", "--u", 4, "--beta", 4, "--nt", 40]
    command(*options, "--length", "1e6", "--max-time", 0)
    assert 1e6 < Path("run.h5").stat().st_size < 20e6


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_ends_a_run_at_a_checkpoint(command, monkeypatch, stop):
    whole, advance = command(*RUN, 12, "-o", "whole.h5"), HybridChain.advance
    with monkeypatch.context() as patch:
        patch.setattr(
            HybridChain,
            "advance",
            lambda c: (c.count == 8 and signal.raise_signal(stop)) or advance(c),
        )
        printed = command(*RUN, 12)
    assert "7 of 12 trajectories" in printed and "--resume -o run.h5" in printed
    assert command("run", "--resume", "--quiet") == whole


@pytest.mark.slow
def test_chains_on_one_machine(command, python):
    command(*SWEEPS, 6, "-o", "serial.h5")
    printed = python("-m", "fastudt", *SWEEPS, 4, "--chains", 2).stdout
    assert "8 of 8 passes in 2 chain" in printed
    assert "12 of 12" in python("-m", "fastudt", "run", "--resume", "--length", 6).stdout
    assert checkpoint("run.rank0.h5") == checkpoint("serial.h5") != checkpoint("run.rank1.h5")


def test_a_full_disk_is_named_and_loses_nothing(command, monkeypatch):
    command(*RUN, 4)
    before = Path("run.h5").read_bytes()
    monkeypatch.setattr(os, "pwrite", refuse(errno.ENOSPC))
    assert "No space left" in command(*RUN, 9, "--resume", status=1)
    assert os.listdir() == ["run.h5"] and Path("run.h5").read_bytes() == before


def test_a_limit_on_file_size_is_named(tmp_path, python):
    script = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, 10**7))
runpy.run_module("fastudt", run_name="__main__")
"""
    assert "File too large" in python("-c", script, *RUN, "1e6", status=1).stderr
    assert os.listdir(tmp_path) == []


def test_what_people_type(command):
    options = "chain:2 --u 2 --beta 1 --dt 0.3 --mu -1e-1 --thermalization 1 --length 1e1 --json"
    report = json.loads(command("run", *options.split(), "--quiet", "--export", "text"))
    assert (report["parameters"]["nt"], report["parameters"]["mu"], report["length"]) == (
        4,
        -0.1,
        10,
    )
    results = hubbard.load("run.h5")
    assert report["spin"]["mean"] == results["spin"].mean.tolist()
    assert report["energy"] == vars(results["energy"]) | {"caution": results.cautions["energy"]}
    table = np.loadtxt("text/one_body_1.txt")
    assert np.allclose(table[:, 1], results["one_body"].mean[:, 1])
    assert np.allclose(table[:, 3:].diagonal(), results["one_body"].error[:, 1] ** 2)


def test_a_coarse_time_step_gets_one_sentence(python):
    printed = python("-m", "fastudt", *RUN, 3, "--beta", 90).stderr
    assert printed.count("\n") == 1 and "too coarse" in printed


def test_a_closed_pipe_ends_quietly(command):
    command(*RUN, 3)
    reader, writer = os.pipe()
    os.close(reader)
    call = [sys.executable, "-m", "fastudt", "summary", "run.h5"]
    assert subprocess.run(call, stdout=writer, stderr=subprocess.PIPE).stderr == b""
    os.close(writer)


@pytest.mark.parametrize("has_unnamed_files", [True, False])
def test_a_kill_during_creation_leaves_no_draft(command, python, has_unnamed_files):
    script = f"""
import os, signal, runpy
if not {has_unnamed_files}:
    vars(os).pop("O_TMPFILE", None)
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
runpy.run_module("fastudt", run_name="__main__")
"""
    python("-c", script, *RUN, 3, status=-signal.SIGKILL)
    assert len(os.listdir()) == (not (has_unnamed_files and hasattr(os, "O_TMPFILE")))
    command(*RUN, 3)
    assert os.listdir() == ["run.h5"]


def test_a_reader_is_not_called_a_run(command):
    command(*RUN, 3)
    with h5py.File("run.h5", "r", locking=True):
        assert "a program that reads it" in command(*RUN, 5, "--resume", status=1)


@pytest.mark.parametrize("pmi", [{}, {"PMI_SIZE": "2", "PMI_RANK": "0"}])
def test_an_interactive_slurm_shell_is_one_process(command, python, monkeypatch, pmi):
    shell = {"PROCID": "0", "STEP_ID": "0", "STEP_NUM_TASKS": "2", "PTY_PORT": "40000"}
    for name, value in ({f"SLURM_{name}": value for name, value in shell.items()} | pmi).items():
        monkeypatch.setenv(name, value)
    assert "in 1 chain" in command(*RUN, 3, "-o", "alone.h5")
    if not pmi:
        pytest.importorskip("mpi4py")
        assert "in 2 chain" in python("-m", "fastudt", *RUN, 3, launcher=MPIEXEC).stdout


def test_missing_ranks_are_named_and_resumed(command, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "3")
    monkeypatch.setenv("SLURM_PROCID", "1")
    command(*RUN, 3)
    assert "missing ranks, whose files are not among these: 0, 2" in command("summary", "run.h5")
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert "chain 0 of 3 has ended" in command("run", "--resume")
    assert json.loads(command("summary", "run.h5", "--json"))["missing_ranks"] == [2]


@pytest.mark.slow
def test_a_signal_while_the_workers_start(command, python):
    script = """
import multiprocessing.context, os, runpy, signal
os.setpgid(0, 0)
start = multiprocessing.context.SpawnProcess.start
multiprocessing.context.SpawnProcess.start = lambda p: start(p) or os.killpg(0, signal.SIGTERM)
runpy.run_module("fastudt", run_name="__main__")
"""
    assert "--resume" in python("-c", script, *RUN, 3, "--chains", 2).stderr
    assert "6 of 6 trajectories in 2" in python("-m", "fastudt", "run", "--resume").stdout


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_during_set_up_ends_the_run_at_once(tmp_path, python, stop):
    script = f"""
import runpy, signal
from fastudt.hubbard import Model
signal.signal(signal.SIGINT, signal.default_int_handler)
Model.__init__ = lambda *_, **__: signal.raise_signal({int(stop)})
runpy.run_module("fastudt", run_name="__main__")
"""
    python("-c", script, *RUN, 3, status=-stop)
    assert os.listdir(tmp_path) == []


def test_a_run_that_cannot_fit_is_refused_before_any_work(command, monkeypatch):
    assert "at most 10,000" in command("run", "square:101", *RUN[2:], 3, status=1)
    monkeypatch.setattr("fastudt._resources._physical_memory", lambda: 2**27)
    assert "measuring G" in command("run", "square:12", *RUN[2:], 3, "--nt", 400, status=1)
    assert os.listdir() == []


def test_a_name_stays_text(command):
    Path("named.yml").write_text("name: 'ring $t_1_2$'\nadjacency: [[0, 1]]\nhopping: 1")
    printed = command("run", "named.yml", *RUN[2:], 3, "--plot", "p.svg", "--export", "text")
    assert "ring $t_1_2$" in printed and "ring $t_1_2$" in Path("p.svg").read_text()


def test_u_for_each_orbital_and_mu_outside_the_band(command):
    printed = command("run", "lieb:2", *RUN[2:], 2, "--u", "0,4,4", "--mu", -12)
    assert hubbard.load("run.h5").parameters["u"].tolist() == [0, 4, 4] * 4
    assert "U = 0,4,4,..." in printed and "far below the band" in printed
    assert "band" not in command(*RUN, 2, "-o", "inside.h5")
    assert "(3,), for the orbitals" in command("run", "lieb:2", *RUN[2:], 2, "--u", "1,2", status=1)
