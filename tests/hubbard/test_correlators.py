"""Correlators, against exact diagonalisation and free fermions."""

import itertools

import numpy as np
import pytest
from fock import Fock
from samples import in_every_share, slow_but
from unit_bonds import current_hops, pair_factors

from fastudt import hubbard, lattices
from fastudt.hubbard._measure.meter import CorrelatorMeter
from fastudt.hubbard._measure.observables import layouts
from fastudt.hubbard._measure.scheme import CHARGES, scheme_for
from fastudt.hubbard._models.coupling import Coupling
from fastudt.hubbard._models.model import coupling_of
from fastudt.qmc._measure import neighbours
from fastudt.qmc._moves.samplers import Configuration

NAMES = list(CHARGES)
PI = np.pi


def operators(fock, lattice, name):
    """O_x, for each site."""
    up, down = fock.c.reshape(2, fock.nx, *fock.c.shape[1:])
    if name == "current":
        hops = 1j * current_hops(lattice)
        halves = sum(np.tensordot(hops.T, c.transpose(0, 2, 1), 1) @ c for c in (up, down))
        return halves + halves.conj().transpose(0, 2, 1)
    if name in ("d_wave", "extended_s"):
        form = pair_factors(lattice, name)
        return np.tensordot(form, down, 1) @ up - np.tensordot(form, up, 1) @ down
    if name in ("spin", "charge"):
        values = (fock.up - fock.down) / 2 if name == "spin" else fock.up + fock.down - 1
        return values[:, None] * np.eye(len(fock.number))
    return up if name == "greens" else down @ up


def between_sites(fock, lattice, name, times=slice(None)):
    """Of shape (times, nx, nx), from the first of the times."""
    each, first = operators(fock, lattice, name), range(fock.nt)[times][0]
    state, result = each.conj().transpose(0, 2, 1) @ fock.prefixes[first], []
    for suffix in fock.suffixes[times]:
        result.append(np.einsum("xab,yba->xy", suffix @ each, state) / fock.weight)
        state = fock.hop * np.exp(-fock.step * fock.potential) @ state
    return np.array(result)


def at_beta(fock, lattice, name):
    """The operators have changed places."""
    each = operators(fock, lattice, name)
    return np.einsum("xab,yab->xy", each @ fock.state(slice(1)), each.conj())[None]


def exact(fock, lattice, name, momentum, times=slice(None)):
    return at_momentum(
        fock, lattice, name, momentum, between_sites(fock, lattice, name, times), times
    )


def integral(fock, lattice, name, momentum):
    pairs = np.concatenate([between_sites(fock, lattice, name), at_beta(fock, lattice, name)])
    values = at_momentum(fock, lattice, name, momentum, pairs)
    return fock.step * (values[1:] + values[:-1]).sum() / 2


def at_momentum(fock, lattice, name, momentum, pairs, times=slice(None)):
    if name == "charge":
        excess = (fock.up + fock.down - 1) @ fock.state(times).diagonal().real
        pairs = pairs - np.outer(excess, excess)
    if momentum is None:
        return np.einsum("txx->t", pairs).real / fock.nx
    wave = np.exp(-1j * lattice.positions @ momentum)
    return (pairs @ wave.conj() @ wave).real / fock.nx


SUMMED = {  # lattice, u, mu, basis
    "doped": (lattices.chain(3), 3, 0.4, "spin"),
    "holes": (lattices.chain(3, False), [2, 0, 3], 0, "spin"),
    "pseudospin": (lattices.chain(3, False), -3, 0, "charge"),
    "attractive": (lattices.chain(3), -3, -0.4, "charge"),
    "twisted": (lattices.chain(3, twist=0.9), 3, 0.4, "spin"),
    "imaginary": (lattices.chain(3, twist=PI), [2, 2, -1], 0.3, "charge"),
}


