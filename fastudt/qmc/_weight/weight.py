"""The fermions' weight of a field, and their Green's functions in it.

With one logdet L for each species, that is, for each flavour that is no image of another,

    log weight = sum_species (powers Re L + i windings Im L) + sum_ti linear[i] psi[t, i]

The last term holds the constants that centre the operators, and 1 / det B for each flavour of
holes.
"""

import cmath
import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..._checks import Array
from ..._matrix import FermionMatrix, Greens
from .._hamiltonian import Hamiltonian, one_body
from .fields import Fields
from .images import Image, find_images
from .saddle import saddle_offsets
from .slices import Slices
from .trial import measured_times

LOOSE_TOL = 1e-4


class Propagators:
    """The Green's functions of one field at the measured times, for one source among those.

    `species` has those that were computed; index it by a flavour for that one's.
    """

    def __init__(
        self, species: list[Greens], images: list[Image], source: int, phase: complex
    ) -> None:
        self.species, self.source, self.phase = species, source, phase
        self._images, self._found = images, dict[int, Greens]()

    def __getitem__(self, flavour: int) -> Greens:
        if flavour not in self._found:
            self._found[flavour] = self._image(self._images[flavour])
        return self._found[flavour]

    def _image(self, image: Image) -> Greens:
        own = self.species[image.species]
        if (equal_time := image.of_equal_times(own.equal_time)) is own.equal_time:
            return own
        lines = (own.row, own.column) if image.holes else (own.column, own.row)
        column, row = map(image.of, lines)
        column[self.source] = row[self.source] = equal_time[self.source]
        return dataclasses.replace(own, equal_time=equal_time, column=column, row=row)


