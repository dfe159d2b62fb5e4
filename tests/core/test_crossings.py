"""Exactly ordered fields under which two scales change places, while every G(t, t) stays small."""

import numpy as np
import pytest
from hard_cases import (
    Case,
    assert_honest,
    crossing_case,
    exact_answers,
    matrix_calls,
    matrix_of,
    unseen,
    watched,
)
from samples import force_form, has_form, slow

from fastudt.hubbard import lattices


@pytest.mark.parametrize("tol", [1e-10, 1e-6])
def test_stripes_that_turn_over_twice(tol):
    phi = np.outer(np.repeat([-0.2, 0.2, -0.2], [42, 81, 37]), (-1) ** np.arange(16))
    cases = [Case(lattices.square(4).kappa, phi, 2, wall, tol) for wall in (42, 123)]
    assert_honest(cases, most_warned=0.9 if tol < 1e-8 else 0.7)


@pytest.mark.parametrize("form", ["dense", "polynomial", "kronecker", "fourier"])
@pytest.mark.parametrize("seeds", [unseen(0, 4), *slow(unseen(4, 200))])
def test_random_crossings(monkeypatch, form, seeds):
    cases = [case for case in map(crossing_case, seeds) if has_form(case.kappa, form)]
    force_form(monkeypatch, form)
    assert_honest(cases, most_warned=0.3)
    assert len(cases) > len(seeds) / 3


@pytest.mark.parametrize("tol", [1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4])
@pytest.mark.parametrize(
    ("seed", "form"),
    [(1000135, "fourier"), (1000147, "fourier"), (1000372, "dense"), (2000214, "fourier")],
)
def test_walls_inside_a_cluster(monkeypatch, seed, form, tol):
    """There G is up to a thousand times as far off as at the cluster's ends."""
    force_form(monkeypatch, form)
    case = crossing_case(seed)._replace(tol=tol)
    for wall in np.flatnonzero(np.diff(case.phi[:, 0])) + 1:
        at_wall = case._replace(time=int(wall))
        calls = matrix_calls(at_wall, matrix_of(case), exact_answers(at_wall))
        outcomes = [watched(calls[name]) for name in ("forces", "equal_time", "greens", "logdet")]
        assert all(miss <= 10 or has_warned for miss, has_warned in outcomes)
        assert outcomes[-1][0] < 1 and not outcomes[-1][1]
