"""Run a quick part of the asv suite, and print it against asv_benchmarks/baseline.json.

A benchmark that is broken or missing is a failure. A value that has moved is only reported.
"""

import argparse
import json
import math
import sys

from asv_results import ROOT, measure

BASELINE = ROOT / "asv_benchmarks" / "baseline.json"
SELECTION = [
    r"WorstField.*(perylene|'square64')",
    r"ClosedForm",
    r"Exponents.track_in_nt\('logdet",
    r"CallCost",
    r"Product.*\(20,",
    r"StackStep.*\(8, 'real",
    r"Trajectory",
    r"GrowthInNt.*\(32",
    r"OnTwoThreads.*honeycomb",
    r"Batch",
    r"Projector.*\(2, 'c60",
    r"Gradients.*perylene",
    r"TwoThreads.*'logdet', 'c60",
    r"Kernels.*, 18\)",
    r"Grid.*, 8, 32\)",
    r"Inverse.*, 8, 16\)",
    r"PaperSites.*, 18,",
    r"Workloads.*'greens', 'perylene",
    r"Sweeps.*square16",
    r"ErrorCost.*ring",
    r"timeraw_import",
]
NOTEWORTHY = 1.3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="make this run the baseline")
    save = parser.parse_args().save
    values = measure([ROOT / "tools" / "benchmark", "--quick"], SELECTION)
    if save:
        rounded = {name: float(f"{value:.3g}") for name, value in sorted(values.items())}
        BASELINE.write_text(json.dumps(rounded, indent=1) + "\n")
    broken = 0
    print(f"\n{'benchmark':72}{'baseline':>10}{'now':>10}")
    for name, stored in json.loads(BASELINE.read_text()).items():
        value = values.get(name)
        broken += value is None
        note = "BROKEN" if value is None else "higher" if value > NOTEWORTHY * stored else ""
        print(f"{name:72}{stored:10.3g}{math.nan if value is None else value:10.3g}  {note}")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
