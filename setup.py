"""Compile the kernels, once for each instruction set. Metadata is in pyproject.toml."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("fastudt/_kernels")
COMMON_FLAGS = ["-g0", "-fvisibility=hidden", "-Wno-unused-function"]
# Register tiles rely on inlining to make their sizes constants, and on unrolling whole loops.
ENGINE_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fno-wrapv"]
ENGINE_FLAGS += ["--param=max-completely-peeled-insns=2000"]
ENGINE_MACROS = [("CYTHON_INLINE", "inline __attribute__((always_inline))")]


def targets_x86_64_alone() -> bool:
    """Ask the compiler, which may build for another machine, or on macOS for two."""
    compiler, flags = (os.getenv(name, sysconfig.get_config_var(name)) for name in ("CC", "CFLAGS"))
    if architectures := re.findall(r"-arch +(\S+)", os.getenv("ARCHFLAGS", f"{compiler} {flags}")):
        return set(architectures) == {"x86_64"}
    command = [*shlex.split(f"{compiler} {flags}"), "-dM", "-E", "-x", "c", os.devnull]
    try:
        return b"__x86_64__" in subprocess.run(command, capture_output=True).stdout
    except FileNotFoundError:  # an sdist needs no compiler, and a build says that it is missing
        return False


INSTRUCTION_SETS: dict[str, list[str]] = {"baseline": []}
if targets_x86_64_alone():
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


def extension(source: Path, flags: list[str], macros: list[tuple[str, str]]) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(KERNELS / "machine"), "fastudt/include"],
        depends=[str(header) for header in sorted(Path("fastudt").rglob("*.h"))],
        define_macros=list(macros),
        extra_compile_args=COMMON_FLAGS + flags,
        extra_link_args=["-pthread"],
    )


engines = [
    extension(KERNELS / f"engine_{name}.pyx", ENGINE_FLAGS + flags, ENGINE_MACROS)
    for name, flags in INSTRUCTION_SETS.items()
]
others = [
    extension(source, ["-O1", "-w"], [])
    for source in sorted(Path("fastudt").rglob("*.pyx"))
    if not source.name.startswith("engine_")
]

library = Extension(
    "fastudt.lib.libfastudt",
    ["fastudt/interop/library.c"],
    include_dirs=["fastudt/include"],
    depends=others[0].depends,
    define_macros=[("MULTIARCH", f'"{sysconfig.get_config_var("MULTIARCH") or ""}"')],
    libraries=["dl"],
    extra_compile_args=["-g0"],
    extra_link_args=["-pthread", "-Wl,-soname,libfastudt.so"],
)


class BuildWithLibrary(build_ext):
    def get_ext_filename(self, name: str) -> str:
        """A linker wants no tag of Python in the name."""
        is_library = name.endswith("libfastudt")
        return (
            os.path.join(*name.split(".")) + ".so" if is_library else super().get_ext_filename(name)
        )


GENERATED = Path("build/cython")
GENERATED.mkdir(parents=True, exist_ok=True)
kinds = [path.relative_to(KERNELS) for path in sorted(KERNELS.glob("layers/kinds/*.pxi"))]
(GENERATED / "kinds.pxi").write_text("".join(f'include "{path}"\n' for path in kinds))

setup(
    ext_modules=cythonize(
        engines + others,
        build_dir=str(GENERATED),
        include_path=[".", str(GENERATED), str(KERNELS)],
        compiler_directives={"language_level": 3, "cdivision": True, "cpow": True},
    )
    + [library] * (sys.platform == "linux"),
    cmdclass={"build_ext": BuildWithLibrary},
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
)
