# How large the error of a scan is. The factors were fixed by comparison with arbitrary precision.

cdef double SEAM_SAFETY = 3
cdef double UNDERFLOWED = 1e-280   # smaller blocks have lost digits to the range of doubles


cdef double seam_error(const Scan *scan, Seam kind) noexcept nogil:
    """The largest relative disagreement between neighbouring clusters."""
    cdef Index cluster, i, count = scan.plan.count
    cdef Index length = scan.field.model.nx * scan.field.parts
    cdef bint periodic = kind == FORCE_SEAM or kind == EQUAL_TIME_SEAM
    cdef const double *before
    cdef const double *after
    cdef double difference, poison = 0, error = 0, largest_force = 1
    for cluster in range(count):
        before = seam_of(scan, kind, cluster, 1)
        after = seam_of(scan, kind, (cluster + 1) % count, 0)
        difference = 0
        for i in range(length):
            difference = worse(difference, fabs(before[i] - after[i]))
            if kind == FORCE_SEAM:
                largest_force = max(largest_force, fabs(after[i]))
        poison += 0 * difference
        if periodic or cluster + 1 < count:
            error = worse(error, difference / max(after[length], 1 if periodic else UNDERFLOWED))
    return error / largest_force + poison


cdef inline double logdet_unit(const double *logdet) noexcept nogil:
    """The error of logdet is absolute, until the number itself cannot hold that many digits."""
    return max(1, fabs(logdet[0]) / 1000)


cdef double logdet_spread(const Scan *scan, const double *logdet) noexcept nogil:
    cdef const double *other
    cdef double spread = 0
    cdef Index cluster
    for cluster in range(scan.plan.count):
        other = scan.logdets + 2 * cluster
        spread = max(spread, hypot(other[0] - logdet[0], remainder(other[1] - logdet[1], 2 * M_PI)))
    return spread / logdet_unit(logdet)


cdef double gap_drawdown(const Scan *scan, const Side *side) noexcept nogil:
    """How far, in bits, the gap between the scales that end above and below one ever closed.

    Rounding mixes the two groups, and only a gap that closes again magnifies that. A single join
    does not see this when it happens at another time.
    """
    cdef Index turn, n = side.work.n, k = scan.sides[0].join.growing
    cdef const double *scales
    cdef double gap, widest = 0, drawdown = 0
    for turn in range(side.stacked if 0 < k < n else 0):
        scales = scan.scale_history + cluster_of(scan, side, turn) * n
        if scales[k] < ZERO_SCALE / 2:
            break
        gap = scales[k - 1] - scales[k]
        widest = max(widest, gap)
        drawdown = max(drawdown, widest - gap)
    return drawdown


cdef double scan_amplification(const Scan *scan) noexcept nogil:
    cdef double result = worse(scan.sides[0].amplification, scan.sides[1].amplification)
    cdef double bits
    if scan.single_join < 0:
        return result
    bits = max(gap_drawdown(scan, &scan.sides[0]), gap_drawdown(scan, &scan.sides[1]))
    return worse(result, two_to(min(bits, 200)))


cdef double caution(const Request *request) noexcept nogil:
    """A single join has no seams to measure, so its error is a model's, with this margin."""
    if request.block != NULL:
        return 20
    return 2 if request.forces == request.equal_time == request.inverse == NULL else 1


cdef double scan_error(const Scan *scan, const double *logdet) noexcept nogil:
    cdef const Plan *plan = scan.plan
    cdef double nt = scan.field.model.nt, measured, magnified = scan_amplification(scan)
    # Both clusters at a seam share the rounding of the exponential, so no seam shows it.
    cdef double unseen = DBL_EPSILON * (nt + exp(min(plan.slice_growth, 200)) * (4 + magnified))
    cdef int kind
    if scan.single_join >= 0:
        measured = DBL_EPSILON * exp(min(plan.growth, 200)) * magnified * caution(scan.request)
        return (unseen + measured) / (logdet_unit(logdet) if scan.request.block == NULL else 1)
    measured = logdet_spread(scan, logdet)
    for kind in range(<int>SEAM_KINDS):
        measured = worse(measured, seam_error(scan, <Seam>kind))
    return unseen + SEAM_SAFETY * measured


cdef void explain_inaccuracy(const Model *model, const Plan *plan, double magnified,
                             Report *report) noexcept nogil:
    cdef int used = snprintf(report.message, MESSAGE_SIZE,
                             "estimated error %.1e exceeds tol = %.1e: ", report.error, model.tol)
    cdef char *rest = report.message + used
    cdef size_t room = MESSAGE_SIZE - used
    cdef double slice_factor = exp(min(plan.slice_growth, LARGEST_LOG))
    if model.interval > 1 and plan.growth > log(10 * max(slice_factor, model.nt)):
        snprintf(rest, room, "interval = %d multiplies too many slices between decompositions; "
                 "lower it, or leave it to the package", model.interval)
    elif magnified > max(slice_factor, model.nt, 1e3):
        snprintf(rest, room, "the fermion matrix is nearly singular, which magnifies rounding by "
                 "about %.0e", magnified)
    elif slice_factor > max(model.nt, 100):
        snprintf(rest, room, "slice %td alone is too ill-conditioned, with a growth of about %.0e; "
                 "use more time slices or a smaller field", plan.worst_slice, slice_factor)
    else:
        snprintf(rest, room, "tol is below what double precision gives for %d slices and this "
                 "field; raise tol", model.nt)
