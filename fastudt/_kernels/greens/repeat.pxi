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
    carry(&side.propagator, run, factor.u, NO_TRAIL, work.advanced)
    update(work, work.advanced, factor, HOLDS_V, factor)
    carry(&side.propagator, run, factor.u, NO_TRAIL, work.advanced)
    status = join_factors(work, factor, factor, 0, &side.join)
    for _ in range(repeats if status == OK else 0):
        if kernel == FIELD_KERNEL:
            exponentiate(&call.field)
        elif kernel == SLICE_KERNEL:
            carry(&side.propagator, run, factor.u, NO_TRAIL, side.solved)
        elif kernel == UPDATE_KERNEL:
            update(work, work.advanced, factor, HOLDS_V, &side.rebuilt)
        elif kernel == JOIN_KERNEL:
            status = join_factors(work, factor, factor, 0, &side.join)
        elif kernel == SOLVE_KERNEL:
            find_weights(work, &side.join, factor, factor, side.solved)
        elif kernel == DIAGONAL_KERNEL:
            add_product_diagonal(work, factor.u, work.advanced, work.by_lane[0])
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
    status = open_call(model, request, False, report, &call)
    if status == OK:
        call.field.model = first_model(&call.field, request)
        make_plan(&call.field, EQUAL_TIMES, model.nt, 0, False, &call.plan)
        scan.field, scan.request = &call.field, request
        scan.plan, scan.watch = &call.plan, &call.watch
        scan.walks, scan.cut = False, Cut(-INFINITY, False)
        scan.single, scan.parallel, scan.stride, scan.column = False, False, 2, NULL
        status = open_arena(take_one_side, &scan, model.memory_limit, &arena, report)
    if status == OK:
        status = run_kernel(&call, &scan, kernel, repeats)
    close_arena(&arena)
    close_arena(&call.arena)
    return leave_kernels(&call.watch, status, report)
