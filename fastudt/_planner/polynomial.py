"""The exponential of a sparse Hermitian matrix as a product of factors of degree one and two."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_matrix

from .dense import in_places
from .structs import Form, Layer, Option, integers, parts_of

TRUNCATION = 2.0**-53
LARGEST_RADIUS = 6.0
LARGEST_LEVEL = 200.0
SMALLEST_SCALE = 1e-25  # tiny blocks must not underflow on their way through the factors
BATCH = 8

PASS_COST = 7.0
NEIGHBOUR_COST = 1.0
EXTRA_COST = 4.0


class Polynomial(NamedTuple):
    """See _kernels/layers/kinds/polynomial.pxi."""

    degree: int
    coefficients: NDArray[np.float64]
    scale: float
    width: int
    bandwidth: int
    batch: int
    neighbours: NDArray[np.intc]
    ring_neighbours: NDArray[np.intc]
    unit_weights: bool
    weights: NDArray[Any]
    extra_starts: NDArray[np.intc]
    extra_neighbours: NDArray[np.intc]
    extra_ring_neighbours: NDArray[np.intc]
    extra_weights: NDArray[Any]


def _hopping(exponent: NDArray[Any]) -> tuple[float, NDArray[Any]]:
    """The commonest term on the diagonal, and the rest."""
    on_site = float(np.sort(exponent.diagonal().real)[len(exponent) // 2])
    return on_site, exponent - on_site * np.eye(len(exponent))


def options(exponent: NDArray[Any], bottom: float, top: float, leeway: float) -> list[Option]:
    """To rounding, and to `leeway`. None where the spectrum, [bottom, top], is too wide."""
    radius = (top - bottom) / 2
    if radius > LARGEST_RADIUS or max(top, -bottom) > LARGEST_LEVEL:
        return []
    _, row_cost = _row_width(np.count_nonzero(_hopping(exponent)[1], axis=1))

    def option(degree: int) -> Option:
        cost = degree * (PASS_COST + parts_of(exponent) * row_cost)
        error = error_of(top - bottom, degree) if degree < _degree(radius, 0) else 0.0

        def build(places: NDArray[Any]) -> Form:
            form = _polynomial(in_places(exponent, places), bottom, top, degree)
            layer = Layer("polynomial", [form], parts=parts_of(exponent))
            return Form(layer, cost, 2 * form.bandwidth + BATCH, error)

        return Option("polynomial", cost, build, error > 0)

    return [option(degree) for degree in {_degree(radius, 0), _degree(radius, leeway)}]


def banded_order(exponents: list[NDArray[Any]]) -> NDArray[np.intc]:
    """The site at each place, such that neighbours are close in memory."""
    pattern = np.any([_hopping(exponent)[1] != 0 for exponent in exponents], axis=0)
    return integers(csgraph.reverse_cuthill_mckee(csr_matrix(pattern), symmetric_mode=True))


def _polynomial(exponent: NDArray[Any], bottom: float, top: float, degree: int) -> Polynomial:
    radius, (on_site, hopping) = (top - bottom) / 2, _hopping(exponent)
    width, _ = _row_width(np.count_nonzero(hopping, axis=1))
    centre = (top + bottom) / 2 - on_site
    unit = _common_weight(hopping, degree)
    coefficients, leading = _real_factors(_economised_series(radius, degree), centre, unit)
    scale = leading * math.exp(on_site + centre)
    return _pack_rows(degree, coefficients, scale, hopping / unit, width)


def _row_width(degrees: NDArray[np.intp]) -> tuple[int, float]:
    """The number of entries to keep in every row, and the mean cost of a row."""
    costs = {
        int(width): NEIGHBOUR_COST * width + EXTRA_COST * np.maximum(degrees - width, 0).mean()
        for width in np.unique(np.maximum(degrees, 1))
    }
    width = min(costs, key=costs.__getitem__)
    return width, costs[width]


def _common_weight(hopping: NDArray[Any], degree: int) -> float:
    """The value of every entry that is not zero, to be divided out; 1 if there is no such value."""
    values = np.unique(hopping[hopping != 0])
    if len(values) != 1 or abs(values[0]) ** degree < SMALLEST_SCALE * math.factorial(degree):
        return 1.0
    return float(values[0].real)


def _next_term(radius: float, degree: int) -> float:
    return 2 * (radius / 2) ** (degree + 1) / math.factorial(degree + 1)


def error_of(width: float, degree: int) -> float:
    """Relative to the smallest eigenvalue, for a spectrum of this width."""
    return 2 * _next_term(width / 2, degree) * math.exp(width / 2)


def _degree(radius: float, leeway: float) -> int:
    """The first whose next Chebyshev coefficient is below rounding, or that is good enough."""
    degree = 2
    while _next_term(radius, degree) > TRUNCATION and error_of(2 * radius, degree) > leeway:
        degree += 1
    return degree


def _economised_series(radius: float, degree: int) -> list[Fraction]:
    """Taylor's series of exp, with its high powers traded for Chebyshev polynomials."""
    highest = degree + 24
    series = [Fraction(1, math.factorial(k)) for k in range(highest + 1)]
    # Rounded up to a short fraction, which keeps the exact arithmetic quick.
    mantissa, power = math.frexp(radius * radius)
    square = math.ceil(mantissa * 2**12) * Fraction(2) ** max(power - 12, -100)
    for power in range(highest, degree, -1):
        # x^power is replaced by its difference from the monic Chebyshev polynomial on the range.
        leading = series.pop()
        for k in range(1, power // 2 + 1):
            weight = Fraction(power * math.comb(power - k, k), power - k) * (-square / 4) ** k
            series[power - 2 * k] -= leading * weight
    return series


def _real_factors(
    series: list[Fraction], centre: float, unit: float
) -> tuple[NDArray[np.float64], float]:
    """Factor p(unit * x - centre). An even degree has no real root, and an odd degree has one."""
    roots = np.roots([float(term) for term in reversed(series)])
    rows, x = [], Fraction(centre) / Fraction(unit)
    for root in sorted(roots[roots.imag > 0], key=lambda root: root.real):
        real, imaginary = (part / Fraction(unit) for part in _polished_root(series, complex(root)))
        rows.append((float(-2 * (real + x)), float((real + x) ** 2 + imaginary**2)))
    # Fixing the scale by the value at the centre keeps the factors' rounding out of it.
    value = math.prod(x * x + Fraction(linear) * x + Fraction(last) for linear, last in rows)
    for root in roots[roots.imag == 0]:
        linear = float(-_polished_root(series, complex(root))[0] / Fraction(unit) - x)
        rows.append((linear, 0.0))
        value *= x + Fraction(linear)
    return np.array(rows), float(series[0] / value)


def _polished_root(series: list[Fraction], root: complex) -> tuple[Fraction, Fraction]:
    """Newton's method with an exact residual: these roots are too ill-conditioned for floats."""
    slopes = [float(k * term) for k, term in enumerate(series)][:0:-1]
    real, imaginary = Fraction(root.real), Fraction(root.imag)
    for _ in range(3):
        a = b = Fraction(0)
        for term in reversed(series):
            a, b = a * real - b * imaginary + term, a * imaginary + b * real
        step = complex(a, b) / complex(np.polyval(slopes, complex(real, imaginary)))
        real, imaginary = real - Fraction(step.real), imaginary - Fraction(step.imag)
    return real, imaginary


def _pack_rows(
    degree: int, coefficients: NDArray[np.float64], scale: float, hopping: NDArray[Any], width: int
) -> Polynomial:
    nx, (rows, columns) = len(hopping), np.nonzero(hopping)
    values = hopping[rows, columns]
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    kept = places < width
    neighbours = np.full((nx, width), nx, np.intc)
    weights = np.zeros((nx, width), hopping.dtype)
    neighbours[rows[kept], places[kept]] = columns[kept]
    weights[rows[kept], places[kept]] = values[kept]
    extras = columns[~kept].astype(np.intc)
    bandwidth = int(abs(rows - columns).max(initial=0))
    ring_neighbours = neighbours % (2 * bandwidth + BATCH)
    ring_neighbours[neighbours == nx] = -1
    return Polynomial(
        degree=degree,
        coefficients=coefficients,
        scale=scale,
        width=width,
        bandwidth=bandwidth,
        batch=BATCH,
        neighbours=neighbours,
        ring_neighbours=ring_neighbours,
        unit_weights=bool((values == 1).all()),
        weights=weights,
        extra_starts=np.searchsorted(rows[~kept], np.arange(nx + 1)).astype(np.intc),
        extra_neighbours=extras,
        extra_ring_neighbours=extras % (2 * bandwidth + BATCH),
        extra_weights=values[~kept],
    )
