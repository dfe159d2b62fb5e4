"""Correlators in imaginary time, by Wick's theorem, as Numba kernels.

For each spin there is a particle line P[x, y] = <c_x(t) c+_y(0)> and a hole line
H[x, y] = <c+_x(t) c_y(0)>. An operator on bonds joins c_x to an orbital
d_x = sum_k amplitudes[x, k] c_neighbours[x, k]:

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

PARTICLE, HOLE = range(2)


class Origin(NamedTuple):
    """The Green's functions of one field, for one source. Each pair is of the two spins."""

    equal_times: tuple[Array, Array]
    columns: tuple[Array, Array]
    rows: tuple[Array, Array]
    source: int
    species: int  # unless it is APART, only the first of a pair is read
    signs: Array
    phase: Any


@kernel
def load_lines(origin: Origin, delay: int, lines: Array) -> int:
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
def density(origin: Origin, spin: int, t: int, x: int, y: int) -> Any:
    """<c+_x c_y>."""
    if spin == 1 and origin.species == AS_HOLES:
        return origin.signs[x] * origin.signs[y] * origin.equal_times[0][t, x, y]
    return (x == y) - origin.equal_times[spin if origin.species == APART else 0][t, y, x]


@kernel
def _load_densities(origin: Origin, t: int, result: Array) -> None:
    """n_up - n_down and n - 1 on each site."""
    for x in range(result.shape[1]):
        up, down = density(origin, 0, t, x, x), density(origin, 1, t, x, x)
        result[0, x], result[1, x] = up - down, up + down - 1


@kernel
def add_site_correlators(
    origin: Origin,
    across: float,
    pseudospin: Array,
    reductions: tuple[tuple[Array, Array], ...],
    sums: tuple[Array, ...],
    excesses: Array,
) -> None:
    """For the Green's function, the spin and n - 1, of which `pseudospin` may make pairs.

    `across` is the share of spin flips in the spin. Sums with no classes are left out. `excesses`
    gets n - 1 over all times, and at the origin.
    """
    (times, nx, _), kind, phase = origin.columns[0].shape, excesses.dtype, origin.phase
    lines, blocks = np.empty((2, 2, nx, nx), kind), np.empty((4, nx, nx), kind)
    first, later = np.empty((2, nx), kind), np.empty((2, nx), kind)
    _load_densities(origin, origin.source, first)
    for x in range(nx):
        excesses[1, x] += phase * first[1, x]
    for delay in range(times):
        _load_densities(origin, load_lines(origin, delay, lines), later)
        for x in range(nx):
            moment, excess = later[0, x], later[1, x]
            excesses[0, x] += phase * excess / times
            p_up, h_up = lines[0, PARTICLE, x], lines[0, HOLE, x]
            p_down, h_down = lines[1, PARTICLE, x], lines[1, HOLE, x]
            greens, spins, charges, pairs = blocks[0, x], blocks[1, x], blocks[2, x], blocks[3, x]
            # Short loops over few arrays, which the compiler can vectorise.
            for y in range(nx):
                greens[y] = phase * (p_up[y] + p_down[y]) / 2
            for y in range(nx):
                loops = h_up[y] * p_up[y] + h_down[y] * p_down[y]
                spins[y] = phase * (moment * first[0, y] + loops) / 4
                charges[y] = phase * (excess * first[1, y] + loops)
            for y in range(nx if across else 0):
                flips = h_up[y] * p_down[y] + h_down[y] * p_up[y]
                spins[y] += across * (phase * flips / 4 - spins[y])
            for y in range(len(pseudospin)):
                pairs[y] = pseudospin[x] * pseudospin[y] * charges[y] / 2
        for index in range(4 if len(pseudospin) else 3):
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
def _load_currents(
    origin: Origin, neighbours: Array, amplitudes: Array, t: int, result: Array
) -> None:
    """<d+ c> - <c+ d> on each site, summed over the spins."""
    result[:] = 0
    for spin in range(2):
        for x in range(len(result)):
            for k, y in enumerate(neighbours[x]):
                result[x] += np.conj(amplitudes[x, k]) * density(origin, spin, t, y, x)
                result[x] -= amplitudes[x, k] * density(origin, spin, t, x, y)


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
        load_lines(origin, delay, lines)
        for spin in range(2):  # that of d
            other = lines[1 - spin, PARTICLE]
            _mix_rows(neighbours, origin.phase * amplitudes, lines[spin, PARTICLE], mixed)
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
    times, nx, _ = origin.columns[0].shape
    lines, currents = np.empty((2, 2, nx, nx), sums.dtype), np.empty((2, nx), sums.dtype)
    # For each kind of line: with d in the place of c at t, at 0, and at both.
    mixed, block = np.empty((2, 3, nx, nx), sums.dtype), np.empty((nx, nx), sums.dtype)
    sides, first, later = (amplitudes, np.conj(amplitudes)), currents[0], currents[1]
    _load_currents(origin, neighbours, amplitudes, origin.source, first)
    for delay in range(times):
        _load_currents(origin, neighbours, amplitudes, load_lines(origin, delay, lines), later)
        for spin in range(2):
            for kind in range(2):
                _mix_rows(neighbours, sides[kind], lines[spin, kind], mixed[kind, 0])
                _mix_columns(neighbours, sides[1 - kind], lines[spin, kind], mixed[kind, 1])
                _mix_rows(neighbours, sides[kind], mixed[kind, 1], mixed[kind, 2])
            p, h, ps, hs = lines[spin, PARTICLE], lines[spin, HOLE], mixed[PARTICLE], mixed[HOLE]
            for x in range(nx):
                for y in range(nx):
                    loop = hs[0, x, y] * ps[1, x, y] + hs[1, x, y] * ps[0, x, y]
                    loop -= hs[2, x, y] * p[x, y] + h[x, y] * ps[2, x, y]
                    block[x, y] = -origin.phase * (later[x] * first[y] / 2 + loop)
            add_by_class(block, *reduction, sums[delay])
