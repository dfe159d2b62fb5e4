# What every entry point does first and last.

cdef Index LARGEST_UNTHREADED = 64   # nothing of this size reaches the pool of OpenBLAS


cdef void enter_kernels(Watch *watch, bint interruptible, Index rows,
                        Report *report) noexcept nogil:
    report.error, report.attempts, report.clusters, report.message[0] = 0, 0, 0, 0
    begin_call(watch, interruptible, rows > LARGEST_UNTHREADED)


cdef Status leave_kernels(Watch *watch, Status status, Report *report) noexcept nogil:
    cdef const char *cause = NULL
    end_call(watch)
    if watch.cancelled:
        status, cause = INTERRUPTED, "interrupted"
    elif status == SINGULAR and report.message[0] == 0:
        cause = "the matrix is exactly singular"
    elif status == LAPACK_FAILED:
        cause = "a factorisation failed"
    elif status == OVERFLOW and report.message[0] == 0:
        cause = ("the result, or a product on the way to it, overflows double precision: the "
                 "field or the interval is too large")
    if cause != NULL:
        snprintf(report.message, MESSAGE_SIZE, "%s", cause)
    return status


cdef Status refuse(Report *report, Status status, const char *message) noexcept nogil:
    snprintf(report.message, MESSAGE_SIZE, "%s", message)
    return status
