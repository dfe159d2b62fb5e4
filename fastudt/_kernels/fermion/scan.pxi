# The scan over clusters, from both ends of time towards the middle and on to the other end.
#
# Side 0 builds prefixes and side 1 transposed suffixes; transposition turns one into the other,
# so both run the same code, each on its own thread if there are two.
#
#   1. Each side factors its half of the clusters and stacks the factors.
#   2. Each goes on through the other half, and joins every cluster with the other's stack.
#
# A determinant or a single block needs one join only, and so no stack.

cdef enum Seam:
    # Results at the boundary of two clusters come from both. Their difference measures the error.
    FORCE_SEAM
    EQUAL_TIME_SEAM
    COLUMN_SEAM
    ROW_SEAM
    SEAM_KINDS

cdef struct Side:
    Work work
    Propagator propagator
    Join join
    Index step
    Index stacked          # clusters of phase 1
    Factor *stack          # before every stride-th of them
    Factor current
    Factor rebuilt         # between two stacked factors of the other side
    double *solved
    double *halves         # for splitting sparse clusters
    double *signs
    double amplification
    Status status

cdef struct Scan:
    const Field *field
    const Request *request
    const Plan *plan
    Watch *watch
    double *column
    Index column_stride    # blocks from one time to the next
    Index single_join      # the only cluster to join, or -1
    Index middle           # the first cluster that side 0 joins
    Index stride
    bint parallel
    Side sides[2]
    double *logdets        # (clusters, 2)
    double *seams          # (kinds, clusters, 2 ends, nx * parts + 1)
    double *scale_history  # (clusters, nx), for a single join


cdef inline Index cluster_of(const Scan *scan, const Side *side, Index turn) noexcept nogil:
    return turn if side.step > 0 else scan.plan.count - 1 - turn


cdef inline Run run_of(const Plan *plan, Index cluster, Index step) noexcept nogil:
    return Run(plan.bounds[cluster if step > 0 else cluster + 1],
               plan.bounds[cluster + 1] - plan.bounds[cluster], step)


cdef inline bint splits_clusters(const Scan *scan) noexcept nogil:
    return scan.request.equal_time != NULL and scan.field.model.slices == NULL


cdef inline bint keeps_trail(const Scan *scan) noexcept nogil:
    return ((scan.request.forces != NULL or scan.request.equal_time != NULL)
            and not splits_clusters(scan))


cdef void take_scratch(Arena *arena, const Scan *scan, int threads, Side *side) noexcept nogil:
    cdef const Field *field = scan.field
    cdef Work *work = &side.work
    cdef Index n = field.model.nx, longest = scan.plan.longest
    take_work(arena, n, field.parts, threads, scan.watch, work)
    take_propagator(arena, work, field, longest if keeps_trail(scan) else 0, &side.propagator)
    take_join(arena, n, &side.join)
    side.solved = take_matrices(arena, work, 1)
    side.signs = take_zeros(arena, work.width)
    if splits_clusters(scan):
        side.halves = take_matrices(arena, work, <Index>binary_exponent(longest) + 3)
    if scan.stride > 1:
        side.rebuilt = take_factor(arena, work)


cdef void take_factors(Arena *arena, const Scan *scan, Index step, Index stacked,
                       Side *side) noexcept nogil:
    cdef Index i, depth = round_up(stacked, scan.stride) // scan.stride
    cdef Factor factor
    side.step, side.stacked, side.status, side.amplification = step, stacked, OK, 1
    side.propagator.work = &side.work
    side.current = take_factor(arena, &side.work)
    side.stack = <Factor *>take_bytes(arena, depth * sizeof(Factor))
    for i in range(depth if scan.single_join < 0 else 0):
        factor = take_factor(arena, &side.work)
        if side.stack != NULL:
            side.stack[i] = factor


