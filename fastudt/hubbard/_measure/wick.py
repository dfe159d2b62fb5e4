"""Correlators in imaginary time, by Wick's theorem, as Numba kernels.

For each spin there is a particle line P[x, y] = <c_x(t) c+_y(0)> and a hole line
H[x, y] = <c+_x(t) c_y(0)>. As in estimators.py, a term at x and t is averaged over the field and
its partner there, which removes its poles. Spin flips and pairs on sites, whose poles are the
strongest, are also averaged over a partner at y and the origin. An operator on bonds joins c_x to
an orbital d_x = sum_k amplitudes[x, k] c_neighbours[x, k]:

    bond pairs d_down c_up - d_up c_down
    currents   i (d+ c - c+ d), summed over the spins

Each kernel adds one origin of time to `sums[t, class]`, at a cost of O(nt nx**2).
"""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from ...qmc._series.accumulate import add_by_class
from .._models.coupling import ALIKE, APART, AS_HOLES
from .estimators import density_terms, partner_of

PARTICLE, HOLE = range(2)


class Origin(NamedTuple):
    """The Green's functions of one field, for one source. Each pair is of the two spins."""

    equal_times: tuple[Array, Array]
    columns: tuple[Array, Array]
    rows: tuple[Array, Array]
    source: int
    species: int  # unless it is APART, only the first of a pair is read
    signs: Array
    changes: Array  # (times, nx): see add_slice
    weights: Array
    phase: Any


@kernel
def _load_lines(origin: Origin, delay: int, lines: Array) -> int:
    """Fill in lines[spin, kind], and return the time. Fermions are antiperiodic."""
    times, nx, _ = origin.columns[0].shape
    t, sign = (origin.source + delay) % times, 1 if origin.source + delay < times else -1
    for spin in range(2 if origin.species == APART else 1):
        column, row = origin.columns[spin][t], origin.rows[spin][t]
        particle, hole = lines[spin, PARTICLE], lines[spin, HOLE]
        for x in range(nx):
            for y in range(nx):
                particle[x, y] = sign * column[x, y]
            for y in range(nx):
                hole[x, y] = -sign * row[y, x]
            hole[x, x] += delay == 0
    for kind in range(0 if origin.species == APART else 2):
        source, target = lines[0, kind if origin.species == ALIKE else 1 - kind], lines[1, kind]
        signs = origin.signs if origin.species == AS_HOLES else np.ones(nx)
        for x in range(nx):
            for y in range(nx):
                target[x, y] = signs[x] * signs[y] * source[x, y]
    return int(t)


@kernel
def _density(origin: Origin, spin: int, t: int, x: int, y: int) -> Any:
    """<c+_x c_y>."""
    if spin == 1 and origin.species == AS_HOLES:
        return origin.signs[x] * origin.signs[y] * origin.equal_times[0][t, x, y]
    return (x == y) - origin.equal_times[spin if origin.species == APART else 0][t, y, x]


@kernel
def _partner(origin: Origin, t: int, x: int) -> tuple[Any, ...]:
    up, down = _density(origin, 0, t, x, x), _density(origin, 1, t, x, x)
    change, weight, is_charge = origin.changes[t, x], origin.weights[t, x], origin.species == ALIKE
    factors: tuple[Any, ...] = partner_of(up, down, change, weight, is_charge, origin.phase)
    return factors


@kernel
def _partners_at_origin(origin: Origin, result: Array) -> None:
    """For each site: the weight, and for each spin the density, the factor and the ratio."""
    for y in range(len(origin.signs)):
        _, result[0, y], factors, ratios = _partner(origin, origin.source, y)
        for spin in range(2):
            result[1 + spin, y] = _density(origin, spin, origin.source, y, y)
            result[3 + spin, y], result[5 + spin, y] = factors[spin], ratios[spin]


@kernel
def _shares_of_four(
    partner: tuple[Any, ...], starts: Array, lines: Array, x: int, phase: Any, shares: Array
) -> None:
    """The phase over the sum of the moduli of the field's weight and of its three partners'."""
    _, weight, (f_up, f_down), (r_up, r_down) = partner
    weights, g_up, g_down, s_up, s_down = starts[0], starts[3], starts[4], starts[5], starts[6]
    p_up, h_up = lines[0, PARTICLE, x], lines[0, HOLE, x]
    p_down, h_down = lines[1, PARTICLE, x], lines[1, HOLE, x]
    first = 1 + abs(weight * r_up * r_down)
    for y in range(len(shares)):
        up = r_up * s_up[y] + (f_up - 1) * (g_up[y] - 1) * h_up[y] * p_up[y]
        down = r_down * s_down[y] + (f_down - 1) * (g_down[y] - 1) * h_down[y] * p_down[y]
        others = abs(weights[y] * s_up[y] * s_down[y]) + abs(weights[y] * weight * up * down)
        shares[y] = phase * (1 / (first + others))


