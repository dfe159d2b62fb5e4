"""Hybrid Monte Carlo for a Model, step by step."""

from typing import Any

from numpy.typing import ArrayLike

from .._checks import Array
from ..qmc._moves.trajectory import HybridChain, Update, move
from ._models.model import Model, coupling_of, real_field


def trajectory(
    model: Model,
    phi: ArrayLike,
    momentum: ArrayLike,
    steps: int = 50,
    length: float = 1.0,
    integrator: str = "leapfrog",
    *,
    exact_gaussian: bool | None = None,
) -> tuple[Array, Array, float]:
    """Integrate the equations of motion of ``H = sum(momentum**2) / 2 + model.action(phi).real``.

    The masses are such that all modes of the Gaussian action oscillate alike: if u differs between
    sites, each has ``max |u| / |u[x]|``.

    Parameters
    ----------
    model : Model
    phi, momentum : array_like, of the shape of ``model.random_field``
        Real. They are not changed.
    steps : int
    length : float
    integrator : {"leapfrog", "omelyan"}
        One or two evaluations of the forces a step.
    exact_gaussian : bool, optional
        Follow the Gaussian action exactly between the fermions' kicks: exact Fourier acceleration.
        By default only with `v` or phonons.

    Returns
    -------
    phi, momentum : ndarray
    delta_h : float
        Infinite if the trajectory blew up; the fields are then those it started from.

    Examples
    --------
    >>> import numpy as np
    >>> model = Model([[0, 1], [1, 0]], u=2, beta=1, nt=8)
    >>> abs(trajectory(model, np.zeros((8, 2)), np.full((8, 2), 0.1))[2]) < 1e-3
    True
    """
    start, start_momentum = real_field(model, phi, "phi"), real_field(model, momentum, "momentum")
    coupling = coupling_of(model)
    is_exact = bool(coupling.has_charge_fields if exact_gaussian is None else exact_gaussian)
    return move(coupling, start, start_momentum, steps, length, integrator, is_exact, False)


class Chain(HybridChain):
    """A Markov chain for the modulus of the weight: a trajectory, then moves that jump barriers.

    Parameters
    ----------
    model : Model
    seed : int
    stream : int
        Chains with one seed and different streams are independent.
    integrator : {"omelyan", "leapfrog"}
    length : float, optional
        The mean length of a trajectory. By default a quarter period of the Gaussian action.
    exact_gaussian : bool, optional
        As for `trajectory`.

    Attributes
    ----------
    phi : ndarray
    step_size : float
    count : int
        Updates so far. These three attributes are the chain's whole state.

    Examples
    --------
    >>> chain = Chain(Model([[0, 1], [1, 0]], u=2, beta=1, nt=8), seed=1)
    >>> chain.thermalise(50)
    >>> sum(chain.advance().accepted for _ in range(100)) > 50
    True
    """

    __module__ = "fastudt.hubbard"

    def __init__(
        self,
        model: Model,
        seed: int,
        *,
        stream: int = 0,
        integrator: str = "omelyan",
        length: float | None = None,
        exact_gaussian: bool | None = None,
    ) -> None:
        self._model, coupling = model, coupling_of(model)
        is_exact = bool(coupling.has_charge_fields if exact_gaussian is None else exact_gaussian)
        super().__init__(coupling, seed, stream, integrator, length, is_exact)

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_weight", "_global_moves", "_sweeps")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_is_exact": False} | state, _weight=coupling_of(state["_model"]))

    def advance(self) -> Update:
        """Make one update at the present step size."""
        self.phi = real_field(self._model, self.phi, "phi")  # which the user may have set
        return super().advance()
