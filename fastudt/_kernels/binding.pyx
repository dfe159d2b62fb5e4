"""The way into the engines: picks one, fills in the structs, and turns statuses into exceptions.

Arrays must be C-ordered, aligned and of the right shape, in float64 or complex128.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY
from libc.stdio cimport snprintf
from libc.string cimport memcpy, memset

from .machine.host cimport host_has_avx2, host_has_avx512
from .structs cimport (
    BAD_ARGUMENT, INACCURATE, INTERRUPTED, LAPACK_FAILED, MESSAGE_SIZE, NO_MEMORY, OK, SINGULAR,
    Algebra, Engine, GradientForm, Kernel, PlainUDT, gives_exponent, line_of_result,
)
from .machine.threads cimport MAX_THREADS

import importlib.util
import os
import struct

import numpy as np
from numpy.linalg import LinAlgError

from .machine import blas  # no-cython-lint  (finds the thread controls)
from .warning import warn_inaccurate


cdef extern from *:
    """
    #define pass_on_exception() (-1)
    """
    int pass_on_exception() except -1

KERNELS = ("field", "slices", "update", "inversion", "solve", "diagonal", "product")


def available_engines():
    """The instruction sets that were built and that this processor can run, widest first."""
    wanted = {"avx512": host_has_avx512(), "avx2": host_has_avx2(), "baseline": True}
    return [name for name, runs in wanted.items()
            if runs and importlib.util.find_spec(f"{__package__}.engine_{name}")]


cdef Engine *engine = NULL


def use_engine(name):
    """Make the matrices built from now on, and fastudt.linalg, use this instruction set."""
    global engine, module
    if name not in available_engines():
        raise ValueError(f"FASTUDT_ENGINE must be one of {available_engines()} on this "
                         f"processor, got {name!r}")
    module = importlib.import_module(f"{__package__}.engine_{name}")
    engine = <Engine *>PyCapsule_GetPointer(module.engine, "fastudt.engine")


def use_policy(values):
    """Other constants for the present engine, to measure what they do."""
    module.use_policy(values)


use_engine(os.environ.get("FASTUDT_ENGINE") or available_engines()[0])


cdef void *address(array, int *parts=NULL) except? NULL:
    """NULL for None. The caller keeps the array alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *start = view.buf
    if parts != NULL:
        parts[0] = view.itemsize // sizeof(double)
    PyBuffer_Release(&view)
    return start


cdef int raise_for(Status status, const Report *report, int stacklevel) except -1:
    if status == OK:
        return 0
    if status == INTERRUPTED:
        pass_on_exception()
    message = report.message.decode()
    if status == INACCURATE:
        warn_inaccurate(message, stacklevel, report.error)
        return 0
    if status == NO_MEMORY:
        raise MemoryError(message)
    if status == SINGULAR or status == LAPACK_FAILED:
        raise LinAlgError(message)
    raise ValueError(message)


cdef bint overlaps_field(const Model *model, const Request *request, const double *out,
                         Py_ssize_t doubles_per_time) noexcept nogil:
    return (out != NULL and request.phi != NULL
            and out < request.phi + model.nt * model.nf * request.phi_parts
            and request.phi < out + model.nt * doubles_per_time)


cdef Status evaluate_checked(const Model *model, const Request *request,
                             Report *report) noexcept nogil:
    """Every route to a fermion matrix passes here."""
    cdef Py_ssize_t block = model.nx * line_of_result(request, model.nx)
    cdef Status status
    if (overlaps_field(model, request, request.forces,
                       model.nf * (2 if model.imaginary_reach > 0 else request.result_parts))
            or overlaps_field(model, request, request.equal_time, block)
            or overlaps_field(model, request, request.column, block)
            or overlaps_field(model, request, request.row, block)):
        snprintf(report.message, MESSAGE_SIZE, "out shares memory with phi, which would change")
        return BAD_ARGUMENT
    status = model.engine.evaluate(model, request, report)
    if status == SINGULAR and model.trial.particles == 0 and (
            request.forces == request.equal_time == request.block == request.inverse
            == request.solution == NULL):
        report.logdet[0], report.logdet[1], report.error = -INFINITY, 0, 0
        return OK
    return status


cdef Request new_request(phi, int result_parts) except *:
    cdef Request request
    memset(&request, 0, sizeof(Request))
    request.phi = <double *>address(phi, &request.phi_parts)
    request.result_parts, request.interruptible = result_parts, True
    return request


cdef pack(value, list kept):
    """A named tuple, or a list of them, as the bytes of structs whose entries take eight each.

    An array stands for its address, and a list for that of its own bytes, which go into `kept`.
    """
    if isinstance(value, tuple):
        return b"".join([pack(each, kept) for each in value])
    if isinstance(value, list):
        value = np.frombuffer(b"".join([pack(each, kept) for each in value]), np.uint8).copy()
    if isinstance(value, CompiledMatrix):
        kept.append(value)
        value = value.address
    elif isinstance(value, np.ndarray):
        kept.append(value)
        value = <size_t>address(value)
    elif isinstance(value, str):
        value = module.kinds[value][0]
    return struct.pack("d" if isinstance(value, float) else "q", value or 0)


