"""The C functions that compiled Numba code calls. They take the GIL only to raise or warn.

They return a status, or RAISE once an exception has been put by.
"""

from libc.math cimport NAN
from libc.string cimport memset

from ..._kernels.binding cimport evaluate_checked, raise_for
from ..._kernels.stacking cimport read_blocks
from ..._kernels.structs cimport (
    BAD_ARGUMENT, INACCURATE, NOT_FINITE, OK, OVERFLOW, SINGULAR, Model, Offer, Report, Request,
    Rules, StackState, Status, SweepState,
)

from ... import _checks
from . import _failures


cdef extern from "Python.h" nogil:
    void *PyGILState_GetThisThreadState()

cdef enum:
    RAISE = -1
    GIVE_NAN = -2


cdef int deliver(error, bint in_python_thread) noexcept:
    cdef bint raises = _failures.can_raise(error, in_python_thread)
    if isinstance(error, KeyboardInterrupt):
        _failures.interrupt_again()
    return RAISE if raises else GIVE_NAN


cdef int report_status(Status status, const Report *report) noexcept nogil:
    cdef bint in_python_thread = PyGILState_GetThisThreadState() != NULL
    with gil:
        try:
            raise_for(status, report, 1)
        except BaseException as error:
            return deliver(error, in_python_thread)
    return status


cdef int report_shapes(const Model *model, const Request *request,
                       const Py_ssize_t *shapes) noexcept nogil:
    cdef bint in_python_thread = PyGILState_GetThisThreadState() != NULL
    with gil:
        try:
            field, axes = (model.nt, model.nf), _checks.field_axes(model.nx, model.nf)
            if request.phi != NULL:
                _checks.require_shape((shapes[0], shapes[1]), field, "phi", axes)
            if request.forces != NULL:
                _checks.require_shape((shapes[2], shapes[3]), field, "out", axes)
            _checks.require_shape((shapes[2], shapes[3], shapes[4]),
                                  (model.nt, model.nx, model.nx), "out", "(nt, nx, nx)")
        except BaseException as error:
            return deliver(error, in_python_thread)


cdef void fill_with_nan(const double *phi, Py_ssize_t phi_parts, double *out, Py_ssize_t out_parts,
                        Py_ssize_t out_ndim, const Py_ssize_t *shapes) noexcept nogil:
    """Unless that would change phi."""
    cdef Py_ssize_t i, count = out_parts if out_ndim > 0 else 0
    for i in range(out_ndim):
        count *= shapes[2 + i]
    if phi == NULL or out >= phi + shapes[0] * shapes[1] * phi_parts or phi >= out + count:
        for i in range(count):
            out[i] = NAN


cdef int evaluate(const Model *model, const double *phi, Py_ssize_t phi_parts, double *out,
                  Py_ssize_t out_parts, Py_ssize_t out_ndim, const Py_ssize_t *shapes, int quiet,
                  double *logdet) noexcept nogil:
    """shapes holds that of phi and then that of out, which is absent, forces or equal times.

    If quiet, what a wild field can cause is only returned as a status.
    """
    cdef Request request
    cdef Report report
    cdef int status
    memset(&request, 0, sizeof(Request))
    request.phi, request.phi_parts, request.result_parts = phi, phi_parts, out_parts
    request.forces = out if out_ndim == 2 else NULL
    request.equal_time = out if out_ndim == 3 else NULL
    request.interruptible = True
    if ((phi != NULL and (shapes[0] != model.nt or shapes[1] != model.nf))
            or (out_ndim > 0 and shapes[2] != model.nt) or (out_ndim == 2 and shapes[3] != model.nf)
            or (out_ndim == 3 and (shapes[3] != model.nx or shapes[4] != model.nx))):
        status = report_shapes(model, &request, shapes)
    else:
        status = evaluate_checked(model, &request, &report)
        logdet[0], logdet[1] = report.logdet[0], report.logdet[1]
        if status != OK and not (quiet and status in (INACCURATE, SINGULAR, NOT_FINITE, OVERFLOW)):
            status = report_status(<Status>status, &report)
    if status == GIVE_NAN:
        logdet[0] = logdet[1] = NAN
        fill_with_nan(phi, phi_parts, out, out_parts, out_ndim, shapes)
        return BAD_ARGUMENT
    return status


