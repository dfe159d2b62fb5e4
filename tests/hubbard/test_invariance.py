"""What must hold whatever the definitions: invariances, sum rules and decoupled layers.

Without an interaction a run is exact, and goes through the same definitions as any other.
"""

import dataclasses
import functools

import numpy as np
import pytest
from samples import slow_but
from scipy.spatial.transform import Rotation

from fastudt import hubbard, lattices
from fastudt.lattices import Lattice

PI, BETA, NT, MU = np.pi, 2.0, 4, -0.3
NAMES = ["greens", "spin", "charge", "pair", "current", "d_wave", "extended_s"]
BUILT_IN = {
    "chain": lattices.chain(5, t2=0.2),
    "square": lattices.square(4, 3, t2=-0.3),
    "triangular": lattices.triangular(3),
    "honeycomb": lattices.honeycomb(3),
    "kagome": lattices.kagome(2),
    "lieb": lattices.lieb(2),
    "cubic": lattices.cubic(3),
    "bilayer": lattices.cubic(3, 3, 2, periodic=(True, True, False)),
    "cylinder": lattices.square(4, 3, periodic=(True, False)),
    "open": lattices.square(3, periodic=False),
    "nanotube": lattices.nanotube(2, 2, 3),
    "perylene": lattices.perylene(),
    "corannulene": lattices.corannulene(),
    "c60": lattices.c60(),
}
EVERY_LATTICE = pytest.mark.parametrize(
    ("kind",), slow_but([(k,) for k in BUILT_IN if k != "c60"], [(k,) for k in BUILT_IN])
)


def free(lattice, correlators=NAMES, beta=BETA, nt=NT):
    model = hubbard.Model(lattice, 0, beta, nt, basis="spin", mu=MU, tol=1e-10, threads=1)
    return hubbard.simulate(model, 2, "sweeps", 0, 0, correlators=correlators, correlators_every=1)


@functools.cache
def plain(kind):
    return free(BUILT_IN[kind])


def mapped(lattice, matrix, kappa=None):
    """As a user would build it, with no help from the builder."""
    periods = None if lattice.periods is None else lattice.periods @ matrix
    kappa = lattice.kappa if kappa is None else kappa
    return Lattice("mapped", kappa, lattice.positions @ matrix, periods=periods)


def numbers(results, names=NAMES, unit=1.0, turn=np.eye(3)):  # noqa: B008
    """All kinds of results, in a unit of length and a frame, at momenta that include open axes."""
    found, given = {}, results.momenta("spin") @ turn.T * unit
    shortest = np.linalg.norm(given, axis=1).round(6)
    q = max(given[shortest == shortest[:2][-1]].round(12).tolist()) @ turn / unit
    for name in names:
        scale = unit**2 if name == "current" else 1
        for orbitals in ("sum", "trace"):
            found[name, orbitals] = results.correlator(name, q, orbitals=orbitals).mean / scale
            found[name, orbitals, 0] = results.susceptibility(name, [0], orbitals=orbitals).mean
            found[name, orbitals, 0] /= scale
    if "greens" in names:
        found["occupation"] = results.occupation(q).mean
    found["factor"] = results.structure_factor("spin", np.array([0.3, 1, 2]) @ turn / unit).mean
    return found | {name: results[name].mean for name in ("energy", "density", "compressibility")}


def assert_same(got, want):
    for key, value in want.items():
        assert got[key] == pytest.approx(value, abs=1e-7), key


def stiffness(results):
    return results["superfluid_density"].mean if "superfluid_density" in results else 0


@EVERY_LATTICE
@pytest.mark.parametrize("unit", [3.8, pytest.param(1e-10, marks=pytest.mark.slow)])
def test_the_unit_of_length(kind, unit):
    lattice = BUILT_IN[kind]
    periods = None if lattice.periods is None else unit * lattice.periods
    results = free(
        dataclasses.replace(lattice, positions=unit * lattice.positions, periods=periods)
    )
    assert_same(numbers(results, unit=unit), numbers(plain(kind)))
    assert np.allclose(results.momenta() * unit, plain(kind).momenta())
    # In three dimensions it is an energy for each length.
    assert stiffness(results) * unit ** (kind == "cubic") == pytest.approx(stiffness(plain(kind)))


