# Taking a run of slices into a factor. If that loses too much, it is done again in two halves.

cdef struct Absorber:
    Propagator *propagator
    Tracker *tracker   # may be NULL
    Factor *spare      # changes places with the result
    double largest_loss
    Cut cut

cdef Index FEW_SITES = 8   # so few that chance moves their scales far, and updates are cheap
cdef double CUT_HEADROOM = 1e4   # between a dropped scale and tol


cdef double floor_of(const Model *model) noexcept nogil:
    """Of the cut."""
    if model.nx <= FEW_SITES or model.interval > 0 or has_trial(model):
        return -INFINITY
    return log(min(model.tol, 1e-3) / CUT_HEADROOM) / M_LN2


cdef double relevant_loss(const Work *work, const Factor *new, bint with_leader) noexcept nogil:
    """|C| over the least growth in the last update. The first empty column leads G(t, 0)."""
    cdef Index j
    # In bits: a column below it is not likely to end up occupied.
    cdef double relevant = -40 if work.n <= FEW_SITES else -2, loss = 1
    for j in range(new.columns):
        if new.log_scales[j] < relevant:
            if not with_leader:
                break
            with_leader = False
        loss = max(loss, work.cluster_size * entry(work, work.triangle, j, j)[0])
    return loss


cdef void absorb(const Absorber *absorber, Run run, const Factor *old, Factor *new) noexcept nogil:
    """old may be new."""
    cdef Work *work = absorber.propagator.work
    cdef Factor *trial = absorber.spare
    cdef bint settled
    if interrupted(work.watch):
        return
    carry_factor(absorber.propagator, run, old, NO_TRAIL)
    settled = update_once(work, work.advanced, old, HOLDS_V, trial)
    if run.count > 1 and absorber.largest_loss < relevant_loss(work, trial,
                                                               absorber.cut.below_leader):
        absorb(absorber, part_of(run, 0, run.count // 2), old, new)
        absorb(absorber, part_of(run, run.count // 2, run.count), new, new)
        return
    new[0], trial[0] = trial[0], new[0]
    finish_tracked(work, work.advanced, settled, HOLDS_V, new, absorber.tracker)
    cut_factor(work, &absorber.cut, new, absorber.tracker)
