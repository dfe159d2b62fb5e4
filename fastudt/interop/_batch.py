"""logdet and its derivatives for a batch, as the frameworks of automatic differentiation ask."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._checks import Array
from .._matrix import FermionMatrix, core_of, variant_of, with_threads

# The inputs, in their order everywhere, with the axes that follow those of the batch.
AXES = {"phi": ("nt", "nf"), "kappa": ("nx", "nx"), "mu": (), "slices": ("nt", "nx", "nx")}
NAMES = tuple(AXES)
RANKS = tuple(map(len, AXES.values()))
SHARED_MULTIPLICATIONS = 2e6  # fewer do not repay starting threads
NO_SECOND_DERIVATIVE = "fastudt's logdet has no second derivative"

Shape = tuple[int, ...]


def check_shapes(matrix: FermionMatrix, shapes: Sequence[Shape | None]) -> None:
    """None stands for an input that is not given."""
    source, sizes = core_of(matrix).source, {"nt": matrix.nt, "nx": matrix.nx, "nf": matrix.nf}
    origin = "layers" if source.layers else "kappa and mu" if source.stack is None else "slices"
    for index, shape in enumerate(shapes):
        if shape is None:
            continue
        name = NAMES[index]
        if name != "phi" and name not in origin.split():
            raise ValueError(f"{name} is given, but the matrix was built from {origin}")
        wanted = tuple(sizes[axis] for axis in AXES[name])
        ending = shape[max(len(shape) - len(wanted), 0) :]
        if ending != wanted:
            hint = "; its transpose would fit" if ending == wanted[::-1] else ""
            axes = ", ".join(AXES[name]).replace("nf", "nf" if source.layers else "nx")
            raise ValueError(
                f"{name} must have shape (..., {axes}) ending in {wanted}, got {shape}{hint}"
            )


def batch_shapes(inputs: Sequence[Any]) -> list[Shape]:
    pairs = zip(inputs, RANKS, strict=True)
    return [() if each is None else tuple(each.shape[: each.ndim - rank]) for each, rank in pairs]


def result_shapes(batch: Shape, inputs: Sequence[Any], wanted: Sequence[bool]) -> list[Shape]:
    """Of logdet, and of its derivative by each input, which is empty unless it is wanted."""
    return [batch] + [
        batch + (tuple(each.shape[each.ndim - rank :]) if is_wanted else (0,))
        for each, rank, is_wanted in zip(inputs, RANKS, wanted, strict=True)
    ]


def evaluate(matrix: FermionMatrix, inputs: Sequence[Any], wanted: Sequence[bool]) -> list[Array]:
    """The complex arrays of `result_shapes`. The batch axes of the inputs broadcast."""
    shapes = batch_shapes(inputs)
    batch, models = np.broadcast_shapes(*shapes), np.broadcast_shapes(*shapes[1:])
    results = [np.empty(shape, np.complex128) for shape in result_shapes(batch, inputs, wanted)]
    given = {
        name: np.broadcast_to(each, batch + each.shape[len(shape) :])
        for name, each, shape in zip(NAMES, inputs, shapes, strict=True)
        if each is not None
    }
    fields, indices = given.pop("phi"), list(np.ndindex(batch))
    is_large = len(indices) * matrix.nt * max(matrix.nx, 8) ** 3 > SHARED_MULTIPLICATIONS
    workers = min(matrix.threads, len(indices)) if is_large else 1
    shared = with_threads(matrix, matrix.threads // workers)

    def matrix_at(index: Shape) -> FermionMatrix:
        return variant_of(shared, **{name: each[index] for name, each in given.items()})

    if given and indices and math.prod(models) == 1:
        shared, given = matrix_at(indices[0]), {}

    def fill(index: Shape) -> None:
        try:
            parts = _derivatives(matrix_at(index) if given else shared, fields[index], wanted)
        except ValueError as error:
            if len(indices) > 1:
                error.add_note(f"at batch index {index}")
            raise
        for result, part, is_wanted in zip(results, parts, (True, *wanted), strict=True):
            if is_wanted:
                result[index] = part

    _for_each(fill, indices, workers)
    return results


def _derivatives(matrix: FermionMatrix, phi: Array, wanted: Sequence[bool]) -> tuple[Any, ...]:
    if any(wanted[1:]):
        found = matrix.gradients(phi)
        return found.logdet, found.forces, found.kappa, found.mu, found.slices
    pair = matrix.logdet_and_forces(phi) if wanted[0] else (matrix.logdet(phi), None)
    return *pair, None, None, None


def _for_each(task: Callable[[Shape], None], indices: list[Shape], workers: int) -> None:
    """An error, or Ctrl-C, cancels what has not begun."""
    if workers == 1:
        for index in indices:
            task(index)
        return
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(task, indices))
