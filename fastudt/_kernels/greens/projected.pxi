# G(t, s) and G(s, t) with a trial state, where time has two ends and cannot start at the source.
#
# Both sides run up to the source s and keep their factors. From there two paths lead outwards:
#
#   1. G(t, s) = -Up(t) W(t) for t < s, with the inversion's W at s taken back through the updates.
#   2. G(t, s) = M_{t-1}...M_s G(s, s) for t > s. The suffix annihilates it, and what rounding adds
#      to the occupied space is taken out again after each cluster.
#
# With the sides exchanged, they give -G(s, t)^T. Perturbed recomputations measure the error.

cdef inline Factor *factor_before(Side *side, Index turn) noexcept nogil:
    return &side.stack[turn] if turn < side.stacked else &side.current


cdef double stack_updates(const Scan *scan, Side *side) noexcept nogil:
    """Each V is that of one update alone. Return the sum of the exponents that this forgets."""
    cdef const Model *model = scan.field.model
    cdef Work *work = &side.work
    cdef Factor *old = &side.rebuilt
    cdef Factor *new = factor_before(side, 0)
    cdef double exponent = 0
    cdef Index j, turn
    start_factor(work, model, side.step, new)
    for turn in range(side.stacked):
        if interrupted(scan.watch):
            break
        propagate_factor(&side.propagator,
                         run_of(scan.plan, cluster_of(scan, side, turn), side.step), new, NO_TAPE)
        for j in range(model.trial.particles):
            exponent += new.log_scales[j] - TRIAL_SCALE
        restart_scales(work, model, old)
        new = factor_before(side, turn + 1)
        update(work, work.advanced, old, HOLDS_V, new)
    return exponent


cdef bint visit(const Scan *scan, Index cluster, Index position, double *block,
                Side *side) noexcept nogil:
    """With the block at the cluster's start. Return whether the one block asked for is found."""
    if scan.request.block == NULL:
        write_displaced(scan, cluster, side.step, block, side)
    elif position == scan.request.block_time:
        record_sample(side, block, False, sample_of(scan, COLUMN_SAMPLE, 0, 0))
        write_result(scan, side, block, 1, False, position != scan.source, scan.request.block, 0)
        return True
    elif position >= scan.source:
        propagate(&side.propagator, run_of(scan.plan, cluster, 1), block, NO_TAPE, block)
    return False


cdef void propagate_occupied(const Scan *scan, Side *side) noexcept nogil:
    """Step 1, from W in side.solved."""
    cdef Work *work = &side.work
    cdef Index turn, cluster, k = scan.field.model.trial.particles
    cdef const Factor *later
    cdef Index j
    for turn in range(side.stacked - 1, -1, -1):
        later, cluster = factor_before(side, turn + 1), cluster_of(scan, side, turn)
        for j in range(k):
            work.exponents[j] = TRIAL_SCALE - later.log_scales[j]
        scale_first_rows(work, k, side.solved, work.exponents, 0, work.spare)
        multiply_part(work, k, work.n, k, later.v, work.ld, work.parts, PLAIN, work.spare,
                      side.solved)
        clear(work, work.triangle)
        multiply_part(work, work.n, work.n, k, side.stack[turn].u, work.ld, work.parts, SUBTRACT,
                      side.solved, work.triangle)
        if side.step < 0:
            add_matrix(work, work.triangle, -2, work.triangle)
        if interrupted(scan.watch) or visit(scan, cluster, scan.plan.bounds[cluster],
                                            work.triangle, side):
            return


cdef void purge(const Factor *other, Index k, double *block, Side *side) noexcept nogil:
    """Make Us^T block zero, by taking away a part of the conjugate of Us."""
    cdef Work *work = &side.work
    cdef Work square = squared(work, k)
    cdef double *q = work.triangle
    cdef Index i, j
    for i in range(work.n):
        for j in range(other.columns * work.parts):
            q[i * work.ld + j] = other.u[i * work.ld + j] * (-1 if j % work.parts else 1)
    multiply_part(work, k, other.columns, work.n, other.u, work.ld, work.parts, TRANSPOSE, q,
                  work.square)
    factor_lu(&square, work.square, side.inversion.pivots)
    multiply_part(work, k, work.n, work.n, other.u, work.ld, work.parts, TRANSPOSE, block,
                  work.spare)
    solve_balanced(&square, &side.inversion, work.n, work.spare)
    multiply_part(work, work.n, work.n, k, q, work.ld, work.parts, SUBTRACT, work.spare, block)


cdef void propagate_empty(const Scan *scan, Side *other, Side *side) noexcept nogil:
    """Step 2, from 1 - G(s, s) in work.advanced."""
    cdef Work *work = &side.work
    cdef Index x, cluster, turn, k = scan.field.model.trial.particles
    cdef double *block = work.advanced
    for x in range(work.n):
        entry(work, block, x, x)[0] -= 1
    if side.step > 0:
        add_matrix(work, block, -2, block)
    if k == work.n:
        clear(work, block)
    for turn in range(other.stacked - 1, -2, -1):
        cluster = cluster_of(scan, other, turn)
        if (turn < 0 and scan.request.block == NULL) or interrupted(scan.watch):
            return
        if turn < other.stacked - 1:
            purge(factor_before(other, turn + 1), k, block, side)
        if visit(scan, cluster, scan.plan.bounds[max(cluster, 0)], block, side):
            return


cdef Status run_projection(Scan *scan) noexcept nogil:
    cdef const Request *request = scan.request
    cdef double exponent = stack_updates(scan, &scan.sides[0]) + stack_updates(scan, &scan.sides[1])
    cdef Side *side
    cdef Side *other
    cdef Status status
    cdef int index
    for index in range(1 if request.row == NULL else 2):
        side, other = &scan.sides[index], &scan.sides[1 - index]
        if interrupted(scan.watch):
            return INTERRUPTED
        choose_signs(side)
        copy(&side.work, side.current.u, side.work.advanced)
        status = factor_pair(&side.work, &side.current, &other.current, 0, &side.inversion)
        if status != OK:
            return status
        # Only repeats read it, to tell whether noise rules.
        scan.logdets[0], scan.logdets[1] = side.inversion.logdet[0] + exponent * M_LN2, 0
        side.amplification = amplification(&side.work, &side.inversion)
        side.zero_pivot = side.inversion.zero_pivot or exponent < -TRIAL_SCALE / 2
        find_weights(&side.work, &side.inversion, &side.current, &other.current, side.solved)
        multiply_kept(&side.work, &side.current, side.solved, side.work.advanced)
        if request.block == NULL or request.block_time >= scan.source:
            propagate_empty(scan, other, side)
        if request.block == NULL or request.block_time < scan.source:
            propagate_occupied(scan, side)
    end_streams()
    return OK
