from cpython.object cimport PyObject

cimport fastudt


def logdet_and_forces(matrix, size_t phi, size_t forces):
    cdef fastudt.Matrix *handle
    cdef fastudt.Info info
    cdef double complex logdet = 0
    cdef int status = fastudt.from_python(<PyObject *>matrix, &handle, &info)
    if status == fastudt.OK:
        with nogil:
            status = fastudt.logdet_and_forces(
                handle, <double *>phi, fastudt.REAL, <double *>&logdet,
                <double *>forces, fastudt.COMPLEX, &info)
        fastudt.destroy(handle)
    return logdet, fastudt.status_message(status).decode(), info.message.decode()
