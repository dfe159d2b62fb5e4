"""Equal-time estimators without the poles of Wick's theorem, as Numba kernels.

A product of two Green's functions has a double pole at each zero of the determinant, and so an
infinite variance. Here every term is averaged, with the right weights, over the field as it is and
over a partner that differs on one of the term's own sites. That inserts 1 + weight exp(change O) on
this site, and divides by one plus the modulus of the partner's weight, which has the same pole.
"""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._compile import kernel
from .._models.coupling import ALIKE, APART, AS_HOLES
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
def partner_of(
    n_up: Any, n_down: Any, change: Any, weight: Any, is_charge: bool, phase: Any
) -> tuple[Any, ...]:
    """The factor of the whole term, the partner's bosonic weight, and for each spin what the
    partner does to a particle on this site and to the determinant.
    """
    f_up = np.exp(change)
    f_down, weight = (f_up, weight / f_up) if is_charge else (1 / f_up, weight)
    r_up, r_down = 1 + (f_up - 1) * n_up, 1 + (f_down - 1) * n_down
    return phase / (1 + abs(weight * r_up * r_down)), weight, (f_up, f_down), (r_up, r_down)


@kernel
def density_terms(n_up: Any, n_down: Any, partner: tuple[Any, ...]) -> tuple[Any, ...]:
    """What multiplies a term that leaves an up or a down spin here: if the other spin is free, and
    if it is gone. Then what the density of each spin here passes on to a term of the other.
    """
    norm, weight, (f_up, f_down), (r_up, r_down) = partner
    return (
        (norm * (1 + weight * f_up * r_down), norm * (1 + weight * f_down * r_up)),
        (norm * (1 + weight * f_up), norm * (1 + weight * f_down)),
        (n_up * norm * weight * f_up * (f_down - 1), n_down * norm * weight * f_down * (f_up - 1)),
    )


@kernel
def add_slice(
    kappa: Array,
    greens: Array,
    changes: Array,
    weights: Array,
    is_charge: bool,
    phase: Any,
    sites: Array,
    pairs: Array,
) -> None:
    """Add one time. `greens` is G_up and G_down.

    The partner of site x has psi + changes[x], and weights[x] times the bosonic weight.
    `pairs` may be empty.
    """
    up, down, nx = greens[0], greens[1], len(kappa)
    room = np.empty((7, nx), up.dtype)
    up_densities, down_densities, h_up, h_down = room[0], room[1], room[2], room[3]
    ups, downs, unlike = room[4], room[5], room[6]
    for x in range(nx):
        up_densities[x], down_densities[x] = 1 - up[x, x], 1 - down[x, x]
    _add_kinetic(kappa, up, down, phase, sites[KINETIC])
    for x in range(nx):
        n_up, n_down = up_densities[x], down_densities[x]
        partner = partner_of(n_up, n_down, changes[x], weights[x], is_charge, phase)
        norm, weight, (f_up, f_down), _ = partner
        (with_up, with_down), (only_up, only_down), (up_to_down, down_to_up) = density_terms(
            n_up, n_down, partner
        )
        both, density = norm * (1 + weight * f_up * f_down), n_up * with_up + n_down * with_down
        sites[DENSITY, x] += density.real
        sites[DOUBLE, x] += (n_up * n_down * both).real
        if len(pairs) == 0:
            continue
        sites[DENSITY_BESIDE_PAIRS, x] += density.real
        # Short loops over few arrays, which the compiler can vectorise.
        for y in range(nx):
            h_up[y], h_down[y] = up[y, x], down[y, x]
        for y in range(nx):
            ups[y] = n_up * up_densities[y] - h_up[y] * up[x, y]
        for y in range(nx):
            downs[y] = n_down * down_densities[y] - h_down[y] * down[x, y]
        for y in range(nx):
            unlike[y] = n_up * only_up * down_densities[y] + n_down * only_down * up_densities[y]
            unlike[y] += up_to_down * downs[y] + down_to_up * ups[y]
        for y in range(nx):
            pairs[ALONG, x, y] += (ups[y] * with_up + downs[y] * with_down - unlike[y]).real / 4
        for y in range(nx):
            pairs[CHARGE, x, y] += (ups[y] * with_up + downs[y] * with_down + unlike[y]).real
        for y in range(nx):
            flips = h_up[y] * down[x, y] * only_up + h_down[y] * up[x, y] * only_down
            pairs[ACROSS, x, y] -= flips.real / 4
        for y in range(nx):
            pairs[PAIR, x, y] += (h_up[y] * h_down[y] * both).real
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
    partners: tuple[Array, Array],
    phases: Array,
    stride: int,
    sites: Array,
    pairs: Array,
) -> None:
    """Leave the means over all these times, but for the pairs only over every `stride`-th.

    `down` is read only if the spins are APART.
    """
    greens, (changes, weights) = np.empty((2, *up.shape[1:]), phases.dtype), partners
    for t in range(len(up)):
        _copy(up[t], greens[0])
        if species != AS_HOLES:
            _copy(down[t] if species == APART else up[t], greens[1])
        for x in range(len(signs) if species == AS_HOLES else 0):
            for y in range(len(signs)):
                greens[1, x, y] = -signs[x] * signs[y] * greens[0, y, x]
            greens[1, x, x] += 1
        wanted = pairs if t % stride == 0 else pairs[:0]
        add_slice(kappa, greens, changes[t], weights[t], species == ALIKE, phases[t], sites, wanted)
    sites[:DENSITY_BESIDE_PAIRS] /= len(up)
    sites[DENSITY_BESIDE_PAIRS:] /= -(-len(up) // stride)
    pairs /= -(-len(up) // stride)


@kernel
def correlations_of(
    phase: float,
    sites: Array,
    pairs: Array,
    shares: Array,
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
            along = shares[x, y] * pairs[ALONG, x, y] + shares[y, x] * pairs[ALONG, y, x]
            across = shares[x, y] * pairs[ACROSS, x, y] + shares[y, x] * pairs[ACROSS, y, x]
            charge = shares[x, y] * pairs[CHARGE, x, y] + shares[y, x] * pairs[CHARGE, y, x]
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
