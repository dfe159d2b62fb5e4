"""Runs at several time steps, and their limit as text, JSON and a picture."""

import json
from pathlib import Path

import numpy as np

from .._optional import require
from ..qmc._extrapolation import Extrapolation, Line, extrapolate, line_of, poor_fit
from ..qmc._files import run_file
from ..qmc._files.loading import files_of, load
from ..qmc._results import Results
from . import summary

MOST_PANELS = 6


def load_steps(paths: list[Path]) -> Extrapolation:
    """Files with the same nt are chains of one run."""
    groups: dict[int, list[Path]] = {}
    for path in files_of(paths):
        with run_file.reading(path) as file:
            groups.setdefault(run_file.read_parameters(file)["nt"], []).append(path)
    return extrapolate(map(load, groups.values()))


def _headlines(limit: Extrapolation) -> dict[str, Line]:
    """The single numbers of a run's summary, where they mean the same at every step."""
    names = [
        name
        for name in summary.shown(limit.runs[0])
        if name not in summary.SUMMED or name in limit.runs[0]._kinds
    ]
    return {
        name: line_of(limit, lambda run, name=name: summary.headline(run, name))  # type: ignore[misc]
        for name in names
        if name in limit
        and name != "exciton"
        and all(summary.is_defined(r, name) for r in limit.runs)
    }


def _caution(limit: Extrapolation, name: str, line: Line) -> str | None:
    has_own = any(name in run.cautions for run in limit.runs)
    return limit.cautions[name] if has_own else poor_fit(line)


def as_text(limit: Extrapolation) -> str:
    steps = ", ".join(f"{step:.4g}" for step in limit.steps)
    lines, notes = [f"the limit of a vanishing time step, from the steps {steps}"], summary.Notes()
    for name, line in _headlines(limit).items():
        mark, found = notes.mark(_caution(limit, name, line)), line.limit
        text = f"{summary.label(limit.runs[0], name):18} {summary.number(found)}"
        lines.append((text + mark).rstrip())
    lines += ["with two steps, the fit cannot be tested"] * (len(limit.runs) == 2)
    return "\n\n".join([*map(summary.as_text, limit.runs), "\n".join(lines + notes.lines())])


def as_json(limit: Extrapolation) -> str:
    runs = [json.loads(summary.as_json(run)) for run in limit.runs]
    report = {name: summary.entry(limit, name) for name in limit}
    axes = {"steps": limit.steps.tolist(), "times": limit.times.tolist()}
    return json.dumps(report | axes | {"runs": runs}, allow_nan=False)


def _is_constant(runs: list[Results], name: str) -> bool:
    return bool(np.ptp([summary.headline(run, name).mean.real for run in runs]) < 1e-9)


def plot(limit: Extrapolation, path: Path) -> None:
    lines = [each for each in _headlines(limit).items() if not _is_constant(limit.runs, each[0])]
    lines = lines[:MOST_PANELS]
    figure = require("matplotlib.figure").Figure(figsize=(10, 6), layout="constrained")
    figure.suptitle(summary.title(limit.runs[0]), parse_math=False)
    squares = np.square(limit.steps)
    rows = 1 + (len(lines) > MOST_PANELS // 2)
    figure.set_figheight(3 * rows + 0.5)
    for index, (name, line) in enumerate(lines, 1):
        axes, ends = (
            figure.add_subplot(rows, -(-len(lines) // rows), index),
            np.array([0, squares[0]]),
        )
        points = [summary.headline(run, name) for run in limit.runs]
        axes.errorbar(
            squares, *np.transpose([(each.mean.real, each.error) for each in points]), fmt="o"
        )
        axes.plot(ends, np.real(line.limit.mean + line.slope * ends), color="C1", linewidth=0.8)
        axes.errorbar(0, line.limit.mean.real, line.limit.error, fmt="s", color="C1")
        warning = " (caution)" if _caution(limit, name, line) else ""
        axes.set(xlabel=r"$\delta^2$", title=summary.label(limit.runs[0], name) + warning)
        axes.locator_params(axis="x", nbins=4)
    figure.savefig(path, dpi=120)
