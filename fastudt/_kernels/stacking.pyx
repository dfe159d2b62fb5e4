"""The way into an engine's stacks. Arrays must be as binding.pyx wants them."""

cimport cython
from libc.limits cimport INT_MAX
from libc.string cimport memset

from .binding cimport CompiledMatrix, address, raise_for
from .structs cimport INACCURATE, Request


cdef Status read_blocks(StackState *state, Py_ssize_t index, double *first, double *second,
                        int parts, Py_ssize_t leading, bint interruptible,
                        Report *report) noexcept nogil:
    """Every route passes here: for logdet, for G(i, i), or for both G(i, 0) and G(0, i)."""
    cdef Request request
    cdef Report other
    cdef Status status, other_status
    memset(&request, 0, sizeof(Request))
    request.block, request.result_parts, request.interruptible = first, parts, interruptible
    request.leading, request.block_time = leading, min(max(index, -INT_MAX), INT_MAX)
    request.source = request.block_time if second == NULL else 0
    status = state.model.engine.read_stack(state, &request, report)
    if second == NULL or status > INACCURATE:
        return status
    request.block, request.source, request.block_time = second, request.block_time, 0
    other_status = state.model.engine.read_stack(state, &request, &other)
    if other_status > INACCURATE or other.error > report.error:
        report[0], status = other, other_status
    return status


# The collector must not take the matrix away before the stack that points into it.
@cython.no_gc_clear
cdef class CompiledStack:
    def __cinit__(self, CompiledMatrix matrix not None, Py_ssize_t meeting):
        cdef Report report
        self.matrix = matrix
        raise_for(matrix.model.engine.create_stack(&matrix.model, meeting, &self.state, &report),
                  &report, 2)

    def __dealloc__(self):
        if self.state != NULL:
            self.state.model.engine.destroy_stack(self.state)

    @property
    def address(self):
        return <size_t>self.state

    @property
    def meeting(self):
        return self.state.meeting

    def replace(self, Py_ssize_t index, matrix):
        cdef int parts = 1
        cdef const double *values = <double *>address(matrix, &parts)
        cdef Report report
        cdef Status status = self.state.model.engine.replace_factor(self.state, index, values,
                                                                    parts, 0, &report)
        raise_for(status, &report, 2)

    def read(self, Py_ssize_t index=0, first=None, second=None):
        """Fill the arrays given. Return logdet, and how many calls on the whole model it took."""
        cdef int parts = 2
        cdef double *column = <double *>address(first, &parts)
        cdef double *row = <double *>address(second)
        cdef Report report
        cdef Status status
        with nogil:
            status = read_blocks(self.state, index, column, row, parts, 0, True, &report)
        raise_for(status, &report, 2)
        return complex(report.logdet[0], report.logdet[1]), report.attempts
