"""Exact diagonalisation in Fock space, with the simulation's time step."""

import functools

import numpy as np
from scipy.linalg import block_diag, expm


class Fock:
    def __init__(self, kappa, u, beta, nt, mu=0.0, v=None):
        self.nx, self.nt, self.step = len(kappa), nt, beta / nt
        lower, parity, count = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1]), 2 * self.nx
        self.c = np.array(
            [
                functools.reduce(np.kron, [parity] * a + [lower] + [np.eye(2)] * (count - a - 1))
                for a in range(count)
            ]
        )
        self.created = self.c.transpose(0, 2, 1)
        self.up, self.down = np.einsum("aij,aij->aj", self.c, self.c).reshape(2, self.nx, -1)
        self.number = (self.up + self.down).sum(axis=0)
        self.potential = np.broadcast_to(u, self.nx) @ ((self.up - 0.5) * (self.down - 0.5))
        if v is not None:
            excess = self.up + self.down - 1
            self.potential += (v @ excess * excess).sum(axis=0) / 2
        self.kinetic = self.operator(np.kron(np.eye(2), -kappa))
        self.hop = expm(-self.step * (self.kinetic - mu * np.diag(self.number)))

    def operator(self, hopping, annihilation=0, creation=0, constant=0):
        total = constant * np.eye(len(self.number))
        for term, left, right in (
            (hopping, self.created, self.c),
            (annihilation, self.c, self.c),
            (creation, self.created, self.created),
        ):
            if np.any(term):
                mixed = np.tensordot(np.reshape(term, (2 * self.nx, -1)), right, 1)
                total = total + (left @ mixed).sum(axis=0)
        return total

    def interacting(self):
        return self._with([self.hop * np.exp(-self.step * self.potential)] * self.nt)

    def projected(self, up, down):
        """Each spin starts and ends in its orbitals."""
        state = np.eye(len(self.number))[self.number.argmin()]
        for orbital in block_diag(up, down).T:
            state = np.tensordot(orbital, self.created, 1) @ state
        self.interacting()
        ends = np.outer(state, state.conj())
        self.prefixes = [prefix @ ends for prefix in self.prefixes]
        self.weight = (self.suffixes[0] @ ends).trace()
        return self

    def in_field(self, phi, basis):
        coupling = self.up - self.down if basis == "spin" else 1j * (self.up + self.down - 1)
        return self._with([self.hop * np.exp(row @ coupling) for row in phi])

    def _with(self, slices):
        self.prefixes, self.suffixes = [np.eye(len(self.number))], [slices[-1]]
        for t in range(self.nt - 1):
            self.prefixes.append(slices[t] @ self.prefixes[-1])
            self.suffixes.insert(0, self.suffixes[0] @ slices[-2 - t])
        self.weight = self.suffixes[0].trace()
        return self

    def correlator(self, operator, at_zero=None):
        at_zero = operator.conj().T if at_zero is None else at_zero
        pairs = zip(self.prefixes, self.suffixes, strict=True)
        return np.array([((s @ operator).T * (p @ at_zero)).sum() for p, s in pairs]) / self.weight

    def state(self, times=slice(None)):
        pairs = zip(self.prefixes[times], self.suffixes[times], strict=True)
        return np.mean([p @ s for p, s in pairs], axis=0) / self.weight

    def observables(self, times=slice(None)):
        state = self.state(times)
        return {
            "energy": (state.T * self.kinetic).sum() + state.diagonal() @ self.potential,
            "density": state.diagonal() @ self.number / self.nx,
            "double_occupancy": state.diagonal() @ (self.up * self.down).mean(axis=0),
        }

    def correlations(self):
        """Between all sites: at equal times, and summed over time."""
        state, pairs = self.suffixes[0] / self.weight, self.c[self.nx :] @ self.c[: self.nx]
        pair = np.einsum("xab,yab->xy", pairs, pairs @ state).real
        result = {"pair": (pair + pair.T) / 2}
        for name, values in ("spin", (self.up - self.down) / 2), ("charge", self.up + self.down):
            result[name] = (values * state.diagonal().real) @ values.T
            links = sum(p * s.T for p, s in zip(self.prefixes, self.suffixes, strict=True))
            summed, means = (
                (values @ links @ values.T / self.weight).real,
                values @ state.diagonal(),
            )
            summed = (summed + summed.T) / 2 - self.nt * np.outer(means, means).real
            result[f"{name}_susceptibility"] = self.step * summed
        return result

    def one_body(self, modes):
        in_modes = np.tensordot(np.kron(np.eye(2), modes.conj().T), self.c, 1)
        return np.mean(np.reshape([self.correlator(c) for c in in_modes], (2, self.nx, -1)), 0).T


def holstein_dimer(u, omega, g, beta, nt, mu):
    """The sum of the two displacements sees only the total charge, so each has its own matrix."""
    fock, step = Fock(np.eye(2)[::-1], u, beta, nt, mu), beta / nt
    reach = 1.5 * g / omega**2 + 4.5 / np.sqrt(omega * np.tanh(beta * omega / 2))
    q = np.arange(-reach, reach, 0.7 * step**0.5)
    free = np.exp(-np.square(q - q[:, None]) / (2 * step))
    free, spring, densities = (
        free / free.sum(axis=0).max(),
        omega**2 * q**2 / 2,
        fock.up + fock.down,
    )
    totals = dict.fromkeys(("weight", "density", "double_occupancy", "displacement"), 0)
    totals |= dict.fromkeys(("displacement_squared", "phonon_energy", "energy"), 0)
    for number in range(5):
        chosen, pull = np.flatnonzero(fock.number == number), g * (number - 2) / 2**0.5
        centre = np.linalg.matrix_power(free * np.exp(-step * (spring + pull * q)), nt).diagonal()
        coupled = np.outer(g * (densities[0] - densities[1])[chosen] / 2**0.5, q)
        potential = (fock.potential[chosen, None] + spring + coupled).ravel()
        hop, kinetic = (each[np.ix_(chosen, chosen)] for each in (fock.hop, fock.kinetic))
        state = np.linalg.matrix_power(np.kron(hop, free) * np.exp(-step * potential), nt)
        weight, state = centre.sum() * state.trace(), state / state.trace()
        shares, mean = state.diagonal().reshape(-1, len(q)), np.average(q, weights=centre)
        squares = np.average(q**2, weights=centre) + shares.sum(axis=0) @ q**2
        bond = (shares * coupled).sum() + pull * mean
        own = omega**2 * squares + bond / 2
        electrons = (state.T * np.kron(kinetic, np.eye(len(q)))).sum()
        electrons += shares.sum(axis=1) @ fock.potential[chosen]
        double = shares.sum(axis=1) @ (fock.up * fock.down).mean(axis=0)[chosen]
        values = (1, number / 2, double, mean / 2**0.5, squares / 2, own, own + bond + electrons)
        totals = {k: totals[k] + weight * value for k, value in zip(totals, values, strict=True)}
    return {name: total / totals["weight"] for name, total in totals.items() if name != "weight"}
