# One hot kernel again and again on typical data, for the benchmarks.

cdef void take_one_side(Arena *arena, void *context) noexcept nogil:
    cdef Sweep *sweep = <Sweep *>context
    take_scratch(arena, sweep, 1, &sweep.sides[0])
    take_factors(arena, sweep, 1, 0, &sweep.sides[0])


cdef Status run_kernel(Call *call, Sweep *sweep, Kernel kernel, int repeats) noexcept nogil:
    cdef Side *side = &sweep.sides[0]
    cdef Work *work = &side.work
    cdef Factor *factor = &side.current
    cdef Run run = run_of(sweep.plan, 0, 1)
    cdef Status status
    cdef int _
    reset_factor(work, factor)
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
            solve_transposed(side, side.join.row_small, factor.u, side.solved)
        elif kernel == DIAGONAL_KERNEL:
            add_product_diagonal(work, factor.u, work.advanced, work.by_lane[0])
        else:
            multiply(work, factor.u, PLAIN, work.advanced, side.solved)
    return status


cdef Status repeat_kernel(const Model *model, const Request *request, Kernel kernel, int repeats,
                          Report *report) noexcept nogil:
    """All nt slices form one cluster."""
    cdef Call call
    cdef Sweep sweep
    cdef Arena arena
    cdef Status status
    arena.memory = NULL
    enter_kernels(&call.watch, False, True, report)
    status = open_call(model, request, report, &call)
    if status == OK:
        make_plan(&call.field, EQUAL_TIMES, model.nt, 0, False, &call.plan)
        sweep.field, sweep.request = &call.field, request
        sweep.plan, sweep.watch = &call.plan, &call.watch
        sweep.single_join, sweep.stride = -1, 2
        status = open_arena(take_one_side, &sweep, model.memory_limit, &arena, report)
    if status == OK:
        status = run_kernel(&call, &sweep, kernel, repeats)
    close_arena(&arena)
    close_arena(&call.arena)
    return leave_kernels(&call.watch, True, status, report)
