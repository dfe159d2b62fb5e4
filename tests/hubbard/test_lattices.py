import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastudt import lattices


def assert_levels(lattice, levels):
    assert_allclose(np.linalg.eigvalsh(lattice.kappa), np.sort(np.ravel(levels)), atol=1e-12)
    assert lattice.positions.shape == (len(lattice.kappa), 3)


def phases(length):
    return np.exp(2j * np.pi * np.arange(length) / length)


def graphene(first, second):
    return np.multiply.outer([1, -1], abs(1 + first + second))


def test_chains():
    assert_levels(lattices.chain(1), [0])
    assert_levels(lattices.chain(2), [-1, 1])
    assert_levels(lattices.chain(7), 2 * phases(7).real)
    assert_levels(lattices.chain(6, periodic=False), 2 * np.cos(np.pi * np.arange(1, 7) / 7))


@pytest.mark.parametrize(("width", "height"), [(2, 3), (4, 4), (5, 3)])
def test_tori(width, height):
    first, second = phases(width)[:, None], phases(height)
    assert_levels(lattices.square(width, height), 2 * (first + second).real)
    assert_levels(lattices.honeycomb(width, height), graphene(first, second))


@pytest.mark.parametrize(
    ("n", "m", "cells", "axis", "sites"),
    [
        (3, 3, 1, (1, -1), 12),
        (5, 0, 3, (3, -6), 60),
        (10, 2, 1, (7, -11), 248),
        (4, 1, 2, (4, -6), 56),
    ],
)
def test_nanotubes_fold_graphene(n, m, cells, axis, sites):
    count = sites // 2
    allowed = [
        k
        for k in itertools.product(range(count), repeat=2)
        if np.dot(k, (n, m)) % count == np.dot(k, axis) % count == 0
    ]
    tube = lattices.nanotube(n, m, cells)
    assert_levels(tube, graphene(*phases(count)[np.transpose(allowed)]))
    assert_allclose(
        np.hypot(*tube.positions.T[:2]), np.sqrt(3 * (n * n + n * m + m * m)) / (2 * np.pi)
    )


def test_molecules():
    assert np.linalg.eigvalsh(lattices.perylene().kappa)[9:11] == pytest.approx(
        [-0.347296, 0.347296], abs=1e-6
    )
    assert np.linalg.eigvalsh(lattices.c60().kappa)[27:35] == pytest.approx(
        [-0.138564] * 3 + [0.618034] * 5, abs=1e-6
    )
    # One fifth of corannulene: a hub atom, its spoke, and the two rim atoms beside the spoke.
    sectors = [
        [[2 * w.real, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, w], [0, 1, w.conjugate(), 0]]
        for w in phases(5)
    ]
    assert_levels(lattices.corannulene(), np.linalg.eigvalsh(sectors))


def test_bad_sizes():
    with pytest.raises(ValueError, match="length must be from 1"):
        lattices.chain(0)
    with pytest.raises(MemoryError, match="sites needs"):
        lattices.honeycomb(10**5)


@pytest.mark.parametrize("twist", [(0, 0), (np.pi, 0), (0.3, -1.1)])
def test_bands_with_second_neighbours_and_a_twist(twist):
    a, b = (phases(n) * np.exp(1j * angle / n) for n, angle in zip((5, 6), twist, strict=True))
    a, options = a[:, None], {"twist": twist, "t2": 0.3}
    ring = 2 * (a + b + a / b).real
    assert_levels(lattices.square(5, 6, **options), 2 * (a + b).real + 1.2 * a.real * b.real)
    far = 2 * (a * b + a * a / b + b * b / a).real
    assert_levels(lattices.triangular(5, 6, **options), ring + 0.3 * far)
    assert_levels(lattices.honeycomb(5, 6, **options), graphene(a, b) + 0.3 * ring)
    assert_levels(lattices.kagome(5, 6, twist=twist), [*(1 + graphene(a, b)), 0 * ring - 2])
    lieb = np.hypot(abs(1 + a), abs(1 + b))
    assert_levels(lattices.lieb(5, 6, twist=twist), [lieb, -lieb, 0 * lieb])
    assert_levels(lattices.chain(5, twist=twist[0], t2=0.3), (2 * a + 0.6 * a * a).real)
    assert np.isrealobj(lattices.square(5, 6, **options).kappa) == (twist[1] == 0)


def test_open_boundaries():
    rod = 2 * np.cos(np.pi * np.arange(1, 4) / 4)
    ring = 2 * phases(4).real
    assert_levels(lattices.square(3, periodic=False), np.add.outer(rod, rod))
    solid = lattices.cubic(4, 3, 4, periodic=(True, False, True))
    assert_levels(solid, np.add.outer(np.add.outer(ring, rod), ring))
    for name in ("triangular", "honeycomb", "kagome", "lieb"):
        flake = getattr(lattices, name)(3, 4, periodic=False)
        distances = np.linalg.norm(flake.positions[:, None] - flake.positions, axis=-1)
        assert np.array_equal(flake.kappa, np.isclose(distances, 1))


@pytest.mark.parametrize("quanta", [1, 5])
def test_every_loop_holds_its_share_of_the_flux(quanta):
    """Closed walks count the loops around each site, with their phases."""
    flux, angle = quanta / 42, 2 * np.pi * quanta / 42
    for name, steps, count, share in [
        ("square", 4, 8, 1),
        ("triangular", 3, 12, 1 / 2),
        ("honeycomb", 6, 6, 1),
        ("kagome", 3, 4, 1 / 8),
    ]:
        plain, threaded = (
            np.linalg.matrix_power(getattr(lattices, name)(6, 7, flux=each).kappa, steps).diagonal()
            for each in (0, flux)
        )
        assert_allclose(threaded - plain, count * (np.cos(share * angle) - 1), atol=1e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flux": 0.1}, "multiple of 1/16"),
        ({"twist": 1, "periodic": False}, "twist needs an axis that is periodic"),
        ({"twist": (1, 2, 3)}, "one for each of 2 axes"),
        ({"t2": np.nan}, "t2 must be finite"),
        ({"periodic": "open"}, "True or False"),
        ({"t3": 1}, "unexpected keyword"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lattices.square(4, **options)


def test_edges_from_python():
    from_edges = lattices.Lattice.from_edges
    ring = from_edges((x, (x + 1) % 5) for x in range(5))
    assert np.array_equal(ring.kappa, lattices.chain(5).kappa)
    assert from_edges([(1, 0, 2j)], sites=3).kappa[:2, :2].tolist() == [[0, -2j], [2j, 0]]
    with pytest.warns(UserWarning, match="count from 0"):
        from_edges([(1, 2)])
    for edges, message in {((0, 1, 1), (1, 0, 2)): "had the weight", ((0, -1),): "whole"}.items():
        with pytest.raises(ValueError, match=message):
            from_edges(edges)
