"""Every decision of a sweeper, held against whole determinants."""

import warnings

import numpy as np
import pytest
import truth
from samples import field, force_form, hermitian, normal

from fastudt import AccuracyWarning, FermionMatrix, Sweeper, metropolis
from fastudt.hubbard import lattices


def times_of(nt):
    return [*range(nt), *range(nt)[::-1]]


def assert_fresh(sweeper, limit=1e-9):
    matrix, phi, t = sweeper.matrix, sweeper.phi, sweeper.time
    assert truth.block_error(sweeper.greens(), matrix.greens_block(phi, t, t), 1) < limit
    assert truth.logdet_error(sweeper.logdet, matrix.logdet(phi)) < limit


def model(name, rng):
    """A matrix, a way to draw fields, and the signs of the species."""
    if name == "cold":
        matrix = FermionMatrix(lattices.chain(3).kappa, 100, 401, mu=0.3)
        return matrix, lambda: field(rng, 401, 3, 100), [1]
    if name == "hirsch":
        matrix = FermionMatrix(lattices.square(2, 3).kappa, 10, 100, basis="spin", mu=-1)
        return matrix, lambda: rng.choice([-0.96, 0.96], (100, 6)), [1, -1]
    if name == "complex":
        matrix = FermionMatrix(hermitian(rng, 5, True), 12, 43, basis="spin", mu=0.2)
        return matrix, lambda: normal(rng, (43, 5), True, 0.4), [1, -1, 0.5]
    if name == "interval":
        matrix = FermionMatrix(hermitian(rng, 19), 3, 14, basis="spin", interval=4)
        return matrix, lambda: field(rng, 14, 19, 3), [1, -1]
    if name == "few particles":
        trial = normal(rng, (11, 5))
        matrix = FermionMatrix(hermitian(rng, 11), 6, 30, basis="spin", mu=40, trial=trial)
        return matrix, lambda: rng.choice([-0.96, 0.96], (30, 11)), [1, -1]
    if name in ("complex trial", "many particles"):
        trial = normal(rng, (7, 3 if name == "complex trial" else 4), True)
        matrix = FermionMatrix(hermitian(rng, 7, True), 5, 23, trial=trial)
        return matrix, lambda: normal(rng, (23, 7), True, 0.4), [1]
    slices = np.eye(4) + normal(rng, (1 if name == "one slice" else 30, 4, 4), width=0.2)
    if name == "singular slices":
        slices[::7, 1] = 0
    matrix = FermionMatrix.from_slices(slices, basis="spin")
    return matrix, lambda: normal(rng, (len(slices), 4), width=0.5), [1, -1]


MODELS = ["cold", "hirsch", "complex", "interval", "slices", "singular slices", "one slice"]
MODELS += ["few particles", "complex trial", "many particles"]


@pytest.mark.parametrize("name", MODELS)
def test_metropolis(rng, name):
    matrix, draw, signs = model(name, rng)
    phi = draw()
    sweepers = [Sweeper(matrix, sign * phi) for sign in signs]

    def weight():
        return sum(matrix.logdet(sign * phi).real for sign in signs)

    for times in np.split(np.array(times_of(matrix.nt)), 2):
        proposal, thresholds = draw(), -rng.exponential(size=phi.shape)
        accepted = metropolis(sweepers, [sign * proposal for sign in signs], thresholds)
        before = weight()
        for t in times:
            for x in range(matrix.nx):
                old, phi[t, x] = phi[t, x], proposal[t, x]
                after = weight()
                assert accepted[t, x] == (after - before > thresholds[t, x])
                before, phi[t, x] = (after, phi[t, x]) if accepted[t, x] else (before, old)
        for sign, sweeper in zip(signs, sweepers, strict=True):
            assert np.array_equal(sweeper.phi, sign * phi) and sweeper.time == times[-1]
            assert_fresh(sweeper)
            assert 0 < sweeper.error < 1e-9


@pytest.mark.parametrize("name", MODELS)
def test_moves_of_one_and_of_several_sites(rng, engine, name):
    matrix, draw, _ = model(name, rng)
    phi, values = draw(), draw()
    sweeper, logdet = Sweeper(matrix, phi), matrix.logdet(phi)
    for t in [*times_of(matrix.nt), 0]:
        x = rng.permutation(matrix.nx)[: rng.integers(4)] if t % 2 else int(rng.integers(3))
        phi[t, x] = value = values[rng.integers(matrix.nt), x]
        before, logdet = logdet, matrix.logdet(phi)
        assert sweeper.time == t
        assert sweeper.ratio(x, value) == pytest.approx(np.exp(logdet - before), 1e-7, 1e-9)
        sweeper.accept(x, value)
        assert truth.logdet_error(sweeper.logdet, logdet) < 1e-9
        if t % 9 == 0:
            assert_fresh(sweeper)
        sweeper.advance()


