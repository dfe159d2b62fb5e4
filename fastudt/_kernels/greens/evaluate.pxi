# One request from start to end, as attempts for accuracy/driver.pxi. Nothing is remembered between
# calls.

cdef double TWO_THREAD_MULTIPLICATIONS = 1.2e7   # half a millisecond; less may not repay a thread


cdef void take_call(Arena *arena, void *context) noexcept nogil:
    cdef Call *call = <Call *>context
    take_field(arena, call.field.model.nt, &call.field)
    take_plan(arena, call.field.model, &call.plan)


cdef void set_source(Index source, Call *call) noexcept nogil:
    call.source, call.field.source = source, 0 if has_trial(call.field.model) else source


cdef Status open_call(const Model *model, const Request *request, Report *report,
                      Call *call) noexcept nogil:
    """Check the field. Whatever the status, the caller closes the arena."""
    cdef Status status
    open_field(model, request.phi, max(request.phi_parts, 1), False, &call.field)
    call.request, call.report, call.arena.memory = request, report, NULL
    set_source(request.source, call)
    status = check_field(&call.field, report)
    if status == OK and call.field.parts > request.result_parts:
        snprintf(report.message, MESSAGE_SIZE, "out is real, but the slices are complex")
        status = BAD_ARGUMENT
    if status == OK and has_trial(model) and request.solution != NULL:
        status = refuse(report, BAD_ARGUMENT, "solve has no meaning with a trial state")
    if status == OK:
        status = open_arena(take_call, call, model.memory_limit, &call.arena, report)
    return status


cdef void plan_scan(Call *call, Scan *scan) noexcept nogil:
    cdef const Request *request = call.request
    cdef const Model *model = call.field.model
    cdef Index n = model.nx
    scan.field, scan.request, scan.source = &call.field, request, call.source
    scan.plan, scan.watch = &call.plan, &call.watch
    scan.column, scan.column_stride = request.column, 1
    if request.inverse != NULL:
        scan.column = request.inverse + call.source * n * n * request.result_parts
        scan.column_stride = model.nt
    scan.parallel = model.threads > 1 and TWO_THREAD_MULTIPLICATIONS < (
        (1 + wants_densities(request))
        * call.field.slice.cost * model.nt * n * round_up(n * call.field.parts, 8))
    scan.largest_loss = INFINITY if call.interval > 0 else (
        by_size(model, policy.split_of_few, policy.split_of_many) * exp(call.plan.limits.growth))
    scan.is_perturbed, scan.projects = False, has_trial(model) and is_displaced(scan)
    scan.repairs = call.is_first
    scan.truncation = truncation_for(
        model, is_displaced(scan),
        INFINITY if hides_regrowth(model, request) else call.truncation_depth)
    memset(call.plan.forced, 0, model.nt)
    if scan.projects or request.block != NULL:
        call.plan.forced[min(meeting_position(scan), model.nt - 1)] = True
    if has_trial(model):
        # The two ends of time are no boundary that they share, so there must be one in between.
        call.plan.forced[min(request.block_time, model.nt - 1) if scan.projects
                         else model.nt // 2] = True
    if wants_densities(request) or is_displaced(scan):
        find_walls(&call.field, call.interval == 0, &call.plan)
    make_plan(&call.field, DISPLACED if is_displaced(scan) else EQUAL_TIMES, call.interval,
              scan.parallel, &call.plan)
    divide_scan(scan)


cdef Status attempt_scan(Call *call) noexcept nogil:
    cdef const Model *model = call.field.model
    cdef Errors *errors = &call.errors
    cdef Evidence evidence
    cdef Arena arena
    cdef Scan scan
    cdef Status status
    plan_scan(call, &scan)
    status = open_arena(take_scan, &scan, model.memory_limit, &arena, call.report)
    if status == OK:
        status = run_scan(&scan)
    if status == OK:
        memcpy(call.report.logdet, logdet_of(&scan), 2 * sizeof(double))
        evidence = evidence_of(&scan)
        call.report.clusters = scan.sides[0].repaired + scan.sides[1].repaired
        errors[0] = judge(&call.field, &call.plan, &evidence, call.is_first)
        if may_hide_growth(&scan) and (call.is_first or has_trial(model) and model.interval > 0):
            widen_estimate(model, &call.plan, errors)
        if (not call.is_first or scan.projects) and (
                errors.measured <= model.tol < errors.measured + errors.estimated
                or is_near_a_zero(call) and errors.estimated > policy.digit * errors.measured):
            status = recompute_perturbed(&scan, call)
    close_arena(&arena)
    return status


cdef Status attempt_solve(Call *call) noexcept nogil:
    cdef Solver solver
    cdef Arena arena
    cdef Status status
    solver.field, solver.request = &call.field, call.request
    solver.plan, solver.watch = &call.plan, &call.watch
    end_clusters_at_sources(&call.field, call.request, &call.plan)
    make_plan(&call.field, VECTORS, call.interval, False, &call.plan)
    status = open_arena(take_solver, &solver, call.field.model.memory_limit, &arena, call.report)
    if status == OK:
        status = run_solver(&solver)
    if status == OK:
        call.errors = Errors(
            shared_rounding(&call.field, &call.plan) + policy.safety * solver.error,
            0, 1, 0, 1, 0, solver.worst_slice, solver.ring.singular)
    close_arena(&arena)
    return status


cdef Status invert(Call *call) noexcept nogil:
    """One column of M^-1 for each source. The report is that of the worst."""
    cdef Status status, worst_status = OK
    cdef Report worst = call.report[0]
    cdef Index source
    for source in range(call.field.model.nt):
        set_source(source, call)
        status = reach_tolerance(call, attempt_scan)
        if status != OK and status != INACCURATE:
            return status
        if call.report.error > worst.error:
            worst, worst_status = call.report[0], status
    worst.attempts = call.report.attempts
    call.report[0] = worst
    return worst_status


cdef Status answer_in_two(Call *call) noexcept nogil:
    """With a trial state, equal times come from a scan and the others from projected.pxi."""
    cdef const Request *request = call.request
    cdef Request part = request[0]
    cdef Report first
    cdef Status first_status, status
    part.column, part.row, call.request = NULL, NULL, &part
    status = first_status = reach_tolerance(call, attempt_scan)
    first, part = call.report[0], request[0]
    part.forces, part.equal_time = NULL, NULL
    if status == OK or status == INACCURATE:
        status = reach_tolerance(call, attempt_scan)
        call.report.logdet = first.logdet
    if (status == OK or status == INACCURATE) and first.error > call.report.error:
        call.report[0], status = first, first_status
    call.request = request
    return status


cdef Status answer(Call *call) noexcept nogil:
    cdef const Request *request = call.request
    cdef Index i, at, n = call.field.model.nx
    cdef Status status
    if request.inverse != NULL:
        return invert(call)
    if suits_holes(call.field.model, request):
        status = answer_by_holes(call, attempt_scan)
        if not may_improve(status):
            return status
    if request.row != NULL and has_trial(call.field.model):
        status = answer_in_two(call)
    else:
        status = reach_tolerance(call, attempt_scan if request.solution == NULL else attempt_solve)
    if request.row != NULL and (status == OK or status == INACCURATE):
        for i in range(n):
            at = (request.source * n + i) * line_of_result(request, n)
            memcpy(request.row + at, request.equal_time + at, n * request.result_parts * 8)
            memcpy(request.column + at, request.equal_time + at, n * request.result_parts * 8)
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
