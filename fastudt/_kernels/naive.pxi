# The paper's unstable baselines: det(1 + P) from the plain product P, and forces from
# N(0) = (1 + P)^-1 P carried through time by N(t+1) = M_t N(t) M_t^-1.

cdef struct Naive:
    Call call
    Call inverse_call   # its slices are M_t^-T
    Work work
    Propagator propagator
    Propagator inverse_propagator
    Join join


cdef void take_naive(Arena *arena, void *context) noexcept nogil:
    cdef Naive *naive = <Naive *>context
    cdef const Field *field = &naive.call.field
    take_work(arena, field.model.nx, field.parts, field.model.threads, &naive.call.watch,
              &naive.work)
    take_propagator(arena, &naive.work, field, 0, &naive.propagator)
    take_join(arena, field.model.nx, &naive.join)
    if naive.call.request.forces != NULL:
        take_propagator(arena, &naive.work, &naive.inverse_call.field, 0, &naive.inverse_propagator)


cdef Status run_naive(Naive *naive) noexcept nogil:
    cdef Work *work = &naive.work
    cdef const Request *request = naive.call.request
    cdef double *product = work.advanced
    cdef Index t, nt = naive.call.field.model.nt
    cdef Status status
    set_identity(work, product)
    carry(&naive.propagator, Run(0, nt, 1), product, NO_TRAIL, product)
    set_identity(work, work.square)
    memset(work.exponents, 0, work.n * sizeof(double))
    status = factor_sum(work, product, work.exponents, work.exponents, 0, 1, &naive.join)
    memcpy(naive.call.report.logdet, naive.join.logdet, 2 * sizeof(double))
    if status == SINGULAR and request.forces == NULL:
        naive.call.report.logdet[0], naive.call.report.logdet[1] = -INFINITY, 0
        return OK
    if status != OK or request.forces == NULL:
        return status
    solve_joined(work, &naive.join, work.n, product)
    for t in range(nt):
        store_forces(&naive.call.field, request, t, product, work.ld + work.parts)
        carry(&naive.propagator, Run(t, 1, 1), product, NO_TRAIL, product)
        transpose(work, product, work.spare)
        carry(&naive.inverse_propagator, Run(t, 1, 1), work.spare, NO_TRAIL, work.spare)
        transpose(work, work.spare, product)
    return OK if isfinite(largest_entry(work, product, work.n, work.width)) else OVERFLOW


cdef Status evaluate_naively(const Model *model, const Model *inverse_model,
                             const Request *request, Report *report) noexcept nogil:
    cdef bint holds_blas = blas_may_thread(model.nx)
    cdef Naive naive
    cdef Arena arena
    cdef Status status
    arena.memory = naive.inverse_call.arena.memory = NULL
    enter_kernels(&naive.call.watch, request.interruptible, holds_blas, report)
    status = open_call(model, request, 1, report, &naive.call)
    if status == OK and request.forces != NULL:
        status = open_call(inverse_model, request, -1, report, &naive.inverse_call)
    if status == OK:
        status = open_arena(take_naive, &naive, model.memory_limit, &arena, report)
    if status == OK and run_naive(&naive) != OK:
        status = INACCURATE
        report.logdet[0] = report.logdet[1] = NAN
        snprintf(report.message, MESSAGE_SIZE, "the naive product has overflowed or become "
                 "singular, so the result is NaN; use the stable method")
    close_arena(&arena)
    close_arena(&naive.inverse_call.arena)
    close_arena(&naive.call.arena)
    return leave_kernels(&naive.call.watch, holds_blas, status, report)
