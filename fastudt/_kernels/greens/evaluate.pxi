# One request from start to end. Nothing is remembered between calls.
#
#   1. Plan the clusters, scan with dead columns cut and with rough slices, and find the error.
#   2. If it is above tol, try again in shorter clusters, and then in single slices.
#   3. If digits have been lost wholesale, try other origins in time.

cdef struct Call:
    const Request *request
    Report *report
    Field field
    Plan plan
    Watch watch
    Arena arena
    Findings findings
    Index source
    double cut_depth   # in bits, below that of the first attempt; infinite for no cut

cdef enum Care:
    FIRST       # takes every short cut
    THOROUGH    # takes none that may have done harm, and measures an error that is only feared

ctypedef Status (*Attempt)(Call *call, Index interval, double limit, Care) noexcept nogil

# The first attempt leaves this much room between eps |C| and tol, for the size of G.
cdef double HEADROOM = 150
cdef Index MANY_SITES = 64
cdef double TWO_THREAD_MULTIPLICATIONS = 1.2e7   # half a millisecond; less may not repay a thread
cdef double WHOLESALE = 1000   # times tol


cdef void take_call(Arena *arena, void *context) noexcept nogil:
    cdef Call *call = <Call *>context
    take_field(arena, &call.field)
    take_plan(arena, call.field.model, &call.plan)


cdef void set_source(Index source, Call *call) noexcept nogil:
    call.source, call.field.source = source, 0 if has_trial(call.field.model) else source


cdef Status open_call(const Model *model, const Request *request, bint may_turn, Report *report,
                      Call *call) noexcept nogil:
    """Check and exponentiate the field. Whatever the status, the caller closes the arena."""
    cdef Status status
    call.field.model = model
    status = read_field(model, request, &call.field, report)
    call.request, call.report, call.arena.memory = request, report, NULL
    call.cut_depth = INFINITY
    set_source(request.source, call)
    if status == OK and call.field.parts > request.result_parts:
        snprintf(report.message, MESSAGE_SIZE, "out is real, but the slices are complex")
        status = BAD_ARGUMENT
    if status == OK and has_trial(model) and request.solution != NULL:
        status = refuse(report, BAD_ARGUMENT, "solve has no meaning with a trial state")
    if status == OK:
        status = open_arena(take_call, call, model.memory_limit, &call.arena, report)
    if status == OK and not (may_turn and suits_holes(model, request)):
        exponentiate(&call.field)
    return status


cdef void plan_scan(Call *call, Index interval, double limit, Care care, Scan *scan) noexcept nogil:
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
        * slice_cost(model) * model.nt * n * round_up(n * call.field.parts, 8))
    scan.largest_loss = exp(limit) * (0.3 if n <= FEW_SITES else 3) if interval == 0 else INFINITY
    scan.rehearsal, scan.walks = False, has_trial(model) and is_displaced(scan)
    scan.cut = Cut(floor_of(model), is_displaced(scan))
    scan.cut.floor -= 0 if care == FIRST else call.cut_depth
    if hides_revival(model, request):
        scan.cut.floor = -INFINITY
    memset(call.plan.forced, 0, model.nt)
    if scan.walks or request.block != NULL:
        call.plan.forced[min(meeting_position(scan), model.nt - 1)] = True
    if has_trial(model):
        # With no seam between the two ends of time, there must be one in between.
        call.plan.forced[min(request.block_time, model.nt - 1) if scan.walks
                         else model.nt // 2] = True
    call.plan.largest_spread = LARGEST_SPREAD
    if care == FIRST and not is_displaced(scan) and has_few_columns(model):
        call.plan.largest_spread = SPREAD_OF_FEW
    elif care == FIRST and is_wide_and_warm(model, request):
        call.plan.largest_spread = SPREAD_OF_MANY
    make_plan(&call.field, DISPLACED if is_displaced(scan) else EQUAL_TIMES, interval, limit,
              scan.parallel, &call.plan)
    divide_scan(scan)


cdef bint has_few_columns(const Model *model) noexcept nogil:
    return has_trial(model) or model.levels.bottom * model.nt < 2 * floor_of(model)


cdef bint is_wide_and_warm(const Model *model, const Request *request) noexcept nogil:
    """Equal times then lose less than a plan expects, which goes by the worst site."""
    return model.nx >= MANY_SITES and not has_few_columns(model) and (
        request.column == request.block == request.inverse == request.solution == NULL)


cdef const Model *first_model(const Field *field, const Request *request) noexcept nogil:
    cdef const Model *model = field.model
    # What a gradient holds depends on whether the slices are dense.
    if model.quartered != NULL and (request.gradient == NULL or model.slices == NULL) and (
            suits_field(&model.quartered.quarters, field)):
        return model.quartered
    return model.rough if model.rough != NULL else model


cdef double next_cut_depth(const Scan *scan, const Findings *findings) noexcept nogil:
    """After a narrow miss, a second attempt cuts so much lower that the cut cannot matter."""
    cdef double tol = scan.field.model.tol, share = left_out(scan, findings.amplification, 0) / tol
    if is_displaced(scan) or not (findings.error + findings.doubt < 30 * tol and share < 30):
        return INFINITY
    return log(max(100 * share, 1)) / M_LN2


cdef Status attempt_scan(Call *call, Index interval, double limit, Care care) noexcept nogil:
    cdef const Model *model = call.field.model
    cdef Findings *findings = &call.findings
    cdef Arena arena
    cdef Scan scan
    cdef Status status
    if care == FIRST:
        call.field.model = first_model(&call.field, call.request)
    plan_scan(call, interval, limit, care, &scan)
    status = open_arena(take_scan, &scan, model.memory_limit, &arena, call.report)
    if status == OK:
        status = run_scan(&scan)
    if status == OK:
        memcpy(call.report.logdet, logdet_of(&scan), 2 * sizeof(double))
        judge_scan(&scan, findings)
        if care == FIRST or (has_trial(model) and model.interval > 0):
            widen_doubt(&scan, findings)
        call.cut_depth = next_cut_depth(&scan, findings) if care == FIRST else INFINITY
        if (care == THOROUGH or scan.walks) and (
                findings.error <= model.tol < findings.error + findings.doubt):
            status = repeat_scan(&scan, &call.field, findings, call.report)
    close_arena(&arena)
    call.field.model = model
    return status


cdef Status attempt_solve(Call *call, Index interval, double limit, Care _) noexcept nogil:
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
                     Care care) noexcept nogil:
    """INACCURATE and OVERFLOW leave hope for another attempt."""
    cdef Report *report = call.report
    cdef Status status = attempt(call, interval, limit, care)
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
    # Over a long time, displaced blocks gather more rounding, and a second attempt is dear.
    if request.column != NULL and has_few_columns(model):
        headroom *= 2
    if is_wide_and_warm(model, request):
        headroom /= 4
    return log(min(model.tol, 1e-6) / (DBL_EPSILON * headroom))


