"""How wrong a factorisation is: every operation is also done on a twin with other rounding.

A product that was calm on the way gets no twin of its own, and is merely shaken when one is needed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..machine.blas import steady
from ..warning import warn_inaccurate
from . import factors
from .factors import Array, Factors, Outcome

EPSILON = float(np.finfo(float).eps)
TOLERANCE = 1e-10
CALM = 2.0**13  # the most by which a product may have magnified its rounding
TWINS = 3  # of a product that has magnified it more: one may agree by chance
NOISE_RULES = 1e-3  # a change of logdet, beyond which equal inverses prove nothing
COLLAPSE = 1e6


class Family(NamedTuple):
    """Factors with their twins, or else with their rounding in units of eps."""

    factors: Factors
    twins: tuple[Factors, ...] = ()
    rounding: float = 1.0


@functools.lru_cache(maxsize=16)
def _noise(n: int, seed: int) -> Array:
    return np.random.default_rng(seed).uniform(-EPSILON, EPSILON, (n, n))


def _twin(family: Family, index: int, seed: int) -> Factors:
    """Zeros stay, since blocks that do not mix are not mixed by rounding either."""
    if family.twins:
        return family.twins[index % len(family.twins)]
    u, log_d, t = family.factors
    left, right = (family.rounding * _noise(len(u), 2 * seed + side) for side in (0, 1))
    return u + left * (u != 0), log_d + left[0], t + right * (t != 0)


def _on_twins(operation: Callable[..., Any], operands: tuple[Family, ...]) -> list[Any]:
    count = max(1, *(len(operand.twins) for operand in operands))
    return [
        operation(*(_twin(each, index, 2 * index + place) for place, each in enumerate(operands)))
        for index in range(count)
    ]


def product(matrices: Array, threads: int) -> Family:
    value, rounding = factors.product(matrices, threads)
    if rounding <= CALM:
        return Family(value, rounding=max(1.0, rounding / 4))
    shaken = (matrices + matrices * (2 * _noise(len(value[1]), seed)) for seed in range(TWINS))
    return Family(value, tuple(factors.product(each, threads)[0] for each in shaken))


def derive(operation: Callable[..., Factors], *operands: Family) -> Family:
    """An operation whose result is a factorisation."""
    value = operation(*(operand.factors for operand in operands))
    try:
        return Family(value, tuple(_on_twins(operation, operands)))
    except LinAlgError:  # a twin is singular
        return Family(value, rounding=1 / EPSILON)


def _logdet_distance(a: complex, b: complex) -> float:
    if a == b:
        return 0.0
    return math.hypot(a.real - b.real, math.remainder(a.imag - b.imag, math.tau))


def _distance(outcome: Outcome, twin: Outcome) -> float:
    if outcome.array is None:
        change = _logdet_distance(outcome.logdet, twin.logdet)
        return change / max(1, abs(outcome.logdet.real) / 1000) if change < math.inf else change
    relative = float(np.max(abs(outcome.array - twin.array) / outcome.sizes, initial=0))
    # The sign of this determinant depends on the order of pivots, and a zero scale on no noise.
    change = abs(outcome.logdet.real - twin.logdet.real)
    return max(relative, change if change > NOISE_RULES and abs(twin.logdet) < 1e9 else 0)


def conclude(operation: Callable[..., Outcome], *operands: Family, stacklevel: int = 3) -> Outcome:
    """An operation whose result is a number or an array. It warns if the twins disagree."""
    with steady():
        outcome = operation(*(operand.factors for operand in operands))
        try:
            twins = _on_twins(operation, operands) if not outcome.is_exact else []
            measured = max((_distance(outcome, twin) for twin in twins), default=0.0)
            measured *= 2 if len(twins) > 1 else 5
        except (LinAlgError, OverflowError):
            measured = math.inf
    error = outcome.error + measured
    if not error <= TOLERANCE:
        cause = (
            "the sum is nearly singular"
            if outcome.error > TOLERANCE / 1000
            else "large factors cancel each other, which magnifies their rounding"
        )
        warn_inaccurate(f"estimated error {error:.1e}: {cause}", stacklevel, error)
    return outcome


def warn_of_collapse(log_d: Array, columns: Array, result: Array) -> None:
    """Each column is right, but they are nearly parallel, and what sets them apart is lost."""
    finite = log_d[np.isfinite(log_d)]
    if min(columns.shape) < 2 or len(finite) < len(log_d) or np.ptp(finite) < math.log(COLLAPSE):
        return
    with steady():
        before, after = (
            np.linalg.svd(each / np.maximum(abs(each).max(axis=0), 1e-300), compute_uv=False)
            for each in (columns, result)
        )
    last = np.count_nonzero(before > 1e-13 * before[0]) - 1
    if last > 0 and after[last] * before[0] * COLLAPSE < before[last] * after[0]:
        warn_inaccurate(
            "an array cannot hold the scales of this product, so its vectors are nearly parallel; "
            "pad the operand with zeros to a square, to get a UDT",
            stacklevel=4,
        )
