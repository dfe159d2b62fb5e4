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
from .._weight.slices import disjoint_groups, quickest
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


class Sweeps:
    """A team of sweepers in one field. It has so many of each species that all have one power."""

    def __init__(self, weight: Weight, phi: Array, keep: Array, progress: Array | None) -> None:
        self._weight, self._keep, self._power = weight, keep, math.gcd(*weight.powers)
        self._noise = np.sqrt(1 - keep**2) * weight.fields.widths
        self._species = np.repeat(np.arange(len(weight.powers)), weight.powers // self._power)
        self._readers = np.unique(self._species, return_index=True)[1]
        self._amplitudes, matrices = weight.amplitudes[self._species], weight.matrices()
        # Numba wants sweepers of one type.
        is_uneven = len({core_of(each).has_complex_slices for each in matrices}) > 1
        self._kind = complex if is_uneven else weight.fields.factors.dtype
        # Columns that share a field of the kernels take turns.
        local, slots = np.flatnonzero(weight.fields.is_local), weight.slices.slots
        groups = [local[each] for each in disjoint_groups(slots[local, None].tolist())]
        self._rounds = [(quickest(each), quickest(slots[each])) for each in groups]
        self._linear = weight.local_slopes
        self._compiled: Callable[..., Any] | None = None
        self._greens = np.zeros((0, 0, 0, 0))
        self.start_from(phi, progress)

    def _fields(self, phi: Array) -> Array:
        psi = self._weight.psi(phi).astype(self._kind, copy=False)
        return self._weight.slices.kernel_fields(psi, self._amplitudes)

    def start_from(self, phi: Array, progress: Array | None) -> None:
        """At the end of a pass, if `progress` tells of one."""
        rows, matrices = (
            [None] * len(self._species) if progress is None else progress,
            self._weight.matrices(),
        )
        given = zip(self._species, self._fields(phi), rows, strict=False)
        self._sweepers = tuple(sweeper_at(matrices[s], field, row) for s, field, row in given)
        self.phi = phi

    @property
    def progress(self) -> Array:
        return np.array([progress_of(each) for each in self._sweepers])

    @property
    def log_weight(self) -> float:
        logdets = [self._sweepers[index].logdet for index in self._readers]
        return self._weight.combined(self.phi, self._weight.psi(self.phi), logdets).real

    def _room_for_greens(self) -> Array:
        weight = self._weight
        if not self._greens.size:
            count = len(range(weight.nt)[weight.times]) // stride_of(weight) + 1
            shape = (len(self._readers), count, weight.nx, weight.nx)
            self._greens = np.empty(shape, self._sweepers[0].greens().dtype)
        return self._greens

    def make(
        self, count: int, rng: np.random.Generator, measures: bool = False
    ) -> tuple[float, Snapshots]:
        """The pass of this number. Return the share of the offers that it took, and what it saw.

        The next pass overwrites the snapshots.
        """
        from .measured_pass import measured_pass, offers

        weight, before, room = self._weight, self.phi, self._room_for_greens()
        columns, slots = (
            self._rounds[count % len(self._rounds)] if self._rounds else (slice(0),) * 2
        )
        proposal = before.copy()
        proposal[:, columns] *= -self._keep[columns]
        if self._noise[columns].any():
            proposal[:, columns] += self._noise[columns] * rng.standard_normal(
                before[:, columns].shape
            )
        # An exponential variable forgets what it has outlasted, so one draw also decides on
        # skipping.
        draws = -math.log1p(-SKIPPED_SHARE) - rng.standard_exponential(before.shape)
        thresholds, turns = offers(
            proposal - before,
            draws,
            self._linear,
            self._power,
            weight.slices.slots,
            weight.slices.count,
        )
        span = (
            weight.times.start,
            weight.times.stop * measures,
            stride_of(weight) if measures else weight.nt,
        )
        angle = float(before.sum(axis=0) @ self._linear.imag) if turns.size else 0.0
        arguments = (
            self._sweepers,
            self._fields(proposal),
            thresholds,
            turns,
            angle,
            span,
            self._readers,
            weight.windings,
            room,
        )
        self._compiled = self._compiled or compiled_for(measured_pass, arguments)
        accepted, times, phases = self._compiled(*arguments)
        taken, self.phi = accepted[:, slots], before.copy()
        self.phi[:, columns] = np.where(taken, proposal[:, columns], before[:, columns])
        greens = tuple(room[:, : len(times)])
        seen = Snapshots(times - weight.times.start, before[times], greens, phases)
        return np.count_nonzero(taken) / taken.size if taken.size else 1.0, seen
