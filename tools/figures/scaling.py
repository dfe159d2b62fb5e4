"""Cost against nt and against nx on honeycomb lattices, stable and naive, on one thread."""

from typing import Any

import numpy as np
import scipy.linalg
from _shared import new_figure, parser_for, save, slope
from benchmarks.common import bound, honeycomb, interleaved


def blas_logdet(matrix: Any, phi: Any) -> Any:
    """The naive method as other codes have it, with a dense product for each slice."""
    exponential = scipy.linalg.expm(matrix.beta / matrix.nt * matrix.kappa)

    def call() -> object:
        product = np.eye(matrix.nx)
        for row in np.exp(1j * phi):
            product = exponential * row @ product
        return np.linalg.slogdet(np.eye(matrix.nx) + product)

    return call


def draw(axes: Any, variable: str, sizes: list[int], problems: list[tuple[Any, Any]]) -> None:
    labels = ["stable logdet", "stable forces", "naive logdet, same slices", "naive logdet, BLAS"]
    calls = []
    for problem in problems:
        calls += [bound(call, *problem) for call in ("logdet", "forces", "naive.logdet")]
        calls.append(blas_logdet(*problem))
    # Sizes are interleaved too, or a slow minute of the machine would bend the curves.
    rows = interleaved(calls, rounds=3).min(axis=0).reshape(len(problems), len(labels))
    for label, times in zip(labels, np.transpose(rows), strict=True):
        exponent = slope(sizes[-3:], times[-3:])
        print(f"{label}: {variable}^{exponent:.2f}, {times[-1]:.3g} s at {variable} = {sizes[-1]}")
        style = "o-" if label.startswith("stable") else "s--"
        axes.loglog(sizes, times, style, ms=4, label=f"{label} (slope {exponent:.2f})")
    axes.set(xlabel=variable, ylabel="seconds")
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.set_ylim(top=axes.get_ylim()[1] * 4)
    axes.legend(fontsize="small", loc="upper left")


if __name__ == "__main__":
    arguments = parser_for(__file__, __doc__).parse_args()
    sizes = [8, 18, 32, 72] + ([] if arguments.quick else [162, 288, 512, 882])
    counts, nx = [16, 32, 64, 128, 256], min(sizes[-1], 288)
    figure, (left, right) = new_figure(2)
    draw(left, "nt", counts, [honeycomb(nx, nt, 0.25) for nt in counts])
    draw(right, "nx", sizes, [honeycomb(nx, 32, 0.25) for nx in sizes])
    left.set_title(f"nx = {nx}")
    right.set_title("nt = 32")
    save(figure, arguments.output)
