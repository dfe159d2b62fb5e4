# Recomputing G from the stack, measuring how far the wrapped one had drifted, and choosing from
# that how far to wrap the next.
#
# Wrapping G through slices whose scales spread by e^g multiplies its rounding by about e^g. The
# drift is taken as eps e^(g + offset), where the offset follows what is measured. The wider that
# scatters, the further below tol the typical drift is kept.

cdef inline double reach_of(const Sweeper *sweeper) noexcept nogil:
    """The growth that a cluster should have. A short one has the error of the inversion itself, so
    it is shortened further only where that nears tol.
    """
    cdef double room = (log(min(sweeper.field.model.tol, policy.loosest_sweep) / DBL_EPSILON)
                        - sweeper.state.offset - policy.drift_room)
    return max(room - policy.scatter_room * sweeper.state.scatter,
               min(room, policy.largest_step + 1))


cdef const Factor *extend(Sweeper *sweeper, Index boundary, Index position, bint is_tracked,
                          Factor *result) noexcept nogil:
    """The stack's factor at a boundary, taken on to a position in the present cluster."""
    cdef Index start = sweeper.plan.bounds[boundary]
    cdef Absorber absorber
    if position == start:
        return &sweeper.stack[boundary]
    absorber = Absorber(&sweeper.propagator, NULL, &sweeper.spare,
                        sweeper.field.model.tol / (policy.headroom * DBL_EPSILON),
                        truncation_for(sweeper.field.model, False, sweeper.state.margin),
                        sweeper.losses)
    if is_tracked:
        absorber.tracker = &sweeper.tracker
    absorb(&absorber, Run(start, labs(position - start), 1 if position > start else -1),
           &sweeper.stack[boundary], result)
    return result


cdef void fill_stack(Sweeper *sweeper) noexcept nogil:
    """The side that the next steps will use comes first, as if the pass before had left it."""
    cdef Index c, count = sweeper.plan.count, side
    cdef Index *bounds = sweeper.plan.bounds
    start_factor(&sweeper.work, sweeper.field.model, 1, &sweeper.stack[0])
    start_factor(&sweeper.work, sweeper.field.model, -1, &sweeper.stack[count])
    for side in range(2):
        start_tracking(sweeper)
        if (side == 0) == (sweeper.state.step < 0):
            for c in range(sweeper.cluster):
                extend(sweeper, c, bounds[c + 1], True, &sweeper.stack[c + 1])
        else:
            for c in range(count, sweeper.cluster + 1, -1):
                extend(sweeper, c, bounds[c - 1], True, &sweeper.stack[c - 1])


cdef void start_tracking(Sweeper *sweeper) noexcept nogil:
    memcpy(sweeper.earlier_worst, sweeper.tracker.worst, (sweeper.work.n + 1) * sizeof(double))
    reset_tracker(&sweeper.tracker)
    sweeper.doubted_passes = max(sweeper.doubted_passes - 1, 0)


cdef double error_of_truncations(Sweeper *sweeper) noexcept nogil:
    cdef Work *work = &sweeper.work
    cdef double error = 0
    cdef int i
    weigh_terms(work.span, sweeper.pair[0].log_scales, sweeper.pair[1].log_scales, 0,
                sweeper.weights)
    for i in range(2):
        error += truncation_error(work, sweeper.pair[i], sweeper.weights, False)
    if error == 0:
        return 0
    return error * max(
        amplification(work, &sweeper.inversion) / misalignment(work.n, sweeper.weights), 1)


cdef bint try_inverting(Sweeper *sweeper, Index position, bint is_tracked,
                        Status *status) noexcept nogil:
    """Leave the prefix and the suffix in sweeper.pair. Return whether their truncation holds."""
    cdef double allowed = sweeper.field.model.tol / policy.safety
    cdef Index c = sweeper.cluster
    catch_up_with_moves(sweeper)
    memset(sweeper.losses, 0, sweeper.work.n * sizeof(double))
    sweeper.pair[0] = extend(sweeper, c, position, is_tracked, &sweeper.fresh[0])
    sweeper.pair[1] = extend(sweeper, c + 1, position, is_tracked, &sweeper.fresh[1])
    copy(&sweeper.work, sweeper.pair[0].u, sweeper.work.advanced)
    status[0] = factor_pair(&sweeper.work, sweeper.pair[0], sweeper.pair[1], 0, &sweeper.inversion)
    return min(sweeper.pair[0].columns, sweeper.pair[1].columns) == sweeper.work.span or (
        status[0] == INTERRUPTED) or (status[0] == OK and error_of_truncations(sweeper) <= allowed)


cdef Status invert_at(Sweeper *sweeper, Index position, bint is_tracked) noexcept nogil:
    """Lowering a truncation that is wrong."""
    cdef Status status
    while not try_inverting(sweeper, position, is_tracked, &status):
        sweeper.state.margin = 2 * sweeper.state.margin + 2
        fill_stack(sweeper)
    return status


cdef double drift_of(Sweeper *sweeper) noexcept nogil:
    """Of the density, from the fresh one in other_density. The density is overwritten."""
    cdef Work *work = &sweeper.work
    cdef double *difference = sweeper.density
    cdef double[2] logdet
    cdef double distance
    if sweeper.transposed:
        transpose(work, sweeper.density, work.spare)
        difference = work.spare
    add_matrix(work, sweeper.other_density, -1, difference)
    running_logdet(sweeper, logdet)
    distance = logdet_distance(logdet, sweeper.inversion.logdet) / logdet_unit(logdet)
    if not (distance <= policy.promise * sweeper.field.model.tol or sweeper.doubted_passes > 0):
        sweeper.trouble = worse(sweeper.trouble, distance)
    # The ratios of a cluster add up their errors.
    return worse(largest_entry(work, difference, work.n, work.width)
                 / worse(largest_entry(work, sweeper.other_density, work.n, work.width), 1),
                 distance / (work.n * max(sweeper.wrapped, 1)))


