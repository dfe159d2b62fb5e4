# What to do about an error. Every algorithm is an Attempt, which fills in call.errors.
#
#   1. Try with long clusters and every shortcut.
#   2. If the error is above tol, try in shorter clusters, with exact slices and less truncation,
#      and then in single slices with none. These attempts measure an error that is only estimated.
#   3. If digits have been lost wholesale, try other origins in time.
#
# The attempts end early where the error is that of the problem, and not of the way to solve it.

cdef struct Call:
    const Request *request
    Report *report
    Field field
    Plan plan
    Watch watch
    Arena arena
    Errors errors
    Index source
    Index interval            # of this attempt; 0 follows the limits of the plan
    bint is_first
    double first_mismatch     # of the first attempt
    double truncation_depth   # in bits, below the usual floor

ctypedef Status (*Attempt)(Call *call) noexcept nogil


cdef inline bint may_improve(Status status) noexcept nogil:
    return status == INACCURATE or status == OVERFLOW


cdef Status try_once(Call *call, Attempt attempt) noexcept nogil:
    cdef Report *report = call.report
    cdef const Slice *slice = exact_slice(call.field.model)
    cdef Status status
    call.field.slice = quickest_slice(&call.field) if call.is_first else slice
    prepare_field(&call.field)
    report.clusters = 0
    status = attempt(call)
    report.attempts += 1
    report.clusters += call.plan.count
    if status != OK:
        return status
    report.error = call.errors.measured + call.errors.estimated
    if not isfinite(report.error):
        return OVERFLOW
    if call.errors.zero_pivot:
        report.error = max(report.error, 1)
    return OK if report.error <= call.field.model.tol else INACCURATE


cdef Status try_first(Call *call, Attempt attempt) noexcept nogil:
    """Step 1. With a fixed interval there is no second attempt, so this one takes no shortcut."""
    call.interval, call.truncation_depth = call.field.model.interval, 0
    call.is_first = call.interval == 0 and call.request.solution == NULL
    call.plan.limits, call.plan.reversal = limits_for(call.field.model, call.request), 0
    return try_once(call, attempt)


cdef Status try_again(Call *call, Attempt attempt, Index interval) noexcept nogil:
    call.interval, call.is_first = interval, False
    if interval > 0:
        call.truncation_depth = INFINITY
    return try_once(call, attempt)


cdef bint is_near_a_zero(const Call *call) noexcept nogil:
    """Of the determinant. There G is large, and what it makes of each slice's own rounding explains
    the error. Shorter clusters would gain no more than a cluster loses, and so still miss tol.
    """
    cdef const Errors *errors = &call.errors
    cdef const Model *model = call.field.model
    return not (call.is_first or errors.zero_pivot or has_trial(model)) and (
        model.tol * errors.mean_loss < errors.measured
        < min(policy.safety * repeated_rounding(model) * errors.pole, policy.noise))


cdef bint is_out_of_reach(const Call *call, Status status) noexcept nogil:
    """Whether no attempt can meet tol, and this one is about as good as any."""
    cdef const Errors *errors = &call.errors
    cdef const Model *model = call.field.model
    cdef double error = call.report.error, safety = policy.safety
    if status != INACCURATE:
        return False
    if is_near_a_zero(call) or (
            max(model.tol, error / policy.digit) < shared_rounding(&call.field, &call.plan)):
        return True
    # A narrow miss that the inversion explains, or that clusters which lose little have not mended.
    return not call.is_first and error < policy.promise * model.tol and (
        safety * error < repeated_rounding(model) * errors.amplification
        or errors.mean_loss < policy.digit
        and safety * errors.mismatch > max(call.first_mismatch, error / 2))


cdef Status shorten_clusters(Call *call, Attempt attempt, Status status) noexcept nogil:
    """Step 2. The error goes as exp(growth), and that of a truncation as its floor. Both are
    lowered by what tol was missed by, and by some room. After a narrow miss that is done again.
    """
    cdef Limits *limits = &call.plan.limits
    cdef double growth, excess
    cdef int retries
    for retries in range(2):
        excess = log(call.report.error / call.field.model.tol) if status == INACCURATE else INFINITY
        if retries > 0 and excess > log(policy.digit):
            break
        growth = min(limits.growth, call.plan.growth) - 1
        limits.growth = max(growth - excess, growth / 2) if status == INACCURATE else 0
        limits.spread = policy.spread
        call.truncation_depth += (excess + log(policy.truncation_headroom)) / M_LN2 if (
            excess < log(policy.wholesale)) else INFINITY
        status = try_again(call, attempt, 0)
        if (not may_improve(status) or is_out_of_reach(call, status)
                or call.plan.longest == 1 and call.truncation_depth == INFINITY):
            return status
    return try_again(call, attempt, 1)


cdef Status shift_origin(Call *call, Attempt attempt, Status status) noexcept nogil:
    """Step 3. Two products that cancel each other do less harm if time starts inside one."""
    cdef const Model *model = call.field.model
    cdef Index eighths, best = 0, interval = max(model.interval, 1)
    cdef double least = call.report.error if status == INACCURATE else INFINITY
    for eighths in range(1, 4):
        call.field.source = eighths * model.nt // 8
        status = try_again(call, attempt, interval)
        if not may_improve(status):
            return status
        if status == INACCURATE and call.report.error < least:
            best, least = call.field.source, call.report.error
    if best == call.field.source:
        return status
    call.field.source = best
    return try_again(call, attempt, interval)


cdef Status reach_tolerance(Call *call, Attempt attempt) noexcept nogil:
    cdef const Model *model = call.field.model
    cdef Report *report = call.report
    cdef double floor
    cdef Status status = try_first(call, attempt)
    call.first_mismatch = call.errors.mismatch if status == INACCURATE else 1
    if may_improve(status) and model.interval == 0 and not is_out_of_reach(call, status):
        status = shorten_clusters(call, attempt, status)
    if may_improve(status) and not has_trial(model):
        if (model.is_given and not (status == INACCURATE and report.error < policy.noise)
                and is_exactly_singular(&call.field, &call.watch)):
            return SINGULAR
        floor = max(model.tol, shared_rounding(&call.field, &call.plan))
        if is_equal_time(call.request) and not is_out_of_reach(call, status) and (
                status == OVERFLOW or report.error > policy.wholesale * floor):
            status = shift_origin(call, attempt, status)
    if status == INACCURATE:
        return explain_inaccuracy(&call.field, &call.plan, &call.errors, report)
    if status == OVERFLOW and call.field.underflows:
        return refuse(report, OVERFLOW, "a slice underflows, and the rest of the field needs what "
                      "it has lost: use more time slices or a smaller field")
    return status
