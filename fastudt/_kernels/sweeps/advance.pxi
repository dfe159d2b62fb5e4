# From one time to the next: G(t + 1) = M_t G(t) M_t^-1.
#
# Slices act from the left only, so a step transposes G once, and leaves it so. The inverse
# transposes of the slices are those of the holes.

cdef void invert_factors(Sweeper *sweeper, Index t) noexcept nogil:
    cdef Index x, n = sweeper.work.n
    cdef const double *real = sweeper.field.real + t * n
    cdef const double *imaginary = sweeper.field.imaginary + t * n
    cdef double *inverse = sweeper.holes.real + t * n
    cdef double square
    if sweeper.field.imaginary == NULL:
        for x in range(n):
            inverse[x] = 1 / real[x]
        return
    for x in range(n):
        square = real[x] * real[x] + imaginary[x] * imaginary[x]
        inverse[x], sweeper.holes.imaginary[t * n + x] = real[x] / square, -imaginary[x] / square


cdef void wrap(Sweeper *sweeper, Index t, Index step) noexcept nogil:
    """Through slice t, forward or back."""
    cdef Run run = Run(t if step > 0 else t + 1, 1, step)
    cdef bint particles_first = (step > 0) != sweeper.transposed
    apply_pending(sweeper, sweeper.density)
    invert_factors(sweeper, t)
    carry(&sweeper.propagator if particles_first else &sweeper.inverse, run, sweeper.density,
          NO_TRAIL, sweeper.other_density)
    transpose(&sweeper.work, sweeper.other_density, sweeper.density)
    carry(&sweeper.inverse if particles_first else &sweeper.propagator, run, sweeper.density,
          NO_TRAIL, sweeper.density)
    sweeper.transposed, sweeper.pending = not sweeper.transposed, 0
    sweeper.carried += 1


cdef bint would_drift(Sweeper *sweeper, Index t) noexcept nogil:
    """Count slice t into the growth, and tell whether G should not be carried through it."""
    cdef Growth before = sweeper.growth
    if not sweeper.invertible:
        return True
    add_slice(&sweeper.field, t, EQUAL_TIMES, sweeper.carried == 0, &sweeper.plan, &sweeper.growth)
    if sweeper.field.model.interval > 0 or sweeper.penalty + spread_of(&sweeper.growth) <= max(
            sweeper.limit, LARGEST_STEP if sweeper.carried == 0 else 0):
        return False
    sweeper.growth = before
    return True


cdef Status cross_slice(Sweeper *sweeper, Index t, Index step, bint *is_carried) noexcept nogil:
    """Take G through a slice, after a fresh join if it has come far. Some are too wild for it."""
    cdef Status status
    cdef double growth
    is_carried[0] = not would_drift(sweeper, t)
    if not is_carried[0] and (sweeper.carried > 0 or sweeper.penalty > 0):
        status = rejoin(sweeper, t if step > 0 else t + 1, True, False)
        if status != OK:
            return status
        is_carried[0] = not would_drift(sweeper, t)
    if is_carried[0]:
        wrap(sweeper, t, step)
        growth = spread_of(&sweeper.growth)
        if growth > sweeper.next_check:
            check_density(sweeper, sweeper.density, sweeper.transposed, t + (step > 0), growth)
    return OK


cdef Status leave_cluster(Sweeper *sweeper, Index step, bint measures) noexcept nogil:
    """Join at the cluster's end, and put the new factor there unless it is an end of time."""
    cdef Index boundary = sweeper.cluster + (step > 0)
    cdef Factor *new = &sweeper.fresh[step < 0]
    cdef Status status = rejoin(sweeper, sweeper.plan.bounds[boundary], measures, True)
    if 0 < boundary < sweeper.plan.count:
        new[0], sweeper.stack[boundary] = sweeper.stack[boundary], new[0]
        sweeper.cluster += step
    return status


cdef Status step_back(Sweeper *sweeper) noexcept nogil:
    """Bring G from the time after state.time to it."""
    cdef bint is_carried
    cdef Status status = cross_slice(sweeper, sweeper.state.time, -1, &is_carried)
    if status == OK and not is_carried:
        status = rejoin(sweeper, sweeper.state.time, False, False)
    return status


cdef Status advance(Sweeper *sweeper) noexcept nogil:
    """Time moves on whatever the status; a failure leaves G stale."""
    cdef SweepState *state = &sweeper.state
    cdef Index t = state.time
    cdef Status status = OK
    cdef bint is_carried = True
    if state.step < 0:
        if t == sweeper.plan.bounds[sweeper.cluster]:
            status = leave_cluster(sweeper, -1, True)
        if t == 0:
            state.step = 1
            return replan(sweeper, 0) or status
        state.time = t - 1
        return step_back(sweeper) if status == OK else status
    status = cross_slice(sweeper, t, 1, &is_carried)
    if t + 1 == sweeper.plan.bounds[sweeper.cluster + 1]:
        status = leave_cluster(sweeper, 1, is_carried and status == OK)
    elif status == OK and not is_carried:
        status = rejoin(sweeper, t + 1, False, False)
    if t + 1 < state.model.nt:
        state.time = t + 1
        return status
    state.step = -1
    status = replan(sweeper, t + 1) or status
    return step_back(sweeper) if status == OK else status
