"""Pictures of results."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import qmc
from .._checks import Array
from .._optional import require
from ..hubbard._measure.gaps import PARTS
from ..hubbard._measure.results import Results, gap_correlators, zone_in
from ..qmc._series.averages import details
from ..qmc._series.series import IN_TIME
from .summary import is_defined, title
from .zone_plots import draw_crystal


def draw_correlator(axes: Any, times: Array, mean: Array, error: Array, label: str) -> None:
    """On a logarithmic axis, with a negative point shown as a cross at its modulus."""
    is_negative = mean < 0
    points = axes.errorbar(
        times, np.where(is_negative, np.nan, mean), error, fmt=".", elinewidth=0.7, label=label
    )
    if is_negative.any():
        negatives = (each[is_negative] for each in (times, -mean, error))
        colour = points.lines[0].get_color()
        axes.errorbar(*negatives, fmt="x", color=colour, elinewidth=0.7, label=f"−({label})")
    axes.set(xlabel=r"$\tau$", ylabel=r"$C(\tau)$")
    if mean.any():
        axes.set_yscale("log")


def legend_below(axes: Any) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False)


def _draw_history(axes: Any, results: qmc.Results, name: str) -> None:
    """The monitor of a result that is given as data has a constant added."""
    history = details(results)[2][name]
    added = history.estimate.mean - results[name].mean if is_defined(results, name) else 0
    for trace in history.traces:
        group = max(len(trace.sums) // 400, 1)
        starts = np.arange(0, len(trace.sums), group)
        sums, phases = (np.add.reduceat(each, starts) for each in (trace.sums, trace.phases))
        means = sums / np.where(phases != 0, phases, np.nan) - added
        axes.plot(starts * trace.size, means, linewidth=0.6)
    axes.set(xlabel="update", ylabel=name.replace("_", " "), title="history of each chain")


def _draw_structure_factor(axes: Any, results: Results) -> None:
    positions = details(results)[0]["positions"]
    if not positions.any():
        axes.figure.colorbar(axes.imshow(results["spin"].mean, cmap="RdBu_r"), ax=axes)
        axes.set(xlabel="site", ylabel="site", title="spin correlations")
        return
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    q = np.linspace(-1.5, 1.5, 61) * np.pi / distances[distances > 0].min()
    if np.ptp(positions[:, 1:], axis=0).any():
        values = results.structure_factor("spin", np.stack(np.meshgrid(q, q), axis=-1)).mean
        axes.figure.colorbar(axes.pcolormesh(q, q, values, rasterized=True), ax=axes)
        axes.set(ylabel="$q_y$", aspect="equal")
    else:
        factor = results.structure_factor("spin", q[:, None])
        axes.errorbar(q, factor.mean, factor.error)
    axes.set(xlabel="$q_x$", title="spin structure factor")


def _draw_decays(axes: Any, results: Results, *names: str) -> None:
    step = results.parameters["beta"] / results.parameters["nt"]
    for name in names:
        for key, (mean, deviations) in gap_correlators(results, name).items():
            errors, label = np.linalg.norm(deviations, axis=0), key.removeprefix("frontier_")
            draw_correlator(
                axes, step * np.arange(len(mean)), mean / mean[0], errors / mean[0], label
            )
    gaps = [(name.replace("_", " "), results[name]) for name in names if is_defined(results, name)]
    axes.set_title(", ".join(f"{name} {gap.mean:.2f} ± {gap.error:.2f}" for name, gap in gaps))
    legend_below(axes)


def _draw_observable(axes: Any, results: qmc.Results, name: str) -> None:
    mean, error = results[name].mean.real, results[name].error
    if results._kinds[name] == IN_TIME:
        draw_correlator(axes, results._step * np.arange(len(mean)), mean, error, name)
    elif mean.ndim == 2:
        reach = abs(mean).max()
        axes.figure.colorbar(axes.imshow(mean, cmap="RdBu_r", vmin=-reach, vmax=reach), ax=axes)
        axes.set(xlabel="second index", ylabel="first index")
    else:
        axes.errorbar(np.arange(mean.size), mean.ravel(), error.ravel(), fmt=".")
        axes.set(xlabel="index")
    axes.set_title(name.replace("_", " ") + ", real part" * np.iscomplexobj(results[name].mean))


def _draw_observables(figure: Any, results: qmc.Results) -> list[str]:
    """The history of the energy and of the last number, and the first arrays."""
    defined = [name for name in results._kinds if is_defined(results, name)]
    numbers = [name for name in defined if type(results[name].mean) is np.float64]
    histories = [*numbers[:1], *numbers[2:][-1:]]
    drawn = [*histories, *(name for name in defined if np.ndim(results[name].mean))][:4]
    figure.set_figheight(8 if len(drawn) > 2 else 4.2)
    for index, name in enumerate(drawn, 1):
        draw = _draw_history if name in histories else _draw_observable
        draw(figure.add_subplot(1 + (len(drawn) > 2), 2, index), results, name)
    return drawn


def plot(results: qmc.Results, path: Path) -> None:
    """A Model on a crystal is shown by its momenta, and any other by its modes."""
    figure = require("matplotlib.figure").Figure(figsize=(10, 8), layout="constrained")
    if not isinstance(results, Results):
        drawn = _draw_observables(figure, results)
    elif (
        (zone := zone_in(results)) is None
        or not zone.has_momenta(1)
        or not is_defined(results, "greens")
    ):
        _draw_modes(figure, results)
        decays = PARTS if "charge_gap" in results else ("one_body", "exciton")
        drawn = ["double_occupancy", "spin", *decays]
    else:
        has_greens = (
            is_defined(results, "greens_correlator") and len(results["greens_correlator"].mean) > 2
        )
        figure.set_figheight(8 if has_greens else 4.2)
        draw_crystal(figure.subplots(1 + has_greens, 2).ravel(), results, zone)
        drawn = ["spin", "greens", *["greens_correlator"] * has_greens]
    doubted = ", ".join(name.replace("_", " ") for name in drawn if name in results.cautions)
    figure.suptitle(title(results) + f"\ncautions on {doubted}" * bool(doubted), parse_math=False)
    figure.savefig(path, dpi=120)


def _draw_modes(figure: Any, results: Results) -> None:
    (history, structure), (one_body, two_body) = figure.subplots(2, 2)
    given, levels = results.parameters, details(results)[0]["levels"]
    _draw_history(history, results, "double_occupancy")
    if is_defined(results, "spin"):
        _draw_structure_factor(structure, results)
    else:
        structure.set_axis_off()
    if "charge_gap" in results:
        _draw_decays(one_body, results, "charge_gap")
        _draw_decays(two_body, results, "singlet_gap", "triplet_gap")
    elif is_defined(results, "exciton"):
        correlators, exciton = results["one_body"], results["exciton"]
        times = given["beta"] / given["nt"] * np.arange(len(exciton.mean))
        # The distinct levels nearest to the chemical potential.
        fermi = levels[-given["particles"]] if given["particles"] else -given["mu"]
        distinct = np.unique(levels.round(9), return_index=True)[1]
        for mode in sorted(distinct[np.argsort(abs(levels[distinct] - fermi))[:4]]):
            label = f"energy {0 - levels[mode].round(3):.3f}"
            columns = (each[:, mode] for each in (correlators.mean, correlators.error))
            draw_correlator(one_body, times, *columns, label)  # type: ignore[call-arg]
        draw_correlator(two_body, times, exciton.mean, exciton.error, "exciton")
        for axes, name in ((one_body, "one-body"), (two_body, "exciton")):
            axes.set_title(f"{name} correlator")
            legend_below(axes)