cdef int conclude(Status status, const Report *report, double *result) noexcept nogil:
    cdef int outcome = OK if status == OK else report_status(status, report)
    if outcome == GIVE_NAN:
        result[0] = result[1] = NAN
        return BAD_ARGUMENT
    return outcome


cdef int read_sweeper(SweepState *state, double *phi, double *greens, Py_ssize_t parts,
                      double *logdet) noexcept nogil:
    return read_beside(state, phi, greens, parts, False, logdet)


cdef int read_beside(SweepState *state, double *phi, double *greens, Py_ssize_t parts,
                     Py_ssize_t after, double *logdet) noexcept nogil:
    cdef Request request
    cdef Report report
    memset(&request, 0, sizeof(Request))
    request.block, request.result_parts, request.block_time = greens, parts, after
    cdef Status status = state.model.engine.read_sweeper(state, phi, &request, &report)
    logdet[0], logdet[1] = report.logdet[0], report.logdet[1]
    return conclude(status, &report, logdet)


cdef int describe_sweeper(SweepState *state, double *result) noexcept nogil:
    result[0], result[1] = state.time, state.error
    return OK


cdef int move_sweeper(SweepState *state, Py_ssize_t count, const Py_ssize_t *sites,
                      const double *values, Py_ssize_t accepts, double *ratio) noexcept nogil:
    cdef Report report
    return conclude(state.model.engine.move_sweeper(state, count, sites, values, accepts, ratio,
                                                    &report), &report, ratio)


cdef int advance_sweeper(SweepState *state, double *unused) noexcept nogil:
    cdef Report report
    return conclude(state.model.engine.advance_sweeper(state, &report), &report, unused)


cdef int metropolis(Py_ssize_t count, const Offer *offers, const double *thresholds,
                    Py_ssize_t steps, unsigned char *accepted, double *unused) noexcept nogil:
    return metropolis_in_order(count, offers, thresholds, NULL, steps, accepted, unused)


cdef int metropolis_in_order(Py_ssize_t count, const Offer *offers, const double *thresholds,
                             const int *order, Py_ssize_t steps, unsigned char *accepted,
                             double *unused) noexcept nogil:
    cdef Rules rules = Rules(thresholds, order, accepted)
    cdef Report report
    return conclude(offers.sweeper.model.engine.metropolis(count, offers, &rules, steps, True,
                                                           &report), &report, unused)


cdef int replace_factor(StackState *state, Py_ssize_t index, const double *values, Py_ssize_t parts,
                        double *unused) noexcept nogil:
    cdef Report report
    return conclude(state.model.engine.replace_factor(state, index, values, parts, 0, &report),
                    &report, unused)


cdef int read_stack(StackState *state, Py_ssize_t index, double *first, double *second,
                    Py_ssize_t parts, double *logdet) noexcept nogil:
    cdef Report report
    cdef Status status = read_blocks(state, index, first, second, parts, 0, True, &report)
    logdet[0], logdet[1] = report.logdet[0], report.logdet[1]
    return conclude(status, &report, logdet)


# Users' cached code calls these by name, so none may change its arguments or go.
addresses = {
    "evaluate": <size_t>evaluate,
    "read": <size_t>read_sweeper,
    "read_beside": <size_t>read_beside,
    "describe": <size_t>describe_sweeper,
    "move": <size_t>move_sweeper,
    "advance": <size_t>advance_sweeper,
    "metropolis": <size_t>metropolis,
    "metropolis_in_order": <size_t>metropolis_in_order,
    "replace": <size_t>replace_factor,
    "read_stack": <size_t>read_stack,
}
