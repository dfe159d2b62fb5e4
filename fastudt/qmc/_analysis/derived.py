"""Any function of results, with a jackknife error.

Results of different groups have different bins. Their covariance is the sum, over all pairs of bins
that overlap in the run, of the product of the two deviations.
"""

import copy
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from .._series.averages import Averages
from .._series.statistics import Estimate


class Means(Mapping[str, Any]):
    """Results whose items and methods give means in the place of estimates."""

    def __init__(self, results: Averages) -> None:
        self._results = results

    def __getitem__(self, name: str) -> Any:
        return self._results[name].mean

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._results, name)

        def mean_of(*arguments: Any, **options: Any) -> Any:
            value = found(*arguments, **options)
            return value.mean if isinstance(value, Estimate) else value

        return mean_of if callable(found) else found


def _spans(results: Averages, group: str) -> Array:
    """Where each bin begins and ends, on an axis on which chain c runs from c to c + 1."""
    spans = []
    for chain, tally in enumerate(results._tallies(group)):
        starts = np.arange(0, tally.count, tally.bin_size)
        ends = np.minimum(starts + tally.bin_size, tally.count)
        spans.append(chain + np.column_stack([starts, ends]) / max(tally.count, 1))
    return np.concatenate(spans)


def derive(results: Averages, function: Callable[[Means], Any]) -> Estimate:
    cautions, view = results.cautions, copy.copy(results)

    def value(left_out: tuple[str, int] | None) -> Array:
        view._left_out = left_out
        found = _checks.numeric_array(function(Means(view)), "the function's value")
        if not np.isfinite(found).all():
            raise ValueError("the function is not finite at the means, or within their errors")
        return found

    view._read = read = set[str]()
    mean, view._read = value(None), None
    spans = {group: _spans(results, group) for group in sorted({results._groups[n] for n in read})}
    changes = {}
    for group, bins in spans.items():
        values = np.array([value((group, index)) for index in range(len(bins))])
        changes[group] = values - values.mean(axis=0)
    sizes = [np.linalg.norm(each, axis=0) for each in changes.values()] or [0 * abs(mean)]
    variance = np.square(sizes).sum(axis=0)
    for first, second in itertools.combinations(spans, 2):
        a, b = spans[first][:, None], spans[second]
        overlap = np.minimum(a[..., 1], b[:, 1]) - np.maximum(a[..., 0], b[:, 0]) > 1e-12
        beside = np.tensordot(overlap, changes[second], 1)
        variance = variance + 2 * (changes[first].conj() * beside).real.sum(axis=0)
    # No covariance can take the error beyond what the triangle inequality allows.
    total = np.sum(sizes, axis=0)
    error = np.sqrt(
        np.clip(variance, np.maximum(2 * np.max(sizes, axis=0) - total, 0) ** 2, total**2)
    )
    error = error / min(map(results._seen_share, read), default=1) ** 0.5
    tau = max((results._histories[name].estimate.tau for name in read), default=0.5)
    for name in sorted(read & cautions.keys())[:1]:
        warnings.warn(f"this rests on {name}, which has a caution: {cautions[name]}", stacklevel=3)
    return Estimate(mean=mean[()], error=error[()], tau=np.full(mean.shape, tau)[()])
