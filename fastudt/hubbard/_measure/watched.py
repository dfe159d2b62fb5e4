"""The numbers whose histories judge the results that have no monitor among the fixed ones.

Each is a weighted sum of one sample's entries. Where a result has several, the slowest counts.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from ..._checks import Array
from ..._lattices.staggering import staggering
from ...qmc._series.layout import Layout
from ...qmc._series.tally import Sample
from .gaps import PARTS, STARTS

MOST_SITES = 8  # that are watched one by one, of those that no symmetry relates


def _row(layout: Layout, **weights: Array) -> csr_array:
    """For the real part of sum(weights * array), summed over the arrays that are named."""
    row = np.zeros((1, layout.size))
    row[0, 0] = weights.pop("phase", 0)
    for name, given in weights.items():
        if partition := layout.partition(name):
            given = partition.weights_of_classes(given)
            given = given.conj().view(float) if partition.is_complex else given.real
        row[0, layout.places[name]] = np.ravel(given)
    return csr_array(row)


def _of_sites(layout: Layout, kappa: Array) -> Iterator[tuple[str, csr_array]]:
    nx, sites = len(kappa), np.eye(len(kappa))
    yield "greens", _row(layout, greens=kappa.conj() if kappa.any() else sites)
    # (N - nx)**2 + nx. None of these sums is near zero, where its rounding would look like noise.
    square = {"charge": np.ones((nx, nx)), "site_density": np.full(nx, -2.0 * nx)}
    yield "compressibility", _row(layout, phase=np.array(nx**2 + nx), **square)
    unlike = np.unique(layout.scheme["charge"].labels.diagonal(), return_index=True)[1]
    patterns = [*sites[unlike[:: -(-len(unlike) // MOST_SITES)]]]
    if found := staggering(kappa):  # a density wave is slower than any one site shows
        patterns.append(1.0 * (found.signs > 0))
    yield from (("site_density", _row(layout, site_density=each)) for each in patterns)


def _of_gaps(layout: Layout) -> Iterator[tuple[str, csr_array]]:
    """The trace of each matrix of correlators, at the time when the first fit begins."""
    for name, parts in PARTS.items():
        for part in [each for each in parts if each in layout.shapes]:
            weights = np.zeros(layout.shapes[part])
            weights[2 * len(weights) // STARTS] = np.eye(weights.shape[1])
            yield name, _row(layout, **{part: weights})


class Watch:
    """`names` has the result that each number judges."""

    def __init__(self, layout: Layout, kappa: Array, is_wanted: bool) -> None:
        rows = [(name, _row(layout, **{name: np.ones(1)})) for name in layout.numbers]
        rows += _of_sites(layout, kappa) if "site_density" in layout.shapes else _of_gaps(layout)
        rows *= is_wanted
        self.names = tuple(name for name, _ in rows)
        self._weights = csr_array(vstack([row for _, row in rows])) if rows else None

    def sample(self, values: Array, monitors: Array) -> Sample:
        """With its own numbers after those monitors."""
        own = () if self._weights is None else self._weights @ values
        return Sample(values, np.concatenate([monitors, own]))