@pytest.mark.parametrize(
    ("case",), slow_but([("doped",), ("holes",)], [(each,) for each in SUMMED])
)
def test_the_sum_over_all_fields_is_exact(monkeypatch, case):
    """So no estimator has a bias. The origin changes from one sum to the next."""
    lattice, u, mu, basis = SUMMED[case]
    model = hubbard.Model(lattice, u, 1.2, 3, basis=basis, mu=mu)
    monkeypatch.setattr(Coupling, "holds_spin_axis", case == "twisted")
    monkeypatch.setattr(neighbours, "RARE", 0.95)
    layout = layouts(3, 3, None, scheme_for(model, ",".join(NAMES)), {})[2]
    coupling, fock = coupling_of(model), Fock(lattice.kappa, u, 1.2, 3, mu).interacting()
    meter, total = CorrelatorMeter(model, coupling, layout, 1, 1), 0
    for signs in itertools.product([-1, 1], repeat=9):
        phi = coupling.fields.sizes * np.reshape(signs, (3, 3))
        count = len(neighbours._shared(coupling, phi, coupling.greens(phi))[2]) or 1
        for draw in (np.arange(count) + 0.5) / count:
            sample = meter.measure(Configuration(coupling, phi, (), draw), len(case))
            total += np.exp(coupling.log_weight(phi).real) * sample.values / count
    for name in NAMES:
        got = layout.unpack(total[None] / total[0], f"{name}_correlator")[0]
        assert abs(got - between_sites(fock, lattice, name)).max() < 1e-9, name


SIMULATED = {  # lattice, u, beta, nt, options, method
    "torus": (lattices.square(2), 5, 1.5, 12, {"mu": -1.5, "basis": "spin"}, "sweeps"),
    "cold": (lattices.chain(4), 6, 8, 48, {"basis": "spin"}, "sweeps"),
    "attractive": (lattices.square(2), -4, 1.5, 12, {"mu": -1}, "sweeps"),
    "orbitals": (lattices.honeycomb(2, 1), [3, 1], 2, 12, {"mu": 0.5, "basis": "spin"}, "sweeps"),
    "twist": (lattices.chain(4, twist=1.1), 3, 2, 12, {"mu": 0.6, "basis": "spin"}, "sweeps"),
    "hmc": (lattices.square(2), 3, 1.5, 12, {}, "hmc"),
    "hmc, doped": (lattices.chain(3), 2, 2, 12, {"mu": 0.5, "basis": "spin"}, "hmc"),
    "ground state": (lattices.chain(4), 3, 8, 64, {"particles": 1, "basis": "spin"}, "sweeps"),
    "ground state, hmc": (lattices.chain(3), -2, 6, 40, {"particles": 1}, "hmc"),
}


