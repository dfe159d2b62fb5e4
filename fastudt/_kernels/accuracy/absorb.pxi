# Taking a run of slices into a factor. If that loses too much, it is done again in two halves.

cdef struct Absorber:
    Propagator *propagator
    Tracker *tracker   # may be NULL
    Factor *spare      # changes places with the result
    double largest_loss
    Truncation truncation
    double *losses     # may be NULL; raised to the loss of each column, empty or not


cdef void finish_cluster(Work *work, bint settled, const Truncation *truncation, Factor *new,
                         Tracker *tracker) noexcept nogil:
    """After the first pass of an update: track it, make any further ones, and truncate."""
    cdef int _
    track_update(work, work.advanced, new, False, tracker)
    for _ in range(1, MAX_PASSES):
        if settled or interrupted(work.watch):
            break
        copy(work, new.u, work.advanced)
        settled = update_once(work, work.advanced, new, HOLDS_V, new)
        track_update(work, work.advanced, new, True, tracker)
    truncate(work, truncation, new, NULL if tracker == NULL else tracker.b,
             0 if tracker == NULL else tracker.width)
    if tracker != NULL and new.columns < work.n:
        refresh_spare_columns(work, tracker, new)


cdef inline double loss_of(const Work *work, Index column) noexcept nogil:
    """|C| over the growth of one column in the last update."""
    return work.cluster_size * entry(work, work.triangle, column, column)[0]


cdef double relevant_loss(const Work *work, const Factor *new, bint with_leader) noexcept nogil:
    """The largest of the occupied columns. The first empty column leads G(t, 0)."""
    cdef Index j
    cdef double loss = 1
    for j in range(new.columns):
        if new.log_scales[j] < policy.empty:
            if not with_leader:
                break
            with_leader = False
        loss = max(loss, loss_of(work, j))
    return loss


cdef void absorb(const Absorber *absorber, Run run, const Factor *old, Factor *new) noexcept nogil:
    """old may be new."""
    cdef Work *work = absorber.propagator.work
    cdef Factor *candidate = absorber.spare
    cdef bint settled
    cdef Index j
    if interrupted(work.watch):
        return
    propagate_factor(absorber.propagator, run, old, NO_TAPE)
    settled = update_once(work, work.advanced, old, HOLDS_V, candidate)
    if run.count > 1 and absorber.largest_loss < relevant_loss(
            work, candidate, absorber.truncation.below_leader):
        absorb(absorber, part_of(run, 0, run.count // 2), old, new)
        absorb(absorber, part_of(run, run.count // 2, run.count), new, new)
        return
    new[0], candidate[0] = candidate[0], new[0]
    # The exponent of each column's rounding, over eps. Further passes may shrink the column.
    cdef double *rounding = candidate.log_scales
    for j in range(new.columns if absorber.losses != NULL else 0):
        rounding[j] = new.log_scales[j] + binary_exponent(loss_of(work, j))
    finish_cluster(work, settled, &absorber.truncation, new, absorber.tracker)
    for j in range(new.columns if absorber.losses != NULL else 0):
        absorber.losses[j] = max(absorber.losses[j],
                                 two_to(min(rounding[j] - new.log_scales[j], 200)))