@EVERY_LATTICE
def test_the_order_of_sites_and_the_frame(rng, kind):
    """Only its periods tell a lattice which way is which."""
    lattice = BUILT_IN[kind]
    order, is_fixed = rng.permutation(len(lattice.kappa)), lattice.periods is None
    turn = np.eye(3) if is_fixed else Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
    turned = mapped(lattice, turn, lattice.kappa[np.ix_(order, order)])
    results = free(dataclasses.replace(turned, positions=turned.positions[order] + 0.37))
    assert_same(numbers(results, turn=turn), numbers(plain(kind)))
    assert stiffness(results) == pytest.approx(stiffness(plain(kind)))


@EVERY_LATTICE
@pytest.mark.parametrize("is_real", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_gauge(rng, kind, is_real):
    """A pair has twice the phase of a particle, so it does not feel signs."""
    lattice = BUILT_IN[kind]
    draws = rng.normal(size=len(lattice.kappa))
    phases = np.sign(draws) if is_real else np.exp(1j * draws)
    results = free(mapped(lattice, np.eye(3), phases[:, None] * lattice.kappa * phases.conj()))
    neutral = NAMES[1:] if is_real else ["spin", "charge", "current"]
    assert_same(numbers(results, neutral), numbers(plain(kind), neutral))
    assert stiffness(results) == pytest.approx(stiffness(plain(kind)))
    for name in NAMES:
        assert results.correlator(name).mean == pytest.approx(plain(kind).correlator(name).mean)


@EVERY_LATTICE
def test_sum_rules(kind):
    results, levels = plain(kind), np.linalg.eigvalsh(BUILT_IN[kind].kappa)
    momenta, filled = results.momenta(), np.mean(1 / (1 + np.exp(-BETA * (levels + MU))))
    assert np.mean([results.occupation(k).mean for k in momenta]) == pytest.approx(filled)
    for name in NAMES:
        traces = [results.correlator(name, q, orbitals="trace").mean for q in momenta]
        assert np.mean(traces, axis=0) == pytest.approx(results.correlator(name).mean), name
    moment = results.structure_factor("spin", momenta, orbitals="trace").mean.mean()
    assert moment == pytest.approx(results["spin"].mean.diagonal().mean())


@pytest.mark.parametrize("kind", ["square", "triangular", "honeycomb", "kagome", "lieb"])
@pytest.mark.parametrize("coupling", [0, 1e-5])
def test_decoupled_layers_equal_one_layer(kind, coupling):
    layer, nx = BUILT_IN[kind], len(BUILT_IN[kind].kappa)
    kappa = np.kron(np.eye(2), layer.kappa) + coupling * np.kron(1 - np.eye(2), np.eye(nx))
    positions = np.concatenate([layer.positions, layer.positions + np.array([0, 0, 1])])
    both, single = free(Lattice("layers", kappa, positions, periods=layer.periods)), plain(kind)
    for name in NAMES:
        q = single.momenta(name)[1]
        for q_z, orbitals in [(0, "trace"), (0, "sum"), (PI, "sum"), (0.4, "sum")]:
            got = both.correlator(name, [*q[:2], q_z], orbitals=orbitals).mean
            assert got == pytest.approx(
                single.correlator(name, q, orbitals=orbitals).mean, abs=1e-4
            )
    assert stiffness(both) == pytest.approx(2 * stiffness(single), abs=1e-6)  # on the same area


@pytest.mark.parametrize("factors", [(1, 1.15, 1), (1.6, 1, 3), (1, 2.4, 0.7)])
@pytest.mark.parametrize("kind", ["square", "lieb", "bilayer", "cubic"])
def test_a_stretched_lattice_keeps_its_pairs(kind, factors):
    results = free(mapped(BUILT_IN[kind], np.diag(factors)), NAMES[4:])
    for name in ("d_wave", "extended_s"):
        assert results.correlator(name, [0]).mean == pytest.approx(
            plain(kind).correlator(name, [0]).mean
        )
    ratio = factors[0] / factors[1] / factors[2] ** (kind == "cubic")
    assert stiffness(results) == pytest.approx(ratio * stiffness(plain(kind)))


def filled_and_empty(energies, times):
    return np.exp(-np.multiply.outer(times, energies - MU)) / (1 + np.exp(-BETA * (energies - MU)))


@pytest.mark.parametrize("periodic", [True, (True, True, False), False])
def test_pairs_on_a_cubic_lattice_have_the_usual_form_factors(periodic):
    """In the modes of kappa, the form factors are the hoppings along each axis."""
    lattice = lattices.cubic(3, periodic=periodic)
    moved = lattice.positions[:, None] != lattice.positions
    x, y, z = (lattice.kappa * moved[..., axis] for axis in range(3))
    levels, modes = np.linalg.eigh(lattice.kappa)
    lines = filled_and_empty(-levels, np.arange(NT) * BETA / NT)
    results = free(lattice, NAMES[5:])
    for name, form in {"d_wave": (x - y) / 2, "extended_s": (x + y + z) / 6**0.5}.items():
        want = np.einsum("ta,ab,tb->t", lines, (modes.T @ form @ modes) ** 2, lines) / 27
        assert results.correlator(name, [0]).mean == pytest.approx(want), name


@pytest.mark.parametrize("period", [(2, 2), (3, 1)])
def test_a_tilted_square_has_its_d_wave_along_its_bonds(period):
    periods, count = np.array([period, (-period[1], period[0])]), int(np.dot(period, period))
    points = np.array(list(np.ndindex(count, count)))
    places = points[np.unique(points @ periods.T % count, axis=0, return_index=True)[1]]
    apart = places[:, None] - places
    steps = [(1, 0), (-1, 0), (0, 1), (0, -1)]
    kappa = sum(1.0 * ~((apart - step) @ periods.T % count).any(axis=2) for step in steps)
    results = free(Lattice("tilted", kappa, places, periods=periods), ["d_wave"])
    x, y = np.cos(results.momenta()[:, :2]).T
    lines = filled_and_empty(-2 * (x + y), np.arange(NT) * BETA / NT)
    assert results.correlator("d_wave", [0]).mean == pytest.approx(lines**2 @ (x - y) ** 2 / count)


def test_the_bands_of_a_bilayer():
    results, k = plain("bilayer"), (2 * PI / 3, 0)
    bonding, antibonding = 1 - filled_and_empty(np.array([-2, 0]), 0)
    for q_z, signs, want in [(0, (1, 1), bonding), (PI, (3, -3), antibonding)]:
        assert results.occupation((*k, q_z), orbitals="sum").mean == pytest.approx(want)
        assert results.occupation(k, weights=signs).mean == pytest.approx(want)
    with pytest.warns(UserWarning, match='give orbitals="sum"'):
        assert results.occupation((*k, PI)).mean == pytest.approx((bonding + antibonding) / 2)


def test_the_bands_and_the_order_of_the_honeycomb():
    lattice, results, times = BUILT_IN["honeycomb"], plain("honeycomb"), np.arange(NT) * BETA / NT
    k = results.momenta()[1]
    waves = np.exp(1j * lattice.positions @ k)[:, None] * np.tile(np.eye(2), (9, 1)) / 3
    levels, bands = np.linalg.eigh(waves.conj().T @ lattice.kappa @ waves)
    lines = filled_and_empty(-levels, times)
    for band, want in zip(bands.T, lines.T, strict=True):
        assert results.correlator("greens", k, weights=band.conj()).mean == pytest.approx(want)
    assert results.correlator("greens", k, orbitals="trace").mean == pytest.approx(lines.mean(1))
    signs = np.tile([1, -1], 9)
    staggered = results.structure_factor("spin", [0], weights=(1, -1)).mean
    assert staggered == pytest.approx(signs @ results["spin"].mean @ signs / 18)
    assert results.correlator("spin", [0], weights=signs).mean[0] == pytest.approx(staggered)


@pytest.mark.parametrize(
    "lattice",
    [lattices.square(4, 14, periodic=(True, False)), lattices.square(8, 6, periodic=False)],
)
def test_lumped_pairs_keep_the_trace_and_the_open_axes(lattice):
    results, (levels, modes) = free(lattice, ["greens"], nt=120), np.linalg.eigh(lattice.kappa)
    with pytest.raises(ValueError, match="too many kinds"):
        results.correlator("greens", sites=(0, 1))
    wave = np.exp(1j * lattice.positions @ (PI / 2, 0.7, 0)) / len(levels) ** 0.5
    want = filled_and_empty(-levels, 0.5) @ abs(wave @ modes) ** 2
    assert results.correlator("greens", (PI / 2, 0.7)).mean[30] == pytest.approx(want)
    traces = [results.correlator("greens", k, orbitals="trace").mean for k in results.momenta()]
    assert np.mean(traces, axis=0) == pytest.approx(results.correlator("greens").mean)


@pytest.mark.parametrize("kind", ["square", "honeycomb"])
def test_faint_disorder_changes_nothing(rng, kind):
    lattice = BUILT_IN[kind]
    noise = np.diag(rng.normal(0, 1e-7, len(lattice.kappa)))
    results = free(mapped(lattice, np.eye(3), lattice.kappa + noise), ["greens", "current"])
    for k in plain(kind).momenta():
        assert results.occupation(k).mean == pytest.approx(plain(kind).occupation(k).mean, abs=1e-6)
    assert stiffness(results) == pytest.approx(stiffness(plain(kind)), abs=1e-6)


def test_the_superfluid_density_is_for_each_area():
    """A sheet in a box has no third dimension, and a ring has no transverse response."""
    sheet = mapped(lattices.cubic(4, 3, 1, t2=0), np.diag([1, 1, 20]))
    want = stiffness(free(lattices.square(4, 3), ["current"]))
    assert stiffness(free(sheet, ["current"])) == pytest.approx(want) and abs(want) > 1e-3
    with pytest.raises(KeyError, match="two or three dimensions"):
        plain("chain")["superfluid_density"]


@pytest.mark.parametrize(
    "lattice",
    [lattices.honeycomb(2), pytest.param(lattices.square(3, twist=0.7), marks=pytest.mark.slow)],
)
def test_integrals_over_time_have_no_error_linear_in_the_step(lattice):
    """So halving the step leaves a quarter of the change."""
    runs = [free(lattice, beta=1, nt=nt) for nt in (16, 32, 64)]
    for name in NAMES:
        for choice in ({}, {"sites": (0, 1)}, {"momentum": runs[0].momenta(name)[1]}):
            first, second = np.diff([run.susceptibility(name, **choice).mean for run in runs])
            assert second == pytest.approx(first / 4, rel=0.02, abs=1e-9), (name, choice)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orbitals": "mean"}, "orbitals must be 'sum' or 'trace'"),
        ({"weights": [1, 2, 3]}, "weights must have shape"),
        ({"weights": [0, 0]}, "not all be zero"),
        ({"weights": [1, np.nan]}, "not finite"),
        ({"weights": [1, -1], "orbitals": 0}, "not both"),
        ({"weights": [1, -1], "momentum": None}, "need a momentum"),
    ],
)
def test_bad_choices_of_orbitals(options, message):
    with pytest.raises(ValueError, match=message):
        plain("honeycomb").correlator("spin", **{"momentum": [0]} | options)


def test_a_bare_matrix_has_no_momenta():
    with pytest.raises(ValueError, match="needs the sites' positions"):
        free(lattices.chain(4).kappa, ["spin"]).correlator("spin", [PI])
