# One hot kernel again and again on typical data, for the benchmarks.

cdef void take_one_side(Arena *arena, void *context) noexcept nogil:
    cdef Scan *scan = <Scan *>context
    take_scratch(arena, scan, 1, &scan.sides[0])
    take_factors(arena, scan, 1, 0, &scan.sides[0])


cdef Status run_kernel(Call *call, Scan *scan, Kernel kernel, int repeats) noexcept nogil:
    cdef Side *side = &scan.sides[0]
    cdef Work *work = &side.work
    cdef Factor *factor = &side.current
    cdef Run run = run_of(scan.plan, 0, 1)
    cdef Status status
    cdef int _
    start_factor(work, call.field.model, 1, factor)
    propagate(&side.propagator, run, factor.u, NO_TAPE, work.advanced)
    update(work, work.advanced, factor, HOLDS_V, factor)
    propagate(&side.propagator, run, factor.u, NO_TAPE, work.advanced)
    status = factor_pair(work, factor, factor, 0, &side.inversion)
    for _ in range(repeats if status == OK else 0):
        if kernel == FIELD_KERNEL:
            prepare_field(&call.field)
        elif kernel == SLICE_KERNEL:
            propagate(&side.propagator, run, factor.u, NO_TAPE, side.solved)
        elif kernel == UPDATE_KERNEL:
            update(work, work.advanced, factor, HOLDS_V, &side.rebuilt)
        elif kernel == INVERSION_KERNEL:
            status = factor_pair(work, factor, factor, 0, &side.inversion)
        elif kernel == SOLVE_KERNEL:
            find_weights(work, &side.inversion, factor, factor, side.solved)
        elif kernel == DIAGONAL_KERNEL:
            add_entries(&call.field.slice.layers.couplings, work.parts, work.width,
                        Panel(factor.u, work.ld), Panel(work.advanced, work.ld), work.by_lane[0])
        else:
            multiply(work, factor.u, PLAIN, work.advanced, side.solved)
    return status


cdef Status repeat_kernel(const Model *model, const Request *request, Kernel kernel, int repeats,
                          Report *report) noexcept nogil:
    """All nt slices form one cluster."""
    cdef Call call
    cdef Scan scan
    cdef Arena arena
    cdef Status status
    arena.memory = NULL
    enter_kernels(&call.watch, False, model.nx, report)
    status = open_call(model, request, report, &call)
    if status == OK:
        call.field.slice = quickest_slice(&call.field)
        prepare_field(&call.field)
        call.interval, call.truncation_depth = model.nt, INFINITY
        call.plan.limits, call.is_first = limits_for(model, request), False
        plan_scan(&call, &scan)
        status = open_arena(take_one_side, &scan, model.memory_limit, &arena, report)
    if status == OK:
        status = run_kernel(&call, &scan, kernel, repeats)
    close_arena(&arena)
    close_arena(&call.arena)
    return leave_kernels(&call.watch, status, report)