class Weight:
    """Of a Hamiltonian at one temperature and time step, or of a projection of its trial states.

    Attributes
    ----------
    fields : Fields
    slices : Slices
    times : slice
        Those that are measured.
    offsets, shift : ndarray, shape (columns,)
        The contour runs along phi + i offsets, and `shift` is the constant part of psi.
    images : list of Image
        For each flavour.
    sources, powers, windings, amplitudes
        For each species. Its source is the flavour whose determinant it is.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        beta: float,
        nt: int,
        trials: Sequence[Array] | None,
        tol: float,
        threads: int | None,
    ) -> None:
        self.hamiltonian, self.beta, self.nt, self.step = hamiltonian, beta, nt, beta / nt
        self.nx, self.trials, self.tol, self.threads = hamiltonian.nx, trials, tol, threads
        self.times = measured_times(nt, trials is not None)
        self.fields = Fields(hamiltonian._terms, self.step)
        self.slices = Slices(hamiltonian._terms, self.nx)
        self._built: dict[tuple[int, float], FermionMatrix] = {}
        self._set_offsets(np.zeros(len(self.fields.widths)))

    def _exponents(self) -> list[Array | None]:
        """In a generic field. A trial state's projector, less a half, turns as an exponent does."""
        phi = self.fields.widths * np.random.RandomState(0).uniform(1, 2, len(self.shift))
        hoppings = self.step * one_body(self.hamiltonian)[:, None]
        stacks = np.hstack([self.slices.exponents(self.psi(phi)), hoppings])
        if self.trials is None:
            return list(stacks)
        halves = [[each @ each.conj().T - np.eye(self.nx) / 2] for each in self.trials]
        return [
            np.concatenate(parts) if trial.shape[1] else None
            for trial, *parts in zip(self.trials, stacks, halves, strict=True)
        ]

    def _set_offsets(self, offsets: Array) -> None:
        self.offsets, self.shift = offsets, self.fields.biases - self.fields.mix(offsets).imag
        self.has_offset = bool(offsets.any())
        self.sources, self.images = find_images(self._exponents(), self.nx)
        self.amplitudes = self.slices.amplitudes[self.sources]
        species, conjugates, holes = np.array([each[:3] for each in self.images]).T
        is_of = species == np.arange(len(self.sources))[:, None]
        self.powers, self.windings = is_of.sum(axis=1), is_of @ (1 - 2 * conjugates)
        self.linear = np.concatenate(
            [
                np.full(len(sites), (holes - 0.5) @ np.einsum("faa->f", matrices).real)
                for sites, matrices, _ in (term.family for term in self.hamiltonian._terms)
            ]
        )

    @property
    def _offset_slopes(self) -> Array:
        """An offset gives the Gaussian a phase, which is linear in phi."""
        return -1j * self.fields.scaled(self.fields.scaled(self.offsets))

    @property
    def local_slopes(self) -> Array:
        """For the local columns: of the weight's logarithm, but for the determinants, by phi."""
        slopes: Array = self.linear * self.fields.factors
        return slopes + self._offset_slopes if self.has_offset else slopes

    def with_offsets(self, offsets: Array) -> Self:
        shifted = copy.copy(self)
        shifted._set_offsets(offsets)
        return shifted

    def heated(self, width: float) -> "Weight":
        """At `width`**2 times its beta, on as many slices. That scales its fields by `width`."""
        options = (self.trials, self.tol, self.threads)
        hot = Weight(self.hamiltonian, width**2 * self.beta, self.nt, *options)
        return hot.with_offsets(width * hot.fields.widths * self.fields.scaled(self.offsets))

    @functools.cached_property
    def best_offsets(self) -> Array:
        counts = [each.shape[1] for each in self.trials] if self.trials else None
        return saddle_offsets(self.hamiltonian, self.fields, self.beta, self.nt, counts)

    def _matrix(self, flavour: int, tol: float) -> FermionMatrix:
        if (flavour, tol) not in self._built:
            layers = self.slices.layers(flavour, self.step * one_body(self.hamiltonian)[flavour])
            options: dict[str, Any] = {"tol": tol, "threads": self.threads}
            options["trial"] = self.trials and self.trials[flavour]
            self._built[flavour, tol] = FermionMatrix.from_layers(
                layers, self.nx, self.nt, **options
            )
        return self._built[flavour, tol]

    def matrices(self, is_loose: bool = False) -> tuple[FermionMatrix, ...]:
        """One for each species. Loose ones serve the forces inside a trajectory."""
        tol = max(self.tol, LOOSE_TOL * is_loose)
        return tuple(self._matrix(flavour, tol) for flavour in self.sources)

    def psi(self, phi: Array) -> Array:
        return np.asarray(self.fields.mix(phi) + self.shift)

    def on_contour(self, phi: Array) -> Array:
        """As a user sees the field."""
        return np.asarray(phi + self.fields.rests + (1j * self.offsets if self.has_offset else 0))

    def kernel_fields(self, psi: Array) -> Array:
        """One for each species."""
        return self.slices.kernel_fields(psi, self.amplitudes)

    def combined(self, phi: Array, psi: Array, logdets: Sequence[complex]) -> complex:
        """The logarithm of the weight, from those of the species' determinants."""
        logs = np.asarray(logdets)
        total = complex(self.powers @ logs.real, self.windings @ logs.imag)
        total += complex(psi.sum(axis=0) @ self.linear)
        if self.has_offset:
            total += phi.sum(axis=0) @ self._offset_slopes
        return total

    def log_weight(self, phi: Array) -> complex:
        pairs = zip(self.matrices(), self.kernel_fields(psi := self.psi(phi)), strict=True)
        return self.combined(phi, psi, [matrix.logdet(field) for matrix, field in pairs])

    def modulus_or_nothing(self, phi: Array) -> float:
        """The real part of `log_weight`, for a proposal that may be too wild to compute."""
        try:
            return self.log_weight(phi).real
        except ValueError:  # a slice overflows, so the weight is nil
            return -math.inf

    def greens(self, phi: Array, source: int = 0) -> Propagators:
        """Times count from the first one that is measured."""
        species, psi = [], self.psi(phi)
        for matrix, field in zip(self.matrices(), self.kernel_fields(psi), strict=True):
            whole = matrix.greens(field, self.times.start + source)
            kept = {k: getattr(whole, k)[self.times] for k in ("equal_time", "column", "row")}
            species.append(dataclasses.replace(whole, **kept))
        angle = self.combined(phi, psi, [each.logdet for each in species]).imag
        return Propagators(species, self.images, source, cmath.exp(1j * angle))

    def own_moves(
        self, phi: Array, log_weight: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, float, int, int]:
        """A preset may make some of so many global moves itself.

        Return the field, the real logarithm of its weight, and how many were accepted and made.
        """
        return phi, log_weight, 0, 0
