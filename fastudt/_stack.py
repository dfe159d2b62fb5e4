"""A host's own factors, which it replaces one at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._kernels.binding import CompiledMatrix
from ._kernels.stacking import CompiledStack
from ._planner.model import model_for_stack
from ._resources import memory_limit, require_memory
from ._results import new_result


class Stack:
    """The factors of a product, with its prefixes and suffixes.

    Results are those of ``FermionMatrix.from_slices(matrices)``. If the factors are replaced in
    order, either way, then G at the changed factor, G at time 0 and logdet each cost about two
    decompositions, however many factors there are. One thread at a time may use a stack.

    Parameters
    ----------
    matrices : array_like, shape (n, nx, nx)
        In the order in which they act. They are copied. If they are real, so must their
        replacements be.
    threads : int, optional
    tol : float
        As for `FermionMatrix`.

    Examples
    --------
    >>> stack = Stack([[[2.0]], [[3.0]]])
    >>> stack[1] = [[1.5]]
    >>> stack.greens(1).round(12)
    array([[0.25]])
    """

    __module__ = "fastudt.linalg"

    def __init__(
        self, matrices: ArrayLike, threads: int | None = None, *, tol: float = 1e-10
    ) -> None:
        if "_compiled" in vars(self):  # compiled callers hold its address
            raise TypeError("a Stack cannot be initialised twice")
        self._start(matrices, threads, tol, 0)

    def _start(self, matrices: ArrayLike, threads: int | None, tol: float, meeting: int) -> None:
        given = _checks.square_matrices(matrices, "matrices", 3, "(n, nx, nx)")
        count, self._tol = _checks.thread_count(threads), _checks.tolerance(tol)
        require_memory(5 * given.nbytes, f"a stack of shape {given.shape}")
        self._matrices, self._threads = given.copy(), threads
        matrix = CompiledMatrix(
            model_for_stack(self._matrices), self._tol, 0, count, memory_limit()
        )
        self._compiled = CompiledStack(matrix, _checks.integer(meeting, "meeting", 0, len(given)))

    def __getstate__(self) -> dict[str, Any]:
        options = {"threads": self._threads, "tol": self._tol, "meeting": self._compiled.meeting}
        return {"matrices": self._matrices, **options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._start(**state)

    def __repr__(self) -> str:
        return f"<Stack of {len(self)} {self.dtype} factors, nx={self.nx}>"

    def __len__(self) -> int:
        return len(self._matrices)

    @property
    def nx(self) -> int:
        return int(self._matrices.shape[1])

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128, for the factors and the results."""
        return self._matrices.dtype

    def _place(self, i: int) -> int:
        try:
            return _checks.integer(i, "i", -len(self), len(self) - 1) % len(self)
        except ValueError as error:
            raise IndexError(*error.args) from None

    def __getitem__(self, i: int) -> Array:
        """Return a read-only copy of one factor."""
        matrix: Array = self._matrices[self._place(i)].copy()
        matrix.flags.writeable = False  # or stack[i][x, y] = value would be lost without a word
        return matrix

    def __setitem__(self, i: int, matrix: ArrayLike) -> None:
        """Replace one factor. An equal one drops nothing, and an error changes nothing."""
        place, array = self._place(i), _checks.numeric_array(matrix, "matrix")
        _checks.require_shape(array.shape, self._matrices.shape[1:], "matrix", "(nx, nx)")
        self._compiled.replace(place, array if self.dtype.kind == "c" else _checks.narrowed(array))

    def _block(self) -> Array:
        return new_result(self._matrices.shape[1:], self.dtype.kind == "c")

    def greens(self, i: int, out: Array | None = None) -> Array:
        """Return G(i, i), of shape (nx, nx): the Green's function just before factor i acts."""
        time, shape = _checks.integer(i, "i", 0, len(self) - 1), self._matrices.shape[1:]
        if out is None:
            out = self._block()
        self._compiled.read(
            time, _checks.output_array(out, shape, "(nx, nx)", self.dtype.kind == "c")
        )
        return out

    def displaced(self, i: int) -> tuple[Array, Array]:
        """Return G(i, 0) and G(0, i). For i = 0 both are G(0, 0)."""
        column, row = self._block(), self._block()
        self._compiled.read(_checks.integer(i, "i", 0, len(self) - 1), column, row)
        return column, row

    def logdet(self) -> complex:
        """Return ``log det(1 + product)``, with its imaginary part in (-pi, pi]."""
        return self._compiled.read()[0]


def compiled_stack(stack: Stack) -> CompiledStack:
    if not isinstance(stack, Stack):
        raise TypeError(f"stack must be a Stack, got {type(stack).__name__}")
    return stack._compiled
