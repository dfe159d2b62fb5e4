"""Factorisations (u, log_d, t): how each operation maps onto the compiled ones."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import NDArray

from ..._resources import memory_limit
from .. import binding
from ..accuracy.policy import POLICY
from ..machine.blas import steady

Array: TypeAlias = NDArray[Any]
Factors: TypeAlias = tuple[Array, Array, Array]

UNDERFLOWED = POLICY["underflowed"]
SVD_RANGE = 600.0  # of the logarithms: the squares of all scales must fit in doubles at once


class Outcome(NamedTuple):
    """A log-determinant, or an array with the sizes that its error is held to."""

    logdet: complex = 0j
    array: Any = None
    sizes: Any = None
    error: float = 0.0
    is_exact: bool = False


def _cast(factors: Factors, dtype: Any) -> Factors:
    u, log_d, t = factors
    return (
        np.ascontiguousarray(u, dtype),
        np.ascontiguousarray(log_d),
        np.ascontiguousarray(t, dtype),
    )


def _empty(n: int, dtype: Any) -> Factors:
    return np.empty((n, n), dtype), np.empty(n), np.empty((n, n), dtype)


def product(matrices: Array, threads: int) -> tuple[Factors, float]:
    """matrices[0] @ matrices[1] @ ..., and by how much it has magnified its rounding."""
    result = _empty(matrices.shape[-1], matrices.dtype)
    return result, binding.multiply_out(matrices, None, result, threads, memory_limit())


def extend(matrix: Array, factors: Factors) -> Factors:
    """matrix @ factors."""
    dtype = np.result_type(matrix, *factors)
    result, stack = _empty(len(matrix), dtype), matrix[None].astype(dtype, copy=False)
    binding.multiply_out(stack, _cast(factors, dtype), result, 1, memory_limit())
    return result


def merge(left: Factors, right: Factors) -> Factors:
    dtype = np.result_type(*left, *right)
    result = _empty(len(left[1]), dtype)
    binding.merge(_cast(left, dtype), _cast(right, dtype), result, memory_limit())
    return result


def normalised(factors: Factors) -> Factors:
    """With a unitary u and falling scales."""
    n = len(factors[1])
    return merge(factors, (np.eye(n), np.zeros(n), np.eye(n)))


def _inverse_of(matrix: Array, name: str) -> Array:
    try:
        return np.linalg.inv(matrix)
    except LinAlgError:
        raise LinAlgError(f"{name} is singular; zero scales belong in log_d, as -inf") from None


def inverse(factors: Factors) -> Factors:
    u, log_d, t = factors
    if np.isneginf(log_d).any():
        raise LinAlgError("the factorised matrix is singular, and has no inverse")
    with steady():
        return normalised((_inverse_of(t, "t"), -log_d, _inverse_of(u, "u")))


def _principal(log_modulus: float, phase: complex) -> complex:
    if log_modulus == -np.inf:
        return complex(-np.inf)
    angle = float(np.angle(phase))
    return complex(log_modulus, np.pi if angle <= -np.pi else angle + 0.0)


def logdet(factors: Factors) -> Outcome:
    signs, logs = np.linalg.slogdet(np.array([factors[0], factors[2]]))
    return Outcome(_principal(logs.sum() + factors[1].sum(), signs.prod()))


def apply(factors: Factors, columns: Array, axis: int | None = 0) -> Outcome:
    """u @ diag(exp(log_d)) @ t @ columns; exp(log_d) alone may be out of range."""
    u, log_d, t = factors
    # The root fits in a double, and beyond exp(2800) even the smallest coefficient overflows.
    root = np.exp(np.minimum(log_d, 2800) / 4)[:, None]
    result = u @ (root * (root * (root * (root * (t @ columns)))))
    if not np.isfinite(result).all():
        raise OverflowError(f"a scale of exp({log_d.max():.0f}) overflows; keep it as a UDT")
    return Outcome(array=result, sizes=abs(result).max(axis=axis, initial=UNDERFLOWED))


def transposed(factors: Factors) -> Factors:
    u, log_d, t = factors
    return t.T, log_d, u.T


def _divide(
    plain: Array, row_logs: Array, graded: Array, column_logs: Array, invert: bool = True
) -> Outcome:
    """For S = plain + Dr graded Dc, logdet S and Dc inv(S)."""
    dtype = np.result_type(plain, graded)
    result = np.empty(plain.shape, dtype) if invert else None
    value, error = binding.divide(
        np.ascontiguousarray(plain, dtype),
        np.ascontiguousarray(row_logs),
        np.ascontiguousarray(graded, dtype),
        np.ascontiguousarray(column_logs),
        result,
        memory_limit(),
    )
    return Outcome(value, result, error=error, is_exact=value.real == -np.inf)


def _finish(outcome: Outcome, left: Array, right: Array, floor: float) -> Outcome:
    result = left @ outcome.array @ right
    return outcome._replace(array=result, sizes=abs(result).max(initial=floor))


def logdet_one_plus(factors: Factors) -> Outcome:
    """1 + U D T = U (U^-1 + D T)."""
    u, log_d, t = factors
    outcome = _divide(_inverse_of(u, "u"), log_d, t, np.zeros(len(u)), invert=False)
    sign, log_modulus = np.linalg.slogdet(u)
    phase = sign * np.exp(1j * outcome.logdet.imag)
    return outcome._replace(logdet=_principal(outcome.logdet.real + log_modulus, phase))


def inv_one_plus(factors: Factors) -> Outcome:
    u, log_d, t = factors
    inverse_u = _inverse_of(u, "u")
    outcome = _divide(inverse_u, log_d, t, np.zeros(len(u)))
    return _finish(outcome, np.eye(len(u)), inverse_u, 1)


def inv_sum(first: Factors, second: Factors) -> Outcome:
    """U1 D1 T1 + U2 D2 T2 = U1 (U1^-1 U2 + D1 T1 T2^-1 D2^-1) D2 T2."""
    left, right = _inverse_of(first[0], "u"), _inverse_of(second[2], "t")
    outcome = _divide(left @ second[0], first[1], first[2] @ right, -second[1])
    return _finish(outcome, right, left, UNDERFLOWED)


def inv_inv_plus(first: Factors, second: Factors) -> Outcome:
    """(U1 D1 T1)^-1 + U2 D2 T2 = U2 (U2^-1 T1^-1 + D2 T2 U1 D1) D1^-1 U1^-1."""
    left = _inverse_of(second[0], "u")
    outcome = _divide(left @ _inverse_of(first[2], "t"), second[1], second[2] @ first[0], first[1])
    return _finish(outcome, first[0], left, UNDERFLOWED)


@steady()
def singular_values(factors: Factors) -> Factors:
    """Turn a QR-based factorisation into the SVD."""
    u, log_d, t = factors
    rank = int(np.isfinite(log_d).sum())
    top, bottom = (log_d[0], log_d[rank - 1]) if rank else (0.0, 0.0)
    if top - bottom > SVD_RANGE:
        raise LinAlgError(
            f"the scales span exp({top - bottom:.0f}), and the SVD holds only "
            f'exp({SVD_RANGE:.0f}); use method="qr", which has no such limit'
        )
    centre = (top + bottom) / 2
    rows, adjoint = np.exp(log_d - centre)[:, None] * t, u.conj().T.copy()
    binding.orthogonalise_rows(rows, adjoint, memory_limit())
    values = np.linalg.norm(rows, axis=1)
    order = np.argsort(-values, kind="stable")
    rows, values = rows[order], values[order]
    rows[:rank] /= values[:rank, None]
    if rank < len(u):
        rows[rank:] = np.linalg.qr(rows.T, mode="complete")[0][:, rank:].T
    return adjoint[order].conj().T.copy(), np.log(values) + centre, rows
