"""Passes of local updates, over the fields that are local.

Each value is offered -keep phi + sqrt(1 - keep**2) width xi, with a normal xi. That leaves the
Gaussian as it is, and for a field of two values, whose keep is 1, it is the flip.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._compile import compiled_for
from ..._matrix import core_of
from ..._sweeper import progress_of, sweeper_at
from .._weight.slices import disjoint_groups
from .._weight.weight import Weight

SKIPPED_SHARE = 0.02  # of the offers: if all were made, a weak field would merely alternate
MEASURED_EVERY = 0.3  # in imaginary time


class Snapshots(NamedTuple):
    """G at some times of one field, or of a field that a pass is changing."""

    times: Array  # counted from the first that is measured
    values: Array  # (snapshots, columns): of the field at those times
    greens: tuple[Array, ...]  # for each species, (snapshots, nx, nx)
    phases: Array


def stride_of(weight: Weight) -> int:
    """In slices, between two snapshots."""
    return min(max(round(MEASURED_EVERY / weight.step), 1), max(weight.nt // 8, 1))


class Team(NamedTuple):
    """What a pass needs. Arrays without a remark have an entry for each column."""

    local: Array  # the columns that are
    keeps: Array
    spreads: Array
    slopes: Array
    slots: Array
    amplitudes: Array  # (sweepers, columns): of phi itself
    power: int  # of each sweeper's determinant
    readers: Array  # one sweeper of each species
    windings: Array  # of each species


class Sweeps:
    """A team of sweepers in one field. It has so many of each species that all have one power."""

    def __init__(self, weight: Weight, phi: Array, keeps: Array, progress: Array | None) -> None:
        fields, slots, power = weight.fields, weight.slices.slots, math.gcd(*weight.powers)
        self._weight, local = weight, np.flatnonzero(fields.is_local)
        self._species = np.repeat(np.arange(len(weight.powers)), weight.powers // power)
        # Numba wants sweepers of one type.
        is_uneven = len({core_of(each).has_complex_slices for each in weight.matrices()}) > 1
        self._kind = complex if is_uneven else fields.factors.dtype
        self._team = Team(
            local,
            keeps,
            np.sqrt(1 - keeps**2) * fields.widths,
            weight.local_slopes.astype(complex),
            slots,
            np.ascontiguousarray(weight.amplitudes[self._species] * fields.factors, self._kind),
            power,
            np.unique(self._species, return_index=True)[1],
            weight.windings,
        )
        # Columns that share a field of the kernels take turns.
        self._rounds = [local[each] for each in disjoint_groups(slots[local, None].tolist())] or [
            local
        ]
        self._is_gaussian = bool(self._team.spreads[local].any())
        self._compiled: Callable[..., Any] | None = None
        self.start_from(phi, progress)
        count = len(range(weight.nt)[weight.times]) // stride_of(weight) + 1
        shape = (len(weight.powers), count, weight.nx, weight.nx)
        self._greens = np.empty(shape, self._sweepers[0].greens().dtype)

    def start_from(self, phi: Array, progress: Array | None) -> None:
        """At the end of a pass, if `progress` tells of one."""
        from .measured_pass import kernel_fields

        weight, matrices = self._weight, self._weight.matrices()
        others = weight.kernel_fields(weight.psi(phi * ~weight.fields.is_local))
        self.phi, self._others = phi, others[self._species].astype(self._kind, copy=False)
        rows = [None] * len(self._species) if progress is None else progress
        given = zip(self._species, kernel_fields(self._team, self._others, phi), rows, strict=False)
        self._sweepers = tuple(sweeper_at(matrices[s], field, row) for s, field, row in given)

    @property
    def progress(self) -> Array:
        return np.array([progress_of(each) for each in self._sweepers])

    @property
    def log_weight(self) -> float:
        logdets = [self._sweepers[index].logdet for index in self._team.readers]
        return self._weight.combined(self.phi, self._weight.psi(self.phi), logdets).real

    def make(self, count: int, rng: np.random.Generator, measures: bool) -> tuple[float, Snapshots]:
        """The pass of this number. Return the share of the offers that it took, and what it saw.

        The next pass overwrites the snapshots. Their phases hold only if all columns are local.
        """
        from .measured_pass import measured_pass

        weight, before, columns = self._weight, self.phi, self._rounds[count % len(self._rounds)]
        draws = np.empty((1 + self._is_gaussian, weight.nt, len(columns)))
        rng.standard_exponential(out=draws[0])
        rng.standard_normal(out=draws[1:])
        first, self.phi = weight.times.start, before.copy()
        span = (first, weight.times.stop, stride_of(weight)) if measures else (0, 0, weight.nt)
        arguments = (
            self._sweepers,
            self._team,
            self._others,
            columns,
            draws,
            span,
            self.phi,
            self._greens,
        )
        self._compiled = self._compiled or compiled_for(measured_pass, arguments)
        taken, times, phases = self._compiled(*arguments)
        seen = Snapshots(times - first, before[times], tuple(self._greens[:, : len(times)]), phases)
        return taken / draws[0].size if len(columns) else 1.0, seen
