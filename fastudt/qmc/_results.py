"""What a simulation gives."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._analysis import derived
from ._analysis.continuation import Spectrum, continued, frequencies_within
from ._analysis.dataset import Table, as_dataset
from ._analysis.weights import Orbitals, Pair, Sites
from ._description import differing_parts
from ._hamiltonian import stored_terms
from ._operators import Family, term_of
from ._series.averages import Averages, Bins
from ._series.layout import Layout
from ._series.series import IN_TIME, PAIRS
from ._series.statistics import Estimate

NO_NEGATIVE_TIMES = "a ground state has no susceptibility of {}, whose negative times differ"


class Results(Averages):
    """The estimates of `simulate` or `load`, by name.

    ``phase``, ``energy`` and ``density`` are numbers, and each observable has its own name. That of
    a `Correlator` gives its local part at each time. A ground state has the measured times only.

    Attributes
    ----------
    cautions : dict
        For each result that should not be trusted, why not and what to do.
    parameters : dict
        Of the model and the run.
    length : int
        The measured updates of all chains.
    """

    __module__ = "fastudt.qmc"

    def __getitem__(self, name: str) -> Estimate:
        return self.correlator(name) if self._is_in_time(name) else super().__getitem__(name)

    def _bins(self, name: str) -> Bins:
        if self._kinds.get(name) == IN_TIME:
            return self._correlator_bins(name, self._weights(name, None))[1:]
        return super()._bins(name)

    def derive(self, function: Callable[[Any], Any]) -> Estimate:
        """Return any function of the results, with a jackknife error that has their covariance.

        It warns if one of the results that it has read has a caution.

        Parameters
        ----------
        function : callable
            It returns a number or an array. Its argument is like these results, but gives plain
            means in the place of estimates: ``lambda r: r["energy"] / r["density"]``.
        """
        return derived.derive(self, function)

    def _family(self, name: str, kind: str) -> Family:
        if self._require(name) and self._kinds.get(name) != kind:
            wanted = "a Correlator" if kind == IN_TIME else "a Product with no weights"
            raise ValueError(f"{name} is not {wanted}")
        return Family._make(self._lattice[f"observables.{name}.{part}"] for part in Family._fields)

    def _places(self, name: str) -> dict[str, Array]:
        """The lattice's arrays, where each operator stands at the first of its sites."""
        firsts = self._family(name, IN_TIME if self._is_in_time(name) else PAIRS).sites[:, 0]
        return self._lattice | {k: self._lattice[k][firsts] for k in ("positions", "orbital_of")}

    def momenta(self) -> Array:
        """Return those that correlations have in the first Brillouin zone, of shape (cells, 3)."""
        return Sites(self._lattice).zone.momenta(0)

    def structure_factor(
        self,
        name: str,
        momentum: ArrayLike,
        positions: ArrayLike | None = None,
        *,
        orbitals: Orbitals = None,
        weights: ArrayLike | None = None,
    ) -> Estimate:
        """Return ``Re sum exp(-i q . (r_x - r_y)) array[x, y] / n``.

        Parameters
        ----------
        name : str
            Of an array of shape (n, n), such as a `Product`.
        momentum : array_like, shape (d,) or (..., d)
            With d up to 3.
        positions : array_like, shape (n, d), optional
            By default the lattice's, if the model was made from one.
        orbitals, weights : optional
            As for `correlator`.
        """
        if self._require(name) and self._kinds.get(name) == IN_TIME:
            raise ValueError(f"{name} is a Correlator: take time 0 of correlator(name, momentum)")
        given = self._places(name)["positions"] if positions is None else positions
        places = _checks.numeric_array(given, "positions")
        (mean, deviations), q = self._bins(name), _checks.numeric_array(momentum, "momentum")
        q, places = np.atleast_1d(q), places.reshape(len(places), -1)
        if positions is None and len(places) > 1 and not places.any():
            raise ValueError("this run has no positions: give them, or make its model of a Lattice")
        is_square = mean.shape == (len(places),) * 2 and not self._is_in_time(name)
        if not is_square or q.shape[-1] > places.shape[1]:
            raise ValueError(f"{name}, momentum {q.shape} and positions {places.shape} do not fit")
        for label, array in (("momentum", q), ("positions", places)):
            _checks.require_finite(array, label)
            if array.imag.any():
                raise TypeError(f"{label} must be real")
        mixture = np.array(1 / len(places))
        if orbitals is not None or weights is not None:
            mixture = Sites(self._places(name)).mixture(orbitals, weights)
        waves = np.exp(-1j * q.reshape(-1, q.shape[-1]) @ places[:, : q.shape[-1]].T)
        sums = [((waves @ (mixture * a)) * waves.conj()).sum(-1).real for a in (mean, *deviations)]
        values = np.reshape(sums, (-1, *q.shape[:-1]))
        return self._estimate(name, values[0], values[1:], 4 * float(abs(mixture).max()))

    def _weights(self, name: str, *choice: Any) -> Array:
        """Of the pairs of operators; see Sites.of_pairs."""
        self._family(name, IN_TIME)
        return Sites(self._places(name)).of_pairs(0, *choice)

    def _at_all_delays(self, name: str, weights: Array) -> Bins:
        def summed(layout: Layout, vectors: Array) -> Array:
            of_classes = layout.scheme[name].weights_of_classes(weights)
            return np.asarray((layout.stored(vectors, name) @ of_classes).real)

        return self._averages(name, summed)[0]

    def _correlator_bins(self, name: str, weights: Array) -> tuple[str, Array, Array]:
        """With the name of the result whose history and caution it shares."""
        mean, deviations = self._at_all_delays(name, weights)
        return name, mean[: self._time_count], deviations[:, : self._time_count]

    def _integral(self, name: str, weights: Array) -> tuple[str, Array, Array]:
        """By the trapezoidal rule. A ground state has both sides of time 0."""
        if not (self._is_thermal or self._family(name, IN_TIME).is_hermitian):
            raise ValueError(NO_NEGATIVE_TIMES.format(name))
        mean, deviations = self._at_all_delays(name, weights if self._is_thermal else weights.real)
        halves = np.full(len(mean) - 1, self._step / 2 if self._is_thermal else self._step)
        rule = np.append(halves, 0) + np.append(0, halves)
        return name, mean @ rule, deviations @ rule

    def _with_rounding(self, name: str, key: str, found: Estimate, is_summed: bool) -> Estimate:
        """A momentum that has decayed far below the others is lost in their rounding."""
        local = self._weights(name, None)
        size = (self._integral if is_summed else self._correlator_bins)(name, local)[1]
        default = 1e-6 if self.parameters["method"] == "sweeps" else 1e-10
        rounding = (self.parameters["tol"] or default) / 10 * abs(size)
        return Estimate(mean=found.mean, error=np.hypot(found.error, rounding), tau=found.tau)

    def correlator(
        self,
        name: str,
        momentum: ArrayLike | None = None,
        *,
        orbitals: Orbitals = None,
        weights: ArrayLike | None = None,
        sites: Pair = None,
    ) -> Estimate:
        """Return ``Re sum exp(-i q . (r_x - r_y)) <O_x(t) O+_y(0)> / n`` at each time.

        Parameters
        ----------
        name : str
            Of a `Correlator`, or one of the `correlators` that a preset has measured.
        momentum : array_like, optional
            One to three Cartesian components. Without it, only x = y counts.
        orbitals : "sum", "trace", int or (int, int), optional
            By default the sum runs over all pairs. "trace" keeps those of like orbitals, which
            gives the mean over the bands. Indices keep these places in the cell alone, and divide
            by the number of cells.
        weights : array_like, shape (orbitals,) or (n,), optional
            Multiply each O_x by the weight of its orbital, and divide by ``sum |w_x|**2``.
        sites : (int, int), optional
            One pair x, y, in the place of all of those.
        """
        of_pairs = self._weights(name, momentum, orbitals, weights, sites)
        key, mean, deviations = self._correlator_bins(name, of_pairs)
        return self._with_rounding(name, key, self._estimate(key, mean, deviations, 0), False)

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
        key, mean, deviations = self._integral(name, of_pairs)
        return self._with_rounding(name, key, self._estimate(key, mean, deviations, 0), True)

    def _highest_frequency(self, name: str) -> float:
        """A particle and a hole, each at the edge of the band and in the field of every term."""
        kappas, reach = self._lattice["kappa"], abs(self.mu)
        reach += abs(np.linalg.eigvalsh(kappas)).max()
        for given in stored_terms(self._lattice):
            (sites, matrices, _), strength, omega, g = term_of(
                given, len(kappas), len(kappas[0]), ""
            )
            # Fast phonons act as a strength of g**2 / omega**2, and have side bands.
            coupling = (
                (g / omega) ** 2
                if strength is None
                else abs(strength.reshape(len(sites), -1)).sum(axis=1).max()
            )
            size = abs(matrices).sum(axis=2).max() ** 2 * np.bincount(sites.ravel()).max()
            reach += 2 * (size * coupling + omega)
        return float(2 * reach)

    def _is_normalised(self, name: str) -> bool:
        """Whether its spectrum has the weight one."""
        return False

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
        grid = frequencies_within(self._highest_frequency(name), self.parameters["beta"], omega)
        times, beta = self._step * np.arange(len(mean)), self._step * len(mean)
        caution = self.cautions.get(key)
        return continued(times, mean, deviations, grid, beta, self._is_normalised(name), caution)

    def _axes(self, name: str, count: int) -> tuple[str, ...]:
        return ("time",) if self._is_in_time(name) else tuple(f"{name}_{i}" for i in range(count))

    def _tables(self) -> dict[str, Table]:
        found = {name: self[name] for name in self if not self._histories[name].is_void}
        return {
            name: Table(
                self._axes(name, np.ndim(e.mean)),
                np.asarray(e.mean),
                e.error,
                self.cautions.get(name),
            )
            for name, e in found.items()
        }

    def _coordinates(self, tables: dict[str, Table]) -> dict[str, Array]:
        """Of the axes that these tables have."""
        has_time = any("time" in table.axes for table in tables.values())
        return {"time": self._step * np.arange(self._time_count)} if has_time else {}

    def to_xarray(self) -> Any:
        """Return every result and its error as an `xarray.Dataset`."""
        tables = self._tables()
        return as_dataset(tables, self._coordinates(tables), self.parameters)

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write each observable as text, with a row of indices, mean and error for each entry."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name in [name for name in self._kinds if not self._histories[name].is_void]:
            mean, error = (np.atleast_1d(each) for each in (self[name].mean, self[name].error))
            parts = {"mean": mean.real} | (
                {"imaginary part": mean.imag} if np.iscomplexobj(mean) else {}
            )
            columns = [*np.indices(mean.shape), *parts.values(), error]
            header = [name, *[f"caution: {self.cautions.get(name)}"] * (name in self.cautions)]
            header.append(", ".join([*["index"] * mean.ndim, *parts, "error"]))
            table = np.column_stack([each.ravel() for each in columns])
            np.savetxt(Path(folder, f"{name}.txt"), table, "%.12g", header="\n".join(header))

    def _physics(self) -> dict[str, Any]:
        """All that sets the model apart, but for its time step and its dotted arrays."""
        numbers = {name: self.parameters[name] for name in ("beta", "mu", "constant", "particles")}
        return numbers | {"kappa": self._lattice["kappa"]}


def difference(first: Results, second: Results, probes: bool = True) -> str | None:
    """The name of something that the models of two runs do not share."""
    if type(first) is not type(second):
        return "kind of model"
    one, other = first._physics(), second._physics()
    found = [name for name in one if not np.array_equal(one[name], other.get(name, np.nan))]
    arrays = (
        {k: a for k, a in each._lattice.items() if probes or not k.endswith(".probe")}
        for each in (first, second)
    )
    return next(iter(found + differing_parts(*arrays)), None)
