"""Running asv, and reading what that run has measured."""

import itertools
import json
import math
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / ".asv" / "results"
SOME_BENCHMARK_FAILED = 2  # asv's exit status

Values = dict[str, float | None]


def measure(command: Sequence[str | Path], selection: Sequence[str]) -> Values:
    """The benchmarks that match a pattern of `selection`, by name. None marks one that failed."""
    before = {path: path.stat().st_mtime_ns for path in RESULTS.glob("*/*.json")}
    options = [word for pattern in selection for word in ("--bench", pattern)]
    finished = subprocess.run([*command, *options], cwd=ROOT / "asv_benchmarks")
    if finished.returncode != SOME_BENCHMARK_FAILED:
        finished.check_returncode()
    values = {}
    for path in RESULTS.glob("*/*-*.json"):
        if before.get(path) == path.stat().st_mtime_ns:
            continue
        for name, (results, parameters, *_) in json.loads(path.read_text())["results"].items():
            cases = list(itertools.product(*parameters))
            for case, value in zip(cases, results or [None] * len(cases), strict=True):
                if value is None or not math.isnan(value):
                    values[f"{name}({', '.join(case)})" if case else name] = value
    # asv keeps the results of earlier runs on this commit in the same file.
    return {name: value for name, value in values.items() if re.search("|".join(selection), name)}
