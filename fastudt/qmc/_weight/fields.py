"""The real field phi that stands for the terms, with one column for each of their operators.

Time t has the factor exp(sum_i psi[t, i] O_i), where psi = mix(phi) is linear in phi. Each column
of phi is a Gaussian chain in time, made of white noise xi:

    phi[t] = memory * phi[t - 1] + width * xi[t]

A Square has exp(-step s O**2) = <exp(psi O)> with <psi psi> = -2 step s. So psi is real where the
strength s is negative, and imaginary where it is positive. For Phonons, phi is the displacement.

O stands for the operator less its centre, so that turning a field over exchanges full and empty.
What the centre adds to a term is linear in O, and becomes a constant part of psi.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ... import _checks
from ..._checks import Array
from ..._internal import steady
from .._operators import ROUNDING, Family, Term


def phonon_memory(omega: float, step: float) -> float:
    """The action (q[t] - q[t - 1])**2 / 2 step + step omega**2 q**2 / 2, summed over time, is
    (q[t] - r q[t - 1])**2 / 2 r step, if r + 1/r = 2 + (step omega)**2.
    """
    memory = math.exp(-2 * math.asinh(step * omega / 2))
    if not 1e-12 < memory < 1 - 1e-9:
        raise ValueError(f"omega times the time step, {step * omega:g}, is too extreme")
    return memory


def _root(matrix: Array) -> Array:
    """The symmetric one, so that a column acts mostly near its own operator."""
    with steady():
        values, modes = scipy.linalg.eigh(matrix)
        values[abs(values) <= 2 * ROUNDING * abs(values).max()] = 0
        return _checks.narrowed((modes * np.sqrt(values + 0j)) @ modes.T)


def _only_modulus(family: Family) -> float:
    """The a for which O**3 = a**2 O, or zero if there is none."""
    values, unit = np.array([family.constant.real]), family.size
    for level in np.linalg.eigvalsh(family.matrices).ravel():
        values = np.append(values, values + level)
        values = values[np.unique((values / unit).round(9), return_index=True)[1]]
        if len(values) > 3:
            return 0.0
    top = float(abs(values).max())
    return top * bool((abs(values**3 - top**2 * values) <= ROUNDING * top**3).all())


def _two_valued(family: Family, widths: Array, is_phase: Array) -> Array:
    """The size of a field of two values that does the same as the Gaussian one, or else zeros."""
    modulus = _only_modulus(family)
    half = np.minimum((modulus * widths) ** 2 / 2, 600)
    sizes = np.where(is_phase, np.arccos(np.exp(-half)), np.arccosh(np.exp(half)))
    return np.asarray(sizes / (modulus or 1))


class Fields:
    """Each array has one entry for each column.

    Attributes
    ----------
    places : list of slice
        The columns of each term.
    widths, memories
    factors
        psi = factors * phi, but for the `mixed` columns, which share the matrix `mixing`.
    is_local
        Whether its values are independent of each other and of other columns, and do anything.
    is_phase
        Whether it adds an imaginary part to psi.
    sizes
        Of a field of two values that may take its place, or else zero.
    extents
        The largest value of its operator.
    biases, rests
        What the operators' centres add to psi, and to a phonon's displacement.
    """

    def __init__(self, terms: Sequence[Term], step: float) -> None:
        ends = np.cumsum([len(term.family.sites) for term in terms])
        self.places = [slice(int(a), int(b)) for a, b in zip([0, *ends], ends, strict=False)]
        self.widths, factors = np.ones(ends[-1]), np.ones(ends[-1], complex)
        self.memories, self.sizes, self.extents, self.biases, self.rests = np.zeros((5, ends[-1]))
        self.is_local, is_mixed = np.zeros((2, ends[-1]), bool)
        roots = [np.zeros((0, 0))]
        for place, term in zip(self.places, terms, strict=True):
            family, centre = term.family.centred, term.family.centre
            self.extents[place] = abs(np.linalg.eigvalsh(family.matrices)).sum() / 2
            if term.strength is None:
                self.rests[place] = -term.g * centre / term.omega**2
                self.biases[place] = -step * term.g * self.rests[place]
                self.memories[place] = memory = phonon_memory(term.omega, step)
                self.widths[place], factors[place] = math.sqrt(step * memory), -step * term.g
            elif term.is_local:
                self.biases[place] = -2 * step * centre * term.strength
                self.widths[place] = np.sqrt(2 * step * abs(term.strength))
                factors[place] = np.where(term.strength > 0, 1j, 1)
                self.sizes[place] = _two_valued(family, self.widths[place], term.strength > 0)
                self.is_local[place] = term.strength != 0
            else:
                self.biases[place] = -2 * step * centre * term.strength.sum(axis=1)
                is_mixed[place] = True
                roots.append(_root(-2 * step * term.strength))
        self.mixed, mixing = np.flatnonzero(is_mixed), scipy.linalg.block_diag(*roots)
        self.is_phase = factors.imag != 0
        self.is_phase[self.mixed] = mixing.imag.any(axis=1)
        self.factors = factors if self.is_phase.any() else factors.real.copy()
        self.mixing = np.ascontiguousarray(mixing, self.factors.dtype)
        self.has_memory = bool(self.memories.any())

    def mix(self, phi: Array) -> Array:
        """Along the last axis. The map is symmetric, so it also takes forces back to phi."""
        psi: Array = self.factors * phi
        if len(self.mixed):
            psi[..., self.mixed] = phi[..., self.mixed] @ self.mixing
        return psi

    def scaled(self, values: Array) -> Array:
        return np.asarray(values / np.where(self.widths > 0, self.widths, np.inf))

    def noise_of(self, phi: Array) -> Array:
        """The white noise that makes this field."""
        return self.scaled(
            phi - self.memories * np.roll(phi, 1, axis=0) if self.has_memory else phi
        )

    def field_of(self, noise: Array) -> Array:
        phi: Array = noise * self.widths
        if self.has_memory:
            from .gaussian import recur

            recur(self.memories, phi, 1)
        return phi

    def mean_noise(self, operators: Array) -> Array:
        """Of each column, if the operators had these values at all times."""
        return np.asarray(self.widths * self.mix(operators).real / (1 - self.memories))

    def reflections(self, phi: Array) -> Array:
        """What takes each value to the other side of its mean, if all others stay as they are."""
        if not self.has_memory or len(phi) == 1:
            return -2 * phi
        beside = np.roll(phi, 1, axis=0) + np.roll(phi, -1, axis=0)
        return np.asarray(2 * (beside * self.memories / (1 + self.memories**2) - phi))

    def action(self, phi: Array) -> float:
        return float(np.square(self.noise_of(phi)).sum()) / 2
