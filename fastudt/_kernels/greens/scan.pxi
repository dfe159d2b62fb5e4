# The scan over clusters, from both ends of time towards the middle and on to the other end.
#
# Side 0 builds prefixes and side 1 transposed suffixes; transposition turns one into the other,
# so both run the same code, each on its own thread if there are two.
#
#   1. Each side factors its half of the clusters and stacks the factors.
#   2. Each goes on through the other half, and inverts at every cluster with the other's stack.
#
# A determinant or a single block needs one inversion only: see single.pxi.

cdef enum Sample:
    # Results at the boundary of two clusters come from both. Their mismatch measures the error.
    DIAGONAL_SAMPLE
    EQUAL_TIME_SAMPLE
    COLUMN_SAMPLE
    ROW_SAMPLE
    SAMPLE_KINDS

cdef struct Side:
    Work work
    Propagator propagator
    Inversion inversion
    Tracker tracker
    Tracker earlier_tracker   # before the last update
    Index step
    Index stacked          # clusters of phase 1
    Factor *stack          # before every stride-th of them
    Factor current
    Factor rebuilt         # between two stacked factors of the other side, or a candidate update
    double *solved
    double *block          # for one G(t, t)
    double *halves         # for splitting a cluster of panels, or a matrix and its tape
    double *total          # of a gradient
    double *forces         # of one slice, in a perturbed scan
    double *signs
    double *weights        # of the last inversion
    double *history        # (stacked, span + 1): tracker.worst after each cluster of phase 1
    double tracked         # the most of that which has mattered to an inversion
    double truncated       # the largest share that dropped columns may have had in an inversion
    double amplification
    double pole            # the largest size of G in an ill-conditioned inversion
    double change          # of any result in a perturbed scan; it may peak inside a cluster
    double excess          # of the last inversion's round_trip over its amplification
    Index repaired, last_repaired   # a count of clusters, and a turn
    double inner_mismatch  # between the halves of those
    bint refines           # its solution
    bint zero_pivot
    Status status

cdef struct Scan:
    const Field *field
    const Request *request
    const Plan *plan
    Watch *watch
    double *column
    Index column_stride    # blocks from one time to the next
    bint single            # only the middle cluster is inverted
    bint projects          # see projected.pxi
    bint repairs           # see repair.pxi
    bint has_met           # each side has inverted its first cluster
    Index source           # of a projection; otherwise time starts there
    Truncation truncation
    Index inversions
    double largest_loss    # of a cluster before a single inversion
    bint is_perturbed      # no result is written
    Index middle           # the first cluster that side 0 inverts
    Index stride
    bint parallel
    Side sides[2]
    double *logdets        # (inversions, 2)
    double *samples          # (kinds, inversions, 2 ends, nx * parts + 1)
    double *first_samples    # while the scan is repeated
    Perturbed perturbed
    double *weights        # (nx + 1,): see weigh_terms
    double inner_rounding  # in units of eps, of the cluster inside a single inversion
    double origin_size     # of G(0, 0)
    double block_size


cdef inline Index cluster_of(const Scan *scan, const Side *side, Index turn) noexcept nogil:
    return turn if side.step > 0 else scan.plan.count - 1 - turn


cdef inline Run run_of(const Plan *plan, Index cluster, Index step) noexcept nogil:
    return Run(plan.bounds[cluster if step > 0 else cluster + 1],
               plan.bounds[cluster + 1] - plan.bounds[cluster], step)


cdef inline bint wants_blocks(const Request *request) noexcept nogil:
    return request.equal_time != NULL or request.gradient != NULL


cdef inline bint wants_densities(const Request *request) noexcept nogil:
    return request.forces != NULL or wants_blocks(request)


cdef inline bint may_split(const Scan *scan) noexcept nogil:
    return wants_blocks(scan.request) and scan.field.slice.by_panels


cdef inline Index halves_for(Index length) noexcept nogil:
    return <Index>binary_exponent(length) + 3


cdef inline bint is_displaced(const Scan *scan) noexcept nogil:
    return scan.column != NULL or scan.request.block != NULL


cdef void take_scratch(Arena *arena, const Scan *scan, int threads, Side *side) noexcept nogil:
    cdef const Field *field = scan.field
    cdef Work *work = &side.work
    cdef Index longest = scan.plan.longest
    take_model_work(arena, field, threads, scan.watch, work, &side.inversion)
    if is_displaced(scan) or not isfinite(scan.truncation.floor) and not has_trial(field.model):
        side.inversion.negligible = -INFINITY
    take_propagator(arena, work, field, wants_densities(scan.request) * longest, &side.propagator)
    side.solved = take_matrices(arena, work, 1)
    side.block = take_matrices(arena, work, not scan.single)
    side.signs, side.forces = take_zeros(arena, work.width), take(arena, 2 * field.model.nf)
    if may_split(scan):
        side.halves = take(arena, max(halves_for(longest) * work.size,
                                      work.size + tape_size(&side.propagator, longest)))
        side.propagator.tape = side.halves + work.size
    elif wants_densities(scan.request):
        take_tape(arena, longest, &side.propagator)


