# The results of a host's stack, each from one inversion of a prefix and a suffix. With the symbols
# of dense/inversion.pxi and greens/blocks.pxi, any boundary also gives
#
#   G(0, 0) = Vp Big_c^-1 K^-1 Big_r^-1 Vs^T
#
# One inversion has only an estimate of its error. Where that is above tol, the result comes from a
# call on the whole model, which measures it.

cdef Status invert_boundary(HostStack *stack, Index boundary, bint is_transposed,
                            bint is_displaced) noexcept nogil:
    """Transposing makes the suffix the scan's first side."""
    cdef Scan *scan = &stack.scan
    cdef const Partial *partial
    cdef Status status
    cdef Index end
    if boundary == stack.inverted and not is_displaced:
        return OK
    stack.inverted = -1
    for end in range(2):
        partial = partial_product(stack, end,
                                  stack.state.model.nt - boundary if end else boundary)
        scan.sides[end ^ is_transposed].current = partial.factor
        scan.sides[end ^ is_transposed].tracker = partial.tracker
    if interrupted(&stack.watch):
        return INTERRUPTED
    scan.sides[0].inversion.negligible = -INFINITY if is_displaced else NEGLIGIBLE
    copy(&scan.sides[0].work, scan.sides[0].current.u, scan.sides[0].work.advanced)
    status = invert_halves(scan, 0)
    if status == OK and not is_displaced and not interrupted(&stack.watch):
        stack.inverted = boundary
    return status


cdef double form_block(Scan *scan, Index time, Index source) noexcept nogil:
    """Into work.triangle. Return by how much a round trip through the origin magnifies errors."""
    cdef Side *side = scan.sides
    cdef Work *work = &side.work
    cdef const Inversion *inversion = &side.inversion
    cdef const Factor *other = &scan.sides[1].current
    cdef double trip = round_trip(work, inversion, side.amplification)
    cdef Index x
    if time != source:
        start_along(other, side)
    elif time == 0:
        trip *= worse(graded_amplification(work, inversion), 1) / scan.origin_size
        solve_transposed(work, inversion, inversion.row_inverse_big, other.v, work.n, work.spare)
        scale_rows_by_powers(work, work.spare, inversion.column_inverse_big, 0, work.spare)
        multiply(work, side.current.v, PLAIN, work.spare, work.triangle)
    else:
        find_weights(work, inversion, &side.current, other, work.spare)
        set_identity(work, work.triangle)
        multiply(work, side.current.u, SUBTRACT, work.spare, work.triangle)
    scan.block_size = worse(largest_entry(work, work.triangle, work.n, work.width),
                            policy.underflowed if time != source else 1)
    return trip


cdef Status answer_from_partials(HostStack *stack, const Request *request,
                                 Report *report) noexcept nogil:
    """G(block_time, source) or logdet. Anything but OK calls for another way."""
    cdef Scan *scan = &stack.scan
    cdef Work *work = &scan.sides[0].work
    cdef Index time = request.block_time, source = request.source
    cdef bint is_row = time < source
    cdef double trip = 0
    cdef Request judged = request[0]
    cdef Evidence evidence
    cdef Errors errors
    cdef Plan plan
    cdef Status status = invert_boundary(stack, max(time, source) or stack.state.meeting, is_row,
                                         time != source)
    if status != OK:
        return status
    if request.block != NULL:
        trip = form_block(scan, time, source)
        export_block(work, work.triangle, -1 if is_row else 1, is_row, request, request.block)
    # Equal times are sums of the same terms as the determinant.
    judged.block, scan.request = request.block if time != source else NULL, &judged
    evidence = evidence_of(scan)
    evidence.tracked += trip / evidence.misalignment * tracked_error(
        work.n, scan.weights, scan.sides[0].tracker.worst, scan.sides[1].tracker.worst)
    evidence.logdet_unit *= request.block == NULL
    memset(&plan, 0, sizeof(Plan))
    errors = judge(&stack.field, &plan, &evidence, True)
    memcpy(report.logdet, scan.logdets, 2 * sizeof(double))
    report.error = errors.measured + errors.estimated
    return OK if report.error <= stack.state.model.tol and not errors.zero_pivot and (
        request.block == NULL or isfinite(scan.block_size)) else INACCURATE


cdef Status read_stack(StackState *state, const Request *request, Report *report) noexcept nogil:
    """A block with a time or a source of zero, or with both equal; or else logdet."""
    cdef HostStack *stack = <HostStack *>state
    cdef Status status = check_index(state.model, request.block_time or request.source, report)
    if status == OK and request.result_parts < state.model.parts:
        return refuse(report, BAD_ARGUMENT, "out is real, but the stack is complex")
    status = status or claim_stack(state, request.interruptible, report)
    if status != OK:
        return status
    if answer_from_partials(stack, request, report) != OK:
        status = find_levels(stack) or evaluate(state.model, request, report)
    if status == SINGULAR and request.block == NULL:
        report.logdet[0], report.logdet[1], report.error, status = -INFINITY, 0, 0, OK
    return release_stack(state, status, report)
