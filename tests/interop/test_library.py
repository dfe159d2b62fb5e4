"""libfastudt: its symbols, the ways to link it, and how it finds its Python."""

import ctypes
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from building import INCLUDES, needs, run, shell
from manual import ROOT, blocks
from samples import normal

import fastudt
from fastudt.linalg import Stack

INCLUDE = Path(fastudt.get_include())
LIBRARY = INCLUDE.with_name("lib") / "libfastudt.so"
SITE = INCLUDE.parents[1]
PYTHON = f"python{sysconfig.get_python_version()}"
ANSWER = "40.000000\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "main.c").write_text(blocks("linking.md", "c")[0])
    return tmp_path


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """It takes the library from LD_LIBRARY_PATH, if that is set."""
    folder = tmp_path_factory.mktemp("linked")
    (folder / "main.c").write_text(blocks("linking.md", "c")[0])
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -Wl,--enable-new-dtags"
    shell(f"cc {flags} main.c -o main $(fastudt config --cflags --libs)", folder)
    return folder / "main"


def failure_of(program, **environment):
    result = subprocess.run(program, env=environment, capture_output=True, text=True)
    assert result.returncode == 9
    return result.stderr


def test_every_function_has_a_symbol():
    names = re.findall(r"^FASTUDT_FUNCTION .*?(\w+)\(", (INCLUDE / "fastudt.h").read_text(), re.M)
    assert len(names) > 30
    assert [name for name in names if not hasattr(ctypes.CDLL(LIBRARY), name)] == []


def test_a_stack_of_the_running_python(rng):
    slices, matrix = normal(rng, (5, 3, 3), True), normal(rng, (3, 3))
    library, handle, stack = ctypes.CDLL(LIBRARY), ctypes.c_void_p(), Stack(slices)
    assert not library.fastudt_stack_from_python(
        ctypes.py_object(stack), ctypes.byref(handle), None
    )
    got = np.empty((3, 3, 3), complex)
    assert library.fastudt_stack_set(handle, 4, matrix.ctypes, 1, None) == 0
    assert library.fastudt_stack_greens(handle, 2, got[0].ctypes, 2, None) == 0
    assert library.fastudt_stack_displaced(handle, 2, got[1].ctypes, got[2].ctypes, 2, None) == 0
    for i, kind in [(6, 2), (-1, 2), (0, 3), (0, 1)]:
        assert library.fastudt_stack_greens(handle, i, got[0].ctypes, kind, None) == 5
    assert library.fastudt_stack_set(handle, 5, matrix.ctypes, 1, None) == 5
    library.fastudt_stack_destroy(handle)
    assert np.array_equal(stack[4], matrix)
    assert np.array_equal(got, [stack.greens(2), *stack.displaced(2)])


def test_a_second_destroy_frees_no_address_twice():
    library, stack = ctypes.CDLL(LIBRARY), ctypes.py_object(Stack(np.ones((1, 1, 1))))
    first, second = ctypes.c_void_p(), ctypes.c_void_p()
    library.fastudt_stack_from_python(stack, ctypes.byref(first), None)
    for _ in range(2):
        library.fastudt_stack_destroy(first)
    for handle in (first, second):
        library.fastudt_stack_from_python(stack, ctypes.byref(handle), None)
    assert first.value != second.value


