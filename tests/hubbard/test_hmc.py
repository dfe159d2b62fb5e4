import numpy as np
import pytest
from fock import Fock
from samples import force_form

from fastudt import hubbard, lattices
from fastudt.qmc._moves.trajectory import move

INTEGRATORS = ["leapfrog", "omelyan"]


@pytest.fixture(params=["charge", "spin"])
def model(request):
    return hubbard.Model(lattices.chain(3).kappa, 1, 2, 10, basis=request.param, mu=0.3)


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_reversibility_and_delta_h(rng, model, integrator):
    phi, momentum = model.random_field(rng), rng.normal(size=(10, 3))
    end, end_momentum, delta_h = hubbard.trajectory(model, phi, momentum, 7, 1, integrator)
    back, back_momentum, back_delta_h = hubbard.trajectory(
        model, end, -end_momentum, 7, 1, integrator
    )
    assert abs(end - phi).max() > 0.1
    assert max(abs(back - phi).max(), abs(back_momentum + momentum).max()) < 1e-11
    kinetic = (end_momentum**2 - momentum**2).sum() / 2
    assert delta_h == pytest.approx(
        kinetic + (model.action(end) - model.action(phi)).real, abs=1e-11
    )
    assert delta_h == pytest.approx(-back_delta_h, abs=1e-11)


@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_rough_forces_keep_a_trajectory_reversible_and_its_ends_exact(monkeypatch, rng, basis):
    force_form(monkeypatch, "polynomial")
    model = hubbard.Model(lattices.honeycomb(3), 2, 20, 100, basis=basis)
    phi, momentum = model.random_field(rng), rng.normal(size=(100, 18))
    coupling, loosely = model._coupling, (8, 0.1, "omelyan", False, True)
    end, end_momentum, delta_h = move(coupling, phi, momentum, *loosely)
    back, back_momentum, _ = move(coupling, end, -end_momentum, *loosely)
    assert max(abs(back - phi).max(), abs(back_momentum + momentum).max()) < 1e-9
    kinetic = (end_momentum**2 - momentum**2).sum() / 2
    action = (model.action(end) - model.action(phi)).real
    assert delta_h == pytest.approx(kinetic + action, abs=1e-9)
    exact = hubbard.trajectory(model, phi, momentum, 8, 0.1, "omelyan")
    assert 1e-13 < abs(exact[1] - end_momentum).max() < 1e-4


def test_both_integrators_are_second_order_and_omelyan_is_better(rng, model):
    start = model.random_field(rng), rng.normal(size=(10, 3))
    errors = np.array(
        [
            [hubbard.trajectory(model, *start, n, 1, name)[2] for n in (100, 200)]
            for name in INTEGRATORS
        ]
    )
    assert errors[:, 0] / errors[:, 1] == pytest.approx([4, 4], rel=0.02)
    assert abs(errors[1, 0]) < abs(errors[0, 1])


@pytest.mark.parametrize("speed", [1e3, 1e160, 1e308])
def test_a_blow_up_is_rejected(rng, model, speed):
    phi = model.random_field(rng)
    end, _, delta_h = hubbard.trajectory(model, phi, np.full((10, 3), speed), 200, 1000)
    assert delta_h == np.inf and np.array_equal(end, phi)


def test_ctrl_c_stops_a_long_trajectory_of_short_steps(python):
    script = """
import os, signal, threading
from fastudt import hubbard
signal.signal(signal.SIGINT, signal.default_int_handler)
model = hubbard.Model(hubbard.lattices.perylene().kappa, 2, 4, 64)
hubbard.trajectory(model, None, None)
threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
signal.alarm(30)
try:
    hubbard.trajectory(model, None, None, 10**7)
except KeyboardInterrupt:
    print("stopped")
"""
    assert python("-c", script).stdout == "stopped\n"


def test_a_trajectory_in_several_pieces_is_one_trajectory(rng):
    model = hubbard.Model(lattices.perylene().kappa, 2, 2, 512)
    start = model.random_field(rng), rng.normal(size=(512, 20))
    whole, state, delta_h = hubbard.trajectory(model, *start, 100, 0.1), start, 0
    for _ in range(2):
        *state, change = hubbard.trajectory(model, *state, 50, 0.05)
        delta_h += change
    assert np.allclose(whole[:2], state, atol=1e-9) and whole[2] == pytest.approx(delta_h, abs=1e-8)


