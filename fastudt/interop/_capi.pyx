"""The functions behind fastudt.h."""

cimport cython
from cpython.mem cimport PyMem_RawMalloc
from cpython.memoryview cimport PyMemoryView_FromMemory
from cpython.buffer cimport PyBUF_READ
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_XDECREF, Py_XINCREF
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from .._kernels.binding cimport CompiledMatrix, evaluate_checked
from .._kernels.machine.host cimport default_float_mode, float_mode, restore_float_mode
from .._kernels.structs cimport (
    BAD_ARGUMENT, INACCURATE, MOST_SWEEPERS, NO_MEMORY, OK, SINGULAR, Model, Offer, Report, Request,
    Rules, StackState, Status, SweepState,
)
from .._kernels.stacking cimport CompiledStack, read_blocks
from .._kernels.sweeping cimport CompiledSweeper

import math

import numpy as np

from .. import _checks, layers
from .._kernels.warning import collecting_inaccuracies
from .._matrix import FermionMatrix, core_of, variant_of
from .._stack import Stack, compiled_stack
from .._sweeper import Sweeper, compiled_sweeper, sweeper_at


cdef extern from "fastudt.h" nogil:
    enum:
        FASTUDT_CHARGE
        FASTUDT_SPIN
        FASTUDT_EXPONENTIAL
        FASTUDT_DIAGONAL
        FASTUDT_VERTICES
        FASTUDT_COUPLINGS
        FASTUDT_PYTHON_FAILED
        FASTUDT_PROGRESS_SIZE

    ctypedef struct fastudt_matrix
    ctypedef struct GivenLayer "fastudt_layer":
        int kind
        int type
        const double *values
        double coupling[2]
        int count
        int size
        const int *sites
    ctypedef struct Info "fastudt_info":
        double error
        char message[320]
    ctypedef struct Table "fastudt_table_":
        void *create
        void *from_python
        void *destroy
        void *size
        void *evaluate
        void *new_sweeper
        void *wrap_sweeper
        void *read
        void *move
        void *advance
        void *metropolis
        void *time
        void *with_trial
        void *from_layers
        void *new_stack
        void *wrap_stack
        void *replace
        void *read_stack
        void *serial
        void *read_after
        void *read_displaced
        void *metropolis_in_order

    int fail "fastudt_fail_" (int status, const char *message, Info *info)

cdef struct Handle:
    const Table *table
    const Model *model
    PyObject *owner
    SweepState *state   # of a sweeper
    StackState *stack
    long long serial    # 0 once it is destroyed
    Handle *next_spare

cdef struct Layout:
    int parts
    Py_ssize_t leading  # 0 for C's order

cdef Table functions
# A destroyed handle is used again but never freed, so a stale copy can still ask for its serial.
cdef Handle *spares = NULL
cdef long long last_serial = 0
cdef cython.pymutex spares_lock


cdef int report_exception(error, Info *info) noexcept:
    cdef int status = FASTUDT_PYTHON_FAILED
    if isinstance(error, MemoryError):
        status = NO_MEMORY
    elif isinstance(error, np.linalg.LinAlgError):
        status = SINGULAR
    elif isinstance(error, (TypeError, ValueError)):
        status = BAD_ARGUMENT
    text = str(error)
    if status == FASTUDT_PYTHON_FAILED or not text:
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    message = text.encode(errors="replace")
    return fail(status, message, info)


cdef Handle *new_handle(owner, const Model *model, SweepState *state) except NULL:
    global spares, last_serial
    cdef Handle *handle
    with spares_lock:
        if spares != NULL:
            handle, spares = spares, spares.next_spare
        else:
            handle = <Handle *>PyMem_RawMalloc(sizeof(Handle))
        if handle == NULL:
            raise MemoryError("no memory for a handle")
        last_serial += 1
        handle[0] = Handle(&functions, model, <PyObject *>owner, state, NULL, last_serial, NULL)
    Py_XINCREF(handle.owner)
    return handle


cdef int wrap(matrix, fastudt_matrix **result, Info *info) except -1:
    cdef CompiledMatrix compiled = core_of(matrix).compiled
    if result == NULL:
        raise ValueError("matrix is NULL")
    result[0] = <fastudt_matrix *>new_handle(matrix, &compiled.model, NULL)
    return fail(OK, "", info)


cdef int from_python(PyObject *matrix, fastudt_matrix **result, Info *info) noexcept with gil:
    try:
        return wrap(<object>matrix if matrix != NULL else None, result, info)
    except BaseException as error:
        return report_exception(error, info)