def test_the_environment_of_another_python(tmp_path, program):
    for name in ("numpy", "signal", "fastudt"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('a stray module')")
    stray = {"PYTHONPATH": str(tmp_path), "PATH": "/nowhere"}
    assert run(program, env=stray) == ANSWER
    # Python's other variables still count.
    stray |= {"PYTHONHOME": "/nowhere", "PYTHONPROFILEIMPORTTIME": "1"}
    result = subprocess.run(program, env=stray, capture_output=True, text=True)
    assert result.stdout == ANSWER and "import time" in result.stderr


@needs("mpiexec")
def test_under_mpiexec(program):
    assert shell(f"mpiexec -n 2 env -i {program}", program.parent) == 2 * ANSWER


@needs("pkg-config")
def test_pkg_config(folder):
    printed = shell(
        "export PKG_CONFIG_PATH=$(fastudt config --pkgconfig-dir)\n"
        "cc main.c $(pkg-config --cflags --libs fastudt)\n"
        "pkg-config --modversion fastudt; env -i ./a.out",
        folder,
    )
    assert printed == f"{fastudt.__version__}\n{ANSWER}"


@needs("cmake", "c++")
def test_cmake_with_cpp_and_an_installed_program(folder):
    (folder / "main.c").rename(folder / "main.cpp")
    (folder / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.18)\nproject(host CXX)\n"
        f"find_package(fastudt {fastudt.__version__} EXACT REQUIRED)\n"
        "add_executable(main main.cpp)\ntarget_link_libraries(main fastudt::fastudt)\n"
        "install(TARGETS main)\n"
    )
    shell(
        "cmake -B build -Dfastudt_DIR=$(fastudt config --cmake-dir)\n"
        "cmake --build build; cmake --install build --prefix here",
        folder,
    )
    assert run(folder / "here/bin/main", env={}) == ANSWER


def test_a_host_keeps_its_signals_and_survives_its_traps(tmp_path):
    source = Path(__file__).with_name("strict_host.c")
    printed = shell(f"cc {source} $(fastudt config --cflags --libs) -lm; ./a.out", tmp_path)
    assert printed == "1000.000000\n"


def test_starting_the_library_starts_no_thread(folder):
    """And leaves the host all of its cores."""
    counting = """
    struct stat tasks;
    cpu_set_t cores;
    if (stat("/proc/self/task", &tasks) || sched_getaffinity(0, sizeof cores, &cores)) return 1;
    printf("%d %d\\n", (int)tasks.st_nlink - 2, CPU_COUNT(&cores));
    fastudt_destroy"""
    source = (folder / "main.c").read_text().replace("fastudt_destroy", counting)
    (folder / "main.c").write_text(f"#include <sched.h>\n#include <sys/stat.h>\n{source}")
    shell("cc -D_GNU_SOURCE main.c $(fastudt config --cflags --libs)", folder)
    printed = run(folder / "a.out", env={"OMP_NUM_THREADS": "4"})
    assert printed == f"{ANSWER}1 {len(os.sched_getaffinity(0))}\n"


def moved_library(prefix):
    """The folder of a copy, as if it were installed there."""
    (folder := prefix / "lib" / PYTHON / "site-packages/fastudt/lib").mkdir(parents=True)
    return Path(shutil.copy(LIBRARY, folder)).parent


def test_a_python_without_a_shared_library(tmp_path, program, python):
    (tmp_path / "bin").mkdir()
    (static := tmp_path / "bin" / PYTHON).touch()
    message = failure_of(program, LD_LIBRARY_PATH=str(moved_library(tmp_path)))
    assert "has no shared library" in message and "--enable-shared" in message
    assert "the package libpython of conda-forge" in message
    said = python("-m", "fastudt", "config", "--libs", status=1, FASTUDT_PYTHON=str(static))
    assert "has no shared library" in said.stderr and said.stdout == ""


@pytest.mark.parametrize("names", [["t"], [""], ["", "t"]])
def test_the_files_of_a_free_threaded_python(tmp_path, names):
    """The library is compiled as for one, and only searches."""
    (tmp_path / "bin").mkdir()
    for name in names:
        (tmp_path / "bin" / f"{PYTHON}{name}").touch()
    library = moved_library(tmp_path) / LIBRARY.name
    (shared := tmp_path / f"lib/lib{PYTHON}t.so.1.0").touch()
    source = tmp_path / "threaded.c"
    source.write_text('#include <Python.h>\n#define Py_GIL_DISABLED 1\n#include "library.c"\n')
    flags = ["-shared", "-fPIC", '-DMULTIARCH=""', f"-I{ROOT}/fastudt/interop", *INCLUDES]
    run("cc", *flags, source, "-o", library)
    found = [ctypes.create_string_buffer(4096) for _ in range(2)]
    ctypes.CDLL(library).fastudt_find_python_(*found)
    want = [tmp_path / "bin" / f"{PYTHON}{names[-1]}", shared]
    assert [each.value for each in found] == list(map(bytes, want))


