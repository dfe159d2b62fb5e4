"""Run files of Hamiltonians: resuming, several chains, and limits."""

import itertools
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from many_body import Space, Thermal, assert_near
from samples import slow

from fastudt import hubbard, lattices, models, qmc

RING, NUMBER = lattices.chain(4), qmc.Operators(range(4), 1, -1.5)
OWN = {"charge": qmc.Product(NUMBER), "decay": qmc.Correlator(NUMBER)}
T_V = ["run", "chain:4", "--model", "t_v", "--v", 2, "--beta", 1, "--thermalisation", 20, "--quiet"]


def run(length, path=None, strength=1, observables=OWN, **options):
    hamiltonian = qmc.Hamiltonian(RING, [qmc.Square(NUMBER, strength)], 3, 0.3)
    options |= {"thermalisation": 5, "resume": True, "threads": 1}
    return qmc.simulate(hamiltonian, 1, 8, length, observables, output=path, **options)


def assert_same(first, second):
    assert list(first) == list(second)
    for name in first:
        assert np.array_equal(first[name].mean, second[name].mean), name
        assert np.array_equal(first[name].error, second[name].error), name


@pytest.mark.parametrize("method", ["sweeps", *slow("hmc")])
def test_a_run_resumes_to_the_same_bits(tmp_path, method):
    run(7, tmp_path / "run.h5", method=method, fields_every=2)
    assert_same(run(20, tmp_path / "run.h5", method=method, fields_every=2), run(20, method=method))


def test_observables_resume_in_any_order(tmp_path):
    own = {"z": qmc.Custom(lambda g: g[0, 0, 1]), "a": qmc.Custom(lambda g: g[0, 0, 0])}
    run(7, tmp_path / "run.h5", observables=own)
    resumed = run(20, tmp_path / "run.h5", observables=dict(reversed(own.items())))
    whole, loaded = run(20, observables=own), qmc.load(tmp_path / "run.h5")
    for name in own:
        assert resumed[name].mean == loaded[name].mean == whole[name].mean


def test_another_model_is_refused_by_name(tmp_path):
    path, own = tmp_path / "run.h5", OWN | {"own": qmc.Custom(lambda g: g[0, 0, 1])}
    run(5, path, observables=own)
    with pytest.raises(ValueError, match=r"terms\[0\] is not that of the file"):
        run(9, path, strength=2, observables=own)
    for changed in (OWN, own | {"own": qmc.Custom(lambda g: g[0, 0, 2])}):
        with pytest.raises(ValueError, match=r"observables\['own'\] is not that of the file"):
            run(9, path, observables=changed)
    with pytest.raises(ValueError, match="it is a run of a qmc.Hamiltonian"):
        hubbard.simulate(hubbard.Model(RING, 2, 1, 8), 9, output=path, resume=True)
    run(5, tmp_path / "other.h5", strength=2, observables=own, seed=1)
    with pytest.raises(ValueError, match=r"see its terms\[0\]"):
        qmc.load([path, tmp_path / "other.h5"])


def test_functions_that_agree_with_no_field_are_told_apart(tmp_path):
    def pair(y):
        return {"own": qmc.Custom(lambda g: g[0, 0, 0] * g[1, y, y])}

    run(5, tmp_path / "run.h5", observables=pair(0))
    with pytest.raises(ValueError, match=r"observables\['own'\] is not that of the file"):
        run(9, tmp_path / "run.h5", observables=pair(1))


def test_the_summary_shows_an_imaginary_part(command):
    run(20, "run.h5", -1, {"own": qmc.Custom(lambda g: 1 + 2j)})
    assert " 1+2j +- " in command("summary", "run.h5")


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: [1, 2], "changed its shape")],
)
def test_a_function_that_fails_leaves_a_file_that_resumes(tmp_path, fault, message):
    calls, good = itertools.count(), {"own": qmc.Custom(lambda g: g[0, 0, 1])}
    run(5, tmp_path / "run.h5", observables=good)
    failing = qmc.Custom(lambda g: g[0, 0, 1] if next(calls) < 30 else fault())
    with pytest.raises(ValueError, match=f"'own' has .*{message}"):
        run(20, tmp_path / "run.h5", observables={"own": failing})
    assert_same(run(20, tmp_path / "run.h5", observables=good), run(20, observables=good))