cdef int read_layout(int kind, Py_ssize_t rows, Layout *layout, Info *info) noexcept nogil:
    """From a type, which may be one of FASTUDT_BY_COLUMNS if it is that of matrices."""
    layout.parts, layout.leading = kind % 4, max(kind // 4 - 1, 0)
    if layout.parts not in (1, 2) or (kind >= 4 and rows == 0):
        return fail(BAD_ARGUMENT, "a type must be FASTUDT_REAL or FASTUDT_COMPLEX, and only "
                    "matrices can go by columns", info)
    if kind >= 4 and layout.leading < rows:
        return fail(BAD_ARGUMENT, "the leading dimension must be at least the number of rows", info)
    return OK


cdef int open_request(int kind, Py_ssize_t rows, Request *request, Info *info) noexcept nogil:
    cdef Layout layout
    cdef int status = read_layout(kind, rows, &layout, info)
    memset(request, 0, sizeof(Request))
    request.result_parts, request.leading = layout.parts, layout.leading
    return status


cdef array_at(const double *values, int kind, shape, name):
    cdef Info info
    cdef Layout layout
    if values == NULL:
        raise ValueError(f"{name} is NULL")
    if read_layout(kind, shape[-2] if len(shape) > 1 else 0, &layout, &info) != OK:
        raise ValueError(f"{name}: {info.message.decode()}")
    size, strides, length = 8 * layout.parts, None, math.prod(shape)
    if layout.leading:
        *count, rows, columns = shape
        strides = [size * layout.leading * columns] * len(count) + [size, size * layout.leading]
        length = (length // rows - 1) * layout.leading + rows
    memory = PyMemoryView_FromMemory(<char *>values, length * size, PyBUF_READ)
    return np.ndarray(shape, "f8" if size == 8 else "c16", memory, 0, strides)


cdef int create(int nx, int nt, const double *values, int parts, int is_stack, double beta,
                double mu, int basis, double tol, int interval, int threads,
                fastudt_matrix **result, Info *info) noexcept with gil:
    cdef float_mode host
    default_float_mode(&host)
    try:
        sites = _checks.integer(nx, "nx")
        count = _checks.integer(nt, "nt") if is_stack else 1
        stack = array_at(values, parts, (count, sites, sites), "slices" if is_stack else "kappa")
        options = {
            "basis": {FASTUDT_CHARGE: "charge", FASTUDT_SPIN: "spin"}.get(basis, basis),
            "tol": tol,
            "interval": interval if interval != 0 else None,
            "threads": threads if threads != 0 else None,
        }
        if is_stack:
            return wrap(FermionMatrix.from_slices(stack, **options), result, info)
        return wrap(FermionMatrix(stack[0], beta, nt, mu=mu, **options), result, info)
    except BaseException as error:
        return report_exception(error, info)
    finally:
        restore_float_mode(&host)


cdef layer_from(const GivenLayer *layer, bint has_couplings, nx):
    coupling = complex(layer.coupling[0], layer.coupling[1])
    if layer.kind == FASTUDT_EXPONENTIAL:
        return layers.Exponential(array_at(layer.values, layer.type, (nx, nx), "values"))
    if layer.kind == FASTUDT_DIAGONAL:
        return layers.Diagonal(coupling if layer.values == NULL else
                               coupling * array_at(layer.values, layer.type, (nx,), "values"))
    if layer.kind == FASTUDT_COUPLINGS:
        raise ValueError("FASTUDT_COUPLINGS must follow a layer of vertices")
    if layer.kind != FASTUDT_VERTICES or layer.sites == NULL:
        raise ValueError("a layer has an unknown kind, or vertices whose sites are NULL")
    count, size = _checks.integer(layer.count, "count", 1, nx), _checks.integer(layer.size, "size")
    if count * size > nx:
        raise ValueError(f"{count} vertices of {size} sites must overlap on {nx} sites")
    sites = np.reshape([layer.sites[i] for i in range(layer.count * layer.size)], (count, size))
    each = array_at(layer[1].values, layer[1].type, (count,), "values") if has_couplings else 1
    return layers.Vertices(sites, array_at(layer.values, layer.type, (count, size, size), "values"),
                           coupling * each)


cdef layers_from(const GivenLayer *given, int count, nx):
    cdef int i = 0
    cdef bint has_couplings
    made = []
    while given != NULL and i < count:
        has_couplings = (given[i].kind == FASTUDT_VERTICES and i + 1 < count
                         and given[i + 1].kind == FASTUDT_COUPLINGS)
        made.append(layer_from(&given[i], has_couplings, nx))
        i += 1 + has_couplings
    return made


cdef int from_layers(int nx, int nt, const GivenLayer *given, int count, double tol, int interval,
                     int threads, fastudt_matrix **result, Info *info) noexcept with gil:
    cdef float_mode host
    default_float_mode(&host)
    try:
        made = layers_from(given, count, _checks.integer(nx, "nx"))
        return wrap(FermionMatrix.from_layers(made, nx, nt, tol=tol, interval=interval or None,
                                              threads=threads or None), result, info)
    except BaseException as error:
        return report_exception(error, info)
    finally:
        restore_float_mode(&host)


cdef int with_trial(const Handle *matrix, int particles, const double *values, int parts,
                    fastudt_matrix **result, Info *info) noexcept with gil:
    cdef float_mode host
    default_float_mode(&host)
    try:
        shape = [matrix.model.nx, _checks.integer(particles, "particles", 1, matrix.model.nx)]
        trial = array_at(values, parts, shape, "trial")
        return wrap(variant_of(<object>matrix.owner, trial=trial), result, info)
    except BaseException as error:
        return report_exception(error, info)
    finally:
        restore_float_mode(&host)


cdef void destroy(Handle *handle) noexcept with gil:
    global spares
    cdef PyObject *owner = NULL
    with spares_lock:
        if handle.serial != 0:
            owner = handle.owner
            handle.serial, handle.next_spare = 0, spares
            spares = handle
    Py_XDECREF(owner)


cdef long long serial_of(const Handle *handle) noexcept nogil:
    return handle.serial


cdef int size(const fastudt_matrix *matrix, int axis) noexcept nogil:
    cdef const Model *model = (<Handle *>matrix).model
    return model.nt if axis == 0 else model.nx if axis == 1 else model.nf


cdef int hand_over(Status status, const Report *report, double *logdet, Info *info) noexcept nogil:
    fail(status, <char *>"" if status == OK else <char *>report.message, info)
    if status == OK or status == INACCURATE:
        if logdet != NULL:
            logdet[0], logdet[1] = report.logdet[0], report.logdet[1]
        if info != NULL:
            info.error = report.error
    return status


cdef int evaluate(const fastudt_matrix *matrix, const double *phi, int phi_parts, int source,
                  double *logdet, double *forces, double *equal_time, double *column, double *row,
                  int kind, Info *info) noexcept nogil:
    cdef const Model *model = (<Handle *>matrix).model
    cdef Request request
    cdef Report report
    if phi != NULL and phi_parts not in (1, 2):
        return fail(BAD_ARGUMENT, "phi_type must be FASTUDT_REAL or FASTUDT_COMPLEX", info)
    if open_request(kind, model.nx * (equal_time != NULL), &request, info) != OK:
        return BAD_ARGUMENT
    if not 0 <= source < model.nt:
        return fail(BAD_ARGUMENT, "source must be from 0 to nt - 1", info)
    if forces != NULL and model.imaginary_reach > 0 and request.result_parts == 1:
        return fail(BAD_ARGUMENT, "out is real, but forces in the charge basis are complex, as are "
                    "those of any complex coupling", info)
    request.phi, request.phi_parts = phi, phi_parts
    request.source, request.forces, request.equal_time = source, forces, equal_time
    request.column, request.row = column, row
    return hand_over(evaluate_checked(model, &request, &report), &report, logdet, info)


include "sweepers.pxi"
include "stacks.pxi"

functions.create = <void *>create
functions.from_python = <void *>from_python
functions.destroy = <void *>destroy
functions.size = <void *>size
functions.evaluate = <void *>evaluate
functions.new_sweeper = <void *>new_sweeper
functions.wrap_sweeper = <void *>wrap_sweeper
functions.read = <void *>read_sweeper
functions.move = <void *>move_sweeper
functions.advance = <void *>advance_sweeper
functions.metropolis = <void *>metropolis
functions.time = <void *>time_of
functions.with_trial = <void *>with_trial
functions.from_layers = <void *>from_layers
functions.new_stack = <void *>new_stack
functions.wrap_stack = <void *>wrap_stack
functions.replace = <void *>replace_factor
functions.read_stack = <void *>read_stack
functions.serial = <void *>serial_of
functions.read_after = <void *>read_after
functions.read_displaced = <void *>read_displaced
functions.metropolis_in_order = <void *>metropolis_in_order
table = table_with_stacks = table_with_orders = PyCapsule_New(&functions, "fastudt.table", NULL)
