import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from samples import in_every_share, normal, slow

from fastudt.linalg import Stack


@numba.njit
def step(stack, i, matrix, time):
    stack[i] = matrix
    column, row = stack.displaced(time)
    return stack.greens(time), column, row, stack.logdet(), len(stack)


@pytest.mark.parametrize("is_complex", [pytest.param(False, marks=in_every_share), *slow(True)])
def test_the_same_bits_and_errors_as_from_python(rng, is_complex):
    slices, matrix = normal(rng, (5, 4, 4), is_complex), normal(rng, (4, 4)).T
    compiled, plain = Stack(slices), Stack(slices)
    for i, given, time, error in [
        (5, matrix, 0, IndexError),
        (1, matrix * np.nan, 0, ValueError),
        (1, np.asfortranarray(matrix[:3]), 0, ValueError),
    ]:
        with pytest.raises(error):
            step(compiled, i, given, time)
    assert np.array_equal(list(compiled), slices)
    got, want = (call(s, -2, matrix, 3) for call, s in ((step, compiled), (step.py_func, plain)))
    assert all(map(np.array_equal, got, want))
    with pytest.raises(ValueError, match="i must be from 0 to 4, got 5"):
        step(compiled, 0, matrix, 5)


def test_a_real_stack_refuses_complex_factors():
    with pytest.raises(TypingError, match="the stack is real"):
        step(Stack(np.ones((2, 1, 1))), 0, np.ones((1, 1), complex), 0)
