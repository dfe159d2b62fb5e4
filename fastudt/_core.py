"""What the package's own upper floors may use of a fermion matrix. `core_of` gives it."""

import functools
from collections.abc import Callable

from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._kernels.binding import CompiledMatrix
from ._results import new_result


class Core:
    """A compiled matrix, with the checks on the arrays that go into it.

    Attributes
    ----------
    compiled : CompiledMatrix
    shape : (nt, nx)
    layout : (address, nt, nx)
        For compiled callers.
    """

    def __init__(
        self,
        compiled: CompiledMatrix,
        shape: tuple[int, int],
        is_charge: bool,
        compile_holes: Callable[[], CompiledMatrix | None],
    ) -> None:
        self._compile_holes = compile_holes
        self.compiled, self.shape, self.is_charge = compiled, shape, is_charge
        self.layout = (compiled.address, *shape)
        self.has_complex_slices = compiled.is_complex(None)

    @functools.cached_property
    def holes(self) -> CompiledMatrix | None:
        """The matrix whose slices are the inverse transposes, if they exist."""
        return self._compile_holes()

    def field(self, phi: ArrayLike | None, name: str = "phi") -> Array | None:
        """The kernels check the values."""
        if phi is None:
            return None
        field = _checks.numeric_array(phi, name)
        _checks.require_shape(field.shape, self.shape, name, "(nt, nx)")
        return field

    def forces_array(self, is_complex: bool, out: Array | None = None) -> Array:
        is_complex = is_complex or self.is_charge
        if out is None:
            return new_result(self.shape, is_complex)
        return _checks.output_array(out, self.shape, "(nt, nx)", is_complex)
