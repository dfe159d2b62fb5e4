"""The call that runs a Hamiltonian."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from .. import _checks
from ._files.run import Run
from ._goal import Goal
from ._hamiltonian import Hamiltonian
from ._observables import Observable
from ._results import Results
from ._setup import HamiltonianSetup, settings_for
from ._simulation import Simulation


def simulate(
    hamiltonian: Hamiltonian,
    beta: float,
    nt: int,
    length: int,
    observables: Mapping[str, Observable] | None = None,
    seed: int = 0,
    particles: int | Sequence[int] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    method: str | None = None,
    thermalisation: int | None = None,
    resume: bool = False,
    fields_every: int | None = None,
    correlators_every: int | None = None,
    tol: float | None = None,
    threads: int | None = None,
    tempering: str = "auto",
    error: Mapping[str, float] | None = None,
    max_time: float | None = None,
) -> Results:
    """Run one chain, and return its results with errors and cautions.

    Parameters
    ----------
    hamiltonian : Hamiltonian
    beta, nt
        The inverse temperature, and the number of time slices.
    length : int
        How many updates to measure: passes, or trajectories.
    observables : dict, optional
        A `Mean`, `Product`, `Correlator` or `Custom` for each name, besides the Hamiltonian's own.
    seed : int
    particles : int, or one for each flavour, optional
        The run is then a projection of their free ground state through `beta`, and is measured in
        the middle quarter of time.
    output : path-like, optional
        A run file to write. It is never overwritten.
    method : {"sweeps", "hmc"}, optional
        By default sweeps, unless there are phonons or a matrix of strengths.
    thermalisation : int, optional
        Updates before the measured ones, which also tune the chain: 400 passes or 200 trajectories.
    resume : bool
        Continue `output` if it exists.
    fields_every : int, optional
        Updates between the fields that `output` keeps, or 0 for none: 1 for HMC and 0 for sweeps.
    correlators_every : int, optional
        Updates between the measurements of each `Correlator`. By default they take about as long as
        the updates do.
    tol : float, optional
        By default 1e-10, and 1e-6 for sweeps on more than eight sites.
    threads : int, optional
        As for `FermionMatrix`.
    tempering : {"auto", "always", "never"}
        Parallel tempering. By default it starts where chains from unlike fields do not meet.
    error : dict, optional
        For some results, the largest error that will do. The run then goes on after `length`,
        until they have it and no caution.
    max_time : float, optional
        Seconds after which to stop, and to return what has been measured.

    Examples
    --------
    >>> from fastudt.qmc import Mean, Operators, Square
    >>> number = Operators([0, 1], 1)
    >>> pair = Hamiltonian([[0, 1], [1, 0]], [Square(number, 1)], flavours=3, mu=3)
    >>> simulate(pair, 2, 16, 100, {"filling": Mean(number)})["filling"].mean.round(6)
    array([1.5, 1.5])
    """
    goal = Goal(error, max_time)
    given = {"thermalisation": thermalisation, "correlators_every": correlators_every}
    settings = settings_for(hamiltonian, method, seed, 0, tempering=tempering, **given)
    setup = HamiltonianSetup(hamiltonian, beta, nt, settings, observables, particles, tol, threads)
    length = _checks.integer(length, "length")
    if output is None:
        return goal.reach(Simulation(setup), length)
    return Run(Path(output), setup, length, resume, fields_every, goal=goal).results()
