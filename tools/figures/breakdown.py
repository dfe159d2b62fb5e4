"""|delta H| against beta on the four-site honeycomb, with stable and with naive forces."""

import warnings
from typing import Any

import numpy as np
from _shared import draw_medians, new_figure, parser_for, random_start, save, slope

from fastudt import AccuracyWarning, hubbard, naive

STEPS = 50
SLICES_IN_UNIT_TIME = 4


def naive_delta_h(model: Any, phi: Any, momentum: Any, length: float) -> float:
    """Leapfrog on the baselines, which the package itself never simulates with."""
    variance, step = model.u * model.beta / model.nt, length / STEPS

    def energy() -> float:
        gaussians = (momentum**2).sum() + (phi**2).sum() / variance
        return float(gaussians / 2 - 2 * naive.logdet(model.matrix, phi).real)

    start = energy()
    for index in range(STEPS + 1):
        pull = 2 * naive.forces(model.matrix, phi).real - phi / variance
        momentum = momentum + (step if 0 < index < STEPS else step / 2) * pull
        phi = phi + (step if index < STEPS else 0) * momentum
        if not abs(phi).max() < 1e100:
            return np.inf
    return float(np.nan_to_num(energy() - start, nan=np.inf, posinf=np.inf, neginf=np.inf))


if __name__ == "__main__":
    parser = parser_for(__file__, __doc__)
    parser.add_argument("--u", type=float, default=1.0)
    parser.add_argument("--length", type=float, default=1.0, help="of a trajectory")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)
    betas = np.array([1, 2, 4, 6, 8, 10, 12, 13, 14, 15, 16, 18, 20, 30, 50, 100, 200, 500, 1000])
    kappa = hubbard.lattices.honeycomb(1, 2).kappa
    stable, unstable = [], []
    for beta in betas:
        model = hubbard.Model(kappa, arguments.u, beta, SLICES_IN_UNIT_TIME * beta, threads=1)
        starts = [random_start(model, seed) for seed in range(9 if arguments.quick else 400)]
        stable.append([hubbard.trajectory(model, *s, STEPS, arguments.length)[2] for s in starts])
        if beta <= 20:
            unstable.append([naive_delta_h(model, *start, arguments.length) for start in starts])
    figure, axes = new_figure()
    naive_medians = draw_medians(axes, betas[: len(unstable)], np.abs(unstable), "naive", size=8)
    medians = draw_medians(axes, betas, np.abs(stable), "stable")
    exponent = slope(betas[2:], medians[2:])
    print(f"stable slope {exponent:.2f} from beta = 4 on; medians {medians}\nnaive {naive_medians}")
    axes.plot(betas, medians[4] * betas / betas[4], "--", color="grey", label="proportional to β")
    top = 1e4 * medians.max()
    lost = betas[: len(unstable)][~(naive_medians < top)]
    axes.plot(lost, np.full(len(lost), top / 2), "^", color="C0", label="naive, off scale or NaN")
    axes.set(xlabel="β", ylim=(medians.min() / 10, top))
    axes.set_title(f"Four-site honeycomb, U = {arguments.u:g}, δ = 1/4, {STEPS} steps")
    axes.legend()
    save(figure, arguments.output)
