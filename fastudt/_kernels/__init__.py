"""Compiled kernels and the set-up they need. Private; engine.pxi is the table of contents."""

from importlib.util import find_spec

if find_spec(f"{__name__}.binding") is None:
    raise ImportError(
        "Python has found fastudt's source tree, which is not compiled. Leave the folder, use "
        "`python -P`, or compile in place with `pip install -e .`"
    )