cdef void take_factors(Arena *arena, const Scan *scan, Index step, Index stacked,
                       Side *side) noexcept nogil:
    cdef Index i, depth = round_up(stacked, scan.stride) // scan.stride
    cdef Index pairs = DISPLACED_PAIRS if is_displaced(scan) else PAIRS
    cdef Factor factor
    side.step, side.stacked, side.repaired, side.refines = step, stacked, 0, False
    side.propagator.work = &side.work
    side.current = take_factor(arena, &side.work)
    side.weights = take(arena, side.work.span + 1)
    side.history = take_zeros(arena, 0 if scan.single else stacked * (side.work.span + 1))
    side.total = take_matrices(arena, &side.work, 1) if sums_gradient(scan) else NULL
    if scan.single or (scan.stride > 1 and (scan.parallel or step > 0)):
        side.rebuilt = take_factor(arena, &side.work)
    else:
        side.rebuilt = scan.sides[0].rebuilt
    take_tracker(arena, side.work.span, pairs, &side.tracker)
    take_tracker(arena, side.work.span * scan.repairs, pairs, &side.earlier_tracker)
    side.stack = <Factor *>take_bytes(arena, depth * sizeof(Factor))
    for i in range(0 if scan.single and not scan.projects else depth):
        factor = take_factor(arena, &side.work)
        if side.stack != NULL:
            side.stack[i] = factor


cdef inline Index sample_length(const Scan *scan) noexcept nogil:
    return scan.field.model.nx * scan.field.parts + 1


cdef inline Index sample_doubles(const Scan *scan) noexcept nogil:
    return SAMPLE_KINDS * scan.inversions * 2 * sample_length(scan)


cdef inline double *history_of(const Side *side, Index turn) noexcept nogil:
    return side.history + turn * (side.work.span + 1)


cdef inline double *logdet_of(const Scan *scan) noexcept nogil:
    return scan.logdets + (0 if scan.single else 2 * scan.middle)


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
    take_factors(arena, scan, -1, count - scan.middle - holds_cluster(scan), &scan.sides[1])
    scan.logdets = take(arena, 2 * scan.inversions)
    scan.samples = take_zeros(arena, sample_doubles(scan))
    scan.first_samples = take(arena, sample_doubles(scan))
    take_perturbed(arena, scan.field.slice, &scan.perturbed)
    scan.weights = take(arena, model.nx + 1)


cdef void update_side(const Scan *scan, const Factor *old, Factor *new, Side *side) noexcept nogil:
    cdef Work *work = &side.work
    finish_cluster(work, update_once(work, work.advanced, old, HOLDS_V, new), &scan.truncation, new,
                   &side.tracker)


