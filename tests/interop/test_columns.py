"""Matrices by columns, with a leading dimension, through the functions of fastudt.h."""

import ctypes
from pathlib import Path

import numpy as np
import pytest
import truth
from building import shell
from samples import normal

import fastudt

LIBRARY = ctypes.CDLL(Path(fastudt.get_include()).with_name("lib") / "libfastudt.so")
SPIN, GAP, TOL = 1, 7.5, ctypes.c_double(1e-10)


class Columns:
    """Matrices as a host has them. Its own numbers lie between the columns."""

    def __init__(self, matrices, gap=3):
        *count, self.rows, columns = matrices.shape
        self.memory = np.full((*count, columns, self.rows + gap), GAP, matrices.dtype)
        self.memory[..., : self.rows] = np.swapaxes(matrices, -1, -2)
        self.ctypes = self.memory.ctypes
        self.type = matrices.itemsize // 8 + 4 * (self.rows + gap + 1)

    @property
    def matrices(self):
        assert (self.memory[..., self.rows :] == GAP).all()
        return np.swapaxes(self.memory[..., : self.rows], -1, -2)


def call(name, *arguments, status=0):
    info = ctypes.create_string_buffer(328)
    assert getattr(LIBRARY, f"fastudt_{name}")(*arguments, info) == status
    return info[8:].partition(b"\0")[0].decode()


def made(name, *arguments):
    handle = ctypes.c_void_p()
    call(name, *arguments, ctypes.byref(handle))
    return handle


CASES = [
    (5, 4, False, float),
    (5, 4, False, complex),
    (6, 3, True, complex),
    (40, 170, False, float),
]


@pytest.mark.parametrize(("nx", "nt", "is_complex", "kind"), CASES)
def test_matrices_and_sweepers(rng, nx, nt, is_complex, kind):
    """The last case is so large that its results are streamed."""
    slices = np.eye(nx) + normal(rng, (nt, nx, nx), is_complex, 0.5 / (nx * nt) ** 0.5)
    given, blocks = Columns(slices), [Columns(np.zeros(slices.shape, kind), 5) for _ in range(3)]
    matrix = made("from_slices", nx, nt, given.ctypes, given.type, SPIN, TOL, 0, 1)
    sweeper, want = made("sweeper_create", matrix, None, 1, None), truth.given(slices, [0, 1, 2])
    for name, arguments in (("greens", (matrix, None, 1)), ("sweeper_displaced", (sweeper,))):
        call(name, *arguments, 0, *(each.ctypes for each in blocks), blocks[0].type)
        for got, exact in zip(blocks, (want.equal_time, want.column, want.row), strict=True):
            assert truth.block_error(got.matrices[:3], exact) < 1e-9
            got.matrices[:] = 0
    for time, name in enumerate(["sweeper_greens", "sweeper_greens_after"]):
        call(name, sweeper, blocks[0].ctypes, blocks[0].type)
        assert truth.block_error(blocks[0].matrices[0], want.equal_time[time]) < 1e-9
    LIBRARY.fastudt_destroy(sweeper)
    LIBRARY.fastudt_destroy(matrix)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_stack(rng, is_complex):
    factors, new = normal(rng, (4, 5, 5), is_complex), normal(rng, (5, 5))
    given, first, second = Columns(factors), Columns(factors[0], 1), Columns(factors[0], 1)
    stack = made("stack_create", 5, 4, given.ctypes, given.type, TOL, 1)
    factors[2], given = new, Columns(new, 0)
    call("stack_set", stack, 2, given.ctypes, given.type)
    inverse = truth.dense(factors)[1]
    call("stack_displaced", stack, 3, first.ctypes, second.ctypes, first.type)
    assert np.allclose([first.matrices, second.matrices], [inverse[3, 0], inverse[0, 3]])
    call("stack_greens", stack, 1, first.ctypes, first.type)
    assert np.allclose(first.matrices, inverse[1, 1])
    call("stack_greens", stack, 4, first.ctypes, first.type)
    assert np.allclose(first.matrices, inverse[0, 0])
    assert "number of factors" in call("stack_greens", stack, 5, first.ctypes, 2, status=5)
    assert "0 to 3" in call("stack_displaced", stack, 4, first.ctypes, second.ctypes, 2, status=5)
    assert call("stack_greens", stack, 1, None, 2, status=5) == "greens is NULL"
    message = call("stack_greens", stack, 1, first.ctypes, first.type - 8, status=5)
    assert "leading dimension" in message
    LIBRARY.fastudt_destroy(stack)


def test_a_trial_state_and_what_is_no_matrix(rng):
    slices, trial, phi = normal(rng, (3, 4, 4)), normal(rng, (4, 2)), np.zeros((3, 4))
    matrix, given = made("from_slices", 4, 3, slices.ctypes, 1, SPIN, TOL, 0, 1), Columns(trial)
    projector, logdet = made("with_trial", matrix, 2, given.ctypes, given.type), np.zeros(2)
    call("logdet", projector, None, 1, logdet.ctypes)
    assert logdet[0] == pytest.approx(
        np.linalg.slogdet(trial.T @ np.linalg.multi_dot(slices[::-1]) @ trial)[1]
    )
    assert "only matrices" in call("forces", matrix, None, 1, phi.ctypes, given.type, status=5)
    assert "phi_type" in call("logdet", matrix, phi.ctypes, given.type, logdet.ctypes, status=5)
    LIBRARY.fastudt_destroy(projector)
    LIBRARY.fastudt_destroy(matrix)


def test_a_leading_dimension_that_is_not_positive(tmp_path):
    (tmp_path / "main.c").write_text("""
#include <fastudt.h>
enum { RELEASED = FASTUDT_BY_COLUMNS(FASTUDT_COMPLEX, 7) };
int main(void) {
    double one = 1;
    fastudt_stack *stack;
    fastudt_info info;
    for (int ld = -2; ld <= 0; ld++) {
        fastudt_stack_create(1, 1, &one, FASTUDT_BY_COLUMNS(FASTUDT_REAL, ld), 1e-10, 1, &stack,
                             &info);
        puts(info.message);
    }
    return RELEASED != 34;
}""")
    printed = shell("cc main.c $(fastudt config --cflags --libs); ./a.out", tmp_path)
    assert printed.count("the leading dimension must be at least") == 3
