"""The exciton correlator of the (10,2) nanotube at beta = 30, from a run that can be resumed."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from _shared import new_figure, parser_for, save

from fastudt import hubbard
from fastudt._runs.plots import draw_correlator, legend_below

FULL = "nanotube:10,2 --u 1 --beta 30 --nt 128 --thermalisation 20 --length 600"
QUICK = "nanotube:4,0 --u 1 --beta 8 --nt 32 --thermalisation 30 --length 200"

if __name__ == "__main__":
    parser = parser_for(__file__, __doc__)
    parser.add_argument("--run", type=Path, help="the run file (default: beside the output)")
    arguments = parser.parse_args()
    path = arguments.run or arguments.output.with_suffix(".quick.h5" if arguments.quick else ".h5")
    options = [*(QUICK if arguments.quick else FULL).split(), "--seed", "1", "--threads", "1"]
    options += ["--method", "sweeps", "--correlators-every", "2"]
    command = [sys.executable, "-P", "-m", "fastudt", "run", *options, "--resume", "-o", str(path)]
    subprocess.run(command, check=True)

    results = hubbard.load(path)
    u, beta, nt = (results.parameters[name] for name in ("u", "beta", "nt"))
    with h5py.File(path) as file:
        kappa = file["lattice/kappa"][:]
    times, exciton = beta / nt * np.arange(nt), results["exciton"]
    free = hubbard.simulate(hubbard.Model(kappa, 0, beta, nt), 2, thermalisation=0)["exciton"].mean
    figure, axes = new_figure()
    draw_correlator(axes, times, exciton.mean, exciton.error, f"U = {u:g}")
    axes.plot(times, free, "--", color="grey", label="U = 0")
    name, count = results.parameters["lattice"], results.length
    axes.set_title(f"{name}, β = {beta:g}, nt = {nt}, {count} passes")
    legend_below(axes)
    save(figure, arguments.output)
