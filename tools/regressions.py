"""Build and benchmark two commits with asv. Fail if the second is worse, or breaks a benchmark."""

import argparse
import math
import re
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from asv_results import ROOT, Values, measure

GATE = (r"^gate\.", r"ClosedForm", r"peakmem_call\('(logdet_and_forces|greens)', 'square256'\)")
LIMIT = 1.15
FEWEST_ROUNDS, MOST_ROUNDS = 2, 8
ASV = Path(sys.executable).with_name("asv")

Measure = Callable[[Sequence[str]], Values]


def _ratio(news: list[float], olds: list[float]) -> float | None:
    """Noise can shift the best values or the typical ones, but a real loss shifts both."""
    if not news:
        return math.inf
    if not olds:
        return None
    return min(min(news) / min(olds), statistics.median(news) / statistics.median(olds))


def ratios(base: Measure, commit: Measure, selection: Sequence[str], limit: float) -> Values:
    """New over old: infinite for a broken benchmark, and None for a new one.

    All are measured twice, and those that are over the limit more often.
    """
    olds, news = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for done in range(1, MOST_ROUNDS + 1):
        for at_commit, values in ((base, olds), (commit, news)):
            for name, value in at_commit(selection).items():
                values[name] += [] if value is None else [value]
        found = {name: _ratio(news[name], olds[name]) for name in olds | news}
        suspects = [name for name, ratio in found.items() if limit < (ratio or 0) < math.inf]
        if done >= FEWEST_ROUNDS and not suspects:
            break
        if done >= FEWEST_ROUNDS:
            selection = [f"^{re.escape(name)}$" for name in suspects]
    return found


def verdict(found: Values, limit: float) -> int:
    """Print the ratios, and return the exit status."""
    failed = [name for name, ratio in found.items() if ratio == math.inf or (ratio or 0) > limit]
    for name, ratio in sorted(found.items()):
        shown = "new" if ratio is None else "broken" if ratio == math.inf else f"{ratio:.2f}"
        print(f"{name:76}{shown:>8}{'  FAILS' * (name in failed)}")
    print(f"{len(found) - len(failed)} of {len(found)} benchmarks hold")
    return int(bool(failed) or not found)


def commit_named(name: str) -> str:
    command = ["git", "-C", ROOT, "rev-parse", "--verify", "--quiet", f"{name}^{{commit}}"]
    if not (found := subprocess.run(command, capture_output=True, text=True).stdout.strip()):
        raise argparse.ArgumentTypeError(f"{name} is not a commit")
    return found


def measured_at(commit: str) -> Measure:
    return lambda selection: measure([ASV, "run", "--show-stderr", f"{commit}^!"], selection)


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/compare", description=__doc__)
    parser.add_argument("base", type=commit_named)
    parser.add_argument("commit", type=commit_named, nargs="?", default="HEAD")
    parser.add_argument("--bench", action="append", help="a pattern, in the place of the gate")
    parser.add_argument("--factor", type=float, default=LIMIT, help=f"(default: {LIMIT})")
    given = parser.parse_args()
    subprocess.run(
        [ASV, "machine", "--yes"], cwd=ROOT / "asv_benchmarks", check=True, capture_output=True
    )
    commits = measured_at(given.base), measured_at(given.commit)
    return verdict(ratios(*commits, given.bench or GATE, given.factor), given.factor)


if __name__ == "__main__":
    sys.exit(main())
