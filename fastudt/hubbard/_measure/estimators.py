"""Equal-time estimators without the poles of Wick's theorem, as Numba kernels.

A product of two Green's functions has a double pole at each zero of the determinant, and so an
infinite variance. Here every term is averaged, with the right weights, over the field as it is and
over a partner that differs on one of the term's own sites. That inserts 1 + weight exp(change O) on
this site, and divides by one plus the modulus of the partner's weight, which has the same pole.
"""

from typing import Any

import numpy as np

from ... import metropolis
from ..._checks import Array
from ..._compile import kernel
from ...interop import numba as _numba  # noqa: F401  (teaches Numba about sweepers)
from .._models.coupling import ALIKE, APART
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
def add_field(
    kappa: Array,
    up: Array,
    down: Array,
    changes: Array,
    weights: Array,
    is_charge: bool,
    phase: Any,
    stride: int,
    sites: Array,
    pairs: Array,
) -> None:
    """Every time of one field, but the pairs only at every `stride`-th."""
    greens = np.empty((2, *up.shape[1:]), changes.dtype)
    for t in range(len(up)):
        _copy(up[t], greens[0])
        _copy(down[t], greens[1])
        wanted = pairs if t % stride == 0 else pairs[:0]
        add_slice(kappa, greens, changes[t], weights[t], is_charge, phase, sites, wanted)


@kernel
def _read_greens(sweepers: Any, species: int, signs: Array, greens: Array) -> None:
    sweepers[0].greens(greens[0])
    if species == APART:
        sweepers[-1].greens(greens[1])
    elif species == ALIKE:
        _copy(greens[0], greens[1])
    else:
        for x in range(len(signs)):
            for y in range(len(signs)):
                greens[1, x, y] = -signs[x] * signs[y] * greens[0, y, x]
            greens[1, x, x] += 1


@kernel
def measured_pass(
    sweepers: Any,
    flips: Array,
    thresholds: Array,
    times: tuple[int, int],
    stride: int,
    species: int,
    signs: Array,
    kappa: Array,
    greens: Array,
    sites: Array,
    pairs: Array,
) -> float:
    """Offer every flip once, and measure before every `stride` slices, within `times`. Leave the
    means in `sites` and `pairs`, and return that of the phase. The partner of a site is its flip.
    """
    up, (_, nt, nx) = sweepers[0], flips.shape
    angle, total, count = -flips[0].sum().imag, 0.0, 0
    changes, weights, phase = (
        greens[0, 0].copy(),
        np.ones_like(greens[0, 0]),
        greens[0, 0, :1].copy(),
    )
    for done in range(0, nt, stride):
        start = up.time
        if times[0] <= start < times[1]:
            _read_greens(sweepers, species, signs, greens)
            logdet = up.logdet + sweepers[-1].logdet
            turn = np.exp(1j * (logdet.imag - angle * (species != APART)))
            for x in range(nx):
                changes[x] = 2 * flips[0, start, x]
            phase.view(np.float64)[0] = turn.real
            if phase.itemsize == 16:
                phase.view(np.float64)[1] = turn.imag
            add_slice(kappa, greens, changes, weights, species == ALIKE, phase[0], sites, pairs)
            total, count = total + turn.real, count + 1
        accepted = metropolis(sweepers, flips, thresholds, min(stride, nt - done))
        for t in range(
            max(start - stride, 0), min(start + stride, nt) if flips.itemsize == 16 else 0
        ):
            for x in range(nx):
                angle += 2 * flips[0, t, x].imag * accepted[t, x]
    sites /= count
    pairs /= count
    return total / count
