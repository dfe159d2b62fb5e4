"""Compiling users' code against the installed package."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import fastudt

INCLUDES = [f"-I{fastudt.get_include()}", f"-I{sysconfig.get_path('include')}"]
PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), sysconfig.get_config_var("BINDIR"), os.environ["PATH"]]
)
EMBEDDED_ENVIRONMENT = os.environ | {
    "PYTHONHOME": sys.base_prefix,
    "PYTHONPATH": os.pathsep.join([os.path.dirname(fastudt.__path__[0]), *filter(None, sys.path)]),
}


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name, path=PATH)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {missing}")


def shell(script, folder):
    """As in this Python's activated environment."""
    environment = os.environ | {"PATH": PATH, "LD_RUN_PATH": sysconfig.get_config_var("LIBDIR")}
    script = script.replace("python3-config", f"python{sysconfig.get_python_version()}-config")
    return run("bash", "-ec", script, cwd=folder, env=environment)


def embedding_flags():
    variable = sysconfig.get_config_var
    flags = [
        f"-L{variable('LIBDIR')}",
        f"-L{variable('LIBPL')}",
        f"-Wl,-rpath,{variable('LIBDIR')}",
    ]
    flags += [f"-lpython{variable('LDVERSION')}", "-rdynamic", "-pthread"]
    return flags + f"{variable('LIBS')} {variable('SYSLIBS')}".split()


def build_and_run(compiler, source, *arguments):
    program = source.with_suffix("")
    run(
        compiler,
        "-Wall",
        "-Wextra",
        "-Werror",
        *INCLUDES,
        source,
        "-o",
        program,
        *embedding_flags(),
    )
    return run(program, *arguments, cwd=source.parent, env=EMBEDDED_ENVIRONMENT)


def build_and_run_fortran(source):
    (source.parent / "symbols.c").write_text("#define FASTUDT_EXPORT\n#include <fastudt.h>\n")
    flags = ["-ffpe-trap=invalid,zero,overflow", *INCLUDES, *embedding_flags()]
    run("gfortran", source, "symbols.c", "-o", "main", *flags, cwd=source.parent)
    return run("./main", cwd=source.parent, env=EMBEDDED_ENVIRONMENT)


def build_cython(source):
    run(
        sys.executable, "-m", "cython", "-3", "-I", fastudt.get_include(), source, cwd=source.parent
    )
    module = source.with_suffix(sysconfig.get_config_var("EXT_SUFFIX"))
    run("cc", "-shared", "-fPIC", *INCLUDES, source.with_suffix(".c"), "-o", module)