cdef void take_scan(Arena *arena, void *context) noexcept nogil:
    cdef Scan *scan = <Scan *>context
    cdef const Model *model = scan.field.model
    cdef Index count = scan.plan.count
    if scan.parallel:
        take_scratch(arena, scan, model.threads // 2, &scan.sides[0])
        take_scratch(arena, scan, model.threads // 2, &scan.sides[1])
    else:
        take_scratch(arena, scan, model.threads, &scan.sides[0])
        scan.sides[1] = scan.sides[0]
    take_factors(arena, scan, 1, scan.middle, &scan.sides[0])
    take_factors(arena, scan, -1, count - scan.middle - (scan.single_join >= 0), &scan.sides[1])
    scan.logdets = take(arena, 2 * count)
    if scan.single_join >= 0:
        scan.scale_history = take(arena, count * model.nx)
    else:
        scan.seams = take_zeros(arena, SEAM_KINDS * count * 2 * (model.nx * scan.field.parts + 1))


cdef void stack_factors(void *context, int index) noexcept nogil:
    """Phase 1. Side 0 goes last, as it may leave a cluster in scratch that the sides share."""
    cdef Scan *scan = <Scan *>context
    cdef Side *side = &scan.sides[1 - index]
    cdef Work *work = &side.work
    cdef bint stacks = scan.single_join < 0 and side.stacked > 0
    cdef Factor *old = side.stack if stacks else &side.current
    cdef Factor *new
    cdef Index turn, cluster
    reset_factor(work, old)
    for turn in range(min(side.stacked, scan.plan.count - 1)):
        if interrupted(scan.watch):
            return
        cluster, new = cluster_of(scan, side, turn), &side.current
        if stacks and turn + 1 < side.stacked and (turn + 1) % scan.stride == 0:
            new = &side.stack[(turn + 1) // scan.stride]
        carry(&side.propagator, run_of(scan.plan, cluster, side.step), old.u, NO_TRAIL,
              work.advanced)
        update(work, work.advanced, old, HOLDS_V, new)
        old = new
        if scan.single_join >= 0:
            memcpy(scan.scale_history + cluster * work.n, new.log_scales, work.n * sizeof(double))
    if scan.single_join >= 0 and side.step > 0:
        carry(&side.propagator, run_of(scan.plan, scan.single_join, 1), old.u, NO_TRAIL,
              work.advanced)


cdef const Factor *stacked_factor(const Scan *scan, const Side *other, Index turn,
                                  Side *side) noexcept nogil:
    """The other side's factor before its cluster `turn`."""
    cdef const Factor *factor = &other.stack[turn // scan.stride]
    if turn % scan.stride == 0:
        return factor
    carry(&side.propagator, run_of(scan.plan, cluster_of(scan, other, turn - 1), other.step),
          factor.u, NO_TRAIL, side.work.advanced)
    update(&side.work, side.work.advanced, factor, HOLDS_V, &side.rebuilt)
    return &side.rebuilt


cdef Status join_cluster(const Scan *scan, Index cluster, const Factor *other,
                         Side *side) noexcept nogil:
    cdef Status status = join_factors(&side.work, &side.current, other,
                                      scan.plan.centres[cluster], &side.join)
    if status == OK:
        memcpy(scan.logdets + 2 * cluster, side.join.logdet, 2 * sizeof(double))
        side.amplification = worse(side.amplification, amplification(&side.work, &side.join))
    return status


cdef void join_clusters(void *context, int index) noexcept nogil:
    """Phase 2."""
    cdef Scan *scan = <Scan *>context
    cdef Side *side = &scan.sides[index]
    cdef Work *work = &side.work
    cdef const Factor *other
    cdef Index turn, cluster, last = scan.plan.count - 1
    for turn in range(work.n):
        set_lanes(work, turn, random_sign(turn), side.signs)
    for turn in range(side.stacked, last + 1):
        cluster = cluster_of(scan, side, turn)
        other = stacked_factor(scan, &scan.sides[1 - index], last - turn, side)
        carry(&side.propagator, run_of(scan.plan, cluster, side.step), side.current.u,
              WRITE_TRAIL if keeps_trail(scan) else NO_TRAIL, work.advanced)
        side.status = join_cluster(scan, cluster, other, side)
        if side.status != OK:
            return
        write_cluster(scan, cluster, other, side)
        if turn < last:
            update(work, work.advanced, &side.current, HOLDS_V, &side.current)


cdef Status run_scan(Scan *scan) noexcept nogil:
    cdef Side *first = &scan.sides[0]
    cdef Side *second = &scan.sides[1]
    run_tasks(stack_factors, scan, 2, scan.parallel, scan.watch)
    if interrupted(scan.watch):
        return INTERRUPTED
    if scan.single_join >= 0:
        first.work.threads = scan.field.model.threads
        first.status = join_cluster(scan, scan.single_join, &second.current, first)
        if first.status == OK and scan.request.block != NULL:
            write_block(scan, &second.current, first)
    else:
        run_tasks(join_clusters, scan, 2, scan.parallel, scan.watch)
    if interrupted(scan.watch):
        return INTERRUPTED
    return first.status if first.status != OK else second.status


cdef void divide_scan(Scan *scan) noexcept nogil:
    """Decide where the two sides meet."""
    cdef const Request *request = scan.request
    cdef Index count = scan.plan.count, middle = count // 2
    scan.single_join = -1
    if request.block != NULL:
        middle = 0
        while scan.plan.bounds[middle + 1] <= block_position(scan):
            middle += 1
        scan.single_join = middle
    elif request.forces == NULL and request.equal_time == NULL and scan.column == NULL:
        scan.single_join = middle = (count - 1) // 2
    # A factor is two matrices. With very short clusters, every other one is rebuilt instead.
    scan.stride = 2 if 2 * count + 2 * scan.plan.longest > 1.4 * scan.field.model.nt + 8 else 1
    scan.parallel = scan.parallel and count > 1
    scan.middle = middle
