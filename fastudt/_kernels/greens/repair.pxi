# Local repair. Where two neighbouring clusters disagree by more than tol allows, both are done
# again in halves, and the scan goes on. So is the last cluster on the other side's way to them.
#
# In phase 2 a side leaves each of its own factors in the place of the stacked one that it has used.

cdef inline bint may_halve(const Scan *scan, const Side *side, Index turn) noexcept nogil:
    return run_of(scan.plan, cluster_of(scan, side, turn), 1).count > 1


cdef bint needs_repair(const Scan *scan, Index turn, const Side *side) noexcept nogil:
    """Halving gains at most the root of what a cluster has lost. Many failures have one cause."""
    cdef Index before = cluster_of(scan, side, turn) - (side.step > 0)
    cdef double excess
    if not (scan.repairs and turn > side.stacked and side.repaired <= scan.plan.count // 8 + 1
            and may_halve(scan, side, turn) and may_halve(scan, side, turn - 1)):
        return False
    excess = policy.safety * mismatch_after(
        scan, before, largest_density(scan, before, before + 2)) / scan.field.model.tol
    return policy.repaired_share < excess < exp(scan.plan.growth / 2)


cdef const Factor *approach(const Scan *scan, const Side *other, Index turn, Factor *room,
                            Side *side) noexcept nogil:
    """The other side's factor before its cluster `turn`, with the cluster before that in halves."""
    cdef const Factor *factor = &other.stack[max(turn - 1, 0)]
    cdef Run run
    if turn == 0:
        return factor
    run = run_of(scan.plan, cluster_of(scan, other, turn - 1), other.step)
    factor = take_in(part_of(run, 0, run.count // 2), factor, room, side)
    return take_in(part_of(run, run.count // 2, run.count), factor, room, side)


cdef Status redo_cluster(const Scan *scan, const Side *other, Index turn, Factor *room,
                         Side *side) noexcept nogil:
    """As a scan of two clusters, whose outer samples then take the place of the old ones."""
    cdef Index half, end, cluster = cluster_of(scan, side, turn), back = scan.plan.count - 1 - turn
    cdef const Index *ends = scan.plan.bounds + cluster
    cdef Index[3] bounds = [ends[0], (ends[0] + ends[1]) // 2, ends[1]]
    cdef double centre = rint(scan.plan.centres[cluster] / 2)
    cdef double[2] centres = [centre, centre]
    cdef double[4] logdets
    cdef const Factor *factor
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


cdef Status repair(const Scan *scan, const Side *other, Index turn, Side *side) noexcept nogil:
    """In the place of the update after this turn."""
    cdef Factor *room = &other.stack[scan.plan.count - turn]
    cdef Status status = OK
    if side.last_repaired != turn - 1:
        side.current, room[0] = room[0], side.current
        copy_tracker(&side.earlier_tracker, &side.tracker)
        status = redo_cluster(scan, other, turn - 1, room, side)
    return status or redo_cluster(scan, other, turn, room, side)
