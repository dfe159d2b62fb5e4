# All the numerical kernels. Each engine_*.pyx compiles this one source for one instruction set.

from cpython.pycapsule cimport PyCapsule_New
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport (
    INFINITY, M_LN2, M_PI, NAN, atan2, cos, exp, fabs, fma, frexp, hypot, isfinite, isnan,
    ldexp, log, remainder, rint, sin, sqrt,
)
from libc.stdint cimport uint64_t
from libc.stdio cimport snprintf
from libc.stdlib cimport abs, calloc, free, labs, malloc
from libc.string cimport memcmp, memcpy, memmove, memset

from .machine.host cimport exchange, first_to_raise, lower_flag, offer_pages, prefer_huge_pages
from .machine.lapack cimport gemm, getrf, singular_values
from .machine.threads cimport (
    Deputy, Watch, begin_call, end_call, interrupted, run_tasks, share_tasks, start_deputy,
    stop_deputy,
)
from .machine.vector cimport *
from .structs cimport *

ctypedef Py_ssize_t Index

# Each folder uses only those above it here.

include "machine/arena.pxi"
include "machine/entry.pxi"

include "dense/workspace.pxi"
include "dense/elementwise.pxi"
include "dense/exponential.pxi"
include "dense/convert.pxi"
include "dense/multiply.pxi"
include "dense/triangular.pxi"
include "dense/lu.pxi"
include "dense/update.pxi"
include "dense/inversion.pxi"
include "dense/refinement.pxi"
include "dense/ring.pxi"
include "dense/modular.pxi"

include "layers/interface.pxi"
include "layers/field.pxi"
include "layers/slices.pxi"
include "layers/derivatives.pxi"
include "layers/changes.pxi"
include "layers/perturbation.pxi"
include "layers/singular.pxi"
include "kinds.pxi"   # each file of layers/kinds/, as setup.py lists them

include "products/trial.pxi"
include "products/propagate.pxi"
include "products/plan.pxi"
include "products/truncation.pxi"

include "accuracy/policy.pxi"
include "accuracy/walls.pxi"
include "accuracy/tracker.pxi"
include "accuracy/amplification.pxi"
include "accuracy/absorb.pxi"
include "accuracy/estimate.pxi"
include "accuracy/causes.pxi"
include "accuracy/driver.pxi"

include "greens/scan.pxi"
include "greens/sublattices.pxi"
include "greens/single.pxi"
include "greens/results.pxi"
include "greens/blocks.pxi"
include "greens/gradients.pxi"
include "greens/projected.pxi"
include "greens/evidence.pxi"
include "greens/repair.pxi"
include "greens/solve.pxi"
include "greens/holes.pxi"
include "greens/evaluate.pxi"
include "greens/naive.pxi"
include "greens/repeat.pxi"

include "sweeps/state.pxi"
include "sweeps/orbitals.pxi"
include "sweeps/updates.pxi"
include "sweeps/comparison.pxi"
include "sweeps/recompute.pxi"
include "sweeps/advance.pxi"
include "sweeps/reading.pxi"
include "sweeps/moves.pxi"
include "sweeps/metropolis.pxi"
include "sweeps/entries.pxi"

include "algebra/graded.pxi"
include "algebra/products.pxi"
include "algebra/jacobi.pxi"
include "algebra/stack.pxi"
include "algebra/stack_results.pxi"

cdef Engine table = Engine(evaluate, evaluate_naively, repeat_kernel, multiply_out, merge, divide,
                           orthogonalise_rows, create_sweeper, copy_sweeper, destroy_sweeper,
                           read_sweeper, move_sweeper, advance_sweeper, metropolis, create_stack,
                           destroy_stack, replace_factor, read_stack)
engine = PyCapsule_New(&table, "fastudt.engine", NULL)
