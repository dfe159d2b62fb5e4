"""`use fastudt` gives what Python does, with no transposing."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import truth
from building import needs, shell
from manual import blocks
from samples import hermitian, in_every_share, normal

from fastudt import FermionMatrix, Sweeper, layers, metropolis
from fastudt.linalg import Stack

NX, NT = 3, 4
HERE = Path(__file__).parent
CHECKS = "-fcheck=bounds -ffpe-trap=invalid,zero,overflow"
WIDE = "-fdefault-integer-8 -fdefault-real-8 -fdefault-double-8"


def in_fortran_order(*arrays):
    """Time goes last, and a matrix keeps its rows and columns."""
    return [np.swapaxes(each, -1, -2) for each in arrays]


def from_python(kappa, slices, trial, operators, wide, thresholds):
    phi, options = wide[:, ::2], {"basis": "spin", "mu": 0.3}
    matrix = FermionMatrix(kappa, 2, NT, **options)
    greens = matrix.greens(phi, 1)
    yield from matrix.logdet_and_forces(phi)
    yield from in_fortran_order(greens.equal_time, greens.column, greens.row)
    projector = FermionMatrix(kappa, 2, NT, trial=trial, **options)
    yield from in_fortran_order(projector.equal_time_greens(phi))
    yield FermionMatrix.from_slices(slices).logdet(phi)
    vertices = layers.Vertices([[2, 0]], operators, trial[0, 0])
    given = [vertices, layers.Exponential(kappa), layers.Diagonal(trial[:, 1])]
    yield FermionMatrix.from_layers(given, NX, NT).forces(wide[:, : NX + 1])

    sweeper = Sweeper(matrix, phi)
    yield sweeper.ratio([2, 0], trial[:2, 0])
    sweeper.accept(1, trial[0, 1])
    sweeper.advance()
    accepted = metropolis([sweeper], [-phi], thresholds, 2, np.tile([1, 2, 0], (NT, 1)))
    assert 0 < accepted.sum() < 2 * NX
    yield from (sweeper.logdet, sweeper.time, accepted, sweeper.phi, sweeper.greens().T)
    greens = matrix.greens(sweeper.phi, 2)
    greens.equal_time[0] = greens.equal_time[(sweeper.time + 1) % NT]
    yield from in_fortran_order(greens.equal_time, greens.column, greens.row)

    stack = Stack(slices)
    stack[1] = slices[0].T
    yield stack.logdet()
    yield from in_fortran_order(stack.greens(1), stack.greens(0), *stack.displaced(3))


@needs("gfortran")
@pytest.mark.parametrize(
    ("number", "step", "flags"),
    [
        pytest.param("real", 1, CHECKS, marks=in_every_share),
        pytest.param("complex", 2, CHECKS, marks=in_every_share),
        pytest.param("real", 2, "-Ofast", marks=pytest.mark.slow),
        pytest.param("complex", 1, f"-Ofast {WIDE}", marks=pytest.mark.slow),
        pytest.param("real", 1, f"{CHECKS} {WIDE}", marks=pytest.mark.slow),
    ],
)
def test_every_call(tmp_path, rng, number, step, flags):
    is_complex = number == "complex"
    kappa, operators = hermitian(rng, NX, is_complex), hermitian(rng, 2, is_complex)
    slices, trial, wide = (
        normal(rng, shape, is_complex, 0.5) for shape in [(NT, NX, NX), (NX, 2), (NT, 2 * NX)]
    )
    thresholds = rng.choice([-9.0, 9], (NT, NX))
    arrays = [*in_fortran_order(kappa, slices, trial, operators), wide, thresholds]
    (tmp_path / "input.bin").write_bytes(b"".join(each.tobytes() for each in arrays))
    shell(
        f"gfortran -c -std=f2008 -Wall -Wextra -Werror {flags} $(fastudt config --fortran)\n"
        f"gfortran -cpp '-DNUMBER={number}(8)' -DSTEP={step} {flags} {HERE}/module.f90 "
        "fastudt.o $(fastudt config --libs)",
        tmp_path,
    )
    result = subprocess.run("./a.out", cwd=tmp_path, env={}, capture_output=True, text=True)
    assert result.stdout.splitlines() == [
        "5 i must be from 1 to 4, got 0",
        "5 matrix must have shape (3, 3), got (3, 2)",
        "3 entry [0, 1] of matrices[0] is not finite: NaN",
        "5 phi must have shape (3, 4), got (4, 3)",
        "5 sites must be from 1 to 3, got 4",
        "5 sites must be from 1 to 2, got 3",
        "0 ",
    ], result.stderr
    assert result.returncode == 1
    assert result.stderr.startswith("fastudt: the stack has been destroyed\n")
    want = np.concatenate(
        list(from_python(kappa, slices, trial, operators, wide, thresholds)), axis=None
    )
    assert abs(np.fromfile(tmp_path / "output.bin", complex) - want).max() < 1e-10


@needs("gfortran")
@in_every_share
def test_handles_that_are_missing(tmp_path):
    shell(
        f"gfortran $(fastudt config --fortran) {HERE}/handles.f90 $(fastudt config --libs)",
        tmp_path,
    )
    result = subprocess.run("./a.out", cwd=tmp_path, env={}, capture_output=True, text=True)
    names = 6 * ["matrix"] + 8 * ["sweeper"] + 4 * ["stack"]
    stale = "has been destroyed through a copy: an assignment makes no new {}"
    causes = ["was never made, or the call to make it failed", "has been destroyed", stale, stale]
    want = [f"5 the {name} {cause.format(name)}" for cause in causes for name in names]
    assert result.stdout.splitlines() == want + len(names) * ["0 "], result.stderr
    assert result.returncode == 1
    assert result.stderr.startswith("fastudt: the sweeper has been destroyed through a copy")


@needs("gfortran")
@pytest.mark.slow
def test_no_array_goes_on_the_stack(tmp_path):
    printed = shell(
        "gfortran -c -Ofast -fstack-usage $(fastudt config --fortran)\n"
        f"gfortran -Ofast {HERE}/large.f90 fastudt.o $(fastudt config --libs)\n"
        "ulimit -s 4096; ./a.out",
        tmp_path,
    )
    assert list(map(float, printed.split())) == pytest.approx([-3, 0, 2**20])
    frames = [line.split("\t") for line in (tmp_path / "fastudt.su").read_text().splitlines()]
    # The compiler's own finaliser has one entry for each axis.
    assert [name for name, _, kind in frames if kind == "dynamic" and "__final" not in name] == []


@needs("gfortran")
@pytest.mark.slow
def test_wide_integers_do_not_wrap_around(tmp_path):
    (tmp_path / "main.f90").write_text("""
