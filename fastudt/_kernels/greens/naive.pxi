# The unstable baselines: the same prefixes and suffixes as plain products, with no decomposition.
#
#   logdet = log det(1 + P)        1 - G(t, t) = M_{t-1}...M_0 (1 + P)^-1 M_{nt-1}...M_t

cdef struct Naive:
    Call call
    Work work
    Propagator propagator
    Inversion inversion
    Factor ends[2]


cdef void take_naive(Arena *arena, void *context) noexcept nogil:
    cdef Naive *naive = <Naive *>context
    cdef const Field *field = &naive.call.field
    cdef Index tape = field.model.nt if naive.call.request.forces != NULL else 0
    take_model_work(arena, field, field.model.threads, &naive.call.watch, &naive.work,
                    &naive.inversion)
    take_propagator(arena, &naive.work, field, tape, &naive.propagator)
    take_tape(arena, tape, &naive.propagator)
    naive.ends[0], naive.ends[1] = take_factor(arena, &naive.work), take_factor(arena, &naive.work)


cdef Status run_naive(Naive *naive) noexcept nogil:
    cdef Work *work = &naive.work
    cdef const Request *request = naive.call.request
    cdef Factor *ends = naive.ends
    cdef double *z = work.triangle
    cdef const double *entries
    cdef Index t, i, nt = naive.call.field.model.nt
    cdef Status status
    for i in range(2):
        start_factor(work, naive.call.field.model, 1 - 2 * i, &ends[i])
    propagate_factor(&naive.propagator, Run(0, nt, 1), &ends[0],
                     NO_TAPE if request.forces == NULL else WRITE_TAPE)
    status = factor_pair(work, &ends[0], &ends[1], 0, &naive.inversion)
    memcpy(naive.call.report.logdet, naive.inversion.logdet, 2 * sizeof(double))
    if status == OK and naive.inversion.zero_pivot:
        status = SINGULAR
    if status == SINGULAR and request.forces == NULL:
        naive.call.report.logdet[0], naive.call.report.logdet[1] = -INFINITY, 0
        return OK
    if status != OK or request.forces == NULL:
        return status
    find_transposed_weights(work, &naive.inversion, &ends[0], &ends[1], work.advanced, z)
    propagate_columns(&naive.propagator, Run(nt, nt, -1), ends[0].columns, z, MEET_TAPE, z)
    for t in range(nt):
        entries = met_entries(&naive.propagator, 0, nt - 1 - t)
        store_forces(&naive.call.field, request, entries,
                     forces_at(naive.call.field.model, request, t))
        for i in range(naive.propagator.entry_count):
            if not isfinite(entries[i]):
                return OVERFLOW
    return OK


cdef Status evaluate_naively(const Model *model, const Request *request,
                             Report *report) noexcept nogil:
    cdef const Slice *quickest
    cdef Naive naive
    cdef Arena arena
    cdef Status status
    arena.memory = NULL
    enter_kernels(&naive.call.watch, request.interruptible, model.nx, report)
    status = open_call(model, request, report, &naive.call)
    if status == OK:
        quickest = quickest_slice(&naive.call.field)
        if quickest.error == 0:
            naive.call.field.slice = quickest
        prepare_field(&naive.call.field)
        status = open_arena(take_naive, &naive, model.memory_limit, &arena, report)
    if status == OK and run_naive(&naive) != OK:
        status = INACCURATE
        report.logdet[0] = report.logdet[1] = NAN
        snprintf(report.message, MESSAGE_SIZE, "the naive product has overflowed or become "
                 "singular, so the result is NaN; use the stable method")
    close_arena(&arena)
    close_arena(&naive.call.arena)
    return leave_kernels(&naive.call.watch, status, report)
