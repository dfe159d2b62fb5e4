"""What the package's own upper floors may use of a fermion matrix. `core_of` gives it."""

import copy
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._kernels.binding import CompiledMatrix
from ._kernels.machine.blas import steady
from ._planner import exponential, trial
from ._resources import memory_limit
from ._results import new_result

_KEYS = itertools.count(2)  # compilers treat 0 and 1 as special


class Source(NamedTuple):
    """A stack of slices, or else kappa, beta and mu."""

    stack: Array | None
    kappa: Any
    beta: Any
    mu: Any
    trial: Array | None
    nt: int

    def exponent(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            result: Array = self.beta / self.nt * (self.kappa + self.mu * np.eye(len(self.kappa)))
        if not np.isfinite(result).all():
            raise ValueError("a single slice overflows: beta / nt * (kappa + mu) is not finite")
        return result


class Core:
    """A compiled matrix, with the checks on the arrays that go into it.

    Attributes
    ----------
    compiled : CompiledMatrix
    shape : (nt, nx)
    layout : (address, nt, nx)
        For compiled callers.
    key : int
        No other matrix of this process has it.
    """

    def __init__(
        self, source: Source, is_charge: bool, tol: float, interval: int, threads: int
    ) -> None:
        self.source, self.is_charge = source, is_charge
        self._options = (source.nt, is_charge, tol, interval)
        start = None if source.trial is None else trial.prepare(source.trial)
        if source.stack is None:
            self.slices = exponential.from_exponent(source.exponent(), source.nt, tol, start)
        else:
            self.slices = exponential.from_stack(source.stack, start)
        self.shape, self.key = (source.nt, self.slices.nx), next(_KEYS)
        self._set_threads(threads)
        self.has_complex_slices = self.compiled.is_complex(None)

    def _set_threads(self, threads: int) -> None:
        self.threads, self._twins = threads, dict[int, Core]()
        self.compiled = self._compile(self.slices)
        self.layout = (self.compiled.address, *self.shape)

    def _compile(self, slices: exponential.Slices) -> CompiledMatrix:
        return CompiledMatrix(slices, *self._options, self.threads, memory_limit())

    def with_threads(self, threads: int) -> "Core":
        """A twin that shares the arrays."""
        if threads not in self._twins:
            twin = copy.copy(self)
            for name in ("holes", "dense"):
                vars(twin).pop(name, None)
            twin._set_threads(threads)
            self._twins[threads] = twin
        return self._twins[threads]

    @functools.cached_property
    def eigensystem(self) -> tuple[Array, Array]:
        """Of the exponent."""
        with steady():
            levels, modes = scipy.linalg.eigh(self.source.exponent(), driver="evd")
        return levels, modes

    @functools.cached_property
    def dense(self) -> CompiledMatrix:
        """The same matrix with a dense exponential."""
        exponent = self.source.exponent()
        return self._compile(exponential.dense_from_exponent(exponent, self.slices.trial))

    @functools.cached_property
    def holes(self) -> CompiledMatrix | None:
        """The matrix whose slices are the inverse transposes, if they exist."""
        source = self.source
        if source.stack is None:
            return self._compile(exponential.from_exponent(-source.exponent().conj(), source.nt))
        slices = exponential.inverse_transposes(source.stack)
        return None if slices is None else self._compile(slices)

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
