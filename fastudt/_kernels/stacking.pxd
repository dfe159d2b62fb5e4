from .structs cimport Report, StackState, Status


cdef class CompiledStack:
    cdef StackState *state
    cdef object matrix


cdef Status read_blocks(StackState *state, Py_ssize_t index, double *first, double *second,
                        int parts, Py_ssize_t leading, bint interruptible,
                        Report *report) noexcept nogil
