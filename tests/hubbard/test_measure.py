"""On one field, Wick's theorem is exact: compare it with traces in Fock space."""

import numpy as np
import pytest
import truth
from fock import Fock
from numpy.testing import assert_allclose
from samples import hermitian, normal

from fastudt import hubbard, lattices
from fastudt.hubbard import Bilinear


@pytest.mark.parametrize("basis", ["charge", "spin"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rank", [1, 3])
def test_everything_on_one_field(rng, basis, is_complex, rank):
    kappa = hermitian(rng, 3, is_complex)
    model = hubbard.Model(kappa, 3, 1.5, 5, basis=basis, mu=0.4)
    phi = model.random_field(rng)
    orbitals = normal(rng, (3, rank), True)
    hopping, annihilation, creation = (
        np.einsum("xa,satb,yb->sxty", left, normal(rng, (2, rank, 2, rank), True), right)
        for left, right in [(orbitals, orbitals.conj()), [orbitals.conj()] * 2, [orbitals] * 2]
    )
    terms = {"annihilation": annihilation, "creation": creation, "constant": 0.3 - 1j}
    got = hubbard.measure(model, phi, [Bilinear(hopping, **terms)])
    exact = Fock(kappa, 3, 1.5, 5, 0.4).in_field(phi, basis)
    assert_allclose(got.two_body[0], exact.correlator(exact.operator(hopping, **terms)), 1e-9)
    assert_allclose(got.one_body, exact.one_body(model.modes), 1e-9)
    for name, value in exact.observables().items():
        assert_allclose(getattr(got, name), value, 1e-9)
    assert_allclose(got.phase, exact.weight / abs(exact.weight), 1e-9)
    free = Fock(kappa, 3, 1.5, 5, 0.4).in_field(0 * phi, basis).weight
    ratio = np.exp(model.action(0 * phi) - model.action(phi) + (phi**2).sum() / (2 * 3 * 0.3))
    assert_allclose(ratio, exact.weight / free, 1e-9)


# The paper's contraction. A factor is species, two modes (k, or m for -k) and two times.
PAPER_TERMS = """
+pkm00*hkmtt -pkm00*hmktt -pmk00*hkmtt +pmk00*hmktt
+hkm00*pkmtt -hkm00*pmktt -hmk00*pkmtt +hmk00*pmktt
+hkkt0*hmm0t -hkmt0*hkm0t +hkm00*hkmtt -hmk00*hkmtt
-hmkt0*hmk0t +hkk0t*hmmt0 -hkm00*hmktt +hmk00*hmktt
+pkkt0*pmm0t -pkmt0*pkm0t +pkm00*pkmtt -pmk00*pkmtt
-pmkt0*pmk0t +pkk0t*pmmt0 -pkm00*pmktt +pmk00*pmktt
""".split()  # noqa: SIM905


def test_the_exciton_is_minus_the_papers_24_terms(rng):
    kappa = hermitian(rng, 5)
    model = hubbard.Model(kappa, 2, 2, 6, mu=0.3)
    phi = model.random_field(rng)
    greens = {
        "p": truth.dense(truth.slices_of(kappa, 2, phi, mu=0.3))[1],
        "h": truth.dense(truth.slices_of(-kappa.T, 2, -phi, mu=-0.3))[1],
    }
    modes = {"k": model.modes[:, 1], "m": model.modes[:, 3]}

    def factor(text, t):
        species, left, right, final, initial = text
        return (
            modes[left] @ greens[species][t * (final == "t"), t * (initial == "t")] @ modes[right]
        )

    paper = [
        sum(int(f"{x[0]}1") * factor(x[1:6], t) * factor(x[7:], t) for x in PAPER_TERMS) / 4
        for t in range(1, 6)
    ]
    assert len(PAPER_TERMS) == 24
    got = hubbard.measure(model, phi, [hubbard.exciton(model, (1, 3))]).two_body[0]
    assert_allclose(-got[1:], paper, 1e-9)


def test_the_free_exciton_decays_with_twice_the_frontier_level():
    model = hubbard.Model(lattices.nanotube(4, 0).kappa, 1, 200, 400)
    with pytest.warns(UserWarning, match="degenerate"):
        got = hubbard.measure(model, None, [hubbard.exciton(model)]).two_body[0]
    assert_allclose(got[:150], np.exp(-model.levels[8] * np.arange(150)) / 2, rtol=1e-8, atol=1e-28)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: Bilinear(), ValueError, "at least one"),
        (lambda m: Bilinear(creation=np.eye(2)), ValueError, "creation must have shape"),
        (lambda m: hubbard.measure(m, None, [Bilinear(np.eye(3))]), ValueError, "model's 2 sites"),
        (lambda m: hubbard.measure(m, None, [np.eye(2)]), TypeError, "must be a Bilinear"),
        (lambda m: hubbard.measure(m, np.full((4, 2), 1j)), TypeError, "phi must be real"),
        (lambda m: hubbard.exciton(m, (1, 1)), ValueError, "two different modes"),
        (lambda m: hubbard.Model(m.kappa, [1] * 7, 1, 4), ValueError, "u must have shape"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(hubbard.Model(lattices.chain(2).kappa, 2, 1, 4))