@kernel
def add_site_correlators(
    origin: Origin,
    across_share: float,
    pseudospin: Array,
    reductions: tuple[tuple[Array, Array], ...],
    sums: tuple[Array, ...],
    excesses: Array,
) -> None:
    """For the Green's function, the spin, n - 1, and pairs, which `pseudospin` may make of that.

    Sums with no classes are left out. `excesses` gets n - 1 over all times, and at the origin.
    """
    (times, nx, _), kind, phase = origin.columns[0].shape, excesses.dtype, origin.phase
    lines, blocks = np.empty((2, 2, nx, nx), kind), np.empty((4, nx, nx), kind)
    starts, shares, along = np.empty((7, nx), kind), np.empty(nx, kind), (1 - across_share) / 4
    _partners_at_origin(origin, starts)
    weights, m_up, m_down, g_up, g_down = starts[0], starts[1], starts[2], starts[3], starts[4]
    for x in range(nx):
        excesses[1, x] += phase * (m_up[x] + m_down[x] - 1)
    for delay in range(times - 1, -1, -1):
        t = _load_lines(origin, delay, lines)
        if delay == 0:  # the two partners could be one and the same
            weights[:] = 0
        for x in range(nx):
            n_up, n_down = _density(origin, 0, t, x, x), _density(origin, 1, t, x, x)
            partner = _partner(origin, t, x)
            norm, weight, (f_up, f_down), (r_up, r_down) = partner
            without_up, without_down = norm * (1 + weight * r_down), norm * (1 + weight * r_up)
            (with_up, with_down), (only_up, only_down), (up_to_down, down_to_up) = density_terms(
                n_up, n_down, partner
            )
            density = n_up * with_up + n_down * with_down
            excesses[0, x] += (density - phase) / times
            p_up, h_up = lines[0, PARTICLE, x], lines[0, HOLE, x]
            p_down, h_down = lines[1, PARTICLE, x], lines[1, HOLE, x]
            greens, spins, charges, pairs = blocks[0, x], blocks[1, x], blocks[2, x], blocks[3, x]
            # Short loops over few arrays, which the compiler can vectorise.
            for y in range(nx):
                greens[y] = (p_up[y] * without_up + p_down[y] * without_down) / 2
            for y in range(nx):
                ups = n_up * m_up[y] + h_up[y] * p_up[y]
                downs = n_down * m_down[y] + h_down[y] * p_down[y]
                alike = ups * with_up + downs * with_down
                unlike = n_up * only_up * m_down[y] + n_down * only_down * m_up[y]
                unlike += up_to_down * downs + down_to_up * ups
                spins[y] = along * (alike - unlike)
                charges[y] = alike + unlike - density - phase * (m_up[y] + m_down[y] - 1)
            if across_share or sums[3].shape[1]:
                _shares_of_four(partner, starts, lines, x, phase, shares)
            raised, lowered = (1 + weight * f_up) / 4, (1 + weight * f_down) / 4
            for y in range(nx if across_share else 0):
                flips = h_up[y] * p_down[y] * raised * (1 + weights[y] * g_down[y])
                flips += h_down[y] * p_up[y] * lowered * (1 + weights[y] * g_up[y])
                spins[y] += across_share * shares[y] * flips
            for y in range(nx if sums[3].shape[1] else 0):
                ends = (1 + weight) * (1 + weights[y] * g_up[y] * g_down[y])
                pairs[y] = shares[y] * ends * p_up[y] * p_down[y]
            for y in range(len(pseudospin)):
                pairs[y] = pseudospin[x] * pseudospin[y] * charges[y] / 2
        for index in range(4):
            if sums[index].shape[1]:
                add_by_class(blocks[index], *reductions[index], sums[index][delay])


@kernel
def _mix_rows(neighbours: Array, amplitudes: Array, matrix: Array, result: Array) -> None:
    result[:] = 0
    for x in range(len(matrix)):
        for k in range(neighbours.shape[1]):
            amplitude, row = amplitudes[x, k], matrix[neighbours[x, k]]
            for y in range(len(matrix)):
                result[x, y] += amplitude * row[y]


@kernel
def _mix_columns(neighbours: Array, amplitudes: Array, matrix: Array, result: Array) -> None:
    result[:] = 0
    for x in range(len(matrix)):
        for y in range(len(matrix)):
            for k in range(neighbours.shape[1]):
                result[x, y] += amplitudes[y, k] * matrix[x, neighbours[y, k]]


