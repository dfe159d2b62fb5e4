from .structs cimport Model, Report, Request, Status


cdef class CompiledMatrix:
    cdef Model model
    cdef list arrays


cdef Status evaluate_checked(const Model *model, const Request *request,
                             Report *report) noexcept nogil
cdef void *address(array, int *parts=*) except? NULL
cdef int raise_for(Status status, const Report *report, int stacklevel) except -1
