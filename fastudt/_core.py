"""What the package's own upper floors may use of a fermion matrix. `core_of` gives it."""

import copy
import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._kernels.binding import CompiledMatrix
from ._kernels.machine.blas import steady
from ._planner import trial
from ._planner.exponents import Exponent
from ._planner.fields import Fields
from ._planner.model import inverse_transposes, model_for
from ._planner.slices import Recipe
from ._planner.structs import Model, Trial
from ._resources import memory_limit, require_memory
from ._results import new_result

_KEYS = itertools.count(2)  # compilers treat 0 and 1 as special


class Source(NamedTuple):
    """Layers, a stack of slices, or else kappa, beta and mu."""

    layers: tuple[Any, ...] | None
    stack: Array | None
    kappa: Any
    beta: Any
    mu: Any
    basis: str | None
    trial: Array | None
    nt: int
    nx: int

    @steady()
    def recipes(self) -> list[Recipe]:
        if self.layers is not None:
            return _recipes_of(self.layers, self.nx)
        field = Fields.on_each_site(np.full(self.nx, 1j if self.basis == "charge" else 1.0))
        if self.stack is None:
            return [field, Exponent(self.exponent())]
        return [field, self.stack[:1].copy() if (self.stack == self.stack[0]).all() else self.stack]

    def exponent(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            result: Array = self.beta / self.nt * (self.kappa + self.mu * np.eye(len(self.kappa)))
        if not np.isfinite(result).all():
            raise ValueError("a single slice overflows: beta / nt * (kappa + mu) is not finite")
        return result


def _recipes_of(layers: tuple[Any, ...], nx: int) -> list[Recipe]:
    """A layer that is given twice is prepared once."""
    recipes: dict[Any, Recipe] = {}
    for index, layer in enumerate(layers):
        try:
            if layer not in recipes:
                recipes[layer] = layer._recipe(nx)
        except ValueError as error:
            raise ValueError(f"layers[{index}]: {error}") from None
    return [recipes[layer] for layer in layers]


class Core:
    """A compiled matrix, with the checks on the arrays that go into it.

    Attributes
    ----------
    compiled : CompiledMatrix
    model : Model
    shape : (nt, nf)
        Of a field.
    layout : (address, nt, nx, nf)
        For compiled callers.
    key : int
        No other matrix of this process has it.
    """

    def __init__(self, source: Source, tol: float, interval: int, threads: int) -> None:
        self.source, self._options = source, (tol, interval)
        start = Trial() if source.trial is None else trial.prepare(source.trial)
        name = "beta / nt * (kappa + mu)" if source.layers is None else "the sum of its exponents"
        self.model = model_for(source.recipes(), (source.nt, source.nx), tol, start, name)
        self.shape, self.key = (source.nt, self.model.nf), next(_KEYS)
        self.axes = _checks.field_axes(source.nx, self.model.nf)
        self.has_complex_slices = self.model.parts == 2
        self.has_complex_couplings = self.model.imaginary_reach > 0
        self._set_threads(threads)

    def _set_threads(self, threads: int) -> None:
        self.threads, self._by_threads = threads, dict[int, Core]()
        self.compiled = self._compile(self.model)
        self.layout = (self.compiled.address, self.model.nt, self.model.nx, self.model.nf)

    def _compile(self, model: Model) -> CompiledMatrix:
        return CompiledMatrix(model, *self._options, self.threads, memory_limit())

    def with_threads(self, threads: int) -> "Core":
        """Another that shares the arrays."""
        if threads not in self._by_threads:
            other = copy.copy(self)
            vars(other).pop("holes", None)
            other._set_threads(threads)
            self._by_threads[threads] = other
        return self._by_threads[threads]

    @functools.cached_property
    def eigensystem(self) -> tuple[Array, Array]:
        """Of the exponent."""
        with steady():
            levels, modes = scipy.linalg.eigh(self.source.exponent(), driver="evd")
        return levels, modes

    @functools.cached_property
    def holes(self) -> CompiledMatrix | None:
        """The matrix whose slices are the inverse transposes, if they exist."""
        recipes, shape = inverse_transposes(self.source.recipes()), (self.model.nt, self.model.nx)
        return None if recipes is None else self._compile(model_for(recipes, shape))

    def field(self, phi: ArrayLike | None, name: str = "phi") -> Array | None:
        """The kernels check the values."""
        if phi is None:
            return None
        field = _checks.numeric_array(phi, name)
        _checks.require_shape(field.shape, self.shape, name, self.axes)
        return field

    def forces_array(self, is_complex: bool, out: Array | None = None) -> Array:
        is_complex = is_complex or self.has_complex_couplings
        if out is None:
            return new_result(self.shape, is_complex)
        return _checks.output_array(out, self.shape, self.axes, is_complex)

    def greens_arrays(self, is_complex: bool) -> dict[str, Any]:
        shape = (self.model.nt, self.model.nx, self.model.nx)
        size = 3 * math.prod(shape) * (16 if is_complex else 8)
        require_memory(size, f"a result of three arrays of shape {shape}")
        return {name: new_result(shape, is_complex) for name in ("equal_time", "column", "row")}