def test_another_interpreter(tmp_path, program):
    assert "cannot find its python" in failure_of(program, FASTUDT_PYTHON="/nowhere")
    moved = {"LD_LIBRARY_PATH": str(moved_library(tmp_path)), "FASTUDT_PYTHON": sys.executable}
    assert run(program, env=moved) == ANSWER


def test_a_venv_with_a_copy_of_its_interpreter(tmp_path, program):
    run(sys.executable, "-m", "venv", "--copies", "--without-pip", prefix := tmp_path / "a venv é")
    library = moved_library(prefix)
    assert "could not import fastudt" in failure_of(program, LD_LIBRARY_PATH=str(library))
    lent = {"PYTHONHOME": "/nowhere", "PYTHONPATH": f"/nowhere:{SITE}"}
    assert run(program, env={"LD_LIBRARY_PATH": str(library)} | lent) == ANSWER
    (library.parents[1] / "others.pth").write_text(str(SITE))
    assert run(program, env={"LD_LIBRARY_PATH": str(library)}) == ANSWER


def failure_of_package(folder, program, source):
    """The message of a library that is installed with --target, in a package of this source."""
    package = moved_library(folder).parent
    (package / "__init__.py").write_text(source)
    moved = {"LD_LIBRARY_PATH": str(package / "lib"), "FASTUDT_PYTHON": sys.executable}
    return failure_of(program, **moved).splitlines()[-1]


TOO_OLD = "libstdc++.so.6: version GLIBCXX_3.4.29 not found"
ADVICE = 40 * "Please read this advice.\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("bytearray(2**60)", "MemoryError"),
        (f"raise ImportError({ADVICE!r}) from OSError({TOO_OLD!r})", f"OSError: {TOO_OLD}"),
        (f"raise ImportError({ADVICE + TOO_OLD!r} + 2 * chr(10))", f"ImportError: {TOO_OLD}"),
        ("import absent", "ModuleNotFoundError: No module named 'absent'; check PYTHONPATH"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("error = OSError('its own cause'); raise error from error", "OSError: its own cause"),
    ],
    ids=["memory", "cause", "last line", "missing", "exit", "circle"],
)
def test_why_the_package_of_the_library_fails(tmp_path, program, source, cause):
    message = failure_of_package(tmp_path, program, source)
    assert message.endswith(f": could not import fastudt: {cause}")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(MemoryError(), 6, b"MemoryError"), (KeyError("x"), 9, b"KeyError: 'x'")],
)
def test_an_exception_that_says_little(monkeypatch, error, status, message):
    monkeypatch.setattr(Stack, "__init__", Mock(side_effect=error))
    info, one, handle = ctypes.create_string_buffer(328), np.ones(1), ctypes.c_void_p()
    arguments = (1, 1, one.ctypes, 1, ctypes.c_double(1e-10), 1, ctypes.byref(handle), info)
    assert ctypes.CDLL(LIBRARY).fastudt_stack_create(*arguments) == status
    assert info.raw[8:].partition(b"\0")[0] == message


def test_config_needs_no_extra(python):
    hidden = ["numba", "h5py", "matplotlib", "yaml", "ase", "tqdm"]
    script = f"import sys, runpy; sys.modules.update(dict.fromkeys({hidden})); runpy.run_module"
    printed = python("-c", f"{script}('fastudt', run_name='__main__')", "config")
    assert "-lfastudt" in printed.stdout and printed.stderr == ""
