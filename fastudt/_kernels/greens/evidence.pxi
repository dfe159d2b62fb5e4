# What a scan has seen of its own error, for accuracy/estimate.pxi to judge.

cdef double sample_difference(const Scan *scan, Sample kind, const double *a,
                              const double *b) noexcept nogil:
    cdef Index i, length = scan.field.model.nx * scan.field.parts
    cdef double difference = 0
    for i in range(length if kind == DIAGONAL_SAMPLE or a[length] + b[length] != 0 else 0):
        difference = worse(difference, fabs(a[i] - b[i]))
    return difference / max(b[length], 1 if kind <= EQUAL_TIME_SAMPLE else policy.underflowed)


cdef double largest_density(const Scan *scan, Index first, Index last) noexcept nogil:
    cdef Index cluster, i
    cdef double largest = 1
    for cluster in range(first, last):
        for i in range(scan.field.model.nx * scan.field.parts):
            largest = max(largest, fabs(sample_of(scan, DIAGONAL_SAMPLE, cluster, 0)[i]))
    return largest


cdef double closing_difference(const Scan *scan, Sample kind) noexcept nogil:
    """The two ends of a column or a row add up to the identity."""
    cdef const double *first = sample_of(scan, kind, 0, 0)
    cdef const double *last = sample_of(scan, kind, scan.plan.count - 1, 1)
    cdef Index i, parts = scan.field.parts, length = scan.field.model.nx * parts
    cdef double difference = 0
    for i in range(length if first[length] + last[length] != 0 else 0):
        difference = worse(difference, fabs(first[i] + last[i]
                                            - (0 if i % parts else probe_entry(i // parts))))
    return difference / max(first[length], last[length], 1)


cdef double mismatch_after(const Scan *scan, Index cluster, double density) noexcept nogil:
    """The largest relative disagreement with the next cluster."""
    cdef Index following = (cluster + 1) % scan.plan.count
    cdef double difference, error = 0
    cdef int kind
    for kind in range(<int>SAMPLE_KINDS):
        difference = sample_difference(
            scan, <Sample>kind, sample_of(scan, <Sample>kind, cluster, 1),
            sample_of(scan, <Sample>kind, following, 0))
        if kind > EQUAL_TIME_SAMPLE and following == 0:
            difference = closing_difference(scan, <Sample>kind)
        error = worse(error, difference / (density if kind == DIAGONAL_SAMPLE else 1))
    return error


cdef double displaced_tilt(Index span, const double *weights, const double *scales,
                           const double *longer, const double *shorter) noexcept nogil:
    """A displaced block sums terms with k columns of one factor, and k - 1 of the other."""
    cdef double top = -INFINITY, tilt = 0
    cdef Index k
    for k in range(span):
        top = max(top, weights[k] + scales[k])
    for k in range(span):
        tilt = worse(tilt, two_to(weights[k] + scales[k] - top) * (longer[k + 1] + shorter[k]))
    return tilt


cdef void note_tracked(const Scan *scan, const Factor *other, const double *others,
                       Side *side) noexcept nogil:
    """A mismatch shows an error where it arises, and not what it can grow to elsewhere."""
    cdef const double *owns = side.tracker.worst
    cdef Index span = side.work.span
    side.tracked = worse(side.tracked,
                         side.excess * tracked_error(span, side.weights, owns, others))
    side.truncated = worse(side.truncated,
                           truncation_error(&side.work, &side.current, side.weights, False)
                           + truncation_error(&side.work, other, side.weights, False))
    if is_displaced(scan):
        side.tracked = worse(side.tracked, worse(
            displaced_tilt(span, side.weights, side.current.log_scales, owns, others),
            displaced_tilt(span, side.weights, other.log_scales, others, owns)))


cdef inline bint may_hide_growth(const Scan *scan) noexcept nogil:
    """Not so for a determinant at finite temperature, whose clusters are split where they lose."""
    return not scan.projects and (has_trial(scan.field.model) or is_displaced(scan)
                                  or not scan.single)


cdef double largest_mismatch(const Scan *scan) noexcept nogil:
    cdef double mismatch = 0, density = largest_density(scan, 0, scan.inversions)
    cdef Index cluster
    for cluster in range(scan.plan.count):
        mismatch = max(mismatch, logdet_distance(scan.logdets + 2 * cluster, logdet_of(scan)))
    mismatch /= logdet_unit(logdet_of(scan))
    for cluster in range(scan.plan.count - has_trial(scan.field.model)):
        mismatch = worse(mismatch, mismatch_after(scan, cluster, density))
    return worse(mismatch, worse(scan.sides[0].inner_mismatch, scan.sides[1].inner_mismatch))


cdef Evidence evidence_of(const Scan *scan) noexcept nogil:
    cdef const Side *prefix = &scan.sides[0]
    cdef const Side *suffix = &scan.sides[1]
    cdef Evidence seen = Evidence(RECOMPUTATION, 0, 0, worse(prefix.amplification,
                                                             suffix.amplification),
                                  1, 0, 1, 0, prefix.zero_pivot or suffix.zero_pivot,
                                  max(prefix.pole, suffix.pole), 0)
    cdef int i
    if scan.projects:
        return seen
    seen.misalignment = misalignment(prefix.work.span, scan.weights)
    seen.mean_loss = exp((prefix.tracker.losses + suffix.tracker.losses)
                         / max(prefix.tracker.steps + suffix.tracker.steps, 1))
    seen.logdet_unit = logdet_unit(logdet_of(scan)) if scan.request.block == NULL else 0
    for i in range(2):
        seen.truncated += truncation_error(&scan.sides[i].work, &scan.sides[i].current,
                                           scan.weights, is_displaced(scan))
    if scan.single:
        seen.check, seen.tracked = NO_CHECK, single_inversion_estimate(scan)
        # A pole of G is there at all times, but at this one it may be far below its height.
        seen.pole = max(seen.pole, min(seen.amplification, seen.pole * seen.pole))
    else:
        seen.check, seen.tracked = BOUNDARIES, worse(prefix.tracked, suffix.tracked)
        seen.mismatch = largest_mismatch(scan)
        seen.truncated = worse(seen.truncated, worse(prefix.truncated, suffix.truncated))
    return seen


cdef double change_since(const Scan *scan, const double *logdet,
                         const double *samples) noexcept nogil:
    """Once noise rules, a block may not depend on which noise. The determinant always does."""
    cdef double distance = logdet_distance(logdet, logdet_of(scan)), change = 0, density
    cdef const double *now
    # A projected block is at its worst at the end of a cluster, where no neighbour checks it.
    cdef Index cluster, end, ends = 2 if scan.projects and scan.request.block == NULL else 1
    cdef int kind
    if scan.request.block == NULL or distance > policy.noise:
        change = distance / logdet_unit(logdet)
    change = worse(change, worse(scan.sides[0].change, scan.sides[1].change))
    density = largest_density(scan, 0, scan.inversions)
    for kind in range(<int>SAMPLE_KINDS):
        for cluster in range(scan.inversions):
            for end in range(ends):
                now = sample_of(scan, <Sample>kind, cluster, end)
                distance = sample_difference(scan, <Sample>kind, now,
                                             samples + (now - scan.samples))
                change = worse(change, distance / (density if kind == DIAGONAL_SAMPLE else 1))
    return change


cdef Status scan_perturbed(Scan *scan, Call *call, int repeat, double *change) noexcept nogil:
    """Again, with other rounding. Raise `change` to the difference from the first scan."""
    cdef Field *field = &call.field
    cdef const Slice *slice = field.slice
    cdef double size = policy.perturbation * DBL_EPSILON
    cdef Status status
    if repeat == 0:
        memcpy(scan.first_samples, scan.samples, sample_doubles(scan) * sizeof(double))
    scan.is_perturbed = True
    perturb_constants(slice, repeat, size, &scan.perturbed)
    field.slice = &scan.perturbed.slice
    perturb_field(field, repeat, size)
    status = run_scan(scan)
    field.slice = slice
    prepare_field(field)
    call.report.attempts += 1
    if status == OK:
        change[0] = worse(change[0], change_since(scan, call.report.logdet, scan.first_samples))
    return status


cdef Status recompute_perturbed(Scan *scan, Call *call) noexcept nogil:
    """Measure an error that is only estimated."""
    cdef const Model *model = call.field.model
    cdef Errors *errors = &call.errors
    cdef double change = 0
    cdef Status status = OK
    cdef int repeat
    for repeat in range(<int>policy.most_repeats):
        status = scan_perturbed(scan, call, repeat, &change)
        # A projection compares so many numbers that it counts twice.
        if status != OK or is_settled(model, errors, change, repeat + 1 + scan.projects):
            break
    if status == OK and isfinite(change):
        errors.amplification = max(errors.amplification, change / repeated_rounding(model))
        errors.measured, errors.estimated = hypot(errors.measured, policy.safety * change), 0
    return OK if status == OVERFLOW else status
