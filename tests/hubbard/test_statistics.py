import numpy as np
import pytest
from scipy.signal import lfilter

from fastudt.hubbard import estimate


@pytest.mark.parametrize("memory", [0, 0.9])
def test_errors_match_the_scatter_of_reweighted_autoregressive_chains(rng, memory):
    chains = lfilter([1], [1, -memory], rng.normal(size=(4000, 400)), axis=0)
    assert estimate(chains).tau.mean() == pytest.approx((1 + memory) / (1 - memory) / 2, rel=0.1)
    result = estimate(1e-200 * (chains + 3), np.exp(1j * rng.normal(size=4000)))
    assert 1e200 * result.mean.mean() == pytest.approx(3, abs=0.03)
    assert 1e200 * result.error.mean() == pytest.approx((1e200 * result.mean).std(), rel=0.12)


def test_a_constant_has_no_error():
    assert estimate([2, 2, 2]).error == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([[1]], "at least two"), ([[1, np.nan]], "not finite"), ([[1, 2], [1, -1]], "sum to zero")],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        estimate(*arguments)