def test_observables_of_a_model_that_searches_for_mu(tmp_path):
    model = hubbard.Model(lattices.chain(2), 0, 1, 4, density=0.7)
    own = {"filling": qmc.Custom(lambda g: 2 - g[:, 0, 0].sum())}
    for length in (5, 10):
        hubbard.simulate(
            model, length, "sweeps", 0, 0, tmp_path / "run.h5", resume=True, observables=own
        )
    assert qmc.load(tmp_path / "run.h5")["filling"].mean == pytest.approx(0.7, abs=1e-3)


def test_resuming_from_the_command_line_needs_nothing_retyped(command):
    whole = command(*T_V, "--nt", 8, "--length", 30, "--particles", 2, "-o", "whole.h5")
    command(*T_V, "--nt", 8, "--length", 11, "--particles", 2)
    assert command("run", "--resume", "--quiet", "--length", 30) == whole and "t-V (v = 2)" in whole
    assert "give that too" in command("run", "--resume", "--v", 3, status=1)
    assert "terms[0] is not" in command(*T_V, "--v", 3, "--resume", status=1)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--u", 2], "it takes v, mu"),
        (["--set", "v=1"], "both --v and --set give v"),
        (["--model", "kondo"], "it takes j, u, mu"),
        (["--model", "own.py"], "as own.py:FUNCTION"),
        (["--model", "heisenberg"], "--model must be"),
        (["--basis", "spin"], "--basis is for the Hubbard model"),
        (["--particles", "1,1"], "one for each flavour"),
    ],
)
def test_bad_options_leave_no_file(command, extra, message):
    assert message in command(*T_V, "--nt", 4, *extra, status=1)
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_a_model_of_ones_own_on_several_chains(command):
    Path("own.py").write_text(
        "from fastudt import models\ndef mine(lattice, w): return models.t_v(lattice, w)"
    )
    words = ["run", "chain:4", "--model", "own.py:mine", "--set", "w=2", "--beta", 1, "--nt", 8]
    assert "100 of 100 passes in 2 chain(s)" in command(*words, "--length", 50, "--chains", 2)
    second = qmc.load("run.rank1.h5")
    assert second["energy"].mean != qmc.load("run.rank0.h5")["energy"].mean
    assert "160 of 160 passes" in command("run", "--resume", "--length", 80)


@pytest.mark.slow
def test_two_mpi_ranks(command, python):
    pytest.importorskip("mpi4py")
    launcher = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2"]
    words = [*T_V, "--nt", 8, "--length", 20]
    assert (
        "40 of 40 passes in 2 chain(s)" in python("-m", "fastudt", *words, launcher=launcher).stdout
    )
    command(*words, "--chains", 2, "-o", "local.h5")
    assert_same(qmc.load("run.h5"), qmc.load("local.h5"))


def test_the_limit_of_a_vanishing_step(command):
    printed = command(*T_V, "--dt", "0.5,0.25,0.125", "--length", 1500, "--plot", "limit.png")
    assert "charge_order" in printed.partition("the limit of a vanishing")[2]
    limit = qmc.extrapolate(map(qmc.load, Path().glob("run.dt*.h5")))
    space = Space(1, 4)
    excess = [n - space.one / 2 for n in space.n[0]]
    energy = space.kinetic(RING.kappa) + 2 * sum(excess[x - 1] @ excess[x] for x in range(4))
    assert_near(limit["energy"], Thermal(space, energy, 1).mean(energy), 0.02)
    with pytest.raises(ValueError, match=r"run 1 has another constant"):
        qmc.extrapolate([limit.runs[0], qmc.simulate(models.t_v(RING, 1), 1, 5, 10)])
