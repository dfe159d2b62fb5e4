"""How wrong a factorisation is: every operation is also done on copies with other rounding.

A product that has hardly magnified its rounding keeps no copies, and is merely perturbed when
one is needed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..accuracy.policy import EPSILON, POLICY
from ..machine.blas import steady
from ..warning import warn_inaccurate
from . import factors
from .factors import Array, Factors, Outcome


class Family(NamedTuple):
    """Factors with their copies, or else with their rounding in units of eps."""

    factors: Factors
    copies: tuple[Factors, ...] = ()
    rounding: float = 1.0


@functools.lru_cache(maxsize=16)
def _noise(n: int, seed: int) -> Array:
    return np.random.default_rng(seed).uniform(-EPSILON, EPSILON, (n, n))


def _copy(family: Family, index: int, seed: int) -> Factors:
    """Zeros stay, since blocks that do not mix are not mixed by rounding either."""
    if family.copies:
        return family.copies[index % len(family.copies)]
    u, log_d, t = family.factors
    left, right = (family.rounding * _noise(len(u), 2 * seed + side) for side in (0, 1))
    return u + left * (u != 0), log_d + left[0], t + right * (t != 0)


def _on_copies(operation: Callable[..., Any], operands: tuple[Family, ...]) -> list[Any]:
    count = max(1, *(len(operand.copies) for operand in operands))
    return [
        operation(*(_copy(each, index, 2 * index + place) for place, each in enumerate(operands)))
        for index in range(count)
    ]


def product(matrices: Array, threads: int) -> Family:
    value, rounding = factors.product(matrices, threads)
    if rounding <= POLICY["calm"]:
        return Family(value, rounding=max(1.0, rounding / 4))
    perturbed = (
        matrices + matrices * (2 * _noise(len(value[1]), seed))
        for seed in range(int(POLICY["copies"]))
    )
    return Family(value, tuple(factors.product(each, threads)[0] for each in perturbed))


def derive(operation: Callable[..., Factors], *operands: Family) -> Family:
    """An operation whose result is a factorisation."""
    value = operation(*(operand.factors for operand in operands))
    try:
        return Family(value, tuple(_on_copies(operation, operands)))
    except LinAlgError:  # a copy is singular
        return Family(value, rounding=1 / EPSILON)


def _logdet_distance(a: complex, b: complex) -> float:
    if a == b:
        return 0.0
    return math.hypot(a.real - b.real, math.remainder(a.imag - b.imag, math.tau))


def _distance(outcome: Outcome, copy: Outcome) -> float:
    if outcome.array is None:
        change = _logdet_distance(outcome.logdet, copy.logdet)
        return change / max(1, abs(outcome.logdet.real) / 1000) if change < math.inf else change
    relative = float(np.max(abs(outcome.array - copy.array) / outcome.sizes, initial=0))
    # The sign of this determinant depends on the order of pivots, and a zero scale on no noise.
    change = abs(outcome.logdet.real - copy.logdet.real)
    return max(relative, change if change > POLICY["noise"] and abs(copy.logdet) < 1e9 else 0)


def conclude(operation: Callable[..., Outcome], *operands: Family, stacklevel: int = 3) -> Outcome:
    """An operation whose result is a number or an array. It warns if the copies disagree."""
    with steady():
        outcome = operation(*(operand.factors for operand in operands))
        try:
            copies = _on_copies(operation, operands) if not outcome.is_exact else []
            measured = max((_distance(outcome, copy) for copy in copies), default=0.0)
            measured *= POLICY["margin_of_copies" if len(copies) > 1 else "margin_of_one_copy"]
        except (LinAlgError, OverflowError):
            measured = math.inf
    error = outcome.error + measured
    if not error <= POLICY["tol"]:
        cause = (
            "the sum is nearly singular"
            if outcome.error > POLICY["tol"] / 1000
            else "large factors cancel each other, which magnifies their rounding"
        )
        warn_inaccurate(f"estimated error {error:.1e}: {cause}", stacklevel, error)
    return outcome


def warn_of_collapse(log_d: Array, columns: Array, result: Array) -> None:
    """Each column is right, but they are nearly parallel, and what sets them apart is lost."""
    finite = log_d[np.isfinite(log_d)]
    if (
        min(columns.shape) < 2
        or len(finite) < len(log_d)
        or np.ptp(finite) < math.log(POLICY["collapse"])
    ):
        return
    with steady():
        before, after = (
            np.linalg.svd(each / np.maximum(abs(each).max(axis=0), 1e-300), compute_uv=False)
            for each in (columns, result)
        )
    last = np.count_nonzero(before > 1e-13 * before[0]) - 1
    if last > 0 and after[last] * before[0] * POLICY["collapse"] < before[last] * after[0]:
        warn_inaccurate(
            "an array cannot hold the scales of this product, so its vectors are nearly parallel; "
            "pad the operand with zeros to a square, to get a UDT",
            stacklevel=4,
        )
