# The unstable baselines: the same prefixes and suffixes as plain products, with no decomposition.
#
#   logdet = log det(1 + P)        1 - G(t, t) = M_{t-1}...M_0 (1 + P)^-1 M_{nt-1}...M_t

cdef struct Naive:
    Call call
    Work work
    Propagator propagator
    Join join


cdef void take_naive(Arena *arena, void *context) noexcept nogil:
    cdef Naive *naive = <Naive *>context
    cdef const Field *field = &naive.call.field
    cdef Index trail = field.model.nt if naive.call.request.forces != NULL else 0
    take_work(arena, field.model.nx, field.parts, field.model.threads, &naive.call.watch,
              &naive.work)
    take_propagator(arena, &naive.work, field, trail, &naive.propagator)
    take_join(arena, field.model.nx, &naive.join)


cdef Status run_naive(Naive *naive) noexcept nogil:
    cdef Work *work = &naive.work
    cdef const Request *request = naive.call.request
    cdef double *product = work.advanced
    cdef const double *densities
    cdef Index t, i, nt = naive.call.field.model.nt
    cdef Status status
    set_identity(work, product)
    carry(&naive.propagator, Run(0, nt, 1), product,
          NO_TRAIL if request.forces == NULL else WRITE_TRAIL, product)
    set_identity(work, work.square)
    memset(work.exponents, 0, work.n * sizeof(double))
    status = factor_sum(work, product, work.exponents, work.exponents, 0, 1, &naive.join)
    memcpy(naive.call.report.logdet, naive.join.logdet, 2 * sizeof(double))
    if status == OK and naive.join.zero_pivot:
        status = SINGULAR
    if status == SINGULAR and request.forces == NULL:
        naive.call.report.logdet[0], naive.call.report.logdet[1] = -INFINITY, 0
        return OK
    if status != OK or request.forces == NULL:
        return status
    set_identity(work, work.spare)
    solve_joined(work, &naive.join, work.n, work.spare)
    transpose(work, work.spare, product)
    carry(&naive.propagator, Run(nt, nt, -1), product, MEET_TRAIL, product)
    for t in range(nt):
        densities = densities_at(&naive.propagator, 0, t)
        store_forces(&naive.call.field, request, t, densities, work.parts)
        for i in range(work.n * work.parts):
            if not isfinite(densities[i]):
                return OVERFLOW
    return OK


cdef Status evaluate_naively(const Model *model, const Request *request,
                             Report *report) noexcept nogil:
    cdef Naive naive
    cdef Arena arena
    cdef Status status
    arena.memory = NULL
    enter_kernels(&naive.call.watch, request.interruptible, model.nx, report)
    status = open_call(model, request, report, &naive.call)
    if status == OK:
        status = open_arena(take_naive, &naive, model.memory_limit, &arena, report)
    if status == OK and run_naive(&naive) != OK:
        status = INACCURATE
        report.logdet[0] = report.logdet[1] = NAN
        snprintf(report.message, MESSAGE_SIZE, "the naive product has overflowed or become "
                 "singular, so the result is NaN; use the stable method")
    close_arena(&arena)
    close_arena(&naive.call.arena)
    return leave_kernels(&naive.call.watch, status, report)
