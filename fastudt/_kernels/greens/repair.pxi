# Local repair. Where two neighbouring clusters disagree by more than tol allows, both are done
# again in halves, and the scan goes on. So is the last cluster on the other side's way to them.
#
# In phase 2 a side leaves each of its own factors in the place of the stacked one that it has used.

cdef inline bint may_halve(const Scan *scan, Index cluster) noexcept nogil:
    return run_of(scan.plan, cluster, 1).count > 1


cdef bint needs_repair(const Scan *scan, Index before, const Side *side) noexcept nogil:
    """Of the boundary after a cluster. Halving gains at most the root of what a cluster has lost.
    """
    cdef double excess
    if not (scan.repairs and side.repaired <= policy.most_repaired * scan.plan.count / 2 + 1
            and may_halve(scan, before) and may_halve(scan, before + 1)):
        return False
    excess = policy.safety * mismatch_after(
        scan, before, largest_density(scan, before, before + 2)) / scan.field.model.tol
    return policy.repaired_share < excess < exp(scan.plan.growth / 2)


cdef const Factor *take_in_halves(const Scan *scan, const Side *owner, Index turn,
                                  const Factor *factor, Factor *room, Side *side) noexcept nogil:
    cdef Run run = run_of(scan.plan, cluster_of(scan, owner, turn), owner.step)
    factor = take_in(part_of(run, 0, run.count // 2), factor, room, side)
    return take_in(part_of(run, run.count // 2, run.count), factor, room, side)


cdef const Factor *approach(const Scan *scan, const Side *owner, Index turn, Factor *room,
                            Side *side) noexcept nogil:
    """The owner's factor before its cluster `turn`, with the cluster before that in halves."""
    if turn == 0:
        return owner.stack
    return take_in_halves(scan, owner, turn - 1, &owner.stack[turn - 1], room, side)


cdef Status redo_cluster(const Scan *scan, const Side *other, Index turn,
                         Side *side) noexcept nogil:
    """As a scan of two clusters, whose outer samples then take the place of the old ones."""
    cdef Index half, end, cluster = cluster_of(scan, side, turn), back = scan.plan.count - 1 - turn
    cdef const Index *ends = scan.plan.bounds + cluster
    cdef Index[3] bounds = [ends[0], (ends[0] + ends[1]) // 2, ends[1]]
    cdef double centre = rint(scan.plan.centres[cluster] / 2)
    cdef double[2] centres = [centre, centre]
    cdef double[4] logdets
    cdef const Factor *factor
    cdef Factor *room = &other.stack[max(back, 1)]
    cdef Plan plan = scan.plan[0]
    cdef Scan halves = scan[0]
    cdef Status status
    cdef int kind
    plan.count, plan.bounds, plan.centres = 2, bounds, centres
    halves.plan, halves.inversions, halves.logdets = &plan, 2, logdets
    halves.samples = scan.first_samples + (side.step < 0) * sample_doubles(&halves)
    memset(halves.samples, 0, sample_doubles(&halves) * sizeof(double))
    for half in range(2):
        factor = approach(scan, other, back, room, side)
        if half == 0:
            factor = take_in(run_of(&plan, side.step > 0, other.step), factor, room, side)
        status = finish_turn(&halves, cluster_of(&halves, side, half), factor,
                             history_of(other, back), side)
        if status != OK:
            return status
        update_side(scan, &side.current, &side.current, side)
    side.inner_mismatch = worse(side.inner_mismatch,
                                mismatch_after(&halves, 0, largest_density(&halves, 0, 2)))
    memcpy(scan.logdets + 2 * cluster, logdets, 2 * sizeof(double))
    for kind in range(<int>SAMPLE_KINDS):
        for end in range(2):
            memcpy(sample_of(scan, <Sample>kind, cluster, end),
                   sample_of(&halves, <Sample>kind, end, end),
                   sample_length(scan) * sizeof(double))
    side.repaired, side.last_repaired = side.repaired + 1, turn
    return OK


cdef Status redo_previous(const Scan *scan, const Side *other, Index turn,
                          Side *side) noexcept nogil:
    cdef Factor *earlier = &other.stack[scan.plan.count - turn]
    if side.last_repaired == turn - 1:
        return OK
    side.current, earlier[0] = earlier[0], side.current
    copy_tracker(&side.earlier_tracker, &side.tracker)
    return redo_cluster(scan, other, turn - 1, side)


cdef void repair_middle(void *context, int index) noexcept nogil:
    """Each side redoes the last cluster that it has stacked, and the first that it has inverted."""
    cdef Scan *scan = <Scan *>context
    cdef Side *side = &scan.sides[index]
    cdef Index turn = side.stacked - 1
    take_in_halves(scan, side, turn, approach(scan, side, turn, &side.current, side), &side.current,
                   side)
    copy_tracker(&side.earlier_tracker, &side.tracker)
    side.status = redo_cluster(scan, &scan.sides[1 - index], turn + 1, side)