cdef Status shorten_clusters(Call *call, Attempt attempt) noexcept nogil:
    """Steps 1 and 2."""
    cdef const Model *model = call.field.model
    cdef double limit = first_limit(model, call.request)
    cdef Status status = try_once(call, attempt, model.interval, limit,
                                  THOROUGH if model.interval > 0 else FIRST)
    if model.interval > 0 or (status != INACCURATE and status != OVERFLOW):
        call.cut_depth = INFINITY
        return status
    limit = min(limit, call.plan.growth) - 1
    limit -= min(log(call.report.error / model.tol), limit / 2) if status == INACCURATE else limit
    status = try_once(call, attempt, 0, limit, THOROUGH)
    call.cut_depth = INFINITY
    if call.plan.longest == 1 or (status != INACCURATE and status != OVERFLOW):
        return status
    # What a nearly singular matrix makes of each slice's own rounding, no interval can mend.
    if (model.nx > FEW_SITES and status == INACCURATE and attempt == attempt_scan
            and call.report.error < DBL_EPSILON * model.nt * call.findings.amplification / 3
            and call.report.error < 10 * model.tol):
        return status
    if model.nx > FEW_SITES and call.plan.longest > 4 and status == INACCURATE and (
            call.report.error < 3 * model.tol):
        status = try_once(call, attempt, 0, 0.7 * limit, THOROUGH)
        if status != INACCURATE and status != OVERFLOW:
            return status
    return try_once(call, attempt, 1, 0, THOROUGH)


cdef Status shift_origin(Call *call, Status status) noexcept nogil:
    """Step 3. Two products that cancel each other do less harm if time starts inside one."""
    cdef const Model *model = call.field.model
    cdef Index eighths, best = 0, interval = max(model.interval, 1)
    cdef double least = call.report.error if status == INACCURATE else INFINITY
    for eighths in range(1, 4):
        call.field.source = eighths * <Index>model.nt // 8
        status = try_once(call, attempt_scan, interval, 0, THOROUGH)
        if status != INACCURATE and status != OVERFLOW:
            return status
        if status == INACCURATE and call.report.error < least:
            best, least = call.field.source, call.report.error
    if best == call.field.source:
        return status
    call.field.source = best
    return try_once(call, attempt_scan, interval, 0, THOROUGH)


cdef Status reach_tolerance(Call *call, Attempt attempt) noexcept nogil:
    cdef const Request *request = call.request
    cdef const Model *model = call.field.model
    cdef Report *report = call.report
    cdef Status status = shorten_clusters(call, attempt)
    if status != INACCURATE and status != OVERFLOW:
        return status
    if has_trial(model):
        return explain_inaccuracy(model, &call.plan, &call.findings, report) if (
            status == INACCURATE) else status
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
    """With a trial state, equal times come from a scan and the others from walks."""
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
    cdef Index size = call.field.model.nx * <Index>call.field.model.nx * request.result_parts
    cdef Index at = request.source * size
    cdef Status status
    if request.inverse != NULL:
        return invert(call)
    if suits_holes(call.field.model, request):
        status = answer_by_holes(call)
        if status != INACCURATE and status != OVERFLOW:
            return status
    if request.row != NULL and has_trial(call.field.model):
        status = answer_in_two(call)
    else:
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
    status = open_call(model, request, True, report, &call)
    if status == OK:
        status = answer(&call)
    close_arena(&call.arena)
    return leave_kernels(&call.watch, status, report)
