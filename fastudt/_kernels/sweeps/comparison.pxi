# Errors that a wrapped G and a fresh one share, and so no drift shows.
#
# Where the estimated error is large, and at every wall, G is compared with greens_block, which
# knows its own error. That changes no bit of the sweeper, and can only raise a warning.

cdef double estimate_of_inversion(Sweeper *sweeper) noexcept nogil:
    """What no comparison of two inversions shows, as for a scan."""
    cdef Work *work = &sweeper.work
    cdef Evidence seen = Evidence(DRIFT, 0, 0, 1, 1, 0, 1, 0, False, 0, 0)
    if sweeper.inversion.zero_pivot:
        return 1
    weigh_terms(work.span, sweeper.pair[0].log_scales, sweeper.pair[1].log_scales, 0,
                sweeper.weights)
    seen.tracked = tracked_error(work.span, sweeper.weights, sweeper.tracker.worst,
                                 sweeper.earlier_worst)
    seen.amplification = amplification(work, &sweeper.inversion)
    seen.misalignment = misalignment(work.span, sweeper.weights)
    seen.round_trip = round_trip(work, &sweeper.inversion, seen.amplification)
    return judge(&sweeper.field, &sweeper.plan, &seen, True).estimated


cdef bint doubts_logdet(const Sweeper *sweeper, double estimate) noexcept nogil:
    """Right after estimate_of_inversion, which has given that of G.

    G does not depend on a scale that is far above one, but the determinant does. A cluster may have
    lost its digits while it was empty. The doubt stays as long as the trackers do, since a
    comparison of G can scale those down.
    """
    cdef double lost = 0, error = 0
    cdef Index k
    for k in range(1, sweeper.work.span + 1):
        lost = max(lost, sweeper.losses[k - 1])
        error = worse(error, two_to(sweeper.weights[k])
                      * (lost + sweeper.tracker.worst[k] + sweeper.earlier_worst[k]))
    return not needs_no_comparison(sweeper, worse(DBL_EPSILON * error, estimate))


cdef Status evaluate_at(const Sweeper *sweeper, Index position, Request request,
                        Report *report) noexcept nogil:
    """From the field alone, with this position as the source and as the time of a block."""
    cdef const Model *model = sweeper.state.model
    request.phi, request.phi_parts = sweeper.state.phi, sweeper.state.phi_parts
    request.source = request.block_time = position if has_trial(model) else position % model.nt
    return evaluate(model, &request, report)


cdef Status evaluate_logdet(const Sweeper *sweeper, Report *report) noexcept nogil:
    cdef Request request
    memset(&request, 0, sizeof(Request))
    request.result_parts = sweeper.work.parts
    return evaluate_at(sweeper, 0, request, report)


cdef double check_density(Sweeper *sweeper, double *density, bint transposed, Index position,
                          double growth) noexcept nogil:
    """Return its error, and check again before that can have grown beyond the promise."""
    cdef const Model *model = sweeper.state.model
    cdef Work *work = &sweeper.work
    cdef double error = 1
    cdef Request request
    cdef Report report
    cdef Index x
    memset(&request, 0, sizeof(Request))
    request.block, request.result_parts = work.triangle, work.parts
    if evaluate_at(sweeper, position, request, &report) <= INACCURATE:
        import_matrix(work, work.triangle, work.spare)
        if transposed:
            clear(work, work.triangle)
            transpose(work, density, work.triangle)
        add_matrix(work, work.triangle if transposed else density, 1, work.spare)
        for x in range(work.n):
            entry(work, work.spare, x, x)[0] -= 1
        error = largest_entry(work, work.spare, work.n, work.width) / worse(
            largest_entry(work, density, work.n, work.width), 1)
        sweeper.next_check = growth + log(policy.promise * model.tol / worse(error, report.error))
        error = error if report.error <= model.tol else worse(error, report.error)
    clear(work, work.triangle)
    sweeper.state.error = worse(sweeper.state.error, error)
    # The other G may be off by a few tol as well.
    if not error <= (policy.promise - policy.safety) * model.tol:
        sweeper.trouble, sweeper.next_check = worse(sweeper.trouble, error), INFINITY
    return error


cdef inline bint needs_no_comparison(const Sweeper *sweeper, double estimate) noexcept nogil:
    """Only a share of tol, since the error may be larger inside a cluster."""
    return estimate <= policy.compared_share * sweeper.field.model.tol


cdef void check_wrapped(Sweeper *sweeper, Index position, double growth) noexcept nogil:
    """A wall at which G is right with room to spare calls for no further checks."""
    cdef bint is_calm = sweeper.next_check == INFINITY, transposed
    if growth > sweeper.next_check or is_wall(&sweeper.field, position):
        transposed = density_before(sweeper, 0, sweeper.other_density)
        if check_density(sweeper, sweeper.other_density, transposed, position, growth) <= (
                sweeper.field.model.tol / policy.digit**2) and is_calm:
            sweeper.next_check = INFINITY


cdef void settle_estimate(Sweeper *sweeper, Index position, double estimate) noexcept nogil:
    """In the fresh density. An estimate that proves too large is scaled down, for a while."""
    cdef double share, error, tol = sweeper.field.model.tol
    cdef Index k
    cdef bint is_small = needs_no_comparison(sweeper, estimate)
    if is_small and sweeper.next_check == INFINITY and not is_wall(&sweeper.field, position):
        return
    error = check_density(sweeper, sweeper.other_density, False, position, 0)
    if is_small and error <= tol / policy.digit**2:
        sweeper.next_check = INFINITY
    share = min(min(error / policy.safety, tol / policy.digit) / estimate, 1)
    for k in range(sweeper.work.n + 1 if error <= policy.promise * tol else 0):
        sweeper.tracker.worst[k] *= share
        sweeper.earlier_worst[k] *= share