@kernel
def _bond_densities(
    origin: Origin, neighbours: Array, amplitudes: Array, spin: int, t: int, x: int
) -> tuple[Any, Any]:
    """<c+ d> and <d+ c> at one site."""
    inward = outward = 0 * origin.phase
    for k in range(neighbours.shape[1]):
        inward += amplitudes[x, k] * _density(origin, spin, t, x, neighbours[x, k])
        outward += np.conj(amplitudes[x, k]) * _density(origin, spin, t, neighbours[x, k], x)
    return inward, outward


@kernel
def add_pair_correlator(
    origin: Origin,
    neighbours: Array,
    amplitudes: Array,
    reduction: tuple[Array, Array],
    sums: Array,
) -> None:
    times, nx, _ = origin.columns[0].shape
    lines, room = np.empty((2, 2, nx, nx), sums.dtype), np.empty((3, nx, nx), sums.dtype)
    mixed, both, other_mixed, conjugates = room[0], room[1], room[2], np.conj(amplitudes)
    for delay in range(times):
        t = _load_lines(origin, delay, lines)
        for spin in range(2):  # that of d; the other spin's c is the same for the partner
            own, other = lines[spin, PARTICLE], lines[1 - spin, PARTICLE]
            _mix_rows(neighbours, amplitudes, own, mixed)
            for x in range(nx):
                norm, weight, factors, ratios = _partner(origin, t, x)
                inward = _bond_densities(origin, neighbours, amplitudes, spin, t, x)[0]
                kept = norm * (1 + weight * ratios[spin])
                moved = norm * weight * (factors[spin] - 1) * inward
                for y in range(nx):
                    mixed[x, y] = kept * mixed[x, y] - moved * own[x, y]
            _mix_columns(neighbours, conjugates, mixed, both)
            _mix_columns(neighbours, conjugates, other, other_mixed)
            for x in range(nx):
                for y in range(nx):
                    both[x, y] = other[x, y] * both[x, y] + other_mixed[x, y] * mixed[x, y]
            add_by_class(both, *reduction, sums[delay])


@kernel
def add_current_correlator(
    origin: Origin,
    neighbours: Array,
    amplitudes: Array,
    reduction: tuple[Array, Array],
    sums: Array,
) -> None:
    """Terms of like spins have only simple poles, and need no partner."""
    times, nx, _ = origin.columns[0].shape
    lines, starts = np.empty((2, 2, nx, nx), sums.dtype), np.empty((2, nx), sums.dtype)
    # For each kind of line: with d in the place of c at t, at 0, and at both.
    mixed, block = np.empty((2, 3, nx, nx), sums.dtype), np.empty((nx, nx), sums.dtype)
    sides = amplitudes, np.conj(amplitudes)
    for spin in range(2):
        for y in range(nx):
            inward, outward = _bond_densities(
                origin, neighbours, amplitudes, spin, origin.source, y
            )
            starts[spin, y] = outward - inward
    for delay in range(times):
        t = _load_lines(origin, delay, lines)
        for spin in range(2):
            for kind in range(2):
                _mix_rows(neighbours, sides[kind], lines[spin, kind], mixed[kind, 0])
                _mix_columns(neighbours, sides[1 - kind], lines[spin, kind], mixed[kind, 1])
                _mix_rows(neighbours, sides[kind], mixed[kind, 1], mixed[kind, 2])
            p, h, ps, hs = lines[spin, PARTICLE], lines[spin, HOLE], mixed[PARTICLE], mixed[HOLE]
            for x in range(nx):
                norm, weight, factors, ratios = _partner(origin, t, x)
                inward, outward = _bond_densities(origin, neighbours, amplitudes, spin, t, x)
                plain = origin.phase * (outward - inward)
                inward, outward = _bond_densities(origin, neighbours, amplitudes, 1 - spin, t, x)
                changed = norm * weight * (outward - factors[1 - spin] * inward)
                plain += norm * (outward - inward) + changed * ratios[spin]
                changed *= factors[spin] - 1
                for y in range(nx):
                    loop = hs[0, x, y] * ps[1, x, y] + hs[1, x, y] * ps[0, x, y]
                    loop -= hs[2, x, y] * p[x, y] + h[x, y] * ps[2, x, y]
                    with_density = h[x, y] * ps[1, x, y] - hs[1, x, y] * p[x, y]
                    block[x, y] = -(plain * starts[spin, y] + changed * with_density)
                    block[x, y] -= origin.phase * loop
            add_by_class(block, *reduction, sums[delay])