@pytest.mark.parametrize(
    ("case",), slow_but([("torus",)], [(each,) for each in SIMULATED], in_every_share)
)
def test_against_exact_diagonalisation(case):
    lattice, u, beta, nt, options, method = SIMULATED[case]
    model = hubbard.Model(lattice, u, beta, nt, threads=1, **options)
    length = {"torus": 1200, "hmc": 6000, "ground state": 12000}.get(
        case, 1200 if method == "hmc" else 3000
    )
    results = hubbard.simulate(model, length, method, 3, 100, correlators=NAMES)
    fock, trial = Fock(lattice.kappa, model.u, beta, nt, model.mu), model.matrix.trial
    fock = fock.interacting() if trial is None else fock.projected(trial, trial)
    times, pulls = slice(None) if trial is None else slice(3 * nt // 8, 5 * nt // 8 + 1), []
    for name in NAMES:
        momenta = [None, *results.momenta(name)]
        wanted = np.array([exact(fock, lattice, name, q, times) for q in momenta])
        found = [results.correlator(name, q) for q in momenta]
        means, errors = np.swapaxes([(each.mean, each.error) for each in found], 0, 1)
        pulls.append((means - wanted) / np.maximum(errors, 1e-6))
        assert abs(pulls[-1]).max() < 5.5 and errors.mean() < 0.04 * abs(wanted).max() + 1e-6, name
        if trial is None:
            total = results.susceptibility(name, momenta[-1])
            want = integral(fock, lattice, name, momenta[-1])
            assert abs(total.mean - want) < 4.5 * total.error + 1e-6
    assert 0.5 < np.sqrt(np.mean(np.concatenate(pulls) ** 2)) < 1.6
    state, up = fock.state(times), fock.c[: fock.nx]
    greens = np.einsum("xab,yab->xy", state @ up, up)
    greens = (greens + greens.conj().T) / 2
    assert (abs(results["greens"].mean - greens) < 5 * results["greens"].error + 1e-6).all()
    density = results["site_density"]
    assert (
        abs(density.mean - (fock.up + fock.down) @ state.diagonal()) < 5 * density.error + 1e-6
    ).all()
    if lattice.name.startswith("square"):
        along, across = (integral(fock, lattice, "current", q) for q in PI * np.eye(3)[:2])
        got = results["superfluid_density"]
        assert abs(got.mean - (along - across) / 4) < 4 * got.error < 0.03
    if trial is None:
        got, want = (
            results["compressibility"],
            beta * exact(fock, lattice, "charge", np.zeros(3))[0],
        )
        assert abs(got.mean - want) < 4 * got.error + 1e-4 < 0.15 * want + 1e-3


def free(lattice, mu=-0.7, beta=3, nt=12, **options):
    model = hubbard.Model(lattice, 0, beta, nt, basis="spin", mu=mu, tol=1e-10, threads=1)
    return hubbard.simulate(model, 4, "sweeps", 0, 0, correlators_every=1, **options)


def test_free_fermions_in_closed_form():
    """With the form factors, the currents and the stiffness written out."""
    results, tau = free(lattices.square(6), correlators=NAMES), np.arange(12)[:, None] / 4
    k = results.momenta()[:, :2]

    def line(k):
        energies = -2 * np.cos(k).sum(axis=-1) + 0.7
        return np.exp(-tau * energies) / (1 + np.exp(-3 * energies)), energies

    def bubble(q, vertex=1):
        holes = line(k)[0][0] * np.exp((tau - 3) * line(k)[1])
        return (vertex**2 * line(k + q)[0] * holes).mean(axis=1)

    def current(q):
        return 2 * bubble(q, 2 * np.sin(k[:, 0] + q[0] / 2))

    q, (greens, energies) = np.array([PI / 3, 2 * PI / 3]), line(k)
    wanted = {"spin": bubble(q) / 2, "charge": 2 * bubble(q), "current": current(q)}
    for name, want in (wanted | {"greens": line(q)[0].ravel()}).items():
        assert results.correlator(name, q).mean == pytest.approx(want, abs=1e-9), name
    x, y = np.cos(k).T
    for name, form in {"pair": 1, "d_wave": x - y, "extended_s": x + y}.items():
        want = (form**2 * greens**2).mean(axis=1)
        assert results.correlator(name, [0, 0]).mean == pytest.approx(want, abs=1e-9), name
    fermi = 1 / (1 + np.exp(3 * energies))
    assert [results.occupation(each).mean for each in k] == pytest.approx(fermi, abs=1e-9)
    assert results["compressibility"].mean == pytest.approx(6 * np.mean(fermi * (1 - fermi)))
    stiffness = (current([PI / 3, 0]) - current([0, PI / 3])).sum() / 4 / 4
    assert results["superfluid_density"].mean == pytest.approx(stiffness)


@pytest.mark.parametrize(
    "lattice",
    [
        lattices.honeycomb(3, 2),
        lattices.square(4, 3, twist=[PI, 0]),
        lattices.nanotube(2, 2, 3),
        pytest.param(lattices.kagome(2, twist=[0.4, -1.3]), marks=pytest.mark.slow),
        pytest.param(lattices.triangular(3, flux=1 / 3), marks=pytest.mark.slow),
    ],
    ids=lambda lattice: lattice.name,
)
def test_free_greens_functions_of_any_crystal(lattice):
    results, (levels, modes) = free(lattice), np.linalg.eigh(lattice.kappa)
    weights = np.exp(np.arange(12)[:, None] / 4 * (levels - 0.7)) / (1 + np.exp(3 * (levels - 0.7)))
    greens = modes * weights[:, None] @ modes.conj().T
    assert abs(results["greens"].mean - greens[0]).max() < 1e-9
    assert results.correlator("greens", sites=(1, 6)).mean == pytest.approx(greens[:, 1, 6].real)
    if "flux" in lattice.name:
        with pytest.raises(ValueError, match="depends on the gauge"):
            results.correlator("greens", [0, 0])
        return
    orbits, total = np.unique(lattice.translations.min(axis=0), return_inverse=True)[1], 0
    for k in lattice.momenta:
        waves = np.exp(1j * lattice.positions @ k)[:, None] * np.eye(orbits.max() + 1)[orbits]
        waves /= np.linalg.norm(waves, axis=0)
        # Only at the lattice's own momenta do plane waves stay among themselves.
        assert np.allclose(waves @ (waves.conj().T @ lattice.kappa @ waves), lattice.kappa @ waves)
        want = (waves.conj().T @ greens @ waves).real
        last = len(want[0]) - 1
        assert results.correlator("greens", k, orbitals=(0, last)).mean == pytest.approx(
            want[:, 0, last]
        )
        assert results.correlator("greens", k).mean == pytest.approx(want.sum((1, 2)) / (last + 1))
        total += sum(results.occupation(k, orbitals=a).mean for a in range(last + 1))
    assert 2 * total == pytest.approx(results["site_density"].mean.sum())


@pytest.mark.parametrize("options", [{"twist": PI}, {"flux": 0.5}], ids=str)
def test_phases_that_are_signs_keep_the_currents_real(options):
    """NumPy's warning on a cast from complex numbers is an error in these tests."""
    lattice = lattices.square(4, **options)
    bare = lattices.Lattice("bare", lattice.kappa, lattice.positions, periods=lattice.periods)
    got, want = (free(each, correlators=["current"]) for each in (lattice, bare))
    assert got["superfluid_density"].mean == pytest.approx(want["superfluid_density"].mean)


def test_an_uneven_interaction_keeps_the_momenta(rng):
    """No symmetry is left, so pairs are lumped by their displacement."""
    model = hubbard.Model(lattices.square(6), 1e-9 * rng.random(36), 3, 40, basis="spin")
    results = hubbard.simulate(model, 4, "sweeps", 0, 0)
    assert results._records[0].series["correlators"].shelf.layout.size < 3 * 40 * 200
    assert results.correlator("greens", (PI, 0)).mean == pytest.approx(0.5, abs=1e-4)
    assert results.correlator("greens", sites=(3, 3)).mean[0] == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(ValueError, match="too many kinds of pairs"):
        results.correlator("greens", sites=(3, 4))


def test_disorder_leaves_one_cell(rng):
    clean = lattices.square(6)
    kappa = clean.kappa + np.diag(rng.normal(size=36))
    assert len(lattices.Lattice("", kappa, clean.positions, periods=clean.periods).momenta) == 1


@pytest.fixture(scope="module")
def ring():
    return free(lattices.chain(6))


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (("spin", [1.0]), {}, ValueError, r"lacks the momentum \(1\).*is \(1.0472\) = pi \(0.333"),
        (("spin", [0.1, 0.5]), {}, ValueError, r"nearest that it has is \(0, 0.5\)"),
        (("spin", [np.nan]), {}, ValueError, "not finite"),
        (("spin", [0] * 4), {}, ValueError, "one to three"),
        (("spins",), {}, ValueError, "name must be"),
        (("pair",), {}, KeyError, "add 'pair' to the run's correlators"),
        (("spin", [0]), {"orbitals": 1}, ValueError, "orbitals must be from 0 to 0"),
        (("spin", [0]), {"sites": (0, 1)}, ValueError, "without a momentum"),
    ],
)
def test_bad_questions(ring, arguments, options, error, message):
    with pytest.raises(error, match=message):
        ring.correlator(*arguments, **options)


def test_a_typed_momentum_is_rounded_to_the_lattice(ring):
    assert np.array_equal(*(ring.correlator("spin", q).mean for q in (1.047, [PI / 3, 0])))


def test_what_is_measured():
    assert not [name for name in free(lattices.chain(3), correlators=()) if "correlator" in name]
    model = hubbard.Model(lattices.chain(3).kappa, 0, 1, 4)
    assert "exciton" not in hubbard.simulate(model, 3, "sweeps", 0, 0, correlators=())
    with pytest.raises(ValueError, match="needs bonds and the sites' positions"):
        hubbard.simulate(model, 10**9, correlators=["current"])
    with pytest.raises(ValueError, match="each of correlators must be"):
        hubbard.simulate(model, 10**9, correlators=["d-wave"])