@pytest.mark.slow
def test_exp_of_minus_delta_h_averages_to_one(model):
    chain = hubbard.Chain(model, 3, integrator="leapfrog")
    chain.thermalise(100)
    tuned = chain.step_size
    changes = np.array([chain.advance().delta_h for _ in range(2000)])
    result = hubbard.estimate(np.exp(-changes))
    assert chain.step_size == tuned and changes.mean() > 0.05
    assert abs(result.mean - 1) < 3.5 * result.error < 0.08


@pytest.mark.slow
def test_radial_updates_cross_the_zeros_of_the_determinant():
    """One site and slice: the weight is a Gaussian times cos(phi / 2)**2."""
    chain = hubbard.Chain(hubbard.Model([[0]], 16, 1, 1), 0)
    chain.step_size = 0.1
    beyond = [chain.advance() and abs(chain.phi[0, 0]) > np.pi for _ in range(3000)]
    grid = np.linspace(0, 40, 40001)
    weight = np.exp(-(grid**2) / 32) * np.cos(grid / 2) ** 2
    result = hubbard.estimate(beyond)
    assert abs(result.mean - weight[grid > np.pi].sum() / weight.sum()) < 3.5 * result.error < 0.12


@pytest.mark.slow
def test_tuning_reaches_its_acceptance():
    model, rates = hubbard.Model(lattices.honeycomb(2).kappa, 3, 8, 48), []
    for seed in range(4):
        chain = hubbard.Chain(model, seed)
        chain.thermalise(200)
        rates += [chain.advance().accepted for _ in range(150)]
    assert 0.68 < np.mean(rates) < 0.85


def simulate(model, operators, length, seed=1):
    chain = hubbard.Chain(model, seed)
    chain.thermalise(100)
    rows = [chain.advance() and hubbard.measure(model, chain.phi, operators) for _ in range(length)]
    phases = [row.phase for row in rows]
    return {
        name: hubbard.estimate(
            [getattr(row, name) for row in rows], None if name == "phase" else phases
        )
        for name in vars(rows[0])
    }


RINGS = [(basis, *ring) for basis in ("charge", "spin") for ring in [(2, 0), (4, 0), (3, 0.5)]]


@pytest.mark.parametrize(("basis", "nx", "mu"), RINGS)
@pytest.mark.slow
def test_against_exact_diagonalisation(basis, nx, mu):
    kappa, u, beta, nt = lattices.chain(nx).kappa, 1, 1.2, 6
    model = hubbard.Model(kappa, u, beta, nt, basis=basis, mu=mu)
    exact = Fock(kappa, u, beta, nt, mu).interacting()
    raising, site = np.outer(model.modes[:, 0], model.modes[:, -1]), np.diag(np.arange(nx) == 0)
    operators = [hubbard.exciton(model, (0, nx - 1)), hubbard.Bilinear(site)]
    want = exact.observables() | {"one_body": exact.one_body(model.modes)}
    want["two_body"] = np.array(
        [
            exact.correlator(exact.operator(np.kron(np.eye(2), a)))
            for a in ((raising - raising.T) / 2, site)
        ]
    )
    got = simulate(model, operators, 2500)
    for name, value in want.items():
        assert np.all(abs(got[name].mean - value) < 4 * got[name].error + 1e-12), name
        # Sharp enough to tell the answer from a sign, a missing term, or U = 0.
        assert np.max(got[name].error) < 0.025 * abs(value).max(), name
    assert (
        abs(want["double_occupancy"] - want["density"] ** 2 / 4) > 8 * got["double_occupancy"].error
    )
    assert (got["phase"].mean < 0.99) == (nx == 3 and basis == "charge")


@pytest.mark.slow
# So many proposals come near a zero of the determinant now and then.
@pytest.mark.filterwarnings("ignore:.*nearly singular:fastudt.AccuracyWarning")
def test_the_continuum_limit_of_the_ring():
    """ALF's test suite has this energy, with the interaction counted as U n_up n_down."""
    kappa, counts = lattices.chain(4).kappa, np.array([8, 12, 16, 32])
    energies = [
        simulate(hubbard.Model(kappa, 4, 2, nt, basis="spin"), [], 50000, nt)["energy"]
        for nt in counts
    ]
    means, errors = np.array([(energy.mean + 4, energy.error) for energy in energies]).T
    fit, covariance = np.polyfit((2 / counts) ** 2, means, 1, w=1 / errors, cov="unscaled")
    error = np.sqrt(covariance[1, 1])
    print(f"energies {means} +- {errors}; limit {fit[1]:.4f} +- {error:.4f}")
    assert abs(fit[1] + 1.47261997) < 3 * error < 0.04
