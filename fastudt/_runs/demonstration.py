"""What `python -m fastudt` shows: perylene at room temperature, stable and naive."""

import functools
import timeit
from collections.abc import Callable

import numpy as np

from .. import naive
from .._internal import collecting_inaccuracies
from ..hubbard._models.model import Model
from ..lattices import perylene

STEP = 1e-5
AGREEMENT = 1e-6  # of a central difference at this step


def _milliseconds(call: Callable[..., object], *arguments: object) -> str:
    seconds = min(timeit.repeat(functools.partial(call, *arguments), number=1, repeat=5))
    return f"{1e3 * seconds:.2f} ms"


def _row(label: str, stable: str, unstable: str = "") -> None:
    print(f"  {label:34}{stable:>28}{unstable:>28}")


def demonstrate() -> bool:
    """Print the comparison, and return whether the forces are the gradient of logdet."""
    model = Model(perylene().kappa, u=2, beta=90, nt=512)
    matrix, rng = model.matrix, np.random.default_rng(0)
    phi, direction = model.random_field(rng), rng.normal(size=(model.nt, model.nx))
    direction /= np.linalg.norm(direction)
    change = matrix.logdet(phi + STEP * direction) - matrix.logdet(phi - STEP * direction)
    slope = change / (2 * STEP)
    stable_slope = (matrix.forces(phi) * direction).sum()
    greens = matrix.greens(phi)

    print("Perylene at room temperature: 20 sites, U = 2, beta = 90, nt = 512, a random field\n")
    _row("", "stable", "naive")
    with collecting_inaccuracies():
        naive_forces = naive.forces(matrix, phi)
        naive_slope = (naive_forces * direction).sum()
        _row("logdet", f"{matrix.logdet(phi):.8f}", f"{naive.logdet(matrix, phi):.8f}")
        _row("  time", _milliseconds(matrix.logdet, phi), _milliseconds(naive.logdet, matrix, phi))
        _row("forces along a random direction", f"{stable_slope:.8f}", f"{naive_slope:.2e}")
        _row("  finite difference of logdet", f"{slope:.8f}")
        _row("  mismatch", f"{abs(stable_slope - slope):.1e}", f"{abs(naive_slope - slope):.1e}")
        _row("  time", _milliseconds(matrix.forces, phi), _milliseconds(naive.forces, matrix, phi))
    for t in (0, 128, 256):
        unstable = f"{1 + 1j * naive_forces[t, 0]:.2e}"
        _row(f"Green's function G({t}, {t})[0, 0]", f"{greens.equal_time[t, 0, 0]:.8f}", unstable)
    _row("  largest entry of G(256, 0)", f"{abs(greens.column[256]).max():.8e}")
    _row("  measured relative error", f"{greens.error:.1e}")
    _row("  time for G(t,t), G(t,0), G(0,t)", _milliseconds(matrix.greens, phi))

    agrees = bool(abs(stable_slope - slope) < AGREEMENT * max(1, abs(slope)))
    print(f"\nThe stable forces {'match' if agrees else 'DO NOT match'} the finite difference.")
    return agrees
