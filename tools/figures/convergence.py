"""|delta H| against the number of leapfrog steps, for perylene at U = 2 and beta = 90."""

import numpy as np
from _shared import draw_medians, new_figure, parser_for, random_start, save, slope

from fastudt import hubbard

if __name__ == "__main__":
    parser = parser_for(__file__, __doc__)
    parser.add_argument("--length", type=float, default=0.1, help="of a trajectory")
    arguments = parser.parse_args()
    steps = 2 ** np.arange(2, 6 if arguments.quick else 11)
    seeds = range(3 if arguments.quick else 11)
    figure, axes = new_figure()
    for nt in (512, 1024):
        model = hubbard.Model(hubbard.lattices.perylene().kappa, 2, 90, nt, tol=1e-8)
        starts = [random_start(model, seed) for seed in seeds]
        changes = [
            [hubbard.trajectory(model, *start, count, arguments.length)[2] for start in starts]
            for count in steps
        ]
        medians = draw_medians(axes, steps, np.abs(changes), f"nt = {nt}")
        exponent = slope(steps[-3:], medians[-3:])
        print(f"nt = {nt}: slope {exponent:.3f} from {steps[-3]} steps on; medians {medians}")
        fit = medians[-1] * (steps / steps[-1]) ** exponent
        axes.plot(
            steps, fit, "--" if nt == 512 else ":", color="grey", label=f"slope {exponent:.2f}"
        )
    axes.set(xlabel="leapfrog steps", title=f"Perylene, U = 2, β = 90, length {arguments.length:g}")
    axes.legend()
    save(figure, arguments.output)
