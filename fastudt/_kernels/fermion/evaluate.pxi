# One request from start to end. Nothing is remembered between calls.
#
#   1. Plan the clusters, scan, and find the error.
#   2. If it is above tol, try again with shorter clusters, and then with single slices.
#   3. If digits have been lost wholesale, try other origins in time.

cdef struct Call:
    const Request *request
    Report *report
    Field field
    Plan plan
    Watch watch
    Arena arena
    Findings findings

# Whether an error that is only feared is measured, is the last argument.
ctypedef Status (*Attempt)(Call *call, Index interval, double limit, bint) noexcept nogil

# The first attempt leaves this much room between eps |C| and tol, for the size of G.
cdef double HEADROOM = 150
cdef double TWO_THREAD_MULTIPLICATIONS = 1.2e7   # half a millisecond; less may not repay a thread
cdef double WHOLESALE = 1000   # times tol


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


cdef Status attempt_scan(Call *call, Index interval, double limit, bint repeats) noexcept nogil:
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
    scan.largest_loss = exp(limit) * (0.3 if n <= FEW_SITES else 3) if interval == 0 else INFINITY
    scan.rehearsal = False
    if request.block != NULL:
        call.plan.forced[block_position(&call.field, request)] = True
    make_plan(&call.field, EQUAL_TIMES if scan.column == request.block == NULL else DISPLACED,
              interval, limit, scan.parallel, &call.plan)
    divide_scan(&scan)
    status = open_arena(take_scan, &scan, model.memory_limit, &arena, report)
    if status == OK:
        status = run_scan(&scan)
    if status == OK:
        memcpy(report.logdet, logdet_of(&scan), 2 * sizeof(double))
        judge_scan(&scan, &call.findings)
        if repeats and call.findings.error <= model.tol < call.findings.error + call.findings.doubt:
            status = repeat_scan(&scan, &call.field, &call.findings, report)
    close_arena(&arena)
    return status


cdef Status attempt_solve(Call *call, Index interval, double limit, bint _) noexcept nogil:
    cdef Solver solver
    cdef Arena arena
    cdef Status status
    solver.field, solver.request = &call.field, call.request
    solver.plan, solver.watch = &call.plan, &call.watch
    cut_after_sources(&call.field, call.request, &call.plan)
    make_plan(&call.field, VECTORS, interval, limit, False, &call.plan)
    status = open_arena(take_solver, &solver, call.field.model.memory_limit, &arena, call.report)
    if status == OK:
        status = run_solver(&solver)
    if status == OK:
        call.findings = Findings(SAFETY * solver.error, 0, 1, solver.worst_slice, False)
        call.findings.error += shared_rounding(&call.field, &call.plan)
        call.findings.zero_pivot = solver.ring.singular
    close_arena(&arena)
    return status


cdef Status try_once(Call *call, Attempt attempt, Index interval, double limit,
                     bint repeats) noexcept nogil:
    """INACCURATE and OVERFLOW leave hope for another attempt."""
    cdef Report *report = call.report
    cdef Status status = attempt(call, interval, limit, repeats)
    report.attempts += 1
    report.clusters = call.plan.count
    if status != OK:
        return status
    report.error = call.findings.error + call.findings.doubt
    if not isfinite(report.error):
        return OVERFLOW
    if call.findings.zero_pivot:
        report.error = max(report.error, 1)
    return OK if report.error <= call.field.model.tol else INACCURATE


cdef double first_limit(const Model *model, const Request *request) noexcept nogil:
    cdef double headroom = HEADROOM if request.block == NULL else 3 * HEADROOM
    return log(min(model.tol, 1e-6) / (DBL_EPSILON * headroom))


cdef Status shorten_clusters(Call *call, Attempt attempt) noexcept nogil:
    """Steps 1 and 2."""
    cdef const Model *model = call.field.model
    cdef double limit = first_limit(model, call.request)
    cdef Status status = try_once(call, attempt, model.interval, limit, model.interval > 0)
    if model.interval > 0 or (status != INACCURATE and status != OVERFLOW):
        return status
    limit = min(limit, call.plan.growth) - 1
    limit -= min(log(call.report.error / model.tol), limit / 2) if status == INACCURATE else limit
    status = try_once(call, attempt, 0, limit, True)
    if call.plan.longest == 1 or (status != INACCURATE and status != OVERFLOW):
        return status
    return try_once(call, attempt, 1, 0, True)


cdef Status shift_origin(Call *call, Status status) noexcept nogil:
    """Step 3. Two products that cancel each other do less harm if time starts inside one."""
    cdef const Model *model = call.field.model
    cdef Index eighths, best = 0, interval = max(model.interval, 1)
    cdef double least = call.report.error if status == INACCURATE else INFINITY
    for eighths in range(1, 4):
        call.field.source = eighths * <Index>model.nt // 8
        status = try_once(call, attempt_scan, interval, 0, True)
        if status != INACCURATE and status != OVERFLOW:
            return status
        if status == INACCURATE and call.report.error < least:
            best, least = call.field.source, call.report.error
    if best == call.field.source:
        return status
    call.field.source = best
    return try_once(call, attempt_scan, interval, 0, True)


cdef Status reach_tolerance(Call *call, Attempt attempt) noexcept nogil:
    cdef const Request *request = call.request
    cdef const Model *model = call.field.model
    cdef Report *report = call.report
    cdef Status status = shorten_clusters(call, attempt)
    if status != INACCURATE and status != OVERFLOW:
        return status
    if (model.given_slices and not (status == INACCURATE and report.error < 1e-3)
            and is_exactly_singular(&call.field, &call.watch)):
        return SINGULAR
    if request.column == request.block == request.inverse == request.solution == NULL and (
            status == OVERFLOW
            or report.error > WHOLESALE * max(model.tol, shared_rounding(&call.field, &call.plan))):
        status = shift_origin(call, status)
    if status == INACCURATE:
        explain_inaccuracy(model, &call.plan, &call.findings, report)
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
    worst.attempts = call.report.attempts
    call.report[0] = worst
    return worst_status


cdef Status answer(Call *call) noexcept nogil:
    cdef const Request *request = call.request
    cdef Index size = call.field.model.nx * <Index>call.field.model.nx * request.result_parts
    cdef Index at = request.source * size
    cdef Status status
    if request.inverse != NULL:
        return invert(call)
    status = reach_tolerance(call, attempt_scan if request.solution == NULL else attempt_solve)
    if request.row != NULL and (status == OK or status == INACCURATE):
        memcpy(request.row + at, request.equal_time + at, size * sizeof(double))
        memcpy(request.column + at, request.equal_time + at, size * sizeof(double))
    return status


cdef Status evaluate(const Model *model, const Request *request, Report *report) noexcept nogil:
    cdef Call call
    cdef Status status
    enter_kernels(&call.watch, request.interruptible,
                  model.nx if request.solution == NULL else 2 * model.nx + 8, report)
    status = open_call(model, request, report, &call)
    if status == OK:
        status = answer(&call)
    close_arena(&call.arena)
    return leave_kernels(&call.watch, status, report)
