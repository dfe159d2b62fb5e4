"""Operators in the whole Fock space of several flavours, written out as sparse matrices."""

import functools

import numpy as np
import scipy.linalg
from scipy import sparse


class Space:
    """With at most one oscillator, which has so many levels."""

    def __init__(self, flavours, nx, levels=1):
        self.nx, modes = nx, flavours * nx
        states = np.arange(2**modes)

        def lowered(mode):
            full = states[states >> mode & 1 == 1]
            before = np.array([(each % (1 << mode)).bit_count() for each in full.tolist()])
            fermions = sparse.coo_array(
                ((-1.0) ** before, (full - (1 << mode), full)), (2**modes,) * 2
            )
            return sparse.kron(fermions, sparse.eye_array(levels), "csr")

        self.c = [[lowered(f * nx + x) for x in range(nx)] for f in range(flavours)]
        self.n = [[c.T @ c for c in flavour] for flavour in self.c]
        self.one = sparse.eye_array(2**modes * levels, format="csr")
        ladder = np.diag(np.sqrt(np.arange(1.0, levels)), 1)
        self.b = sparse.kron(sparse.eye_array(2**modes), ladder, "csr")
        self.counts = np.array([sum(flavour).diagonal() for flavour in self.n]).T

    def bilinear(self, sites, matrices, constant=0):
        blocks = np.broadcast_to(matrices, (len(self.c), len(sites), len(sites)))
        entries = zip(*np.nonzero(blocks), strict=True)
        terms = (
            blocks[f, a, b] * self.c[f][sites[a]].T @ self.c[f][sites[b]] for f, a, b in entries
        )
        return sum(terms, constant * self.one)

    def kinetic(self, kappa):
        return -self.bilinear(range(self.nx), kappa)

    def density(self, x):
        return sum(flavour[x] for flavour in self.n)

    def spin(self, x):
        """Its three components, of the first two flavours."""
        raised = self.c[0][x].T @ self.c[1][x]
        return (raised + raised.T) / 2, (raised - raised.T) / 2j, (self.n[0][x] - self.n[1][x]) / 2

    def repulsion(self, x):
        return (self.n[0][x] - self.one / 2) @ (self.n[1][x] - self.one / 2)

    def sector(self, operator, counts):
        states = np.flatnonzero((self.counts == counts).all(axis=1))
        return operator[states][:, states].toarray()


class Thermal:
    """Of a Hamiltonian that keeps the number of particles, with no time step."""

    def __init__(self, space, hamiltonian, beta, mu=0.0):
        totals = space.counts.sum(axis=1)
        groups = [np.flatnonzero(totals == total) for total in np.unique(totals)]
        solved = [scipy.linalg.eigh(hamiltonian[each][:, each].toarray()) for each in groups]
        order = np.concatenate(groups)
        self._states = sparse.csr_array(sparse.block_diag([v for _, v in solved]))[
            np.argsort(order)
        ]
        levels = np.concatenate([e for e, _ in solved]) - mu * totals[order]
        self._levels, self._beta = levels - levels.min(), beta
        self._total = np.exp(-beta * self._levels).sum()

    def mean(self, operator):
        diagonal = (self._states.conj() * (operator @ self._states)).sum(axis=0)
        return diagonal @ np.exp(-self._beta * self._levels) / self._total

    def correlator(self, left, right, times):
        """<left(time) right+(0)>."""
        a, b = (self._states.conj().T @ each @ self._states for each in (left, right))
        decay = functools.partial(np.multiply, -self._levels)
        products = a * b.conj()
        return (
            np.array([np.exp(decay(self._beta - t)) @ products @ np.exp(decay(t)) for t in times])
            / self._total
        )


class Stepped:
    """With (exp(-step free) exp(-step interaction))**nt. Both keep each flavour's number."""

    def __init__(self, space, free, interaction, beta, nt):
        labels = np.unique(space.counts, axis=0, return_inverse=True)[1].ravel()
        self._groups = [np.flatnonzero(labels == each) for each in range(labels.max() + 1)]
        self._states = []
        for each in self._groups:
            hop, rest = (
                scipy.linalg.expm(-beta / nt * h[each][:, each].toarray())
                for h in (free, interaction)
            )
            self._states.append(np.linalg.matrix_power(hop @ rest, nt))

    def mean(self, operator):
        pairs = zip(self._groups, self._states, strict=True)
        total = sum((operator[each][:, each] * state.T).sum() for each, state in pairs)
        return (total / sum(map(np.trace, self._states))).real


def order(operators):
    """With alternating signs."""
    total = sum((-1) ** x * each for x, each in enumerate(operators))
    return total @ total / len(operators)


def spins(space, sites, axis=2):
    return order([space.spin(x)[axis] for x in sites])


def assert_near(got, want, largest_error, step_error=0.0):
    """Within its error, which is small, and what the time step may add."""
    assert np.max(abs(got.mean - want) - 4.5 * got.error) <= step_error + 1e-7, (got, want)
    assert np.max(got.error) <= largest_error, got
