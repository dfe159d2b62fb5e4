"""The machine around us: its BLAS, its floating-point mode and its cgroups."""

import os
import platform
import shutil
import sys

import building
import numpy as np
import pytest
import threadpoolctl

from fastudt import FermionMatrix, _resources

COMPILER = os.environ.get("CC", "cc")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

# Libraries that look like a BLAS to threadpoolctl, and log each setting with its thread.
SETTING = """
#include <stdio.h>
#include <unistd.h>
static STORAGE int count = 4;
int GET(void) { return count; }
int SET(int value) {
    int old = count;
    count = value;
    dprintf(1, "%s:%d\\n", gettid() == getpid() ? "main" : "worker", value);
    return old;
}
int openblas_get_parallel(void) { return 2; }
int OTHER(void) { return 4; }
"""
MOCKS = {
    "libopenblas_mock": ("__thread", "omp_get_max_threads", "omp_set_num_threads"),
    "libblis_shared": ("", "bli_thread_get_num_threads", "bli_thread_set_num_threads"),
    "libblis_local": ("__thread", "bli_thread_get_num_threads", "bli_thread_set_num_threads"),
    "libmkl_rt_mock": ("__thread", "MKL_Get_Max_Threads", "MKL_Set_Num_Threads_Local"),
}
STUBS = """
#include <string.h>
int MKL_Set_Threading_Layer(int layer) { return 0; }
void MKL_Get_Version_String(char *text, int size) { strcpy(text, "Version 1.0 mock"); }
"""


@linux
@pytest.mark.skipif(not shutil.which(COMPILER), reason="needs a C compiler")
@pytest.mark.parametrize("name", MOCKS)
def test_every_kind_of_blas_is_held_in_every_thread(tmp_path, python, name):
    storage, getter, setter = MOCKS[name]
    (tmp_path / "mock.c").write_text(SETTING + STUBS)
    macros = [f"-DSTORAGE={storage}", f"-DGET={getter}", f"-DSET={setter}", "-D_GNU_SOURCE"]
    macros += ["-DOTHER=openblas_get_num_threads"]
    building.run(COMPILER, "-shared", "-fPIC", *macros, "mock.c", "-o", f"{name}.so", cwd=tmp_path)
    script = f"""
import ctypes, fastudt, numpy as np
from fastudt._kernels.machine import blas
matrix = fastudt.FermionMatrix(np.ones((100, 100)) / 100, 100, 4000, threads=2)
library = ctypes.CDLL("./{name}.so")
blas.find_controls("./{name}.so")
print("start", flush=True)
matrix.forces()
print(library.{getter}())
"""
    log = python("-c", script).stdout.partition("start")[2].split()
    assert (log[0], log[-2:]) == ("main:1", ["main:4", "4"])
    assert set(log[1:-2]) == ({"worker:1"} if storage else set())


@linux
@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 flushes")
def test_blas_threads_that_start_inside_a_call_keep_their_subnormals(python):
    script = """
import os, fastudt, numpy as np
from scipy.linalg.blas import dgemm
matrix, tiny = fastudt.FermionMatrix(np.ones((100, 100)) / 100, 1, 4), np.full((600, 600), 1e-160)
if (child := os.fork()) == 0:
    matrix.forces()
    os._exit(int((dgemm(1.0, tiny, tiny) == 0).any()))
print(os.waitpid(child, 0)[1])
"""
    assert python("-c", script, OPENBLAS_NUM_THREADS="2").stdout == "0\n"


def test_dense_slices_do_not_depend_on_blas_threads(rng):
    square, results = rng.normal(size=(301, 301)) / 10, []
    for count in (1, 2):
        with threadpoolctl.threadpool_limits(count):
            results.append(FermionMatrix(square + square.T, 4, 2, threads=1).equal_time_greens())
    assert np.array_equal(*results)


CGROUPS = {
    "version 2": (
        "0::/slurm/job_7/step_0/task_0",
        ["/ {}/all rw - cgroup2 cgroup2 rw"],
        {
            "all/slurm/job_7/memory.max": "1048576",
            "all/slurm/job_7/step_0/task_0/memory.max": "max",
            "all/slurm/job_7/cpu.max": "max 100000",
            "all/slurm/cpu.max": "250000 100000",
            "all/slurm/job_8/memory.max": "4096",
        },
    ),
    "version 1": (
        "5:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7",
        ["/ {}/m rw - cgroup cgroup rw,memory", "/ {}/c rw - cgroup cgroup rw,cpu,cpuacct"],
        {
            "m/slurm/job_7/memory.limit_in_bytes": "1048576",
            "m/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
            "c/cpu.cfs_quota_us": "-1",
            "c/cpu.cfs_period_us": "100000",
            "c/slurm/job_7/cpu.cfs_quota_us": "300000",
            "c/slurm/job_7/cpu.cfs_period_us": "100000",
        },
    ),
    "container": (
        "0::/pods/mine",
        ["/pods/mine {}/all rw shared:1 - cgroup2 none rw", "/ /tmp rw - tmpfs tmpfs rw"],
        {"all/memory.max": "1048576", "all/cpu.max": "300000 100000"},
    ),
}


@pytest.mark.parametrize("layout", CGROUPS)
def test_limits_of_nested_cgroups(tmp_path, monkeypatch, layout):
    groups, mounts, files = CGROUPS[layout]
    mountinfo = "\n".join(f"30 20 0:26 {mount.format(tmp_path)}" for mount in mounts)
    for name, text in (files | {"cgroup": groups, "mountinfo": mountinfo}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_resources, "PROCESS", tmp_path)
    monkeypatch.setattr(_resources, "_cpu_quota", _resources._cpu_quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert (_resources._physical_memory.__wrapped__(), _resources.default_threads()) == (2**20, 3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_memory_follows_ulimit(python, kind):
    script = f"""
import resource
from fastudt._resources import memory_limit
before = memory_limit()
resource.setrlimit(resource.{kind}, (min(before, 2**32), -1))
assert 0 < memory_limit() < min(before, 2**32) - 2**24
"""
    python("-c", script, OPENBLAS_NUM_THREADS="1")
