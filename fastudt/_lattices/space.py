"""The sites as points in space: their cell, translations, point group and nearest images."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
import scipy  # which loads a subpackage only when it is used

from .._checks import Array
from .automorphisms import orbits

SAME_PLACE = 0.02  # of the least distance between two sites, since files round their coordinates


def neighbourhood(axes: int, reach: int = 1) -> Array:
    """All whole vectors whose entries are within the reach."""
    steps = list(itertools.product(range(-reach, reach + 1), repeat=axes))
    return np.array(steps, float).reshape(len(steps), axes)


def _independent(vectors: Array, chosen: list[Array], margin: float) -> Array:
    """Which of them reach out of the span of the chosen ones."""
    span = np.reshape(chosen, (-1, 3))
    return np.asarray(
        np.linalg.norm(vectors - vectors @ np.linalg.pinv(span) @ span, axis=-1) > margin
    )


class Space:
    """`labels` tell apart the orbitals of a cell that share a place."""

    def __init__(self, kappa: Array, positions: Array, periods: Array, labels: Array) -> None:
        self.positions, self.periods, self._sizes = positions, periods, abs(kappa)
        self._fractions = np.linalg.pinv(periods)
        lengths = np.linalg.norm(self.offsets(0), axis=1)
        self.spacing = float(lengths[lengths > 1e-6 * lengths.max()].min(initial=np.inf))
        self._close = SAME_PLACE * min(self.spacing, 1e300)
        self._labels = np.zeros(len(kappa))
        if scipy.spatial.KDTree(self._embedded(positions)).query_pairs(self._close):
            self._labels = 10 * self._close * labels
        self._tree = scipy.spatial.KDTree(self._embedded(positions))

    def _embedded(self, points: Array) -> Array:
        """Each period is bent into a circle, so that images coincide."""
        turns = points @ self._fractions
        circles = np.exp(2j * np.pi * turns) * np.linalg.norm(self.periods, axis=1) / (2 * np.pi)
        rest = points - turns @ self.periods
        return np.column_stack([rest, circles.real, circles.imag, self._labels])

    def images(self, vectors: Array) -> Array:
        """The same vectors but for periods, along a new first axis. The shortest is among them."""
        wrapped = vectors - np.rint(vectors @ self._fractions) @ self.periods
        laps = neighbourhood(len(self.periods)) @ self.periods
        return np.asarray(wrapped + laps[:, None])

    def offsets(self, site: int) -> Array:
        return self.images(self.positions - self.positions[site]).reshape(-1, 3)

    def _sites_at(self, points: Array) -> Array | None:
        """If a motion that takes the sites to these points keeps the sizes of all hoppings."""
        distances, sites = self._tree.query(
            self._embedded(points), distance_upper_bound=self._close
        )
        if not np.isfinite(distances).all() or len(set(sites)) < len(sites):
            return None
        change = abs(self._sizes[np.ix_(sites, sites)] - self._sizes).max()
        return np.asarray(sites) if change <= 1e-9 * self._sizes.max() else None

    @functools.cached_property
    def cell(self) -> Array:
        """The shortest independent translations."""
        shifts = self.offsets(0)
        shifts = shifts[~_independent(shifts, list(self.periods), self._close)]
        # Of equally short ones, those along the first periods come first.
        keys = [*(-shifts @ self.periods.T).T[::-1], np.linalg.norm(shifts, axis=1)]
        shifts, chosen = shifts[np.lexsort(np.rint(np.array(keys) / self._close))], list[Array]()
        while len(chosen) < len(self.periods):
            shifts = shifts[_independent(shifts, chosen, self._close)]
            chosen.append(next(s for s in shifts if self._sites_at(self.positions + s) is not None))
        # The periods are whole numbers of cells, which undoes the rounding of coordinates.
        counts = np.rint(self.periods @ np.linalg.pinv(np.reshape(chosen, (-1, 3))))
        return np.asarray(np.linalg.solve(counts, self.periods))

    def _shifted(self, shift: Array) -> Array:
        return np.asarray(self._tree.query(self._embedded(self.positions + shift))[1])

    @functools.cached_property
    def orbital_of(self) -> Array:
        """For each site, its place in the cell."""
        return orbits(len(self.positions), [self._shifted(vector) for vector in self.cell])

    def translations(self) -> Array:
        shifts = self.positions[self.orbital_of == 0] - self.positions[0]
        return np.array([self._shifted(shift) for shift in shifts])

    def _frames_like(self, frame: Array, site: int) -> Iterator[Array]:
        """Offsets from another site with the same lengths and angles."""
        offsets, lengths = self.offsets(site), np.linalg.norm(frame, axis=1)
        distances = np.linalg.norm(offsets, axis=1)
        for other in itertools.product(
            *(offsets[abs(distances - r) < self._close] for r in lengths)
        ):
            turned = np.reshape(other, (-1, 3))
            if np.allclose(turned @ turned.T, frame @ frame.T, 0, 3 * self._close * lengths.max()):
                yield turned

    def point_group(self) -> Array:
        offsets, chosen = self.offsets(0), list[Array]()
        offsets = offsets[np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")]
        while (apart := _independent(offsets, chosen, self.spacing / 4)).any():
            chosen.append(offsets[apart.argmax()])
        frame, found = np.reshape(chosen, (-1, 3)), [np.eye(3)]
        inverse, points = np.linalg.pinv(frame), self.positions - self.positions[0]
        for site in np.unique(self.orbital_of, return_index=True)[1] if chosen else []:
            for turned in self._frames_like(frame, site):
                left, _, right = np.linalg.svd(np.eye(3) + inverse @ (turned - frame))
                laps = self.periods @ (rotation := left @ right) @ self._fractions
                if (
                    np.allclose(
                        np.rint(laps) @ self.periods, self.periods @ rotation, 0, self._close
                    )
                    and not any(np.allclose(rotation.T, each, 0, 0.1) for each in found)
                    and self._sites_at(points @ rotation + self.positions[site]) is not None
                ):
                    found.append(rotation.T)
        return np.array(found)
