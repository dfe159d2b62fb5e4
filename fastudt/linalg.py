"""UDT factorisations, for codes that keep their own stacks of products.

Scales are held as logarithms, so a product may span any range. The functions that take
factorisations take square arrays too. A singular sum raises `LinAlgError`, or has logdet -inf,
and a result with an error above 1e-10 gives an `AccuracyWarning`.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from ._kernels.algebra import factors, perturbed
from ._kernels.algebra.perturbed import Family
from ._stack import Stack

__all__ = [
    "UDT",
    "Stack",
    "inv_inv_plus",
    "inv_one_plus",
    "inv_sum",
    "logdet_one_plus",
    "product",
    "udt",
]

_METHODS = ("qr", "svd")


class UDT:
    """The matrix ``u @ diag(exp(log_d)) @ t``, as `udt` and `product` return it.

    ``f @ g`` is a UDT if both are UDTs or square arrays, and an array if one is a vector or is
    not square. Such an array cannot hold the scales, and warns if its vectors become parallel.

    Attributes
    ----------
    u : ndarray, shape (n, n)
        Unitary.
    log_d : ndarray, shape (n,)
        Falling; -inf for a scale of zero.
    t : ndarray, shape (n, n)
        Well conditioned; unitary for the SVD. All three are read-only.

    Examples
    --------
    >>> f = UDT(np.eye(2), [1000, -1000], np.eye(2))
    >>> (f @ f).log_d.round(9)
    array([ 2000., -2000.])
    """

    # Makes NumPy leave array @ UDT to __rmatmul__.
    __array_ufunc__ = None

    # What a pickle without them stands for.
    _copies: tuple[factors.Factors, ...] = ()
    _rounding = 1.0

    def __init__(self, u: ArrayLike, log_d: ArrayLike, t: ArrayLike) -> None:
        left, right = _square(u, "u"), _square(t, "t")
        logs = _checks.numeric_array(log_d, "log_d")
        _checks.require_shape(right.shape, left.shape, "t", "(n, n)")
        _checks.require_shape(logs.shape, left.shape[:1], "log_d", "(n,)")
        if logs.dtype.kind == "c":
            raise TypeError("log_d must be real")
        _checks.require_finite(np.where(logs == -np.inf, 0, logs), "log_d")
        if (abs(logs[logs > -np.inf]) > 1e9).any():
            raise ValueError("log_d must be -inf, or between -1e9 and 1e9")
        self._factors = (left.copy(), logs.copy(), right.copy())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases had another name for the perturbed copies."""
        vars(self).update({"_copies" if k == "_twins" else k: v for k, v in state.items()})

    @classmethod
    def _of(cls, family: Family, method: str = "qr") -> "UDT":
        result = cls.__new__(cls)
        result._factors, result._copies, result._rounding = family
        if method == "svd":
            result._factors = factors.singular_values(family.factors)
        return result

    @property
    def _family(self) -> Family:
        return Family(self._factors, self._copies, self._rounding)

    def _view(self, index: int) -> Array:
        view = self._factors[index].view()
        view.flags.writeable = False
        return view

    u = property(lambda self: self._view(0))
    log_d = property(lambda self: self._view(1))
    t = property(lambda self: self._view(2))

    def __repr__(self) -> str:
        logs = self.log_d
        return f"<UDT n={len(logs)} log_d from {logs.max():.4g} to {logs.min():.4g}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.to_dense(), dtype)

    def to_dense(self) -> Array:
        """Multiply out, which loses the small scales; raise `OverflowError` beyond 1e308."""
        multiply = functools.partial(factors.apply, columns=np.eye(len(self.log_d)), axis=None)
        return _array_of(perturbed.conclude(multiply, self._family))

    def logdet(self) -> complex:
        """Return the log-determinant, with its imaginary part in (-pi, pi]."""
        return perturbed.conclude(factors.logdet, self._family).logdet

    def inv(self) -> "UDT":
        """Return the inverse; raise `LinAlgError` if there is none."""
        return UDT._of(perturbed.derive(factors.inverse, self._family))

    def _operand(self, other: ArrayLike, axis: int) -> Array:
        array, n = _checks.numeric_array(other, "the operand of @"), len(self.log_d)
        if array.ndim not in (1, 2) or array.shape[axis] != n:
            raise ValueError(f"cannot multiply a UDT of shape {(n, n)} with shape {array.shape}")
        _checks.require_finite(array, "the operand of @")
        return array

    def __matmul__(self, other: "UDT | ArrayLike") -> Any:
        if not isinstance(other, UDT):
            array = self._operand(other, 0)
            if array.shape != self.u.shape:
                columns = array[:, None] if array.ndim == 1 else array
                return self._apply(columns, is_transposed=False).reshape(array.shape)
        return UDT._of(perturbed.derive(factors.merge, *_pair(self, other)))

    def __rmatmul__(self, other: ArrayLike) -> Any:
        array = self._operand(other, -1)
        if array.shape == self.u.shape:
            return UDT._of(perturbed.derive(functools.partial(factors.extend, array), self._family))
        return self._apply(np.atleast_2d(array).T, is_transposed=True).T.reshape(array.shape)

    def _apply(self, columns: Array, is_transposed: bool) -> Array:
        def multiply(parts: factors.Factors) -> factors.Outcome:
            return factors.apply(factors.transposed(parts) if is_transposed else parts, columns)

        result = _array_of(perturbed.conclude(multiply, self._family, stacklevel=4))
        perturbed.warn_of_collapse(self.log_d, columns, result)
        return result


