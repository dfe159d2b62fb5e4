# All the numerical kernels. Each engine_*.pyx compiles this one source for one instruction set.

from cpython.pycapsule cimport PyCapsule_New
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport (
    INFINITY, M_LN2, M_PI, NAN, atan2, cos, exp, fabs, fma, hypot, isfinite, log, remainder, rint,
    sin, sqrt,
)
from libc.stdio cimport snprintf
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from .host cimport exchange, offer_pages, prefer_huge_pages
from .lapack cimport gbsv, gemm, getrf, hold_blas_threads, release_blas_threads
from .structs cimport *
from .threads cimport Watch, begin_call, end_call, interrupted, run_tasks
from .vector cimport *

ctypedef Py_ssize_t Index

# Building blocks
include "workspace.pxi"
include "elementwise.pxi"
include "convert.pxi"
include "multiply.pxi"
include "triangular.pxi"
include "update.pxi"
include "join.pxi"

# The fermion matrix
include "field.pxi"
include "slices.pxi"
include "sparse.pxi"
include "plan.pxi"
include "sweep.pxi"
include "greens.pxi"
include "errors.pxi"
include "solve.pxi"
include "evaluate.pxi"
include "naive.pxi"
include "repeat.pxi"

# Factorisations that users hold
include "graded.pxi"
include "algebra.pxi"
include "jacobi.pxi"

cdef Engine table = Engine(evaluate, evaluate_naively, repeat_kernel, multiply_out, merge, divide,
                           orthogonalise_rows)
engine = PyCapsule_New(&table, "fastudt.engine", NULL)
