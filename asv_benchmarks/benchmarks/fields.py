"""Models, and fields from their Markov chains: what a simulation really asks of the kernels."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastudt import FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices

# Whichever commit runs first draws the fields, and every other is timed on the same ones.
STORE = Path(__file__).resolve().parents[2] / ".asv" / "fields"
THERMALISING_PASSES, PASSES_BETWEEN_FIELDS = 20, 2


class Case(NamedTuple):
    """A Hubbard model. `lattice` is the name of a builder, followed by its sizes."""

    lattice: tuple[Any, ...]
    u: float
    beta: float
    nt: int
    field_count: int
    basis: str = "spin"
    mu: float = 0.0
    particles: int | None = None
    tol: float = 1e-10
    is_shuffled: bool = False

    def kappa(self) -> Any:
        kappa = getattr(lattices, self.lattice[0])(*self.lattice[1:]).kappa
        order = np.random.default_rng(0).permutation(len(kappa))
        return kappa[np.ix_(order, order)] if self.is_shuffled else kappa

    def matrix(self, tol: float | None = None, threads: int = 1) -> FermionMatrix:
        kappa = self.kappa()
        trial = self.particles and np.linalg.eigh(kappa)[1][:, -self.particles :]
        options = {"basis": self.basis, "mu": self.mu, "tol": tol or self.tol, "threads": threads}
        return FermionMatrix(kappa, self.beta, self.nt, trial=trial, **options)

    def fields(self) -> Any:
        """Of shape (field_count, nt, nx)."""
        path = STORE / f"{hashlib.sha256(repr(self).encode()).hexdigest()[:16]}.npy"
        if not path.exists():
            STORE.mkdir(parents=True, exist_ok=True)
            np.save(draft := path.with_suffix(".draft.npy"), _draw(self))
            draft.replace(path)
        return np.load(path)


def _draw(case: Case) -> Any:
    """Hirsch's field in the spin basis, and a Gaussian one in the charge basis."""
    matrix, rng = case.matrix(tol=1e-6), np.random.default_rng(0)
    shape, variance = (matrix.nt, matrix.nx), case.u * case.beta / case.nt
    if case.basis == "spin":
        phi = np.arccosh(np.exp(variance / 2)) * rng.choice([-1.0, 1.0], shape)
        sweepers = [Sweeper(matrix, phi), Sweeper(matrix, -phi)]
    else:
        sweepers = [Sweeper(matrix, rng.normal(0, variance**0.5, shape))]
    drawn = []
    for _ in range(THERMALISING_PASSES + PASSES_BETWEEN_FIELDS * case.field_count):
        thresholds = -rng.exponential(size=shape)
        if case.basis == "spin":
            metropolis(sweepers, [-each.phi for each in sweepers], thresholds)
        else:  # the weight is |det|**2
            metropolis(sweepers, [rng.normal(0, variance**0.5, shape)], thresholds / 2)
        drawn.append(sweepers[0].phi)
    return np.array(drawn[THERMALISING_PASSES::PASSES_BETWEEN_FIELDS])