cdef void stack_factors(void *context, int index) noexcept nogil:
    """Phase 1."""
    cdef Scan *scan = <Scan *>context
    cdef Side *side = &scan.sides[index]
    cdef Work *work = &side.work
    cdef Factor *old = side.stack if side.stacked > 0 else &side.current
    cdef Factor *new
    cdef Index turn
    start_factor(work, scan.field.model, side.step, old)
    reset_tracker(&side.tracker)
    for turn in range(min(side.stacked, scan.plan.count - 1)):
        if interrupted(scan.watch):
            return
        new = &side.current
        if turn + 1 < side.stacked and (turn + 1) % scan.stride == 0:
            new = &side.stack[(turn + 1) // scan.stride]
        propagate_factor(&side.propagator,
                         run_of(scan.plan, cluster_of(scan, side, turn), side.step), old, NO_TAPE)
        update_side(scan, old, new, side)
        memcpy(history_of(side, turn), side.tracker.worst, (work.span + 1) * sizeof(double))
        old = new


cdef const Factor *take_in(Run run, const Factor *old, Factor *new, Side *side) noexcept nogil:
    if run.count == 0:
        return old
    propagate_factor(&side.propagator, run, old, NO_TAPE)
    update(&side.work, side.work.advanced, old, HOLDS_V, new)
    return new


cdef const Factor *stacked_factor(const Scan *scan, const Side *other, Index turn,
                                  Side *side) noexcept nogil:
    """The other side's factor before its cluster `turn`."""
    cdef const Factor *factor = &other.stack[turn // scan.stride]
    if turn % scan.stride == 0:
        return factor
    return take_in(run_of(scan.plan, cluster_of(scan, other, turn - 1), other.step), factor,
                   &side.rebuilt, side)


cdef Status finish_turn(const Scan *scan, Index cluster, const Factor *other, const double *history,
                        Side *side) noexcept nogil:
    """Invert at one cluster, and write its results."""
    cdef double size, centre = scan.plan.centres[cluster]
    cdef Status status
    propagate_factor(&side.propagator, run_of(scan.plan, cluster, side.step), &side.current,
                     WRITE_TAPE if needs_tape(scan, cluster, side) else NO_TAPE)
    status = factor_pair(&side.work, &side.current, other, centre, &side.inversion)
    if status == OK:
        memcpy(scan.logdets + 2 * cluster, side.inversion.logdet, 2 * sizeof(double))
        size = amplification(&side.work, &side.inversion)
        side.amplification = worse(side.amplification, size)
        side.excess = worse(round_trip(&side.work, &side.inversion, size) / size, 1)
        side.refines = repays_refining(scan.field.model, side.excess * size)
        if side.refines:
            side.pole = max(side.pole, graded_amplification(&side.work, &side.inversion))
        side.zero_pivot |= side.inversion.zero_pivot
        weigh_terms(side.work.span, side.current.log_scales, other.log_scales, centre, side.weights)
        note_tracked(scan, other, history, side)
        write_cluster(scan, cluster, other, side)
    return status


cdef void invert_clusters(void *context, int index) noexcept nogil:
    """Phase 2: the first turn, or if that is done all others."""
    cdef Scan *scan = <Scan *>context
    cdef Side *side = &scan.sides[index]
    cdef const Side *other = &scan.sides[1 - index]
    cdef Factor *used
    cdef Index turn, cluster, first = side.stacked, last = scan.plan.count - 1
    for turn in range(first + 1 if scan.has_met else first,
                      (last if scan.has_met else min(first, last)) + 1):
        cluster = cluster_of(scan, side, turn)
        side.status = side.status or finish_turn(
            scan, cluster, stacked_factor(scan, other, last - turn, side),
            history_of(other, last - turn), side)
        if side.status != OK:
            return
        if cluster == scan.middle:
            memcpy(scan.weights, side.weights, (side.work.span + 1) * sizeof(double))
        if turn > first and needs_repair(scan, cluster - (side.step > 0), side):
            side.status = (redo_previous(scan, other, turn, side)
                           or redo_cluster(scan, other, turn, side))
        elif turn < last and scan.repairs:
            used = &other.stack[last - turn]
            copy_tracker(&side.tracker, &side.earlier_tracker)
            update_side(scan, &side.current, used, side)
            side.current, used[0] = used[0], side.current
        elif turn < last:
            update_side(scan, &side.current, &side.current, side)


cdef void invert_all(Scan *scan) noexcept nogil:
    """The boundary in the middle is between the two sides, so they wait for each other there."""
    cdef Side *side
    cdef int i
    for i in range(2):
        side = &scan.sides[i]
        choose_signs(side)
        side.tracked = side.truncated = side.inner_mismatch = 0
        side.repaired, side.last_repaired = 0, -1
        if side.total != NULL:
            clear(&side.work, side.total)
    scan.has_met = False
    run_tasks(invert_clusters, scan, 2, scan.parallel, scan.watch)
    if scan.sides[0].status == scan.sides[1].status == OK and needs_repair(scan, scan.middle - 1,
                                                                           scan.sides):
        run_tasks(repair_middle, scan, 2, scan.parallel, scan.watch)
    scan.has_met = True
    run_tasks(invert_clusters, scan, 2, scan.parallel, scan.watch)
    write_total(scan)


cdef Status run_scan(Scan *scan) noexcept nogil:
    cdef Side *first = &scan.sides[0]
    cdef Side *second = &scan.sides[1]
    first.status = second.status = OK
    first.amplification = second.amplification = 1
    first.pole = second.pole = first.change = second.change = 0
    first.zero_pivot = second.zero_pivot = False
    if scan.projects:
        first.status = run_projection(scan)
    elif scan.single:
        first.status = run_single_inversion(scan)
    else:
        run_tasks(stack_factors, scan, 2, scan.parallel, scan.watch)
        if not interrupted(scan.watch):
            invert_all(scan)
    if interrupted(scan.watch):
        return INTERRUPTED
    return first.status if first.status != OK else second.status


cdef void divide_scan(Scan *scan) noexcept nogil:
    """Decide where the two sides meet."""
    cdef const Request *request = scan.request
    cdef Index count = scan.plan.count, middle = count // 2
    cdef const Model *model = scan.field.model
    scan.single = scan.projects or not (wants_densities(request) or scan.column != NULL)
    scan.inversions = 1 if scan.single and not scan.projects else count
    if is_displaced(scan) and scan.single:
        middle = 0
        while scan.plan.bounds[middle] < meeting_position(scan):
            middle += 1
    elif (scan.single and not scan.parallel
          and model.levels.bottom * model.nt < scan.truncation.floor / 2):
        # Truncated columns cost nothing, while a second side would start with all of them.
        middle = count - 1
    elif scan.single:
        middle = (count - 1) // 2
    # A factor is two matrices. With very short clusters, every other one is rebuilt instead.
    scan.stride = 1 + (2 * count + 2 * scan.plan.longest > 1.4 * model.nt + 8 and not scan.projects)
    scan.parallel = scan.parallel and count > 1
    scan.repairs &= not scan.single and scan.stride == 1 and count >= 4 and not sums_gradient(scan)
    scan.middle = middle
