"""The results that depend on momentum and on imaginary time."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._lattices.lattice import first_axis
from ..._lattices.zone import Zone
from .._models.model import SWEEP_TOL
from .commutators import weights_of_commutator
from .continuation import Spectrum, continued, default_frequencies
from .description import measured_form
from .layout import Layout
from .scheme import CHARGES, key_of
from .statistics import Estimate
from .weights import Orbitals, Pair, Sites

# A mean, and the deviations of the bins, scaled so that they give the covariance.
Bins: TypeAlias = tuple[Array, Array]
Reader: TypeAlias = Callable[[Layout, Array], Array]

HERMITIAN = ("spin", "charge", "current")


def _less_product(whole: Bins, first: Bins, weights: Array, second: Bins) -> Bins:
    """whole - first @ weights @ second, with its deviations to first order."""
    left, right = first[0] @ weights, weights @ second[0]
    changes = (first[1] @ right + second[1] @ left).reshape(-1, *[1] * np.ndim(whole[0]))
    return whole[0] - left @ second[0], whole[1] - changes


class Correlations:
    """The methods of `Results` for correlators."""

    parameters: dict[str, Any]
    cautions: Any
    _lattice: dict[str, Array]
    _averages: Callable[..., list[Bins]]
    _estimate: Callable[..., Estimate]

    @property
    def _step(self) -> float:
        return float(self.parameters["beta"] / self.parameters["nt"])

    @functools.cached_property
    def _sites(self) -> Sites:
        return Sites(self._lattice)

    @property
    def _zone(self) -> Zone:
        return self._sites.zone

    def momenta(self, name: str = "greens") -> Array:
        """Return those that a correlator has in the first Brillouin zone, of shape (cells, 3)."""
        return self._zone.momenta(CHARGES[_checks.choice(name, "name", tuple(CHARGES))])

    def _weights(self, name: str, *choice: Any) -> Array:
        """Of the pairs of sites; see Sites.of_pairs."""
        return self._sites.of_pairs(CHARGES[_checks.choice(name, "name", tuple(CHARGES))], *choice)

    def _conserved(self, name: str) -> Bins:
        """The variance of the whole lattice's spin or charge, for each site."""
        nx = len(self._lattice["levels"])

        def total(layout: Layout, vectors: Array) -> Array:
            return np.asarray(layout.unpack(vectors, name).sum(axis=(1, 2)) / nx)

        if name == "spin":
            return self._averages(name, total)[0]
        # The noise of the two terms cancels only with the very estimators that make up the first.
        squares, partnered, plain = self._averages(
            "compressibility",
            total,
            lambda layout, vectors: layout.unpack(vectors, "site_density"),
            lambda layout, vectors: (
                2 * vectors[:, :1] - 2 * np.einsum("bxx->bx", layout.unpack(vectors, "greens")).real
            ),
        )
        return _less_product(squares, partnered, np.full((nx, nx), 1 / nx), plain)

    def _in_time(self, name: str, weights: Array) -> Bins:
        key, is_thermal = key_of(name), not self.parameters["particles"]

        def summed(layout: Layout, vectors: Array) -> Array:
            stored, to_classes = layout.stored(vectors, key), layout.scheme[key].weights_of_classes
            values = (stored @ to_classes(weights)).real
            if name in HERMITIAN and is_thermal:  # C[x, y](t) = C[y, x](beta - t)
                values[:, 1:] += (stored[:, :0:-1] @ to_classes(weights.T)).real
                values[:, 1:] /= 2
            return np.asarray(values)

        if name != "charge":
            return self._averages(key, summed)[0]
        whole, later, first = self._averages(
            key,
            summed,
            lambda layout, vectors: layout.unpack(vectors, "excesses")[:, 0],
            lambda layout, vectors: layout.unpack(vectors, "excesses")[:, 1],
        )
        return _less_product(whole, later, (weights + weights.T).real / 2, first)

    def _correlator_bins(self, name: str, weights: Array) -> tuple[str, Array, Array]:
        """With the name of the result whose history and caution it shares."""
        is_uniform = np.allclose(weights * len(weights), 1, 0, 1e-12)
        if name in ("spin", "charge") and is_uniform and not self.parameters["particles"]:
            mean, deviations = (
                np.multiply.outer(a, np.ones(self.parameters["nt"])) for a in self._conserved(name)
            )
            return "compressibility" if name == "charge" else name, mean, deviations
        return key_of(name), *self._in_time(name, weights)

    def _with_rounding(
        self, name: str, estimate: Estimate, reduce: Callable[[Array], Any]
    ) -> Estimate:
        """A momentum that has decayed far below the others is lost in their rounding."""
        nx, default = (
            len(self._lattice["levels"]),
            SWEEP_TOL if self.parameters["method"] == "sweeps" else 1e-10,
        )
        rounding = (
            (self.parameters["tol"] or default) / 10 * abs(self._in_time(name, np.eye(nx) / nx)[0])
        )
        return Estimate(
            mean=estimate.mean, error=np.hypot(estimate.error, reduce(rounding)), tau=estimate.tau
        )

    def correlator(
        self,
        name: str,
        momentum: ArrayLike | None = None,
        *,
        orbitals: Orbitals = None,
        weights: ArrayLike | None = None,
        sites: Pair = None,
    ) -> Estimate:
        """Return ``Re sum exp(-i q . (r_x - r_y)) <O_x(t) O+_y(0)> / nx`` at each time.

        Parameters
        ----------
        name : {"greens", "spin", "charge", "pair", "current", "d_wave", "extended_s"}
            One of the `correlators` that the run has measured.
        momentum : array_like, optional
            One to three Cartesian components. Without it, only x = y counts.
        orbitals : "sum", "trace", int or (int, int), optional
            By default the sum runs over all pairs. "trace" keeps those of like orbitals, which
            gives the mean over the bands. Indices keep these places in the cell alone, and divide
            by the number of cells.
        weights : array_like, shape (orbitals,) or (nx,), optional
            Multiply each O_x by the weight of its orbital, and divide by ``sum |w_x|**2``.
        sites : (int, int), optional
            One pair x, y, in the place of all of those.
        """
        of_pairs = self._weights(name, momentum, orbitals, weights, sites)
        key, mean, deviations = self._correlator_bins(name, of_pairs)
        estimate = self._estimate(key, mean, deviations, 0)
        return self._with_rounding(name, estimate, abs) if key == key_of(name) else estimate

    def _summed(self, values: Array) -> Array:
        """Over the last axis, which is time, by the trapezoidal rule.

        At finite temperature it takes C(beta) for C(0). A ground state has both sides of time 0.
        """
        total = values.sum(axis=-1)
        if self.parameters["particles"]:
            total = 2 * total - values[..., 0] - values[..., -1]
        return np.asarray(self._step * total)

    def _of_greens(self, weights: Array) -> Bins:
        """The real part of sum(weights * <c_x c+_y>)."""

        def read(layout: Layout, vectors: Array) -> Array:
            of_classes = layout.scheme["greens"].weights_of_classes(weights)
            return np.asarray((layout.stored(vectors, "greens") @ of_classes).real)

        return self._averages("greens", read)[0]

    def _integral(self, name: str, weights: Array) -> tuple[str, Array, Array]:
        """Over time. Without the term in C(beta) - C(0), its error would be linear in the step."""
        # Of a Hermitian operator, the imaginary weights give what is odd about the middle of time.
        key, *bins = self._correlator_bins(name, weights.real if name in HERMITIAN else weights)
        mean, deviations = map(self._summed, bins)
        if name == "greens":  # C(beta) is the identity less C(0)
            mean = mean + self._step * (weights.trace().real / 2 - bins[0][0])
            deviations = deviations - self._step * bins[1][:, 0]
        elif name not in HERMITIAN:
            of_greens = weights_of_commutator(measured_form(self._lattice, name), weights)
            holes, changes = self._of_greens(of_greens)
            mean = mean + self._step * (of_greens.trace().real / 2 - holes)
            deviations = np.append(deviations, self._step * changes)  # of other bins
        return key, mean, deviations

    def susceptibility(
        self,
        name: str,
        momentum: ArrayLike | None = None,
        *,
        orbitals: Orbitals = None,
        weights: ArrayLike | None = None,
        sites: Pair = None,
    ) -> Estimate:
        """Return the integral of `correlator` from 0 to beta, with the same arguments.

        It follows the trapezoidal rule. In a ground state it runs over the measured times and
        their negatives.
        """
        of_pairs = self._weights(name, momentum, orbitals, weights, sites)
        if self.parameters["particles"] and name not in HERMITIAN:
            raise ValueError(
                f"a ground state has no susceptibility of {name}, whose negative times differ"
            )
        key, mean, deviations = self._integral(name, of_pairs)
        estimate = self._estimate(key, mean, deviations, 0)
        return (
            self._with_rounding(name, estimate, self._summed) if key == key_of(name) else estimate
        )

    def occupation(
        self, momentum: ArrayLike, *, orbitals: Orbitals = None, weights: ArrayLike | None = None
    ) -> Estimate:
        """Return n(k), from 0 to 1: the mean over spins and orbitals of ``<c+_k c_k>``.

        `orbitals` and `weights` are as for `correlator`, but the default is "trace".
        """
        if orbitals is None and weights is None:
            orbitals = "trace"
            if self._sites.is_blind_to(momentum, 1):
                message = (
                    "the mean over orbitals does not depend on the momentum along an open axis; "
                    'give orbitals="sum" for the occupation of that one wave'
                )
                warnings.warn(message, stacklevel=2)
        of_pairs = self._weights("greens", np.atleast_1d(momentum), orbitals, weights)
        holes, deviations = self._of_greens(of_pairs)
        return self._estimate("greens", of_pairs.trace().real - holes, deviations, 0)

    def _longest_waves(self) -> tuple[Array, Array] | None:
        """The least momenta along the currents and across them, if the lattice has both."""
        return self._sites.clean_zone.longest_waves(first_axis(self._zone.periods))

    def _superfluid_density(self) -> Bins:
        waves, nx = self._longest_waves(), len(self._lattice["levels"])
        assert waves is not None
        along, across = (self._weights("current", each) for each in waves)
        _, mean, deviations = self._integral("current", along - across)
        factor = nx / self._sites.clean_zone.volume / 4
        return factor * mean, factor * deviations

    def _frequencies(self, name: str, omega: ArrayLike | None) -> Array:
        if omega is None:
            return default_frequencies(self.parameters, self._lattice, 1 if name == "greens" else 2)
        grid = _checks.numeric_array(omega, "omega")
        _checks.require_finite(grid, "omega")
        if grid.dtype.kind == "c" or grid.ndim != 1 or len(grid) < 2 or (np.diff(grid) <= 0).any():
            raise ValueError("omega must be a rising list of real frequencies")
        return grid.copy()

    def spectrum(
        self,
        name: str,
        momentum: ArrayLike | None = None,
        *,
        orbitals: int | str | None = None,
        weights: ArrayLike | None = None,
        omega: ArrayLike | None = None,
    ) -> Spectrum:
        """Continue `correlator` to real frequencies, by maximum entropy with the full covariance.

        Widths, and peaks that lie close together or far from zero, are not resolved. `omega` is by
        default a grid beyond the band, the interactions and the side bands of phonons.
        """
        if orbitals is not None and not isinstance(orbitals, str):
            _checks.integer(orbitals, "orbitals", 0)  # between two, the weight has no fixed sign
        of_pairs = self._weights(name, momentum, orbitals, weights)
        key, mean, deviations = self._correlator_bins(name, of_pairs)
        if len(mean) < 3:
            raise ValueError(f"a spectrum needs at least 3 times, and this run has {len(mean)}")
        times, grid = self._step * np.arange(len(mean)), self._frequencies(name, omega)
        is_normalised = name == "greens" and not self.parameters["particles"]
        beta, caution = self._step * len(mean), self.cautions.get(key)
        return continued(times, mean, deviations, grid, beta, is_normalised, caution)
