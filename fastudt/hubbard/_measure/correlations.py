"""The results that depend on momentum and on imaginary time."""

import functools
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._lattices.lattice import first_axis
from ..._lattices.zone import Zone
from ...qmc._analysis.weights import Orbitals, Sites
from ...qmc._results import NO_NEGATIVE_TIMES, Results
from ...qmc._series.averages import Bins
from ...qmc._series.layout import Layout
from ...qmc._series.statistics import Estimate
from .commutators import weights_of_commutator
from .description import measured_form
from .scheme import CHARGES, key_of

HERMITIAN = ("spin", "charge", "current")


def _less_product(whole: Bins, first: Bins, weights: Array, second: Bins) -> Bins:
    """whole - first @ weights @ second, with its deviations to first order."""
    left, right = first[0] @ weights, weights @ second[0]
    changes = (first[1] @ right + second[1] @ left).reshape(-1, *[1] * np.ndim(whole[0]))
    return whole[0] - left @ second[0], whole[1] - changes


class Correlations(Results):
    """The part of `Results` for the built-in correlators. Those of a user have a kind."""

    @functools.cached_property
    def _sites(self) -> Sites:
        return Sites(self._lattice)

    @property
    def _zone(self) -> Zone:
        return self._sites.zone

    def momenta(self, name: str = "greens") -> Array:
        """Return those that a correlator has in the first Brillouin zone, of shape (cells, 3)."""
        if isinstance(name, str) and name in self._kinds:
            return super().momenta()
        return self._zone.momenta(CHARGES[_checks.choice(name, "name", tuple(CHARGES))])

    def _weights(self, name: str, *choice: Any) -> Array:
        if isinstance(name, str) and name in self._kinds:
            return super()._weights(name, *choice)
        return self._sites.of_pairs(CHARGES[_checks.choice(name, "name", tuple(CHARGES))], *choice)

    def _places(self, name: str) -> dict[str, Array]:
        return super()._places(name) if name in self._kinds else self._lattice

    def _conserved(self, name: str) -> Bins:
        """The variance of the whole lattice's spin or charge, for each site."""
        nx = len(self._lattice["levels"])

        def total(layout: Layout, vectors: Array) -> Array:
            return np.asarray(layout.unpack(vectors, name).sum(axis=(1, 2)) / nx)

        if name == "spin":
            return self._averages(name, total)[0]
        # The noise of the two terms cancels only with the very estimators that make up the first.
        squares, beside, plain = self._averages(
            "compressibility",
            total,
            lambda layout, vectors: layout.unpack(vectors, "site_density"),
            lambda layout, vectors: (
                2 * vectors[:, :1] - 2 * np.einsum("bxx->bx", layout.unpack(vectors, "greens")).real
            ),
        )
        return _less_product(squares, beside, np.full((nx, nx), 1 / nx), plain)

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
            lambda layout, vectors: layout.of_sites(key, layout.unpack(vectors, "excesses")[:, 0]),
            lambda layout, vectors: layout.of_sites(key, layout.unpack(vectors, "excesses")[:, 1]),
        )
        return _less_product(whole, later, (weights + weights.T).real / 2, first)

    def _correlator_bins(self, name: str, weights: Array) -> tuple[str, Array, Array]:
        if name in self._kinds:
            return super()._correlator_bins(name, weights)
        is_uniform = np.allclose(weights * len(weights), 1, 0, 1e-12)
        if name in ("spin", "charge") and is_uniform and not self.parameters["particles"]:
            mean, deviations = (
                np.multiply.outer(a, np.ones(self.parameters["nt"])) for a in self._conserved(name)
            )
            return "compressibility" if name == "charge" else name, mean, deviations
        return key_of(name), *self._in_time(name, weights)

    def _with_rounding(self, name: str, key: str, found: Estimate, is_summed: bool) -> Estimate:
        """Not so what is conserved, which comes from equal times."""
        is_conserved = key not in (name, key_of(name)) or (key == name and name not in self._kinds)
        return found if is_conserved else super()._with_rounding(name, key, found, is_summed)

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
        if name in self._kinds:
            return super()._integral(name, weights)
        if not (self._is_thermal or name in HERMITIAN):
            raise ValueError(NO_NEGATIVE_TIMES.format(name))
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

    def _is_normalised(self, name: str) -> bool:
        return name == "greens" and self._is_thermal

    def _highest_frequency(self, name: str) -> float:
        given, lattice = self.parameters, self._lattice
        reach = abs(lattice["levels"] + given["mu"]).max() + np.max(np.abs(given["u"]))
        if "v" in lattice:  # the potential of the pattern of charges that v favours most
            reach -= np.linalg.eigvalsh(lattice["v"])[0]
        if omega := given.get("omega"):
            # Side bands lie around the energy of a bound pair, as widely as g q fluctuates.
            width = abs(given["g"]) / np.sqrt(2 * omega * np.tanh(given["beta"] * omega / 2))
            reach += (given["g"] / omega) ** 2 + 3 * width + 2 * omega * bool(width)
        return float(reach * (1 if name == "greens" else 2))