def _array_of(outcome: factors.Outcome) -> Array:
    result: Array = outcome.array
    return result


def _square(value: ArrayLike, name: str) -> Array:
    return _checks.square_matrices(value, name, 2, "(n, n)")


def _family_of(value: UDT | ArrayLike, name: str) -> Family:
    if isinstance(value, UDT):
        return value._family
    return perturbed.product(_square(value, name)[None], 1)


def _pair(f: UDT | ArrayLike, g: UDT | ArrayLike) -> tuple[Family, Family]:
    first, second = _family_of(f, "f"), _family_of(g, "g")
    _checks.require_shape(second.factors[0].shape, first.factors[0].shape, "g", "(n, n)")
    return first, second


def udt(a: UDT | ArrayLike, method: str = "qr") -> UDT:
    """Factorise a matrix whose rows and columns may each have a scale of their own.

    Parameters
    ----------
    a : array_like or UDT, shape (n, n)
    method : {"qr", "svd"}
        The SVD raises `LinAlgError` if the scales span more than exp(600).

    Examples
    --------
    >>> udt([[0, 1], [np.e, 0]]).log_d.round(12) + 0
    array([1., 0.])
    """
    method = _checks.choice(method, "method", _METHODS)
    if isinstance(a, UDT):
        return UDT._of(a._family._replace(factors=factors.normalised(a._factors)), method)
    return UDT._of(_family_of(a, "a"), method)


def product(
    matrices: Iterable[UDT | ArrayLike] | ArrayLike, method: str = "qr", threads: int | None = None
) -> UDT:
    """Factorise ``matrices[0] @ matrices[1] @ ...``, with a decomposition after every factor.

    Parameters
    ----------
    matrices : array_like, shape (count, n, n)
        A list may hold UDTs too.
    method : {"qr", "svd"}
    threads : int, optional
        With one, the product is sequential; with more, a tree with a branch for each.

    Examples
    --------
    >>> product([np.diag([np.e, 1 / np.e])] * 1000).log_d.round(9)
    array([ 1000., -1000.])
    """
    method, count = _checks.choice(method, "method", _METHODS), _checks.thread_count(threads)
    items: Any = list(matrices) if isinstance(matrices, Iterator) else matrices
    if isinstance(items, list | tuple) and any(isinstance(item, UDT) for item in items):
        result: Any = udt(items[-1])
        for item in reversed(items[:-1]):
            result = (item if isinstance(item, UDT) else _square(item, "matrices")) @ result
        return UDT._of(result._family, method)
    stack = _checks.square_matrices(items, "matrices", 3, "(count, n, n)")
    return UDT._of(perturbed.product(stack, count), method)


def logdet_one_plus(f: UDT | ArrayLike) -> complex:
    """Return ``log det(1 + f)``.

    Examples
    --------
    >>> round(logdet_one_plus(UDT(np.eye(2), [1000, -1000], np.eye(2))).real, 9)
    1000.0
    """
    return perturbed.conclude(factors.logdet_one_plus, _family_of(f, "f")).logdet


def inv_one_plus(f: UDT | ArrayLike) -> Array:
    """Return ``inv(1 + f)``, of shape (n, n): the equal-time Green's function.

    Examples
    --------
    >>> inv_one_plus(UDT(np.eye(2), [1000, 0], np.eye(2))).diagonal()
    array([0. , 0.5])
    """
    return _array_of(perturbed.conclude(factors.inv_one_plus, _family_of(f, "f")))


def inv_sum(f: UDT | ArrayLike, g: UDT | ArrayLike) -> Array:
    """Return ``inv(f + g)``, of shape (n, n).

    Examples
    --------
    >>> inv_sum(udt([[1]]), udt([[3]])).round(12)
    array([[0.25]])
    """
    return _array_of(perturbed.conclude(factors.inv_sum, *_pair(f, g)))


def inv_inv_plus(f: UDT | ArrayLike, g: UDT | ArrayLike) -> Array:
    """Return ``inv(inv(f) + g)``, of shape (n, n): G(t, 0) from a prefix f and a suffix g.

    Examples
    --------
    >>> inv_inv_plus(udt([[0.5]]), udt([[3]])).round(12)
    array([[0.2]])
    """
    return _array_of(perturbed.conclude(factors.inv_inv_plus, *_pair(f, g)))