@pytest.mark.parametrize("form", ["dense", "polynomial", "kronecker", "fourier"])
@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_large_lattices_and_two_threads(rng, monkeypatch, form, basis):
    force_form(monkeypatch, form)
    kappa, phi = lattices.square(10, 11).kappa, field(rng, 12, 110, 1.5)
    proposal, thresholds = field(rng, 12, 110, 1.5), -rng.exponential(size=(12, 110))
    decisions = []
    for threads in (1, 2):
        tol = 1e-8 if form == "fourier" else 1e-10
        matrix = FermionMatrix(kappa, 1.5, 12, basis=basis, mu=0.4, tol=tol, threads=threads)
        sweepers = [Sweeper(matrix, phi), Sweeper(matrix, -phi)]
        decisions.append(metropolis(sweepers, [proposal, -proposal], thresholds, steps=17))
        for sweeper in sweepers:
            assert sweeper.time == 6
            assert_fresh(sweeper, 10 * tol)
    assert np.array_equal(*decisions)
    assert np.array_equal(sweepers[0].phi, np.where(decisions[0], proposal, phi))


@pytest.mark.parametrize("particles", [1, 9, 31])
@pytest.mark.parametrize("basis", ["charge", "spin"])
def test_orbitals_on_a_large_lattice(rng, engine, particles, basis):
    kappa, phi, proposal = lattices.square(7, 9).kappa, *field(rng, 40, 63, 4).reshape(2, 20, 63)
    trial = np.linalg.eigh(kappa)[1][:, -particles:]
    sweeper = Sweeper(FermionMatrix(kappa, 2, 20, basis=basis, trial=trial), phi)
    thresholds = -rng.exponential(size=phi.shape)
    for steps in (3, 19, 7):
        twin = sweeper.copy()
        for each in (sweeper, twin):
            assert metropolis([each], [proposal], thresholds, steps).mean() > 0.02
            each.accept(5, 0.3)
            each.accept(5, -0.2)
        assert np.array_equal(sweeper.greens(), twin.greens())
        assert_fresh(sweeper)
        proposal = -proposal
    assert 0 < sweeper.error < 1e-9


@pytest.mark.parametrize("step", [2.5, -2.5])
def test_one_site_of_an_orbital_scaled_again_and_again(rng, step):
    matrix = FermionMatrix(hermitian(rng, 8), 2, 10, basis="spin", trial=normal(rng, (8, 3)))
    sweeper = Sweeper(matrix, field(rng, 10, 8, 2))
    for value in step * np.arange(1, 16):
        sweeper.accept(2, value)
        sweeper.accept(3, rng.normal())
    sweeper.accept(2, 0.0)
    assert_fresh(sweeper)


@pytest.mark.parametrize("smallness", [1e-2, 1e-3, 1e-5])
def test_through_a_tiny_ratio_and_back(rng, smallness):
    matrix = FermionMatrix(lattices.chain(5).kappa, 8, 64, tol=1e-8)
    phi = field(rng, 64, 5, 8) + 0j
    sweeper = Sweeper(matrix, phi)
    for _ in range(21):
        sweeper.advance()
    value = phi[21, 2] - 1j * np.log(1 + (smallness - 1) / (1 - sweeper.greens()[2, 2]))
    assert sweeper.ratio(2, value) == pytest.approx(smallness, rel=1e-4)
    sweeper.accept(2, value)
    assert_fresh(sweeper, 1e-7)
    sweeper.accept(2, phi[21, 2])
    for _ in range(20):
        assert_fresh(sweeper, 1e-8)
        sweeper.advance()


def test_a_field_that_grows_wild_shortens_the_clusters(rng):
    matrix = FermionMatrix(lattices.chain(6).kappa, 4, 100, basis="spin", mu=0.3, tol=1e-8)
    sweeper = Sweeper(matrix)
    for _ in range(6):
        metropolis([sweeper], [rng.choice([-2.0, 2], (100, 6))], np.full((100, 6), -6), steps=57)
        assert_fresh(sweeper, 1e-7)
    assert sweeper.error < 1e-7


def test_huge_moves_have_the_right_ratio():
    matrix = FermionMatrix([[0, 1], [1, 0]], 1, 4, basis="spin", mu=-30)
    phi = np.zeros((4, 2))
    sweeper, before, phi[0, 1] = Sweeper(matrix, phi), matrix.logdet(phi), 33
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        assert sweeper.ratio(1, 33) == pytest.approx(np.exp(matrix.logdet(phi) - before), 1e-9)


def test_too_long_an_interval_warns(rng):
    matrix = FermionMatrix(lattices.chain(6).kappa, 14, 64, interval=32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        sweeper, phi = Sweeper(matrix), field(rng, 64, 6, 14)
    with pytest.warns(AccuracyWarning, match="lower the interval"):
        metropolis([sweeper], [phi], np.full((64, 6), -1))
    assert sweeper.error > 1e-6


def test_a_wall_that_the_moves_build_warns():
    matrix = FermionMatrix(lattices.square(4).kappa, 4, 40, basis="spin", mu=0.5)
    neel = 0.955 * (-1.0) ** np.add.outer(range(4), range(4)).ravel()
    sweeper = Sweeper(matrix, np.outer(np.ones(40), neel))
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        metropolis([sweeper], [np.outer(np.repeat([-1, 1], 20), neel)], np.full((40, 16), -np.inf))
