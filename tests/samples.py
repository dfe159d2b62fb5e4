"""Seeded inputs."""

import numpy as np
import pytest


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


def force_form(monkeypatch, form):
    """Apply slices in this form wherever it is possible at all."""
    module = "fastudt._planner.exponential"
    monkeypatch.setattr(f"{module}.cheapest_form", lambda costs: form if form in costs else "dense")
    monkeypatch.setattr(f"{module}.prefers_quarters", lambda *_: form == "quarters")


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def slow_but(quick, cases):
    """Parameters of a long test, of which only those in `quick` run by default."""
    assert set(quick) <= set(cases)
    return [pytest.param(*case, marks=() if case in quick else pytest.mark.slow) for case in cases]
