"""What the planner hands to the kernels. _kernels/structs.pxd says what each entry means.

The entries must keep the order and the types that they have there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array


def integers(values: Any) -> Array:
    return np.ascontiguousarray(values, np.intc)


def parts_of(*arrays: Any) -> int:
    return 2 if any(map(np.iscomplexobj, arrays)) else 1


class Couplings(NamedTuple):
    first: int = 0
    field_count: int = 0
    size: int = 0
    sites: Array | None = None
    rows: Array | None = None
    generators: Array | None = None
    eigenvalues: Array | None = None
    projectors: Array | None = None


class Layer(NamedTuple):
    """`form` holds the kind's own struct, if it has one."""

    kind: str
    form: list[Any]
    numbers: Array | None = None
    parts: int = 1
    time_stride: int = 0
    rounded: int = 0
    is_fused: bool = False
    ordinal: int = 0
    couplings: Couplings = Couplings()


class Form(NamedTuple):
    """A layer in one kind, with what that asks of its slice."""

    layer: Layer
    cost: float
    scratch_rows: int
    error: float = 0.0
    mixes_rows: bool = False


class Option(NamedTuple):
    """A form that a layer could take. `build` is given the row of each site."""

    kind: str
    cost: float
    build: Callable[[Array], Form]
    is_approximate: bool = False


def rounded_layer(kind: str, form: list[Any], numbers: Array) -> Layer:
    """One whose numbers are the same at all times, and have a rounding of their own."""
    parts = parts_of(numbers)
    return Layer(kind, form, np.ascontiguousarray(numbers), parts, rounded=parts * numbers.size)


class Slice(NamedTuple):
    layer_count: int
    layers: list[Layer]
    field_layer_count: int
    field_layers: Array
    order: Array | None
    by_panels: bool
    scratch_rows: int
    mixes_rows: bool
    cost: float
    error: float


class Trial(NamedTuple):
    particles: int = 0
    columns: int = 0
    basis: Array | None = None
    log_norm: float = 0.0
    error: float = 0.0


class Model(NamedTuple):
    nx: int
    nt: int
    nf: int
    parts: int
    trial_parts: int
    slice_count: int
    slices: list[Slice]
    is_given: bool
    is_uniform: bool
    levels: Array
    real_reach: float
    imaginary_reach: float
    trial: Trial
    sublattices: Array | None
    fewer_holes: Any
    traces: Array
    log_volume: float