cdef void running_logdet(const Sweeper *sweeper, double *logdet) noexcept nogil:
    cdef const double *product = &sweeper.product[0]
    logdet[0] = sweeper.state.logdet[0] + log(hypot(product[0], product[1]))
    logdet[1] = remainder(sweeper.state.logdet[1] + atan2(product[1], product[0]), 2 * M_PI) + 0.0
    if logdet[1] <= -M_PI:
        logdet[1] = M_PI


cdef void learn_from(Sweeper *sweeper, double drift) noexcept nogil:
    cdef SweepState *state = &sweeper.state
    cdef double tol = sweeper.field.model.tol, growth = spread_of(&sweeper.growth)
    cdef double offset = log(max(drift, DBL_EPSILON) / DBL_EPSILON) - growth
    state.error = worse(state.error, drift)
    if not drift <= (policy.promise * tol if sweeper.wrapped > 1 and state.model.interval == 0
                     else tol):
        sweeper.trouble = worse(sweeper.trouble, drift)
    if sweeper.wrapped > 0 and isfinite(drift):
        state.scatter += policy.learning_rate * (
            min(fabs(offset - state.offset), policy.drift_room) - state.scatter)
        state.offset += (offset - state.offset) * (
            policy.urgent_learning_rate if policy.safety * drift > tol else policy.learning_rate)
        sweeper.spent += growth
        sweeper.slices_spent += sweeper.wrapped


cdef Status recompute(Sweeper *sweeper, Index position, bint measures,
                      bint is_tracked) noexcept nogil:
    """1 - G = Up Small_c K^-1 Small_r Us^T. If it measures, the density is at this position too."""
    cdef Work *work = &sweeper.work
    cdef Status status
    cdef double estimate
    if measures:
        move_to_layer(sweeper, 0)
    status = invert_at(sweeper, position, is_tracked)
    sweeper.stale = status != OK
    if status != OK:
        return status
    if measures:
        gather_density(sweeper, sweeper.density)
    estimate = estimate_of_inversion(sweeper)
    if doubts_logdet(sweeper, estimate):
        sweeper.doubted_passes = 2
    find_weights(work, &sweeper.inversion, sweeper.pair[0], sweeper.pair[1], work.spare)
    if sweeper.rank > 0:
        start_orbitals(sweeper, work.spare)
    multiply_kept(work, sweeper.pair[0], work.spare, sweeper.other_density)
    settle_estimate(sweeper, position, estimate)
    if measures:
        learn_from(sweeper, drift_of(sweeper))
    if sweeper.rank > 0:
        copy(work, sweeper.pair[0].u, sweeper.other_density)
    sweeper.density, sweeper.other_density = sweeper.other_density, sweeper.density
    sweeper.state.logdet, sweeper.product = sweeper.inversion.logdet, [1, 0]
    sweeper.transposed, sweeper.pending, sweeper.wrapped, sweeper.penalty = False, 0, 0, 0
    sweeper.growth, sweeper.layer, sweeper.has_moved = Growth(0, 0, 0, 0, 0, 0, 0), 0, False
    sweeper.limit = reach_of(sweeper) + policy.early_end
    return OK


cdef Index clusters_for(const Sweeper *sweeper, double rate) noexcept nogil:
    """For a growth per slice."""
    cdef Index nt = sweeper.field.model.nt
    cdef double length = min(max(reach_of(sweeper) / max(rate, 1e-3), 1), <double>LONGEST_CLUSTER)
    return min(<Index>(nt / length + 0.99), nt) or 1


cdef Index first_clusters(Sweeper *sweeper) noexcept nogil:
    cdef const Model *model = sweeper.field.model
    cdef Index t, start = 0
    cdef double total = 0, reach = reach_of(sweeper)
    if not sweeper.invertible:
        return model.nt
    if model.interval > 0:
        return round_up(model.nt, model.interval) // model.interval
    for t in range(model.nt):
        add_slice(&sweeper.field, t, EQUAL_TIMES, t == start, &sweeper.plan, &sweeper.growth)
        if spread_of(&sweeper.growth) > reach or t + 1 == model.nt:
            total, start = total + spread_of(&sweeper.growth), t + 1
    return clusters_for(sweeper, total / model.nt)


cdef Status replan(Sweeper *sweeper, Index position) noexcept nogil:
    """Between two passes."""
    cdef double rate = sweeper.spent / max(sweeper.slices_spent, 1)
    cdef Index count = sweeper.plan.count
    cdef Report report
    if sweeper.invertible and sweeper.field.model.interval == 0 and sweeper.slices_spent > 0:
        count = min(max(count, clusters_for(sweeper, (1 - policy.least_replanning) * rate)),
                    clusters_for(sweeper, (1 + policy.least_replanning) * rate))
    sweeper.spent, sweeper.slices_spent = 0, 0
    if count != sweeper.plan.count and open_stack(sweeper, count, &report) == OK:
        fill_stack(sweeper)
        return recompute(sweeper, position, False, False)
    start_tracking(sweeper)
    return OK
