from .structs cimport SweepState


cdef class CompiledSweeper:
    cdef SweepState *state
    cdef object matrices

    cdef object move(self, Py_ssize_t count, const Py_ssize_t *sites, const double *values,
                     bint accepts)
