"""Moves across barriers that no small step crosses."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._checks import Array
from .._weight.weight import Weight


class Group(NamedTuple):
    """Fields that are turned over together, since they couple to the same operators."""

    starts: Array  # the first column of each
    active: Array  # the operators that have a field
    neighbours: Array  # (n, n): which of them a hop joins
    is_phase: bool
    has_memory: bool
    moves_particles: bool  # turning them all over changes the number of particles, or a hop


def _group(weight: Weight, indices: list[int], is_phase: bool) -> Group:
    """Of these terms."""
    fields, first = weight.fields, weight.hamiltonian._terms[indices[0]]
    places, (sites, matrices, _) = [fields.places[index] for index in indices], first.family
    rows = np.repeat(np.arange(len(sites)), sites.shape[1])
    touches = csr_array((np.ones(sites.size), (rows, sites.ravel())), (len(sites), weight.nx))
    return Group(
        starts=np.array([place.start for place in places]),
        active=np.flatnonzero(sum(fields.widths[place] for place in places)),
        neighbours=touches @ (touches @ abs(weight.hamiltonian._kappa).max(axis=0)).T > 0,
        is_phase=is_phase,
        has_memory=any(fields.memories[place].any() for place in places),
        moves_particles=bool(matrices.sum()) and weight.trials is None,
    )


def _groups_of(weight: Weight) -> list[Group]:
    """A phase stands alone. A mixed field may be both a phase and real."""
    fields, phases, reals = weight.fields, [], dict[tuple[bytes, bytes], list[int]]()
    is_real = ~fields.is_phase
    is_real[fields.mixed] = fields.mixing.real.any(axis=1)
    for index, term in enumerate(weight.hamiltonian._terms):
        place = fields.places[index]
        if not fields.widths[place].any():
            continue
        if is_phase := fields.is_phase[place].any():
            phases.append(_group(weight, [index], True))
        if is_real[place].any() and not (is_phase and term.is_local):
            key = term.family.sites.tobytes(), term.family.matrices.tobytes()
            reals.setdefault(key, []).append(index)
    return phases + [_group(weight, indices, False) for indices in reals.values()]


class GlobalMoves:
    """`is_discrete` tells for each column whether it has two values only."""

    def __init__(self, weight: Weight, is_discrete: Array) -> None:
        self._weight, self._is_discrete, self._groups = weight, is_discrete, _groups_of(weight)

    def _propose(self, phi: Array, rng: np.random.Generator) -> Array:
        """Every proposal leaves the field's own distribution as it is."""
        nt, proposal, fields = len(phi), phi.copy(), self._weight.fields
        group = self._groups[rng.integers(len(self._groups))]
        site, kind, starts = rng.choice(group.active), rng.random(), group.starts
        column = starts[0] + site
        is_gaussian_phase = fields.is_phase[column] and not self._is_discrete[column]
        if group.is_phase and is_gaussian_phase and kind < 0.8:
            # The sum over time is trapped between zeros of the determinant.
            mean = rng.normal(0, fields.widths[column] / nt**0.5)
            proposal[:, column] += mean - phi[:, column].mean()
        elif kind < 0.75:
            # A local moment, or a pair, turns over; alone, or by exchange with a neighbour.
            neighbours = np.flatnonzero(group.neighbours[site])
            other = rng.choice(neighbours) if kind < 0.25 and len(neighbours) else site
            columns = np.append(starts + site, starts + other)
            proposal[:, columns] = -phi[:, columns]
        elif group.has_memory or (kind > 0.9 and group.moves_particles and not group.is_phase):
            # Full and empty sites change places. Phonons would not bear the kinks of a stretch.
            proposal[:, starts[:, None] + group.active] *= -1
        else:
            times = (rng.integers(nt) + np.arange(1 + rng.integers(nt))) % nt
            proposal[times[:, None], starts + site] *= -1
        return proposal

    def make(
        self, phi: Array, log_weight: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, float, int, int]:
        """Return what Weight.own_moves does."""
        phi, log_weight, accepted, made = self._weight.own_moves(phi, log_weight, count, rng)
        for _ in range(count - made if self._groups else 0):
            proposal, made = self._propose(phi, rng), made + 1
            proposed = self._weight.modulus_or_nothing(proposal)
            if proposed - log_weight > -rng.exponential():
                phi, log_weight, accepted = proposal, proposed, accepted + 1
        return phi, log_weight, accepted, made


def radial_update(
    weight: Weight, phi: Array, log_weight: float, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Rescale the whole field, which can jump the zeros that no trajectory crosses."""
    size = len(phi) * np.count_nonzero(weight.fields.widths)
    log_factor = rng.normal(0, 1.5 / math.sqrt(size or 1))
    proposal = math.exp(log_factor) * phi
    rise = math.expm1(2 * log_factor) * weight.fields.action(phi) - size * log_factor
    accepted = weight.modulus_or_nothing(proposal) - log_weight - rise > -rng.exponential()
    return proposal if accepted else phi, bool(accepted)


def least_global_moves(nx: int) -> float:
    """For each update. On a few sites they are cheap, and rare sectors matter most."""
    return max(min(2.0 * nx, 8 * (4 / nx) ** 3), 0.02)


def generator(seed: int, stream: int, count: int) -> np.random.Generator:
    """Each update has its own, so that a chain resumes from its count alone."""
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream, count)))
    )
