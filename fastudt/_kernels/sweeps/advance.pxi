# Wrapping G through a layer L, as L G L^-1, and from one time to the next.
#
# Layers act from the left only, so a step transposes G once, and leaves it so. The inverse
# transposes of the layers are those of the holes.

cdef void prepare_wrap(Sweeper *sweeper, Index t, Index start, Index end) noexcept nogil:
    cdef const Layer *layers = sweeper.holes.slice.layers
    cdef Index i
    catch_up_with_moves(sweeper)
    for i in range(min(start, end), max(start, end)):
        if layers[i].couplings.count > 0:
            prepare_layer(&sweeper.holes, t, layers[i].ordinal)


cdef inline const Propagator *wrapper(Sweeper *sweeper, bint by_particles) noexcept nogil:
    return &sweeper.propagator if by_particles else &sweeper.inverse


cdef void wrap_matrix(Sweeper *sweeper, Index t, Index start, Index end, bint transposed,
                      double *density, double *room) noexcept nogil:
    """Into the room, from before one layer of slice t to before another, either way."""
    cdef bint particles_first = (end > start) != transposed
    prepare_wrap(sweeper, t, start, end)
    propagate_layers(wrapper(sweeper, particles_first), t, start, end, density, density)
    transpose(&sweeper.work, density, room)
    propagate_layers(wrapper(sweeper, not particles_first), t, start, end, room, room)


cdef void wrap_orbitals(Sweeper *sweeper, Index t, Index start, Index end) noexcept nogil:
    prepare_wrap(sweeper, t, start, end)
    set_columns(&sweeper.work, sweeper.rank)
    propagate_layers(wrapper(sweeper, end > start), t, start, end, sweeper.density, sweeper.density)
    propagate_layers(wrapper(sweeper, end < start), t, start, end, sweeper.orbitals.z,
                     sweeper.orbitals.z)
    set_columns(&sweeper.work, sweeper.work.n)
    forget_sites(&sweeper.orbitals)
    memset(sweeper.orbitals.stretches, 0, sweeper.work.n * sizeof(double))


cdef void wrap(Sweeper *sweeper, Index t, Index start, Index end) noexcept nogil:
    if start != end and sweeper.rank > 0:
        wrap_orbitals(sweeper, t, start, end)
    elif start != end:
        apply_pending(sweeper, &sweeper.work, sweeper.density)
        wrap_matrix(sweeper, t, start, end, sweeper.transposed, sweeper.density,
                    sweeper.other_density)
        sweeper.density, sweeper.other_density = sweeper.other_density, sweeper.density
        sweeper.transposed, sweeper.pending = not sweeper.transposed, 0
    sweeper.layer = end % sweeper.field.slice.count
    sweeper.has_moved |= start != end


cdef inline void move_to_layer(Sweeper *sweeper, Index layer) noexcept nogil:
    if sweeper.layer != layer:
        wrap(sweeper, sweeper.state.time, sweeper.layer, layer)


cdef bint density_before(Sweeper *sweeper, Index layer, double *result) noexcept nogil:
    """Of the present slice, with no bit of the sweeper changed. Is it transposed?"""
    if sweeper.layer == layer:
        gather_density(sweeper, result)
    else:
        gather_density(sweeper, sweeper.work.advanced)
        wrap_matrix(sweeper, sweeper.state.time, sweeper.layer, layer, sweeper.transposed,
                    sweeper.work.advanced, result)
    return sweeper.transposed != (sweeper.layer != layer)


cdef bint would_drift(Sweeper *sweeper, Index t) noexcept nogil:
    """Count slice t into the growth, and tell whether G should not be wrapped through it."""
    cdef Growth before = sweeper.growth
    if not sweeper.invertible:
        return True
    add_slice(&sweeper.field, t, EQUAL_TIMES, sweeper.wrapped == 0, &sweeper.plan, &sweeper.growth)
    # Orbitals keep a common factor of the slices, which must stay in range.
    if (sweeper.rank == 0 or fabs(sweeper.growth.top) <= LARGEST_CENTRE) and (
            sweeper.field.model.interval > 0 or sweeper.penalty + spread_of(&sweeper.growth) <= max(
                sweeper.limit, policy.largest_step if sweeper.wrapped == 0 else 0)):
        return False
    sweeper.growth = before
    return True


cdef Status cross_slice(Sweeper *sweeper, Index t, Index step, bint *is_wrapped) noexcept nogil:
    """Take G through a slice, recomputed first if it has come far. Some are too wild for it."""
    cdef Status status
    cdef const Slice *slice = sweeper.field.slice
    is_wrapped[0] = not would_drift(sweeper, t)
    if not is_wrapped[0] and (sweeper.has_moved or sweeper.penalty > 0):
        status = recompute(sweeper, t if step > 0 else t + 1, True, False)
        if status != OK:
            return status
        is_wrapped[0] = not would_drift(sweeper, t)
    if is_wrapped[0]:
        if step > 0:
            wrap(sweeper, t, sweeper.layer, slice.count)
        else:
            wrap(sweeper, t, slice.count, slice.field_layers[max(slice.field_layer_count - 1, 0)])
        sweeper.wrapped += 1
        check_wrapped(sweeper, t + (step > 0), spread_of(&sweeper.growth))
    return OK


cdef Status leave_cluster(Sweeper *sweeper, Index step, bint measures) noexcept nogil:
    """Recompute G at the cluster's end, and put the new factor there unless time ends there."""
    cdef Index boundary = sweeper.cluster + (step > 0)
    cdef Factor *new = &sweeper.fresh[step < 0]
    cdef Status status = recompute(sweeper, sweeper.plan.bounds[boundary], measures, True)
    if 0 < boundary < sweeper.plan.count:
        new[0], sweeper.stack[boundary] = sweeper.stack[boundary], new[0]
        sweeper.cluster += step
    return status


cdef Status step_back(Sweeper *sweeper) noexcept nogil:
    """Bring G from the time after state.time to it."""
    cdef bint is_wrapped
    cdef Status status = cross_slice(sweeper, sweeper.state.time, -1, &is_wrapped)
    if status == OK and not is_wrapped:
        status = recompute(sweeper, sweeper.state.time, False, False)
    return status


cdef Status advance(Sweeper *sweeper) noexcept nogil:
    """Time moves on whatever the status; a failure leaves G stale."""
    cdef SweepState *state = &sweeper.state
    cdef Index t = state.time
    cdef Status status = OK
    cdef bint is_wrapped = True
    catch_up_with_moves(sweeper)
    if state.step < 0:
        move_to_layer(sweeper, 0)
        if t == sweeper.plan.bounds[sweeper.cluster]:
            status = leave_cluster(sweeper, -1, True)
        if t == 0:
            state.step = 1
            return replan(sweeper, 0) or status
        state.time = t - 1
        return step_back(sweeper) if status == OK else status
    status = cross_slice(sweeper, t, 1, &is_wrapped)
    if t + 1 == sweeper.plan.bounds[sweeper.cluster + 1]:
        status = leave_cluster(sweeper, 1, is_wrapped and status == OK)
    elif status == OK and not is_wrapped:
        status = recompute(sweeper, t + 1, False, False)
    if t + 1 < state.model.nt:
        state.time = t + 1
        return status
    state.step = -1
    status = replan(sweeper, t + 1) or status
    return step_back(sweeper) if status == OK else status
