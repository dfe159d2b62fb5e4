"""Sweeps of matrices from layers, held against whole determinants."""

import pickle
import warnings

import numpy as np
import pytest
import truth
from layered import EXAMPLES, HOP, Layered, example
from samples import normal

from fastudt import AccuracyWarning, Sweeper, metropolis


def assert_fresh(sweeper):
    matrix, phi, t = sweeper.matrix, sweeper.phi, sweeper.time
    assert truth.block_error(sweeper.greens(), matrix.greens_block(phi, t, t), 1) < 1e-9
    assert truth.logdet_error(sweeper.logdet, matrix.logdet(phi)) < 1e-9


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("particles", [None, 3])
def test_every_decision(rng, name, particles):
    model, nt = example(name), 17
    matrix = model.matrix(nt, trial=particles and normal(rng, (model.nx, particles)))
    phi = normal(rng, (nt, matrix.nf), width=0.4)
    by_layer = np.split(np.arange(matrix.nf), np.cumsum(model.counts))
    sweepers = [Sweeper(matrix, phi), Sweeper(matrix, -phi)]

    def weight():
        return (matrix.logdet(phi) + matrix.logdet(-phi)).real

    for way in (1, -1):
        proposal, thresholds = normal(rng, phi.shape, width=0.4), -rng.exponential(size=phi.shape)
        accepted, before = metropolis(sweepers, [proposal, -proposal], thresholds), weight()
        for t in range(nt)[::way]:
            for f in np.concatenate(by_layer[::way]):
                old, phi[t, f] = phi[t, f], proposal[t, f]
                after = weight()
                assert accepted[t, f] == (after - before > thresholds[t, f])
                before, phi[t, f] = (after, phi[t, f]) if accepted[t, f] else (before, old)
        assert np.array_equal(sweepers[0].phi, phi)
        assert_fresh(sweepers[1])


@pytest.mark.parametrize("name", EXAMPLES[:-1])
def test_moves_in_any_layers(rng, engine, name):
    matrix = example(name).matrix(9)
    phi = normal(rng, (9, matrix.nf), name == "complex", 0.4)
    sweeper, logdet = Sweeper(matrix, phi), matrix.logdet(phi)
    for count in [1, 2, 1, 2, 2] * 8:
        fields = (rng.integers(matrix.nf) + rng.choice([1, 1, 5]) * np.arange(count)) % matrix.nf
        fields = np.unique(fields)
        phi[sweeper.time, fields] = values = normal(rng, len(fields), name == "complex", 0.4)
        before, logdet = logdet, matrix.logdet(phi)
        assert sweeper.ratio(fields, values) == pytest.approx(np.exp(logdet - before), 1e-8)
        sweeper.accept(fields, values)
        assert_fresh(sweeper)
        if count == 2:
            sweeper.advance()


def test_copies_pickles_and_looking_keep_the_bits(rng):
    matrix = example("bond fields").matrix(30)
    sweeper, thresholds = Sweeper(matrix, normal(rng, (30, 10), width=0.4)), np.full((30, 10), -0.3)
    for _ in range(3):
        others = [pickle.loads(pickle.dumps(sweeper)), sweeper.copy()]
        for steps in (11, 19):
            for each in (sweeper, *others):
                metropolis([each], [-each.phi], thresholds, steps)
            others[1].greens()
            others[1] = others[1].copy()
        assert all(np.array_equal(each.greens(), sweeper.greens()) for each in others)


def test_a_vertex_whose_ratio_cancels():
    """det(1 + exp(phi O)) = 2 + 2 cosh(phi) vanishes at phi = i pi."""
    sweeper = Sweeper(
        Layered(2, ([(0, 1)], HOP, 1.0)).matrix(2, tol=1e-8), np.zeros((2, 1), complex)
    )
    assert sweeper.ratio(0, 1j * (np.pi - 1e-5)) == pytest.approx(1e-10 / 4, 1e-5)
    thresholds = np.log([[1e-10 / 5], [1e-10 / 3]])
    for threshold, passes in zip(thresholds, (True, False), strict=True):
        proposal = np.full((2, 1), 1j * (np.pi - 1e-5))
        other = sweeper.copy()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # of the G after that move
            assert metropolis([other], [proposal], np.full((2, 1), threshold), 1)[0, 0] == passes


def test_layers_too_wild_to_wrap_through_warn(rng):
    model = Layered(4, 1.0, 7 * (np.eye(4, k=1) + np.eye(4, k=-1)), 1.0)
    sweeper, shape = Sweeper(model.matrix(4, tol=1e-9)), (4, 8)
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        metropolis([sweeper], [normal(rng, shape)], np.full(shape, -np.inf), 8)


def test_sweepers_must_share_their_layers():
    one, two = Layered(4, 1.0), Layered(4, ([[0], [1]], [[1]], 1.0), ([[2], [3]], [[1]], 1.0))
    with pytest.raises(ValueError, match="as many fields in each layer"):
        metropolis(
            [Sweeper(m.matrix(2)) for m in (one, two)], np.zeros((2, 2, 4)), np.zeros((2, 4))
        )
