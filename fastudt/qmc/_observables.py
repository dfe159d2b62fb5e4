"""What a user asks a run to measure."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._operators import Operators, family_of, require_operators


class OfOperators:
    """The base of the observables that Wick's theorem gives."""

    def __init__(self, operators: Operators, weights: ArrayLike | None = None) -> None:
        self._operators, self._weights = require_operators(operators), None
        if weights is not None:
            given = _checks.narrowed(_checks.numeric_array(weights, "weights")).copy()
            _checks.require_shape(given.shape, (len(operators),), "weights", "(n,)")
            _checks.require_finite(given, "weights")
            if not given.any():
                raise ValueError("weights must not all be zero")
            self._weights = given

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self._operators)} operators>"


class Mean(OfOperators):
    """The means ``<O_i>``, of shape (n,).

    Parameters
    ----------
    operators : Operators
    weights : array_like, shape (n,), optional
        With these the result is one number, ``sum(weights * <O>) / n``.
    """

    __module__ = "fastudt.qmc"


class Product(OfOperators):
    """The correlations ``<O_i O_j+>`` at equal times, of shape (n, n).

    Parameters
    ----------
    operators : Operators
    weights : array_like, shape (n,), optional
        With these the result is one number, the structure factor ``<A A+> / sum(|weights|**2)``
        of ``A = sum(weights * O)``.
    """

    __module__ = "fastudt.qmc"


class Correlator(OfOperators):
    """The correlations ``<O_i(t) O_j+(0)>`` in imaginary time, for `Results.correlator`.

    Parameters
    ----------
    operators : Operators
    """

    __module__ = "fastudt.qmc"

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)


class Custom:
    """The mean of any function of the Green's functions at one time.

    Parameters
    ----------
    function : callable
        It takes ``G[f, x, y] = <c_x c+_y>`` in one field, of shape (flavours, nx, nx). It returns a
        number, or an array that always has one shape. G may be complex even where its mean is real,
        so write Wick's theorem out without conjugating G or taking its real part.

    Examples
    --------
    >>> far_hop = Custom(lambda g: -g[:, 0, -1].sum())
    """

    __module__ = "fastudt.qmc"

    def __init__(self, function: Callable[[Array], Any]) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {type(function).__name__}")
        self._function = function

    def value(self, greens: Array, name: str, shape: tuple[int, ...] | None = None) -> Array:
        """Return the checked value on one G; `name` and the expected `shape` serve the checks."""
        try:
            value = _checks.numeric_array(self._function(greens), "its value")
        except Exception as error:
            kind = type(error).__name__
            raise ValueError(f"the observable {name!r} has raised {kind}: {error}") from error
        if shape not in (None, value.shape):
            raise ValueError(
                f"the observable {name!r} has changed its shape from {shape} to {value.shape}"
            )
        if not (value.size and np.isfinite(value).all()):
            raise ValueError(f"the observable {name!r} has a value that is empty or not finite")
        return value


Observable: TypeAlias = Mean | Product | Correlator | Custom


def checked_observables(given: object, flavours: int, nx: int) -> dict[str, Observable]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"observables must be a dict by names, got {type(given).__name__}")
    for name, each in given.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"the name of an observable must be like a variable's, got {name!r}")
        if not isinstance(each, Mean | Product | Correlator | Custom):
            raise TypeError(
                f"observables[{name!r}] must be a Mean, Product, Correlator or Custom from "
                f"fastudt.qmc, got {type(each).__name__}"
            )
        if isinstance(each, OfOperators):
            family_of(each._operators, flavours, nx, f"observables[{name!r}]")
    return dict(given)
