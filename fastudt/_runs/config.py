"""`fastudt config`: what a compiler, CMake and pkg-config need to link libfastudt."""

import argparse
import ctypes
import os
import shlex
import sys
from pathlib import Path

from .. import get_include

INCLUDE = Path(get_include())
LIBRARY = INCLUDE.with_name("lib") / "libfastudt.so"
LONGEST_PATH = 4096

# The help, the words to print, and whether they lead to the library.
ANSWERS = {
    "--cflags": ("flags to compile C or C++", [f"-I{INCLUDE}", "-DFASTUDT_LINKED"], False),
    "--fortran": ("the source of the Fortran module", [f"{INCLUDE}/fastudt.F90"], False),
    "--libs": (
        "flags to link",
        [f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-lfastudt"],
        True,
    ),
    "--cmake-dir": ("the value of fastudt_DIR", [f"{LIBRARY.parent}/cmake/fastudt"], True),
    "--pkgconfig-dir": ("the folder for PKG_CONFIG_PATH", [f"{LIBRARY.parent}/pkgconfig"], True),
}


def add_config_options(parser: argparse.ArgumentParser) -> None:
    for option, (meaning, _, _) in ANSWERS.items():
        parser.add_argument(option, action="append_const", const=option, dest="asked", help=meaning)
    parser.set_defaults(command=_print_answers)


def _check_library() -> None:
    """Ask the library itself which Python a linked program would start."""
    if not LIBRARY.exists():
        raise OSError("libfastudt is built only on Linux; use fastudt.h without it")
    find = ctypes.CDLL(str(LIBRARY)).fastudt_find_python_
    find.restype = ctypes.c_char_p
    interpreter, libpython = (ctypes.create_string_buffer(LONGEST_PATH) for _ in range(2))
    if missing := find(interpreter, libpython):
        raise OSError(missing.decode())
    found = Path(os.fsdecode(interpreter.value))
    if not found.parent.samefile(Path(sys.executable).parent):
        advice = f"run them with FASTUDT_PYTHON={sys.executable}"
        print(f"fastudt: linked programs would start {found}; {advice}", file=sys.stderr)


def _print_answers(arguments: argparse.Namespace) -> None:
    asked = arguments.asked or list(ANSWERS)
    if any(ANSWERS[option][2] for option in asked):
        _check_library()
    if not arguments.asked:
        print("\n".join(f"{option:16}{shlex.join(ANSWERS[option][1])}" for option in asked))
    else:
        words = [word for option in asked for word in ANSWERS[option][1]]
        # One word can be quoted by the caller; several with spaces in them need eval.
        quoted = (shlex.quote(word) if " " in word and len(words) > 1 else word for word in words)
        print(*quoted)
