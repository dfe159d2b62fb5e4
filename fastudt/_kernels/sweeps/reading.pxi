# Handing a sweeper's Green's functions to its caller, with no bit of the sweeper changed.

cdef bint may_wrap_ahead(Sweeper *sweeper) noexcept nogil:
    """Whether G would stay accurate through the present slice. The growth is only tried out."""
    cdef Plan plan = sweeper.plan
    cdef Growth growth = sweeper.growth
    cdef bint may_wrap
    sweeper.plan.rises, sweeper.plan.falls = sweeper.tried, sweeper.tried + plan.rise_count
    sweeper.plan.sums = sweeper.tried + 2 * plan.rise_count
    copy_running_sums(&plan, &sweeper.plan)
    may_wrap = not would_drift(sweeper, sweeper.state.time) and (
        spread_of(&sweeper.growth) <= sweeper.next_check)
    sweeper.plan, sweeper.growth = plan, growth
    return may_wrap


cdef bint density_from_stack(Sweeper *sweeper, Index position, double *density) noexcept nogil:
    """Return whether the stack gives it, with an error that needs no comparison."""
    cdef Work *work = &sweeper.work
    cdef Status status
    if not (sweeper.next_check == INFINITY and try_inverting(sweeper, position, False, &status)
            and status == OK and needs_no_comparison(sweeper, estimate_of_inversion(sweeper))):
        return False
    find_weights(work, &sweeper.inversion, sweeper.pair[0], sweeper.pair[1], work.spare)
    multiply_kept(work, sweeper.pair[0], work.spare, density)
    return True


cdef Status write_greens(Sweeper *sweeper, const Request *request, Report *report) noexcept nogil:
    """Before the present slice or after it, each time by the cheapest way that is accurate."""
    cdef Work *work = &sweeper.work
    cdef double *density = sweeper.other_density
    cdef Index x, after = sweeper.state.time + 1
    cdef bint transposed = False
    catch_up_with_moves(sweeper)
    if request.block_time == 0:
        transposed = density_before(sweeper, 0, density)
    elif is_wall(&sweeper.field, after):
        return evaluate_at(sweeper, after, request[0], report)
    elif may_wrap_ahead(sweeper):
        transposed = density_before(sweeper, sweeper.field.slice.count, density)
    elif not density_from_stack(sweeper, after, density):
        return evaluate_at(sweeper, after, request[0], report)
    for x in range(work.n):
        entry(work, density, x, x)[0] -= 1
    export_block(work, density, -1, transposed, request, request.block)
    return OK


cdef Status write_all_greens(Sweeper *sweeper, const Request *request,
                             Report *report) noexcept nogil:
    return evaluate_at(sweeper, request.source, request[0], report)
