"""Seeded inputs."""

import numpy as np
import pytest

from fastudt import FermionMatrix, lattices
from fastudt._matrix import core_of
from fastudt._planner import exponents, model, slices


def normal(rng, shape, is_complex=False, width=1.0):
    values = rng.normal(0, width, shape)
    return values + 1j * rng.normal(0, width, shape) if is_complex else values


def hermitian(rng, nx, is_complex=False, neighbours=None):
    """With a spectrum of order one; sparse and irregular if a mean degree is given."""
    matrix = normal(rng, (nx, nx), is_complex)
    if neighbours is not None:
        matrix *= rng.random((nx, nx)) < neighbours / (2 * nx)
    return (matrix + matrix.conj().T) / np.sqrt(2 * (neighbours or nx))


def field(rng, nt, nx, beta, u=2.0):
    return rng.normal(0, np.sqrt(u * beta / nt), (nt, nx))


def force_form(monkeypatch, form, strict=True):
    """Plan exponentials in this form. If strict, a matrix that cannot have it fails the test."""

    def planned(recipes, *options):
        found = slices.slices_for(recipes, *options)
        kinds = {layer.kind for each in found for layer in each.layers}
        assert not strict or form in kinds or isinstance(recipes[-1], np.ndarray), kinds
        return found

    def preferred(options):
        return min(options, key=lambda each: (each.kind != form, each.kind != "dense", each.cost))

    monkeypatch.setattr(slices, "cheapest", preferred)
    monkeypatch.setattr(exponents, "worth_a_search", lambda *_: True)
    monkeypatch.setattr(model, "slices_for", planned)


def has_form(kappa, form):
    """Whether it has the structure that this form needs."""
    with pytest.MonkeyPatch.context() as patch:
        force_form(patch, form, strict=False)
        return form in last_layers(FermionMatrix(kappa, 1, 10))


def last_layers(matrix):
    """The last layer of each way to apply its slices, by its kind."""
    return {each.layers[-1].kind: each.layers[-1] for each in core_of(matrix).model.slices}


def stages_in(kappa, form):
    """Of this form, if the planner has chosen it."""
    layer = last_layers(FermionMatrix(kappa, 1, 8)).get(form)
    return layer and layer.form[0][1]


def shuffled(rng, kappa):
    order = rng.permutation(len(kappa))
    return kappa[np.ix_(order, order)]


# Too long for the quick tests, mostly by compiling, but in every share that CI takes of the others.
in_every_share = pytest.mark.slow(in_every_share=True)


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def slow_but(chosen, cases, mark=()):
    """Parameters of a long test, of which the chosen run by default, or have this mark."""
    assert set(chosen) <= set(cases)
    return [
        pytest.param(*case, marks=mark if case in chosen else pytest.mark.slow) for case in cases
    ]


HEXAGON = lattices.Lattice(
    "hexagon", lattices.chain(6).kappa, [(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3]
)