cdef class CompiledMatrix:
    """A model and options as the kernels see them. Immutable, so any thread may use it."""

    def __init__(self, planned, double tol, int interval, int threads, double memory_limit):
        options = (tol, interval, min(threads, MAX_THREADS), memory_limit)
        if planned.fewer_holes is not None:
            planned = planned._replace(fewer_holes=CompiledMatrix(planned.fewer_holes, *options))
        for layer in [layer for each in planned.slices for layer in each.layers]:
            if len(pack(tuple(layer.form), [])) != module.kinds[layer.kind][1]:
                raise TypeError(f"the planner's {layer.kind} does not fit the kernel's struct")
        self.arrays = []
        cdef bytes packed = pack((planned, options, <size_t>engine), self.arrays)
        assert len(packed) == sizeof(Model)
        memcpy(&self.model, <char *>packed, sizeof(Model))

    @property
    def address(self):
        return <size_t>&self.model

    def is_complex(self, phi):
        """Whether any slice is complex with this field."""
        cdef int parts = 1
        cdef const double *values = <double *>address(phi, &parts)
        return self.model.parts == 2 or gives_exponent(&self.model, values, parts, 1)

    def evaluate(self, phi, bint is_complex=True, forces=None, equal_time=None, column=None,
                 row=None, block=None, inverse=None, right_sides=None, solution=None,
                 gradient=None, int gradient_form=0, int source=0, int block_time=0,
                 int stacklevel=2):
        """Fill the arrays given. Return logdet, the error, and counts of clusters and attempts."""
        cdef Request request = new_request(phi, 1 + is_complex)
        cdef Report report
        cdef Status status
        request.source, request.block_time = source, block_time
        request.forces = <double *>address(forces)
        request.equal_time = <double *>address(equal_time)
        request.column = <double *>address(column)
        request.row = <double *>address(row)
        request.block = <double *>address(block)
        request.inverse = <double *>address(inverse)
        request.gradient = <double *>address(gradient)
        request.gradient_form = <GradientForm>gradient_form
        request.right_sides = <double *>address(right_sides)
        request.solution = <double *>address(solution)
        if solution is not None:
            request.right_side_count = solution.shape[2]
        with nogil:
            status = evaluate_checked(&self.model, &request, &report)
        raise_for(status, &report, stacklevel)
        return (complex(report.logdet[0], report.logdet[1]), report.error, report.clusters,
                report.attempts)

    def evaluate_naively(self, phi, bint is_complex=True, forces=None):
        cdef Request request = new_request(phi, 1 + is_complex)
        cdef Report report
        cdef Status status
        request.forces = <double *>address(forces)
        with nogil:
            status = self.model.engine.naive(&self.model, &request, &report)
        raise_for(status, &report, 2)
        return complex(report.logdet[0], report.logdet[1])

    def repeat_kernel(self, phi, str name, int repeats):
        cdef Request request = new_request(phi, 2)
        cdef Kernel kernel = KERNELS.index(name)
        cdef Report report
        cdef Status status
        with nogil:
            status = self.model.engine.repeat_kernel(&self.model, &request, kernel, repeats,
                                                     &report)
        raise_for(status, &report, 2)


cdef PlainUDT plain_udt(arrays) except *:
    u, log_d, t = arrays
    return PlainUDT(<double *>address(u), <double *>address(log_d), <double *>address(t))


cdef Algebra algebra_for(square, int threads, double memory_limit) except *:
    return Algebra(len(square), square.itemsize // sizeof(double), min(threads, MAX_THREADS),
                   memory_limit)


def multiply_out(matrices, start, result, int threads, double memory_limit):
    """Factor matrices[0] @ matrices[1] @ ... @ start, as (u, log_d, t). Return its loss."""
    cdef Algebra algebra = algebra_for(result[0], threads, memory_limit)
    cdef const double *stack = <double *>address(matrices)
    cdef Py_ssize_t count = len(matrices)
    cdef PlainUDT target = plain_udt(result), first = plain_udt(start or result)
    cdef const PlainUDT *given = NULL if start is None else &first
    cdef Report report
    cdef Status status
    with nogil:
        status = engine.product(&algebra, stack, count, given, &target, &report)
    raise_for(status, &report, 2)
    return report.error


def merge(left, right, result, double memory_limit):
    """Factor left @ right."""
    cdef Algebra algebra = algebra_for(result[0], 1, memory_limit)
    cdef PlainUDT first = plain_udt(left), second = plain_udt(right), target = plain_udt(result)
    cdef Report report
    cdef Status status
    with nogil:
        status = engine.merge(&algebra, &first, &second, &target, &report)
    raise_for(status, &report, 2)


def divide(plain, row_logs, graded, column_logs, result, double memory_limit):
    """For S = plain + Dr @ graded @ Dc: set result to Dc @ inv(S); return logdet S and an error."""
    cdef Algebra algebra = algebra_for(plain, 1, memory_limit)
    cdef const double *a = <double *>address(plain)
    cdef const double *h = <double *>address(graded)
    cdef const double *rows = <double *>address(row_logs)
    cdef const double *columns = <double *>address(column_logs)
    cdef double *target = <double *>address(result)
    cdef Report report
    cdef Status status
    with nogil:
        status = engine.divide(&algebra, a, rows, h, columns, target, &report)
    if status == SINGULAR and result is None:
        return complex(-INFINITY), 0.0
    raise_for(status, &report, 2)
    return complex(report.logdet[0], report.logdet[1]), report.error


def orthogonalise_rows(rows, companion, double memory_limit):
    """Rotate both from the left, in place, until the rows of the first are orthogonal."""
    cdef Algebra algebra = algebra_for(rows, 1, memory_limit)
    cdef double *first = <double *>address(rows)
    cdef double *second = <double *>address(companion)
    cdef Report report
    cdef Status status
    with nogil:
        status = engine.orthogonalise(&algebra, first, second, &report)
    raise_for(status, &report, 2)
