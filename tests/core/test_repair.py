"""What keeps the cost linear in nt: clusters that are redone alone, and few second attempts."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import truth
from samples import field, hermitian, normal

from fastudt import AccuracyWarning, FermionMatrix
from fastudt._kernels import binding
from fastudt._kernels.accuracy.policy import POLICY
from fastudt._matrix import core_of
from fastudt.hubbard import lattices


@pytest.fixture
def policy():
    yield lambda **changes: binding.use_policy(POLICY | changes)
    binding.use_policy(POLICY)


def work_for(matrix, phi, blocks=0):
    """The clusters and the attempts of the forces, with so many kinds of Green's functions."""
    stacks = [np.empty((matrix.nt, matrix.nx, matrix.nx), complex) for _ in range(blocks)]
    return core_of(matrix).compiled.evaluate(phi, True, np.empty(phi.shape, complex), *stacks)[2:]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("basis", "mu"), [("spin", -0.7), ("charge", 0.0)])
def test_results_of_repaired_clusters(rng, engine, policy, threads, basis, mu):
    kappa, phi = lattices.perylene().kappa, field(rng, 400, 20, 24, u=1)
    matrix, times = FermionMatrix(kappa, 24, 400, basis=basis, mu=mu, threads=threads), [150, 250]
    clusters, _ = work_for(matrix, phi, 3)
    policy(repaired_share=0.0)
    repaired, attempts = work_for(matrix, phi, 3)
    assert repaired >= clusters + 4 and attempts == 1
    greens, forces = matrix.greens(phi), matrix.forces(phi)
    assert (
        truth.greens_error(greens, truth.precise(kappa, 24, phi, times, basis, mu), times) < 1e-10
    )
    single = FermionMatrix(kappa, 24, 400, basis=basis, mu=mu, interval=1).greens(phi)
    assert abs(forces - single.forces).max() < 1e-10
    for name in ("equal_time", "column", "row"):
        assert truth.block_error(getattr(greens, name), getattr(single, name)) < 1e-10


def test_repairs_with_a_trial_state(rng, policy):
    kappa, phi, trial = hermitian(rng, 12), field(rng, 300, 12, 30), normal(rng, (12, 5))
    matrix = FermionMatrix(kappa, 30, 300, basis="spin", trial=trial)
    clusters, _ = work_for(matrix, phi)
    policy(repaired_share=0.0)
    assert work_for(matrix, phi) == (pytest.approx(clusters + 6, abs=3), 1)
    single = FermionMatrix(kappa, 30, 300, basis="spin", trial=trial, interval=1)
    assert (
        truth.block_error(matrix.equal_time_greens(phi), single.equal_time_greens(phi), 1) < 1e-10
    )


def test_repairs_spare_second_attempts(policy):
    """With a tenth of the headroom, clusters fail often enough to be counted on any processor."""
    policy(headroom=15.0)
    matrix = FermionMatrix(lattices.c60().kappa, 30, 256, basis="spin", mu=-1, threads=1)
    fields = [np.random.default_rng(seed).normal(0, 0.8, (256, 60)) for seed in range(28)]
    repaired = sum(work_for(matrix, phi, 3)[1] > 1 for phi in fields)
    policy(headroom=15.0, repaired_share=np.inf)
    assert sum(work_for(matrix, phi, 3)[1] > 1 for phi in fields) >= 2 * repaired + 2


def test_repairs_where_the_two_sides_meet(rng, policy):
    """Of four clusters, the middle two are redone first, and then the outer two."""
    kappa, phi = hermitian(rng, 10), field(rng, 40, 10, 4)
    matrices = (FermionMatrix(kappa * size, 4, 40, threads=1) for size in np.arange(1, 9, 0.25))
    matrix = next(each for each in matrices if work_for(each, phi) == (4, 1))
    plain = matrix.forces(phi)
    policy(repaired_share=0.0, most_repaired=-0.1)
    assert work_for(matrix, phi) == (6, 1)
    changes = abs(matrix.forces(phi) - plain).max(axis=1)
    assert changes.max() < 1e-10 and changes[10:30].min() > 0


def test_a_level_at_the_fermi_energy_starts_no_call_again(rng):
    """One scale of C60 wanders about one, and with it the count of occupied columns."""
    matrix = FermionMatrix(lattices.c60().kappa, 320, 2560, threads=1)
    assert [work_for(matrix, field(rng, 2560, 60, 320))[1] for _ in range(5)] == [1] * 5


@pytest.mark.parametrize("basis", ["spin", "charge"])
def test_refined_solutions(rng, engine, policy, basis):
    """With so vast a promise, the rounding of every inversion seems to near tol."""
    kappa, phi = lattices.perylene().kappa, field(rng, 200, 20, 30, u=1)
    matrix, times = FermionMatrix(kappa, 30, 200, basis=basis, mu=0.1), [0, 77, 160]
    plain = matrix.greens(phi)
    policy(digit=1e9)
    greens = matrix.greens(phi)
    assert 0 < abs(greens.equal_time - plain.equal_time).max() < 1e-10
    assert (
        truth.greens_error(greens, truth.precise(kappa, 30, phi, times, basis, 0.1), times) < 1e-10
    )
    assert abs(matrix.forces(phi) - plain.forces).max() < 1e-10


def test_refining_gains_and_does_no_harm(policy):
    """Not to displaced blocks either, whose errors lie in other rows than those of G(t, t)."""
    matrix = FermionMatrix(lattices.square(8).kappa, 16, 160, basis="spin", mu=-1, interval=2)
    fields = [np.random.default_rng(seed).normal(0, 0.95, (160, 64)) for seed in range(10)]
    errors = []
    for promise in (1e-9, 1e9):
        policy(digit=promise)
        errors.append([matrix.greens(phi).error for phi in fields])
    ratios = np.divide(*errors[::-1])
    assert ratios.max() < 5 and ratios.min() < 0.8


@pytest.mark.parametrize("distance", [1e-7, 1e-9, 1e-11])
@pytest.mark.parametrize("seed", range(3))
def test_a_field_near_a_zero_is_not_tried_again_and_again(seed, distance):
    """And yet the result is about as good as with a decomposition after every slice."""
    kappa, rng = lattices.square(4).kappa, np.random.default_rng(seed)
    matrix, single = (
        FermionMatrix(kappa, 8, 80, basis="spin", mu=-1, interval=each) for each in (None, 1)
    )
    start, end = [field(rng, 80, 16, 8, u=6) for _ in range(2)]
    while (matrix.logdet(start) - matrix.logdet(end)).imag == 0:
        end = field(rng, 80, 16, 8, u=6)
    with warnings.catch_warnings(action="ignore"):
        zero = scipy.optimize.bisect(
            lambda x: np.cos(matrix.logdet(start + x * (end - start)).imag), 0, 1, xtol=1e-14
        )
        phi = start + (zero + distance) * (end - start)
        best = single.greens(phi)
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        attempts, greens = work_for(matrix, phi, 3)[1], matrix.greens(phi)
    exact = truth.precise(kappa, 8, phi, [30], "spin", -1)
    miss, least = (truth.greens_error(each, exact, [30]) for each in (greens, best))
    assert attempts <= 3 and miss < min(5 * greens.error, 100 * least)
