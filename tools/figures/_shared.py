"""What the figure scripts have in common."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def parser_for(script: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a smaller version, in seconds")
    parser.add_argument("--output", type=Path, default=Path(f"{Path(script).stem}.svg"))
    return parser


def new_figure(panels: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(2 + 4 * panels, 3.8), layout="constrained")
    return figure, figure.subplots(1, panels)


def save(figure: Figure, path: Path) -> None:
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastudt"}):
        figure.savefig(path, dpi=110)
    print(f"wrote {path}")


def slope(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def random_start(model: Any, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    return model.random_field(rng), rng.normal(size=(model.nt, model.nx))


def draw_medians(axes: Any, x: Any, samples: Any, label: str, size: int = 4) -> Any:
    """Median and median absolute deviation of each row."""
    medians = np.median(samples, axis=1)
    shown = np.isfinite(medians)
    deviations = np.median(abs(samples[shown] - medians[shown, None]), axis=1)
    axes.errorbar(
        np.array(x)[shown], medians[shown], deviations, fmt="o", ms=size, capsize=2, label=label
    )
    axes.set(xscale="log", yscale="log", ylabel="|ΔH|")
    return medians
