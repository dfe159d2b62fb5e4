"""Wick's theorem for any operators, as Numba kernels.

An operator is a list of entries v c+_x c_y for each flavour, and a constant. With the particle line
P[y, y'] = <c_y(t) c+_y'(0)> and the hole line H[x, x'] = <c+_x(t) c_x'(0)> of each flavour,

    <O_i(t) O_j+(0)> = <O_i(t)> <O_j+(0)> + sum_flavours sum_entries v conj(v') H[x, x'] P[y, y']

All that is measured is a sum of these, or of means, with a share and a place for each.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..._compile import kernel

PARTICLE, HOLE = range(2)


class Entries(NamedTuple):
    """Of all operators, by flavour, then by operator, then by y."""

    bounds: Array  # (flavours, operators + 1)
    owners: Array
    xs: Array
    ys: Array
    values: Array
    constants: Array  # (operators,)


class Flavours(NamedTuple):
    """Those that have particles; see Image."""

    species: Array
    conjugates: Array
    holes: Array
    signs: Array


class Sums(NamedTuple):
    """Each task adds shares[k] times the kth product of a range of operators to sums[places[k]].

    Its row has the first operator, their count, whether only i = j is wanted, whether they are the
    densities of the sites in order, and its first k.
    """

    tasks: Array
    places: Array
    shares: Array


@kernel
def find_means(entries: Entries, flavours: Flavours, equal_times: tuple[Array, ...]) -> Array:
    """<O> and <O+>, of shape (2, times, operators)."""
    times = len(equal_times[0])
    means = np.empty((2, times, len(entries.constants)), entries.values.dtype)
    for t in range(times):
        for i in range(len(entries.constants)):
            means[0, t, i], means[1, t, i] = entries.constants[i], np.conj(entries.constants[i])
        for f in range(len(flavours.species)):
            greens, signs = equal_times[flavours.species[f]][t], flavours.signs[f]
            for e in range(entries.bounds[f, 0], entries.bounds[f, -1]):
                x, y = entries.xs[e], entries.ys[e]
                there, back = (x == y) - greens[y, x], (x == y) - greens[x, y]
                if flavours.holes[f]:
                    there, back = greens[x, y], greens[y, x]
                if flavours.conjugates[f]:
                    there, back = np.conj(there), np.conj(back)
                value = signs[x] * signs[y] * entries.values[e]
                means[0, t, entries.owners[e]] += value * there
                means[1, t, entries.owners[e]] += np.conj(value) * back
    return means


@kernel
def _load_lines(
    column: Array, row: Array, sign: int, ends: tuple[bool, bool], lines: Array
) -> None:
    """Those of a species. At the two ends of time, one of the lines has the anticommutator."""
    for x in range(len(column)):
        for y in range(len(column)):
            lines[PARTICLE, x, y] = sign * column[x, y]
        for y in range(len(column)):
            lines[HOLE, x, y] = -sign * row[y, x]
        lines[HOLE, x, x] += ends[0]
        lines[PARTICLE, x, x] += ends[1]


@kernel
def _add_connected(
    entries: Entries, flavours: Flavours, f: int, task: Array, lines: Array, block: Array
) -> None:
    """Of one flavour, from the lines of its species. An image changes the entries instead."""
    first, count, is_local, is_diagonal = task[0], task[1], task[2], task[3]
    owners, xs, ys, bounds = entries.owners, entries.xs, entries.ys, entries.bounds[f]
    start, end, swaps = bounds[first], bounds[first + count], int(flavours.holes[f])
    particle, hole, signs = lines[swaps], lines[1 - swaps], flavours.signs[f]
    values, mixed = entries.values[start:end].copy(), np.zeros(len(hole), block.dtype)
    for e in range(start, end):
        values[e - start] *= signs[xs[e]] * signs[ys[e]]
    later, earlier = values, np.conj(values)
    if flavours.conjugates[f]:
        later, earlier = earlier, later
        for i in range(block.size):
            block[i] = np.conj(block[i])
    for e in range(start, end):
        i, value, line, row = owners[e] - first, later[e - start], particle[ys[e]], hole[xs[e]]
        if is_diagonal and not is_local:
            for j in range(count):
                block[i * count + j] += value * earlier[j] * row[j] * line[j]
        elif is_local:
            for o in range(bounds[owners[e]], bounds[owners[e] + 1]):
                block[i] += value * earlier[o - start] * row[xs[o]] * line[ys[o]]
        else:
            for x in range(len(mixed)):
                mixed[x] += value * row[x]
            if e + 1 == end or owners[e + 1] != owners[e] or ys[e + 1] != ys[e]:
                for o in range(start, end):
                    term = earlier[o - start] * mixed[xs[o]] * line[ys[o]]
                    block[i * count + owners[o] - first] += term
                mixed[:] = 0
    for i in range(block.size if flavours.conjugates[f] else 0):
        block[i] = np.conj(block[i])


@kernel
def add_products(
    entries: Entries,
    flavours: Flavours,
    wanted: Sums,
    columns: tuple[Array, ...],
    rows: tuple[Array, ...],
    means: Array,
    phases: Array,
    source: int,
    sums: Array,
) -> None:
    """Into a row of `sums` for each delay from the source.

    With a negative source, columns and rows are at equal times, and all go into the first row.
    """
    times, nx, _ = columns[0].shape
    lines = np.empty((len(columns), 2, nx, nx), sums.dtype)
    room = np.empty(len(wanted.places), sums.dtype)
    for step in range(times if source < 0 else len(sums)):
        origin, delay = (step, 0) if source < 0 else (source, step)
        t, sign = (origin + delay) % times, 1 if origin + delay < times else -1
        for s in range(len(columns)):
            _load_lines(columns[s][t], rows[s][t], sign, (delay == 0, delay == times), lines[s])
        for task in wanted.tasks:
            first, count, width = task[0], task[1], 1 if task[2] else task[1]
            block, later, earlier = room[: count * width], means[0, t], means[1, origin]
            for i in range(count):
                for j in range(width):
                    block[i * width + j] = later[first + i] * earlier[first + j + i * task[2]]
            for f in range(len(flavours.species)):
                _add_connected(entries, flavours, f, task, lines[flavours.species[f]], block)
            places, shares, total = wanted.places[task[4] :], wanted.shares[task[4] :], sums[delay]
            for k in range(len(block)):
                total[places[k]] += phases[origin] * shares[k] * block[k]
