"""The results that depend on momentum and on imaginary time."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from .._lattices.lattice import first_axis
from .._lattices.space import neighbourhood
from .._lattices.zone import Zone
from .._models.model import SWEEP_TOL
from .continuation import Spectrum, continued
from .layout import Layout
from .scheme import CHARGES, key_of
from .statistics import Estimate

# A mean, and the deviations of the bins, scaled so that they give the covariance.
Bins: TypeAlias = tuple[Array, Array]
Reader: TypeAlias = Callable[[Layout, Array], Array]
Pair: TypeAlias = int | tuple[int, int] | None

HERMITIAN = ("spin", "charge", "current")
FREQUENCIES = 601


def _less_product(whole: Bins, first: Bins, weights: Array, second: Bins) -> Bins:
    """whole - first @ weights @ second, with its deviations to first order."""
    left, right = first[0] @ weights, weights @ second[0]
    changes = (first[1] @ right + second[1] @ left).reshape(-1, *[1] * np.ndim(whole[0]))
    return whole[0] - left @ second[0], whole[1] - changes


def _indices(given: Any, name: str, count: int) -> list[int]:
    both = [given] * 2 if np.ndim(given) == 0 else list(given)
    if len(both) != 2:
        raise ValueError(f"{name} must be one index or two, got {given!r}")
    return [_checks.integer(each, name, 0, count - 1) for each in both]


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

    @property
    def _zone(self) -> Zone:
        if "cell" not in self._lattice:
            raise KeyError("this run was begun before version 0.3, and has no momenta")
        return Zone(*(self._lattice[name] for name in Zone._fields))

    def momenta(self, name: str = "greens") -> Array:
        """Return those that a correlator has in the first Brillouin zone, of shape (cells, 3)."""
        return self._zone.momenta(CHARGES[_checks.choice(name, "name", tuple(CHARGES))])

    def _weights(self, name: str, momentum: ArrayLike | None, orbitals: Pair, sites: Pair) -> Array:
        """Of the pairs of sites."""
        zone, places, kinds = self._zone, self._lattice["positions"], self._lattice["orbital_of"]
        if sites is not None:
            if momentum is not None or orbitals is not None:
                raise ValueError("give sites without a momentum and without orbitals")
            weights = np.zeros((len(kinds),) * 2)
            weights[*_indices(sites, "sites", len(kinds))] = 1
            return weights
        left = right = np.ones(len(kinds))
        if orbitals is not None:
            left, right = (
                kinds == each for each in _indices(orbitals, "orbitals", kinds.max() + 1)
            )
        if momentum is None:
            if not np.array_equal(left, right):
                raise ValueError("two different orbitals need a momentum; or give sites")
            return np.asarray(np.diag(left / left.sum()))
        wave = np.exp(-1j * places @ zone.allowed(momentum, CHARGES[name])[: places.shape[1]])
        return np.asarray(np.outer(wave * left, wave.conj() * right) / left.sum())

    def _conserved(self, name: str) -> Bins:
        """The variance of the whole lattice's spin or charge, for each site."""
        nx = len(self._lattice["levels"])

        def total(layout: Layout, vectors: Array) -> Array:
            return np.asarray(layout.unpack(vectors, name).sum(axis=(1, 2)) / nx)

        if name == "spin":
            return self._averages(name, total)[0]
        # The noise of the two terms cancels only with the very estimators that make up the first.
        squares, partnered, plain = self._averages(
            "site_density",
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

    def _correlator_bins(
        self, name: str, momentum: ArrayLike | None, orbitals: Pair = None, sites: Pair = None
    ) -> tuple[str, Array, Array]:
        """With the name of the result whose history and caution it shares."""
        name = _checks.choice(name, "name", tuple(CHARGES))
        weights = self._weights(name, momentum, orbitals, sites)
        is_uniform = momentum is not None and np.allclose(weights * len(weights), 1, 0, 1e-12)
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
        orbitals: Pair = None,
        sites: Pair = None,
    ) -> Estimate:
        """Return ``Re sum exp(-i q . (r_x - r_y)) <O_x(t) O+_y(0)> / nx`` at each time.

        Parameters
        ----------
        name : {"greens", "spin", "charge", "pair", "current", "d_wave", "extended_s"}
            One of the `correlators` that the run has measured.
        momentum : array_like, optional
            One to three Cartesian components. Without it, only x = y counts.
        orbitals : int or (int, int), optional
            Sum over these places in the cell alone, and divide by the number of cells.
        sites : (int, int), optional
            One pair x, y, in the place of both of those.
        """
        key, mean, deviations = self._correlator_bins(name, momentum, orbitals, sites)
        estimate = self._estimate(key, mean, deviations, 0)
        return self._with_rounding(name, estimate, abs) if key == key_of(name) else estimate

    def _summed(self, values: Array) -> Array:
        """Over the last axis, which is time. A ground state has both sides of time 0."""
        total = values.sum(axis=-1)
        return np.asarray(
            self._step * (2 * total - values[..., 0] if self.parameters["particles"] else total)
        )

    def susceptibility(
        self,
        name: str,
        momentum: ArrayLike | None = None,
        *,
        orbitals: Pair = None,
        sites: Pair = None,
    ) -> Estimate:
        """Return the time step times the sum of `correlator` over time, with the same arguments.

        In a ground state the sum runs over the measured times and their negatives.
        """
        key, *bins = self._correlator_bins(name, momentum, orbitals, sites)
        if self.parameters["particles"] and name not in HERMITIAN:
            raise ValueError(
                f"a ground state has no susceptibility of {name}, whose negative times differ"
            )
        estimate = self._estimate(key, *map(self._summed, bins), 0)
        return (
            self._with_rounding(name, estimate, self._summed) if key == key_of(name) else estimate
        )

    def occupation(self, momentum: ArrayLike, *, orbitals: Pair = None) -> Estimate:
        """Return n(k), from 0 to 1: the mean over spins and orbitals of ``<c+_k c_k>``."""
        weights = self._weights("greens", np.atleast_1d(momentum), orbitals, None)

        def read(layout: Layout, vectors: Array) -> Array:
            holes = layout.stored(vectors, "greens") @ layout.scheme["greens"].weights_of_classes(
                weights
            )
            return np.asarray((weights.trace() * vectors[:, 0] - holes).real)

        return self._estimate("greens", *self._averages("greens", read)[0], 0)

    def _longest_waves(self) -> tuple[Array, Array] | None:
        """The least momenta along the currents and across them, if the lattice has both."""
        zone = self._zone
        momenta = neighbourhood(len(zone.periods), 4) @ (2 * np.pi * np.linalg.pinv(zone.periods).T)
        # Those of the reciprocal lattice are no waves.
        momenta = momenta[abs(np.sin(momenta @ zone.cell.T / 2)).max(axis=1, initial=0) > 1e-6]
        momenta = momenta[np.argsort(np.linalg.norm(momenta, axis=1).round(9), kind="stable")]
        cosines = abs(momenta @ first_axis(zone.periods)) / np.linalg.norm(momenta, axis=1)
        along, across = momenta[cosines > 1 - 1e-9], momenta[cosines < 1e-6]
        return (along[0], across[0]) if len(along) and len(across) else None

    def _superfluid_density(self) -> Bins:
        waves = self._longest_waves()
        assert waves is not None
        along, across = (self._weights("current", each, None, None) for each in waves)
        mean, deviations = self._in_time("current", (along - across) / 4)
        return self._summed(mean), self._summed(deviations)

    def _frequencies(self, name: str, omega: ArrayLike | None) -> Array:
        if omega is None:
            given = self.parameters
            reach = abs(self._lattice["levels"] + given["mu"]).max() + np.max(np.abs(given["u"]))
            reach = 1.25 * reach * (1 if name == "greens" else 2) + 2 / given["beta"]
            return np.linspace(-reach, reach, FREQUENCIES)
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
        orbitals: int | None = None,
        omega: ArrayLike | None = None,
    ) -> Spectrum:
        """Continue `correlator` to real frequencies, by maximum entropy with the full covariance.

        Widths, and peaks that lie close together or far from zero, are not resolved. `omega` is by
        default a grid beyond the band and the interaction.
        """
        if orbitals is not None:
            _checks.integer(orbitals, "orbitals", 0)  # between two, the weight has no fixed sign
        key, mean, deviations = self._correlator_bins(name, momentum, orbitals)
        if len(mean) < 3:
            raise ValueError(f"a spectrum needs at least 3 times, and this run has {len(mean)}")
        times, grid = self._step * np.arange(len(mean)), self._frequencies(name, omega)
        is_normalised = name == "greens" and not self.parameters["particles"]
        beta, caution = self._step * len(mean), self.cautions.get(key)
        return continued(times, mean, deviations, grid, beta, is_normalised, caution)
