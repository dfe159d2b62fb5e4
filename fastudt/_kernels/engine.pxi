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
include "blocks/workspace.pxi"
include "blocks/entry.pxi"
include "blocks/elementwise.pxi"
include "blocks/convert.pxi"
include "blocks/multiply.pxi"
include "blocks/triangular.pxi"
include "blocks/lu.pxi"
include "blocks/update.pxi"
include "blocks/tracker.pxi"
include "blocks/cut.pxi"
include "blocks/join.pxi"
include "blocks/exact.pxi"

# The fermion matrix
include "fermion/field.pxi"
include "fermion/trial.pxi"
include "fermion/sublattices.pxi"
include "fermion/slices.pxi"
include "fermion/mirror.pxi"
include "fermion/sparse.pxi"
include "fermion/kronecker.pxi"
include "fermion/tiny.pxi"
include "fermion/quarters.pxi"
include "fermion/panels.pxi"
include "fermion/plan.pxi"
include "fermion/absorb.pxi"
include "fermion/scan.pxi"
include "fermion/single.pxi"
include "fermion/results.pxi"
include "fermion/greens.pxi"
include "fermion/gradients.pxi"
include "fermion/walks.pxi"
include "fermion/errors.pxi"
include "fermion/singular.pxi"
include "fermion/ring.pxi"
include "fermion/solve.pxi"
include "fermion/evaluate.pxi"
include "fermion/holes.pxi"
include "fermion/naive.pxi"
include "fermion/repeat.pxi"

# Local sweeps
include "sweeps/state.pxi"
include "sweeps/doubt.pxi"
include "sweeps/rejoin.pxi"
include "sweeps/advance.pxi"
include "sweeps/moves.pxi"
include "sweeps/metropolis.pxi"
include "sweeps/entries.pxi"

# Factorisations that users hold
include "factorisations/graded.pxi"
include "factorisations/algebra.pxi"
include "factorisations/jacobi.pxi"

cdef Engine table = Engine(evaluate, evaluate_naively, repeat_kernel, multiply_out, merge, divide,
                           orthogonalise_rows, create_sweeper, copy_sweeper, destroy_sweeper,
                           read_sweeper, move_sweeper, advance_sweeper, metropolis)
engine = PyCapsule_New(&table, "fastudt.engine", NULL)
