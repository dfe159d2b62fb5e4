# One request from start to end: plan, scan, measure the error, and try again with shorter
# clusters if it is above tol. Nothing is remembered between calls.

cdef struct Call:
    const Request *request
    Report *report
    Field field
    Plan plan
    Watch watch
    Arena arena
    double amplification

ctypedef Status (*Attempt)(Call *call, Index interval, double limit) noexcept nogil

# The first attempt leaves this much room between eps |C| and tol, for the size of G.
cdef double HEADROOM = 150
cdef double TWO_THREAD_MULTIPLICATIONS = 1.2e7   # half a millisecond; less may not repay a thread


cdef void take_call(Arena *arena, void *context) noexcept nogil:
    cdef Call *call = <Call *>context
    take_field(arena, &call.field)
    take_plan(arena, call.field.model, &call.plan)


cdef Status open_call(const Model *model, const Request *request, Report *report,
                      Call *call) noexcept nogil:
    """Check and exponentiate the field. Whatever the status, the caller closes the arena."""
    cdef Status status = read_field(model, request, &call.field, report)
    call.request, call.report, call.arena.memory = request, report, NULL
    if status == OK and call.field.parts > request.result_parts:
        snprintf(report.message, MESSAGE_SIZE, "out is real, but the slices are complex")
        status = BAD_ARGUMENT
    if status == OK:
        status = open_arena(take_call, call, model.memory_limit, &call.arena, report)
    if status == OK:
        exponentiate(&call.field)
    return status


cdef void enter_kernels(Watch *watch, bint interruptible, bint holds_blas,
                        Report *report) noexcept nogil:
    report.error, report.attempts, report.clusters, report.message[0] = 0, 0, 0, 0
    begin_call(watch, interruptible)
    if holds_blas:
        hold_blas_threads()


cdef Status leave_kernels(Watch *watch, bint holds_blas, Status status,
                          Report *report) noexcept nogil:
    cdef const char *cause = NULL
    if holds_blas:
        release_blas_threads()
    end_call(watch)
    if watch.cancelled:
        status, cause = INTERRUPTED, "interrupted"
    elif status == SINGULAR:
        cause = "the matrix is exactly singular"
    elif status == LAPACK_FAILED:
        cause = "a factorisation failed"
    elif status == OVERFLOW and report.message[0] == 0:
        cause = ("the result, or a product on the way to it, overflows double precision: the "
                 "field or the interval is too large")
    if cause != NULL:
        snprintf(report.message, MESSAGE_SIZE, "%s", cause)
    return status


cdef inline bint blas_may_thread(Index n) noexcept nogil:
    return n > 64


cdef Status attempt_scan(Call *call, Index interval, double limit) noexcept nogil:
    cdef const Request *request = call.request
    cdef const Model *model = call.field.model
    cdef Index n = model.nx
    cdef Report *report = call.report
    cdef Arena arena
    cdef Scan scan
    cdef Status status
    scan.field, scan.request = &call.field, request
    scan.plan, scan.watch = &call.plan, &call.watch
    scan.column, scan.column_stride = request.column, 1
    if request.inverse != NULL:
        scan.column = request.inverse + call.field.source * n * n * request.result_parts
        scan.column_stride = model.nt
    scan.parallel = model.threads > 1 and TWO_THREAD_MULTIPLICATIONS < (
        (1 if request.forces == NULL and request.equal_time == NULL else 2)
        * slice_cost(model) * model.nt * n * round_up(n * call.field.parts, 8))
    make_plan(&call.field, EQUAL_TIMES if scan.column == request.block == NULL else DISPLACED,
              interval, limit, scan.parallel, &call.plan)
    divide_scan(&scan)
    status = open_arena(take_scan, &scan, model.memory_limit, &arena, report)
    if status == OK:
        status = run_scan(&scan)
    if status == OK:
        memcpy(report.logdet, scan.logdets + 2 * scan.middle, 2 * sizeof(double))
        report.error = scan_error(&scan, report.logdet)
        call.amplification = scan_amplification(&scan)
    close_arena(&arena)
    return status


cdef Status attempt_solve(Call *call, Index interval, double limit) noexcept nogil:
    cdef Solver solver
    cdef Arena arena
    cdef Status status
    solver.field, solver.request = &call.field, call.request
    solver.plan, solver.watch = &call.plan, &call.watch
    make_plan(&call.field, VECTORS, interval, limit, False, &call.plan)
    status = open_arena(take_solver, &solver, call.field.model.memory_limit, &arena, call.report)
    if status == OK:
        status = run_solver(&solver, &call.report.error)
    close_arena(&arena)
    return status


cdef Status reach_tolerance(Call *call, Attempt attempt) noexcept nogil:
    cdef const Model *model = call.field.model
    cdef Report *report = call.report
    cdef double limit = log(min(model.tol, 1e-6) / (DBL_EPSILON * HEADROOM * caution(call.request)))
    cdef Status status
    cdef int tries
    for tries in range(3):
        status = attempt(call, model.interval if tries < 2 else 1, limit)
        report.attempts += 1
        report.clusters = call.plan.count
        if status == OK and not isfinite(report.error):
            status = OVERFLOW
        if status != OK and status != OVERFLOW and status != SINGULAR:
            return status
        if status == OK and report.error <= model.tol:
            return OK
        if model.interval > 0 or call.plan.longest == 1:
            break
        limit = min(limit, call.plan.growth) - 1
        limit -= log(report.error / model.tol) if status == OK else limit
    if status == OK:
        explain_inaccuracy(model, &call.plan, call.amplification, report)
        return INACCURATE
    return status


cdef Status invert(Call *call) noexcept nogil:
    """One column of M^-1 for each source. The report is that of the worst."""
    cdef Status status, worst_status = OK
    cdef Report worst = call.report[0]
    cdef Index source
    for source in range(call.field.model.nt):
        call.field.source = source
        status = reach_tolerance(call, attempt_scan)
        if status != OK and status != INACCURATE:
            return status
        if call.report.error > worst.error:
            worst, worst_status = call.report[0], status
    call.report[0] = worst
    return worst_status


cdef Status answer(Call *call) noexcept nogil:
    cdef const Request *request = call.request
    cdef Index size = call.field.model.nx * <Index>call.field.model.nx * request.result_parts
    cdef Index at = request.source * size
    cdef Status status, solver_status
    if request.inverse != NULL:
        return invert(call)
    status = reach_tolerance(call, attempt_scan)
    if status != OK and status != INACCURATE:
        return status
    if request.solution != NULL:
        # A small residual says nothing of a singular matrix; the scan above has looked for that.
        solver_status = reach_tolerance(call, attempt_solve)
        return solver_status if solver_status != OK else status
    if request.row != NULL:
        memcpy(request.row + at, request.equal_time + at, size * sizeof(double))
        memcpy(request.column + at, request.equal_time + at, size * sizeof(double))
    return status


cdef Status evaluate(const Model *model, const Request *request, Report *report) noexcept nogil:
    cdef bint holds_blas = blas_may_thread(model.nx) or request.solution != NULL
    cdef Call call
    cdef Status status
    enter_kernels(&call.watch, request.interruptible, holds_blas, report)
    status = open_call(model, request, report, &call)
    if status == OK:
        status = answer(&call)
    close_arena(&call.arena)
    return leave_kernels(&call.watch, holds_blas, status, report)
