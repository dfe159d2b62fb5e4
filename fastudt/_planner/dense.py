"""Layers as plain matrices."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._checks import Array
from .structs import Form, Layer, Option, parts_of, rounded_layer


def expm(exponent: Array, spectrum: Array | None = None) -> Array:
    """SciPy's Pade approximant cancels two digits at the radius it allows itself, so halve more."""
    if spectrum is None:
        spectrum = np.linalg.eigvalsh(exponent)
    common = np.clip(0.0, spectrum.min(), spectrum.max())
    halvings = int(np.ceil(np.log2(max(abs(spectrum - common).max(), 1))))
    root = scipy.linalg.expm((exponent - common * np.eye(exponent.shape[-1])) / 2**halvings)
    result: Array = np.exp(common) * np.linalg.matrix_power(root, 2**halvings)
    return result


def cost_of(matrix: Array) -> float:
    return float(parts_of(matrix) * matrix.shape[-1])


def in_places(matrix: Array, places: Array) -> Array:
    order = np.argsort(places)
    return matrix[np.ix_(order, order)]


def option(exponent: Array, exponential: Callable[[], Array]) -> Option:
    cost, nx = cost_of(exponent), len(exponent)
    return Option(
        "dense", cost, lambda _: Form(rounded_layer("dense", [], exponential()), cost, nx)
    )


def given(stack: Array) -> Form:
    """One matrix for each time, or one for all."""
    parts, nx = parts_of(stack), stack.shape[1]
    layer = Layer("dense", [], stack, parts, time_stride=(len(stack) > 1) * parts * nx * nx)
    return Form(layer, cost_of(stack), nx)
