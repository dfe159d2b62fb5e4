"""Non-local interactions and phonons."""

import numpy as np

from fastudt import hubbard
from fastudt.hubbard import interactions, lattices

from .routes import force_loop, ratio

SQUARE = lattices.square(8)
MODELS = {
    "perylene, PPP": lambda: hubbard.ppp(lattices.perylene(), 300, threads=1),
    "8x8, Coulomb": lambda: _on_square(4, v=interactions.coulomb(SQUARE, 1)),
    "8x8, doped, v": lambda: _on_square(4, v=interactions.neighbours(SQUARE, 0.5), mu=-1),
    "8x8, phonons": lambda: _on_square(0, phonons=hubbard.Holstein(1, 1)),
    "8x8, u and phonons": lambda: _on_square(4, phonons=hubbard.Holstein(1, 1)),
}


def _on_square(u: float, **options: object) -> hubbard.Model:
    return hubbard.Model(SQUARE, u, 8, 80, threads=1, **options)


class Trajectories:
    params = (list(MODELS),)
    param_names = ("model",)
    unit = "of its force calls"
    timeout = 300

    def track_time(self, name: str) -> float:
        model, rng = MODELS[name](), np.random.default_rng(0)
        phi, coupling = model.random_field(rng), model._coupling
        psis, momentum = coupling.kernel_fields(coupling.psi(phi)), rng.normal(size=phi.shape)
        out = np.empty(psis[0].shape, complex)
        return ratio(
            lambda: hubbard.trajectory(model, phi, momentum, 20, 0.01),
            lambda: [
                force_loop(*each, out, 21) for each in zip(coupling.matrices(), psis, strict=True)
            ],
        )


class FourierAcceleration:
    """Slow phonons on a ring of four: omega = 0.3, g = 0.3, beta = 4, and 16 steps a trajectory."""

    params = ([0.1, 0.025], ["plain", "accelerated"])
    param_names = ("time step", "dynamics")
    unit = "autocorrelation time of q**2"
    timeout = 900

    def track_tau(self, step: float, dynamics: str) -> float:
        phonons, rng = hubbard.Holstein(0.3, 0.3), np.random.default_rng(0)
        model = hubbard.Model(lattices.chain(4), 0, 4, round(4 / step), phonons=phonons, threads=1)
        move, phi, squares = (
            _plain if dynamics == "plain" else _accelerated,
            model.random_field(rng),
            [],
        )
        for _ in range(20_000 if dynamics == "plain" else 2000):
            end, delta_h = move(model, phi, rng)
            phi = end if rng.exponential() > delta_h else phi
            squares.append(np.square(phi).mean())
        return float(hubbard.estimate(squares[len(squares) // 10 :]).tau)


def _accelerated(model: hubbard.Model, phi: np.ndarray, rng: np.random.Generator) -> tuple:
    return hubbard.trajectory(model, phi, rng.normal(size=phi.shape), 16, np.pi / 2)[::2]


def _plain(model: hubbard.Model, phi: np.ndarray, rng: np.random.Generator) -> tuple:
    """The leapfrog with unit masses, whose step the stiffest mode limits."""
    delta, phonons, end = model.beta / model.nt, model.phonons, phi.copy()
    q, momentum = end[:, model.nx :], rng.normal(size=(model.nt, model.nx))
    step = rng.uniform(0.5, 1) * delta**0.5 / momentum.size**0.25
    before = model.action(phi).real + np.square(momentum).sum() / 2
    for _ in range(16):
        q += step / 2 * momentum
        density = 2 * model._coupling.matrices()[0].forces(-delta * phonons.g * q)
        springs = (
            2 * q - np.roll(q, 1, 0) - np.roll(q, -1, 0)
        ) / delta + delta * phonons.omega**2 * q
        momentum -= step * (springs + delta * phonons.g * (density - 1))
        q += step / 2 * momentum
    return end, model.action(end).real + np.square(momentum).sum() / 2 - before
