# All the numerical kernels. Each engine_*.pyx compiles this one source for one instruction set.

from cpython.pycapsule cimport PyCapsule_New
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport (
    INFINITY, M_LN2, M_PI, NAN, atan2, cos, exp, fabs, fma, frexp, hypot, isfinite, ldexp,
    log, remainder, rint, sin, sqrt,
)
from libc.stdio cimport snprintf
from libc.stdlib cimport abs, calloc, free, labs, malloc
from libc.string cimport memcpy, memset

from .machine.host cimport exchange, first_to_raise, lower_flag, offer_pages, prefer_huge_pages
from .machine.lapack cimport gemm, getrf
from .machine.threads cimport (
    Partner, Watch, begin_call, end_call, interrupted, run_tasks, share_tasks, start_partner,
    stop_partner,
)
from .machine.vector cimport *
from .structs cimport *

ctypedef Py_ssize_t Index

# Building blocks
include "dense/workspace.pxi"
include "machine/entry.pxi"
include "dense/elementwise.pxi"
include "dense/convert.pxi"
include "dense/multiply.pxi"
include "dense/triangular.pxi"
include "dense/lu.pxi"
include "dense/update.pxi"
include "accuracy/tracker.pxi"
include "products/truncation.pxi"
include "dense/inversion.pxi"
include "dense/modular.pxi"

# The fermion matrix
include "layers/field.pxi"
include "products/trial.pxi"
include "greens/sublattices.pxi"
include "layers/slices.pxi"
include "layers/kinds/parity.pxi"
include "layers/kinds/polynomial.pxi"
include "layers/kinds/kronecker.pxi"
include "layers/kinds/tiny.pxi"
include "layers/kinds/fourier.pxi"
include "products/propagate.pxi"
include "products/plan.pxi"
include "accuracy/absorb.pxi"
include "greens/scan.pxi"
include "greens/single.pxi"
include "greens/results.pxi"
include "greens/blocks.pxi"
include "greens/gradients.pxi"
include "greens/projected.pxi"
include "greens/errors.pxi"
include "layers/singular.pxi"
include "dense/ring.pxi"
include "greens/solve.pxi"
include "greens/evaluate.pxi"
include "greens/holes.pxi"
include "greens/naive.pxi"
include "greens/repeat.pxi"

# Local sweeps
include "sweeps/state.pxi"
include "sweeps/comparison.pxi"
include "sweeps/recompute.pxi"
include "sweeps/advance.pxi"
include "sweeps/moves.pxi"
include "sweeps/metropolis.pxi"
include "sweeps/entries.pxi"

# Factorisations that users hold
include "algebra/graded.pxi"
include "algebra/products.pxi"
include "algebra/jacobi.pxi"

cdef Engine table = Engine(evaluate, evaluate_naively, repeat_kernel, multiply_out, merge, divide,
                           orthogonalise_rows, create_sweeper, copy_sweeper, destroy_sweeper,
                           read_sweeper, move_sweeper, advance_sweeper, metropolis)
engine = PyCapsule_New(&table, "fastudt.engine", NULL)
