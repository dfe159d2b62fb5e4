"""Measure what the constants of the policy for accuracy do, and so fit them.

Each argument is one policy, such as headroom=50,safety=2. With none, each constant that is fitted
is halved and doubled. For each, it counts the silent faults and the false alarms on hard fields,
against arbitrary precision, and times thermalised fields. Run it with .venv/bin/python, after
tools/environment test. The exact answers take about a quarter of an hour, and are kept.
"""

import argparse
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fastudt import Sweeper, metropolis
from fastudt._kernels import binding
from fastudt._kernels.accuracy.policy import FITTED, POLICY

ROOT = Path(__file__).resolve().parent.parent
sys.path += [str(ROOT / "tests"), str(ROOT / "asv_benchmarks")]

import hard_cases  # noqa: E402
from benchmarks.gate import CASES  # noqa: E402

STORE = ROOT / "build" / "hard_cases.pickle"
FAMILIES: list[tuple[Callable[[int], Any], int]] = [
    (hard_cases.ground_state_case, 3000),
    (hard_cases.domain_case, 1000),
    (hard_cases.random_case, 750),
    (lambda seed: hard_cases.random_case(seed, hard_cases.LARGER), 375),
    (hard_cases.crossing_case, 150),
]
TIMED = ["square16", "square36, doped", "square64", "square64, trial state", "perylene"]
Calls = list[Callable[[], Any]]


def hard_calls(every: int) -> Calls:
    if not STORE.exists():
        cases = [make(seed) for make, count in FAMILIES for seed in range(count)]
        STORE.parent.mkdir(exist_ok=True)
        STORE.write_bytes(pickle.dumps([(case, hard_cases.exact_answers(case)) for case in cases]))
    calls: Calls = []
    for case, exact in pickle.loads(STORE.read_bytes())[::every]:
        calls += hard_cases.matrix_calls(case, hard_cases.matrix_of(case), exact).values()
    return calls


def typical_calls(name: str) -> list[Calls]:
    """logdet, the forces, all Green's functions, and passes."""
    matrix, fields = CASES[name].matrix(), CASES[name].fields()
    swept, thresholds = CASES[name].matrix(tol=1e-6), np.full(fields[0].shape, -0.5)

    def passes(phi: Any) -> None:
        metropolis([Sweeper(swept, phi)], [-phi], thresholds, 2 * matrix.nt)

    kinds = (matrix.logdet, matrix.forces, matrix.greens, passes)
    return [[lambda call=call, phi=phi: call(phi) for phi in fields] for call in kinds]


def relative_time(calls: Calls, policy: dict[str, float]) -> float:
    """Over that of the package's own policy, in turns."""
    best = np.full((2, len(calls)), np.inf)
    for _, index, which in np.ndindex(3, len(calls), 2):
        binding.use_policy((POLICY, policy)[which])
        start = time.thread_time()
        calls[index]()
        best[which, index] = min(best[which, index], time.thread_time() - start)
    return float(best[1].sum() / best[0].sum())


def report(label: str, changes: dict[str, float], hard: Calls, typical: list[list[Calls]]) -> None:
    binding.use_policy(POLICY | changes)
    misses, warned = np.array([hard_cases.watched(call) for call in hard]).T
    silent = misses[warned == 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = [[relative_time(calls, POLICY | changes) for calls in each] for each in typical]
    counts = [(silent > 10).sum(), (silent > 1).sum(), ((misses < 0.01) & (warned > 0)).sum()]
    shown = "".join(f"{count:8}" for count in counts) + f"{silent.max():8.2g}  "
    means = "".join(f"{ratio:7.2f}" for ratio in np.mean(times, axis=0))
    print(f"{label:32}{shown}{means}{np.max(times):7.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*")
    parser.add_argument("--every", type=int, default=1, help="use only every Nth hard field")
    given = parser.parse_args()
    hard, typical = hard_calls(given.every), [typical_calls(name) for name in TIMED]
    around = [f"{name}={POLICY[name] * factor:g}" for name in FITTED for factor in (0.5, 2)]
    heads = "  silent   > tol  alarms   worst   logdet forces greens passes  worst"
    print(f"of {len(hard)} calls".ljust(32) + heads)
    for label in ["", *(given.policies or around)]:
        pairs = [each.split("=") for each in label.split(",") if each]
        if unknown := [name for name, _ in pairs if name not in POLICY]:
            parser.error(f"the policy has no constant {unknown[0]}")
        report(label or "as it is", {name: float(value) for name, value in pairs}, hard, typical)


if __name__ == "__main__":
    main()