use fastudt
type(fastudt_matrix) :: matrix
type(fastudt_info) :: info
real(8) :: one(1, 1, 1) = 1
call fastudt_create(matrix, one(:, :, 1), 1d0, 2**32 + 4, info=info)
print "(a)", trim(info%message)
call fastudt_from_layers(matrix, [fastudt_vertices(reshape([2**32 + 1], [1, 1]), one)], 1, 4, &
                         info=info)
print "(a)", trim(info%message)
end""")
    build = f"gfortran {WIDE} $(fastudt config --fortran) main.f90 $(fastudt config --libs)"
    assert shell(f"{build}; ./a.out", tmp_path).splitlines() == [
        "nt must be from -2147483647 to 2147483647, got 4294967300",
        "sites must be from 1 to 1, got 2147483647",
    ]


@needs("gfortran")
def test_couplings_of_vertices_and_repeated_sites(tmp_path):
    printed = shell(
        f"gfortran {CHECKS} $(fastudt config --fortran) {HERE}/vertices.f90 "
        "$(fastudt config --libs); ./a.out",
        tmp_path,
    ).splitlines()
    couplings = [(0.5, 0.5), (0.5 + 1j, 0.5 + 1j), (0.5, 2), (0.5 + 1j, 2j)]
    operators = np.array([[[1, 2], [2, 0]], [[1, 2j], [-2j, 0]]])
    cases = [(operator, pair) for operator in operators for pair in couplings]
    for line, (operator, pair) in zip(printed[:8], cases, strict=True):
        exponent = np.kron(np.diag(np.multiply(pair, [0.3, -0.4])), operator)
        exact = truth.logdet(np.eye(4) + scipy.linalg.expm(exponent + 0.1 * np.eye(4)))
        assert truth.logdet_error(complex(*map(float, line.split())), exact) < 1e-12
    assert printed[8:] == [
        "sites has site 2 twice",
        "sites has site 3 twice",
        "coupling must have shape (2), got (3)",
    ]


@needs("gfortran")
def test_the_lines_of_the_readme(tmp_path):
    use, *lines = blocks("../README.md", "fortran")[0].splitlines()
    given = [
        "type(fastudt_matrix) :: matrix; type(fastudt_sweeper) :: sweepers(1)",
        "integer :: nx = 1, nt = 2; logical :: accepted(1, 2)",
        "real(8) :: k(1, 1) = log(2d0), v(1) = 1, phi(1, 2) = 0, g(1, 1)",
        "real(8) :: proposals(1, 2, 1) = log(1.5d0), thresholds(1, 2) = 0",
    ]
    (tmp_path / "main.f90").write_text("\n".join([use, *given, *lines, "print *, g", "end"]))
    command = blocks("../README.md", "text")[1].splitlines()[0]
    assert float(shell(f"{command}; ./a.out", tmp_path)) == pytest.approx(1 / (1 + 3 * 2))
