"""``fastudt.hubbard.lattices`` is another name for `fastudt.lattices`."""

from ..lattices import *  # noqa: F403
from ..lattices import __all__ as __all__
