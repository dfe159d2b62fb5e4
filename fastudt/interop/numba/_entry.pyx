"""The C function that compiled Numba code calls. It takes the GIL only to raise or warn."""

from libc.string cimport memset

from ..._kernels.binding cimport evaluate_checked, raise_for
from ..._kernels.structs cimport (
    INACCURATE, NOT_FINITE, OK, OVERFLOW, SINGULAR, Model, Report, Request, Status,
)

from ... import _checks


cdef int check_shapes(const Model *model, const Request *request,
                      const Py_ssize_t *shapes) except -1 with gil:
    field = (model.nt, model.nx)
    if request.phi != NULL:
        _checks.require_shape((shapes[0], shapes[1]), field, "phi", "(nt, nx)")
    if request.forces != NULL:
        _checks.require_shape((shapes[2], shapes[3]), field, "out", "(nt, nx)")
    if request.equal_time != NULL:
        _checks.require_shape((shapes[2], shapes[3], shapes[4]), (*field, model.nx), "out",
                              "(nt, nx, nx)")
    return 0


cdef int evaluate(const Model *model, const double *phi, Py_ssize_t phi_parts, double *out,
                  Py_ssize_t out_parts, Py_ssize_t out_ndim, const Py_ssize_t *shapes, int quiet,
                  double *logdet) except -1 nogil:
    """shapes holds that of phi and then that of out, which is absent, forces or equal times.

    If quiet, what a wild field can cause is only returned as a status.
    """
    cdef Request request
    cdef Report report
    cdef Status status
    memset(&request, 0, sizeof(Request))
    request.phi, request.phi_parts, request.result_parts = phi, phi_parts, out_parts
    request.forces = out if out_ndim == 2 else NULL
    request.equal_time = out if out_ndim == 3 else NULL
    request.interruptible = True
    if ((phi != NULL and (shapes[0] != model.nt or shapes[1] != model.nx))
            or (out_ndim > 0 and (shapes[2] != model.nt or shapes[3] != model.nx))
            or (out_ndim == 3 and shapes[4] != model.nx)):
        check_shapes(model, &request, shapes)
    status = evaluate_checked(model, &request, &report)
    if status != OK and not (quiet and status in (INACCURATE, SINGULAR, NOT_FINITE, OVERFLOW)):
        with gil:
            raise_for(status, &report, 1)
    logdet[0], logdet[1] = report.logdet[0], report.logdet[1]
    return status


evaluate_address = <size_t>evaluate
