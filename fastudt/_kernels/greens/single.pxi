# A determinant or one block, from a single inversion and so with no stack.
#
# Nothing else depends on where its clusters end, so they may be split on the way. With no
# boundaries to compare, the error comes from the trackers of both sides.

cdef inline bint holds_cluster(const Scan *scan) noexcept nogil:
    """In the inversion. A block would miss a gap that closes there."""
    return scan.single and not is_displaced(scan) and scan.middle < scan.plan.count


cdef void absorb_cluster(const Scan *scan, Index cluster, Side *side) noexcept nogil:
    cdef Absorber absorber = Absorber(&side.propagator, &side.tracker, &side.rebuilt,
                                      scan.largest_loss, scan.truncation, NULL)
    absorb(&absorber, run_of(scan.plan, cluster, side.step), &side.current, &side.current)


cdef void absorb_half(void *context, int index) noexcept nogil:
    """Side 0 goes last, as it leaves the middle cluster in scratch that the sides may share."""
    cdef Scan *scan = <Scan *>context
    cdef Side *side = &scan.sides[1 - index]
    cdef Index turn
    start_factor(&side.work, scan.field.model, side.step, &side.current)
    reset_tracker(&side.tracker)
    for turn in range(side.stacked):
        absorb_cluster(scan, cluster_of(scan, side, turn), side)
    if side.step > 0 and holds_cluster(scan):
        propagate_factor(&side.propagator, run_of(scan.plan, scan.middle, 1), &side.current,
                         NO_TAPE)


cdef Status invert_halves(Scan *scan, double centre) noexcept nogil:
    cdef Side *prefix = &scan.sides[0]
    cdef Side *suffix = &scan.sides[1]
    cdef Work *work = &prefix.work
    cdef Status status = factor_pair(work, &prefix.current, &suffix.current, centre,
                                     &prefix.inversion)
    if status != OK:
        return status
    memcpy(scan.logdets, prefix.inversion.logdet, 2 * sizeof(double))
    prefix.amplification = amplification(work, &prefix.inversion)
    scan.origin_size = origin_amplification(work, &prefix.inversion)
    prefix.zero_pivot = prefix.inversion.zero_pivot
    weigh_terms(work.span, prefix.current.log_scales, suffix.current.log_scales, centre,
                scan.weights)
    prefix.pole = graded_amplification(work, &prefix.inversion)
    scan.inner_rounding = prefix.pole * two_to(-centre) * (
        largest_entry(work, work.advanced, work.n, prefix.current.columns * work.parts))
    return OK


cdef inline Index meeting_position(const Scan *scan) noexcept nogil:
    """Of the two sides, for a block or for a projection."""
    cdef Index position = scan.request.block_time - scan.field.source
    if scan.projects:
        return scan.source
    return position if position >= 0 else position + scan.field.model.nt


cdef double write_block(const Scan *scan, Side *prefix) noexcept nogil:
    """Return the size that its error is held to."""
    cdef Index position = meeting_position(scan)
    cdef Work *work = &prefix.work
    start_along(&scan.sides[1].current, prefix)
    choose_signs(prefix)
    record_sample(prefix, work.triangle, False,
                  sample_of(scan, COLUMN_SAMPLE if position > 0 else EQUAL_TIME_SAMPLE, 0, 0))
    write_result(scan, prefix, work.triangle, wrap_sign(scan.field, position), False, position > 0,
                 scan.request.block, 0)
    end_streams()
    return worse(largest_entry(work, work.triangle, work.n, work.width),
                 policy.underflowed if position > 0 else 1)


cdef Status run_single_inversion(Scan *scan) noexcept nogil:
    cdef Side *prefix = &scan.sides[0]
    cdef Side *suffix = &scan.sides[1]
    cdef int threads = prefix.work.threads
    cdef bint holds = holds_cluster(scan)
    cdef Status status = OK
    run_tasks(absorb_half, scan, 2, scan.parallel, scan.watch)
    prefix.work.threads = scan.field.model.threads
    if holds:
        status = invert_halves(scan, scan.plan.centres[scan.middle])
        if status == OK and scan.inner_rounding > policy.split_of_middle * scan.largest_loss:
            absorb_cluster(scan, scan.middle, suffix)
            holds = False
    if not holds:
        copy(&prefix.work, prefix.current.u, prefix.work.advanced)
        status = invert_halves(scan, 0)
    scan.block_size = 1
    if status == OK and scan.request.block != NULL:
        scan.block_size = write_block(scan, prefix)
    prefix.work.threads = threads
    return status if isfinite(scan.block_size) else OVERFLOW


cdef double single_inversion_estimate(const Scan *scan) noexcept nogil:
    """G(t, 0) is a sum of terms with k columns of the prefix and k - 1 of the suffix."""
    cdef const Tracker *prefix = &scan.sides[0].tracker
    cdef const Tracker *suffix = &scan.sides[1].tracker
    cdef double weight, worst = 0, last = 1
    cdef Index k
    for k in range(prefix.n + 1):
        weight = two_to(scan.weights[k])
        worst = worse(worst, weight * (prefix.worst[k] + suffix.worst[k]))
        last = worse(last, weight * (prefix.last[k] + suffix.last[k]))
        if k > 0 and scan.request.block != NULL:
            weight = min(two_to(scan.weights[k - 1] + scan.sides[0].current.log_scales[k - 1]
                                - binary_exponent(scan.block_size)), 1e100)
            worst = worse(worst, weight * (prefix.worst[k] + suffix.worst[k - 1]))
            last = worse(last, weight * (prefix.last[k] + suffix.last[k - 1]))
    weight = 1 / misalignment(prefix.n, scan.weights)
    return scan.inner_rounding + worst + weight * (worst * scan.origin_size
                                                   + last * scan.sides[0].amplification)
