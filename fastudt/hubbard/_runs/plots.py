"""Pictures of results."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from ..._optional import require
from .._statistics import Estimate
from .summary import Summary


def plot(summary: Summary, path: Path) -> None:
    figure = require("matplotlib.figure").Figure(figsize=(12, 3.6), layout="constrained")
    history, one_body, two_body = figure.subplots(1, 3)
    for energies in summary.series("measurements/energy"):
        history.plot(energies.real, linewidth=0.5)
    history.set(xlabel="trajectory", ylabel="energy", title=summary.parameters["lattice"])
    nt, nx = summary.parameters["nt"], len(summary.kappa)
    times = summary.parameters["beta"] / nt * np.arange(nt)
    for mode in range(max(nx // 2 - 2, 0), min(nx // 2 + 2, nx)):
        label = f"level {summary.levels[mode]:.3f}"
        draw_correlator(one_body, times, summary.estimate("one_body", slice(None), mode), label)
    one_body.set_title("one-body correlator")
    one_body.legend()
    draw_correlator(two_body, times, summary.estimate("exciton"), "exciton")
    two_body.set_title("exciton correlator")
    figure.savefig(path, dpi=120)


def draw_correlator(axes: Any, times: Array, correlator: Estimate, label: str) -> None:
    axes.errorbar(times, correlator.mean, correlator.error, fmt=".", elinewidth=0.7, label=label)
    axes.set(xlabel=r"$\tau$", ylabel=r"$C(\tau)$")
    if (correlator.mean > 0).any():
        axes.set_yscale("log")
