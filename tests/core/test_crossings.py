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
@pytest.mark.parametrize("seeds", [unseen(0, 4), *slow(range(4, 200))])
def test_random_crossings(monkeypatch, form, seeds):
    cases = [case for case in map(crossing_case, seeds) if has_form(case.kappa, form)]
    force_form(monkeypatch, form)
    assert_honest(cases, most_warned=0.3)
    assert len(cases) > len(seeds) / 3


@pytest.mark.parametrize(
    ("seed", "form"),
    [(1000135, "kronecker"), (1000154, "kronecker"), (2000114, "dense"), (2000205, "kronecker")],
)
def test_walls_inside_a_cluster(monkeypatch, seed, form):
    """There G(t, t) is up to a thousand times as far off as at the cluster's ends."""
    force_form(monkeypatch, form)
    case = crossing_case(seed)
    calls = matrix_calls(case, matrix_of(case), exact_answers(case))
    outcomes = [watched(calls[name]) for name in ("equal_time", "greens", "logdet")]
    assert all(miss <= 10 or has_warned for miss, has_warned in outcomes)
    assert outcomes[-1][0] < 1 and not outcomes[-1][1]
