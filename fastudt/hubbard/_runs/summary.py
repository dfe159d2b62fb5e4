"""Results with errors from run files, as text."""

import glob
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from .._statistics import Estimate, estimate_chains
from . import run_file
from .run_file import RunError

PHYSICS = ("u", "beta", "nt", "mu", "basis")
OBSERVABLES = {"energy": "energy", "density": "density", "double_occupancy": "double occupancy"}


def rank_path(path: Path, rank: int | str) -> Path:
    return path.with_name(f"{path.stem}.rank{rank}{path.suffix}")


def rank_files(path: Path) -> list[Path]:
    """What an MPI run with this output name has written."""
    pattern = rank_path(Path(glob.escape(path.name)), "[0-9]*")
    return sorted(path.parent.glob(pattern.name))


class Summary:
    """Independent chains of one model."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = [
            found
            for path in paths
            for found in ([] if path.exists() else rank_files(path)) or [path]
        ]
        self.counts: list[int] = []
        self.planned = 0
        streams: dict[tuple[int, int], Path] = {}
        for path in self.paths:
            with run_file.reading(path) as file:
                parameters, kappa = run_file.read_parameters(file), file["lattice/kappa"][()]
                if not streams:
                    self.parameters, self.kappa = parameters, kappa
                    self.levels = file["lattice/levels"][()]
                same = all(parameters[name] == self.parameters[name] for name in PHYSICS)
                if not (same and np.array_equal(kappa, self.kappa)):
                    raise RunError(f"{path} is a run of another model than {self.paths[0]}")
                stream = (parameters["seed"], parameters["rank"])
                if stream in streams:
                    raise RunError(f"{path} repeats the seed and rank of {streams[stream]}")
                streams[stream] = path
                self.counts.append(run_file.completed(file))
                self.planned += len(file["fields"])

    def series(self, name: str, *index: Any) -> list[Array]:
        series = []
        for path, count in zip(self.paths, self.counts, strict=True):
            if count:
                with run_file.reading(path) as file:
                    series.append(file[name][(slice(count), *index)])
        return series

    def _plain_mean(self, series: list[Array]) -> Estimate:
        return estimate_chains(series, [np.ones(len(values)) for values in series])

    def estimate(self, name: str, *index: Any) -> Estimate:
        if sum(self.counts) < 2:
            raise RunError("there are fewer than two measurements so far")
        phases = self.series("measurements/phase")
        return estimate_chains(self.series(f"measurements/{name}", *index), phases)

    def text(self) -> str:
        given, count = self.parameters, sum(self.counts)
        lines = [
            f"{given['lattice']}, {len(self.kappa)} sites: U = {given['u']:g}, beta = "
            f"{given['beta']:g}, nt = {given['nt']}, mu = {given['mu']:g}, {given['basis']} basis",
            f"{count} of {self.planned} trajectories in {len(self.paths)} chain(s)",
        ]
        if count < 2:
            return "\n".join([*lines, "too few measurements for results"])
        for label, name in (("acceptance", "accepted"), ("radial acceptance", "radial_accepted")):
            lines.append(f"{label:18} {np.concatenate(self.series(f'hmc/{name}')).mean():10.3f}")
        weights = [np.exp(-np.maximum(values, -300)) for values in self.series("hmc/delta_h")]
        phase = self._plain_mean(self.series("measurements/phase"))
        results = {"exp(-delta H)": self._plain_mean(weights), "average phase": phase}
        results |= {label: self.estimate(name) for name, label in OBSERVABLES.items()}
        results["exciton at beta/2"] = self.estimate("exciton", given["nt"] // 2)
        lines += [
            f"{label:18} {result.mean:10.6g} +- {result.error:<9.2g} tau = {result.tau:.1f}"
            for label, result in results.items()
        ]
        if abs(phase.mean) < 4 * phase.error:
            lines.append("The average phase is too near zero for the results to be trusted.")
        if count < 50 * max(result.tau for result in results.values()):
            lines.append(
                "The run is shorter than 50 autocorrelation times: errors may be too small."
            )
        return "\n".join(lines)
