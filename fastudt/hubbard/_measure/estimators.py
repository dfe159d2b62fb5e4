"""The built-in results at equal times, by Wick's theorem, as Numba kernels."""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from .._models.coupling import APART, AS_HOLES
from .sums import (
    ACROSS,
    ALONG,
    CHARGE,
    DENSITY,
    DENSITY_BESIDE_PAIRS,
    DOUBLE,
    GREENS,
    KINETIC,
    PAIR,
)


@kernel
def _copy(source: Array, target: Array) -> None:
    """Numba takes seconds to compile an assignment of slices, for its error message."""
    for x in range(source.shape[0]):
        for y in range(source.shape[1]):
            target[x, y] = source[x, y]


@kernel
def _add_kinetic(kappa: Array, up: Array, down: Array, phase: Any, kinetic: Array) -> None:
    """<c+_y c_x> = delta - G[x, y], and kappa[y, x] is the conjugate of kappa[x, y]."""
    for x in range(len(kappa)):
        for y in range(len(kappa)):
            kinetic[y] += (phase * np.conj(kappa[x, y]) * (up[x, y] + down[x, y])).real
        kinetic[x] -= 2 * (phase * kappa[x, x]).real


@kernel
def _add_slice(kappa: Array, greens: Array, phase: Any, sites: Array, pairs: Array) -> None:
    """Add one time. `greens` is G_up and G_down, and `pairs` may be empty."""
    up, down, nx = greens[0], greens[1], len(kappa)
    room = np.empty((5, nx), up.dtype)
    moments, numbers, h_up, h_down, loops = room[0], room[1], room[2], room[3], room[4]
    _add_kinetic(kappa, up, down, phase, sites[KINETIC])
    for x in range(nx):
        moments[x], numbers[x] = down[x, x] - up[x, x], 2 - up[x, x] - down[x, x]
        sites[DENSITY, x] += (phase * numbers[x]).real
        sites[DOUBLE, x] += (phase * (1 - up[x, x]) * (1 - down[x, x])).real
    for x in range(nx if len(pairs) else 0):
        sites[DENSITY_BESIDE_PAIRS, x] += (phase * numbers[x]).real
        moment, number = phase * moments[x], phase * numbers[x]
        # Short loops over few arrays, which the compiler can vectorise.
        for y in range(nx):
            h_up[y], h_down[y] = phase * up[y, x], down[y, x]
        for y in range(nx):
            loops[y] = h_up[y] * up[x, y] + phase * h_down[y] * down[x, y]
        for y in range(nx):
            pairs[ALONG, x, y] += (moment * moments[y] - loops[y]).real / 4
        for y in range(nx):
            pairs[CHARGE, x, y] += (number * numbers[y] - loops[y]).real
        for y in range(nx):
            pairs[ACROSS, x, y] -= (h_up[y] * down[x, y] + phase * h_down[y] * up[x, y]).real / 4
        for y in range(nx):
            pairs[PAIR, x, y] += (h_up[y] * h_down[y]).real
        for y in range(nx):
            pairs[GREENS, x, y] += (phase * (up[x, y] + down[x, y])).real / 2
        for y in range(nx if np.iscomplexobj(kappa) else 0):
            pairs[GREENS + 1, x, y] += (phase * (up[x, y] + down[x, y])).imag / 2


@kernel
def add_times(
    kappa: Array,
    up: Array,
    down: Array,
    species: int,
    signs: Array,
    phases: Array,
    stride: int,
    sites: Array,
    pairs: Array,
) -> None:
    """Leave the means over all these times, but for the pairs only over every `stride`-th.

    `down` is read only if the spins are APART.
    """
    greens = np.empty((2, *up.shape[1:]), phases.dtype)
    for t in range(len(up)):
        _copy(up[t], greens[0])
        if species != AS_HOLES:
            _copy(down[t] if species == APART else up[t], greens[1])
        for x in range(len(signs) if species == AS_HOLES else 0):
            for y in range(len(signs)):
                greens[1, x, y] = -signs[x] * signs[y] * greens[0, y, x]
            greens[1, x, x] += 1
        wanted = pairs if t % stride == 0 else pairs[:0]
        _add_slice(kappa, greens, phases[t], sites, wanted)
    sites[:DENSITY_BESIDE_PAIRS] /= len(up)
    sites[DENSITY_BESIDE_PAIRS:] /= -(-len(up) // stride)
    pairs /= -(-len(up) // stride)


@kernel
def correlations_of(
    phase: float,
    sites: Array,
    pairs: Array,
    monitored: Array,
    along_axis: bool,
    flips: Array,
) -> tuple[Array, Array]:
    """Those of spins, charges and pairs; and their monitors, with that of the anisotropy.

    With `flips`, the signs of the sublattices, pairs and charges are components of one pseudospin.
    """
    density, double, nx = sites[DENSITY], sites[DOUBLE], sites.shape[1]
    arrays, monitors = np.empty((3, nx, nx)), np.zeros(4)
    for x in range(nx):
        for y in range(nx):
            along, across, charge = pairs[ALONG, x, y], pairs[ACROSS, x, y], pairs[CHARGE, x, y]
            spin, pair = along if along_axis else (along + 2 * across) / 3, pairs[PAIR, x, y]
            if len(flips):
                pair = flips[x] * flips[y] * (charge - (density[x] + density[y]) + phase) / 2
            if x == y:
                spin, charge = (density[x] - 2 * double[x]) / 4, density[x] + 2 * double[x]
                pair = double[x]
            elif not along_axis:
                monitors[3] += monitored[x, y] * (along - across)
            monitors[0] += monitored[x, y] * spin
            monitors[1] += monitored[x, y] * charge
            monitors[2] += (monitored[x, y] + 1 / nx) * pair
            arrays[0, x, y], arrays[1, x, y], arrays[2, x, y] = spin, charge, pair
    return arrays, monitors
