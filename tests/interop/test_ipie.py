"""ThermalWalkers beside ipie's own, in the real package."""

import numpy as np
import pytest

pytest.importorskip("ipie")

from ipie.addons.thermal.estimators.energy import local_energy
from ipie.addons.thermal.propagation.phaseless_generic import PhaselessGeneric
from ipie.addons.thermal.trial.one_body import OneBody
from ipie.addons.thermal.walkers.pop_controller import ThermalPopController
from ipie.addons.thermal.walkers.uhf_walkers import UHFThermalWalkers
from ipie.hamiltonians.generic import Generic
from ipie.utils.mpi import MPIHandler

from fastudt.hubbard import lattices
from fastudt.interop.ipie import ThermalWalkers

NX, COUNT, STEP = 6, 4, 0.05


@pytest.fixture(scope="module")
def problem():
    hopping = -lattices.chain(NX).kappa
    spins = np.array([hopping, hopping + np.diag(np.arange(NX) / 10)])
    hamiltonian = Generic(spins, 2 * np.eye(NX * NX)[:, :: NX + 1].copy(), 0)
    return hamiltonian, OneBody(hamiltonian, (3, 3), 2, STEP)


def history(kind, problem, method):
    """Two sweeps. Return what ipie reads of its walkers, and how often it has cloned one."""
    (hamiltonian, trial), handler, seen, clones = problem, MPIHandler(), [], 0
    np.random.seed(5)  # noqa: NPY002
    walkers = kind(trial, NX, COUNT, stack_size=5, mpi_handler=handler)
    propagator = PhaselessGeneric(STEP, 2.0)
    propagator.build(hamiltonian, trial, walkers, handler)
    control = ThermalPopController(COUNT, 1, handler, method, 0.9, 1.1, reconfiguration_freq=1)
    for _ in range(2):
        for t in range(trial.nslice):
            propagator.propagate_walkers(walkers, hamiltonian, trial)
            if t % 7 == 3:
                walkers.weight[t % COUNT] *= 4
                control.pop_control(walkers, handler.comm)
                clones += COUNT - len({each.stack.tobytes() for each in walkers.stack})
                seen += [walkers.calc_greens_function(1, ix, False) for ix in (None, 0, 17, 39)]
            seen += [walkers.Ga.copy(), walkers.Gb.copy(), walkers.weight.copy()]
        seen.append(local_energy(hamiltonian, walkers))
        walkers.reset(trial)
    return np.concatenate(seen, axis=None), clones


@pytest.mark.parametrize("method", ["pair_branch", "comb", "stochastic_reconfiguration"])
def test_the_same_run_through_population_control(problem, method):
    (got, clones), (want, _) = (
        history(kind, problem, method) for kind in (ThermalWalkers, UHFThermalWalkers)
    )
    assert clones >= 4 and abs(got - want).max() < 1e-8


def test_the_low_rank_mode_is_refused(problem):
    with pytest.raises(ValueError, match="lowrank"):
        ThermalWalkers(problem[1], NX, 1, lowrank=True)
