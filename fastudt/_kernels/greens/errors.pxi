# How large the error of a scan is. The factors were fixed by comparison with arbitrary precision.

cdef struct Findings:
    double error           # what has been measured, and the rounding that no comparison shows
    double doubt           # what the trackers and the joins give reason to fear besides
    double amplification
    Index decayed_slice    # the worst of a solution, or -1
    bint zero_pivot

cdef double SAFETY = 3
cdef Index FEW_DIRECTIONS = 12
cdef double UNDERFLOWED = 1e-280   # smaller blocks have lost digits to the range of doubles
# Two results can agree by chance. After each repeat, they must agree this much better than tol.
cdef double[4] REPEAT_MARGINS = [3000, 30, 10, SAFETY]
cdef double NOISE_RULES = 1e-3     # beyond this error, equal results prove little


cdef double seam_difference(const Scan *scan, Seam kind, const double *a,
                            const double *b) noexcept nogil:
    cdef Index i, length = scan.field.model.nx * scan.field.parts
    cdef double difference = 0
    for i in range(length):
        difference = worse(difference, fabs(a[i] - b[i]))
    return difference / max(b[length], 1 if kind <= EQUAL_TIME_SEAM else UNDERFLOWED)


cdef double largest_force(const Scan *scan) noexcept nogil:
    cdef Index cluster, i
    cdef double largest = 1
    for cluster in range(scan.joins):
        for i in range(scan.field.model.nx * scan.field.parts):
            largest = max(largest, fabs(seam_of(scan, FORCE_SEAM, cluster, 0)[i]))
    return largest


cdef double closing_difference(const Scan *scan, Seam kind) noexcept nogil:
    """The two ends of a column or a row add up to the identity."""
    cdef const double *first = seam_of(scan, kind, 0, 0)
    cdef const double *last = seam_of(scan, kind, scan.plan.count - 1, 1)
    cdef Index i, parts = scan.field.parts, length = scan.field.model.nx * parts
    cdef double difference = 0
    for i in range(length if first[length] + last[length] != 0 else 0):
        difference = worse(difference, fabs(first[i] + last[i]
                                            - (0 if i % parts else probe_entry(i // parts))))
    return difference / max(first[length], last[length], 1)


cdef double seam_error(const Scan *scan, Seam kind) noexcept nogil:
    """The largest relative disagreement between neighbouring clusters."""
    cdef Index cluster, count = scan.plan.count
    cdef double difference, error = 0
    for cluster in range(count - has_trial(scan.field.model)):
        difference = seam_difference(scan, kind, seam_of(scan, kind, cluster, 1),
                                     seam_of(scan, kind, (cluster + 1) % count, 0))
        if kind > EQUAL_TIME_SEAM and cluster + 1 == count:
            difference = closing_difference(scan, kind)
        error = worse(error, difference)
    return error / largest_force(scan) if kind == FORCE_SEAM else error


cdef inline double logdet_unit(const double *logdet) noexcept nogil:
    """The error of logdet is absolute, until the number itself cannot hold that many digits."""
    return max(1, fabs(logdet[0]) / 1000)


cdef inline double logdet_distance(const double *a, const double *b) noexcept nogil:
    return hypot(a[0] - b[0], remainder(a[1] - b[1], 2 * M_PI))


cdef double shared_rounding(const Field *field, const Plan *plan) noexcept nogil:
    """That of the exponential, which is the same in every cluster and every repeat."""
    return DBL_EPSILON * (field.model.nt + 4 * exp(min(plan.slice_growth, 200)))


cdef inline double summed_rounding(const Model *model) noexcept nogil:
    """In logdet, the levels of all occupied states add theirs up."""
    return DBL_EPSILON * model.nt * (model.trial.particles or model.nx) / 20


cdef double left_out(const Scan *scan, double aligned, double doubt) noexcept nogil:
    """By cuts, by rough slices, and by a trial's basis. No repeat would show any of these."""
    cdef const Model *model = scan.field.model
    cdef double error = 0, losses = 0, steps = 0
    cdef int i
    for i in range(0 if scan.walks else 2):
        losses, steps = losses + scan.sides[i].tracker.losses, steps + scan.sides[i].tracker.steps
        error += cut_error(&scan.sides[i].work, &scan.sides[i].current, scan.weights,
                           is_displaced(scan))
    # Seams have measured a cut where it was made.
    error *= aligned if scan.single else max(aligned / pessimism(model), 1)
    # A rough slice's error grows as rounding does, but it starts without the loss in the cluster.
    doubt *= pessimism(model) * exp(-losses / max(steps, 1))
    return error + model.trial.error * aligned + model.slice_error * (
        model.nt * (model.nx + SAFETY * aligned) + 10 * doubt / DBL_EPSILON)


cdef inline double seen_by_seams(const Model *model) noexcept nogil:
    """Seams show most of what the trackers warn of, but both neighbours leave a trial alike."""
    return SAFETY if has_trial(model) else 30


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
    """A seam shows an error where it arises, and not what it can grow to elsewhere."""
    cdef const double *owns = side.tracker.worst
    cdef Index k, span = side.work.span
    for k in range(1, span):
        side.tracked = worse(side.tracked,
                             side.excess * two_to(side.weights[k]) * worse(owns[k], others[k]))
    if is_displaced(scan):
        side.tracked = worse(side.tracked, worse(
            displaced_tilt(span, side.weights, side.current.log_scales, owns, others),
            displaced_tilt(span, side.weights, other.log_scales, others, owns)))


cdef inline double inside_clusters(const Plan *plan) noexcept nogil:
    """No update sees a gap that opens and closes within one cluster."""
    return DBL_EPSILON * exp(min(plan.field_spread, 200)) / 100


cdef inline double pessimism(const Model *model) noexcept nogil:
    """A doubt multiplies worst cases, which meet only where there are few directions."""
    return 1 if model.nx <= FEW_DIRECTIONS or has_trial(model) else 20


cdef void judge_scan(Scan *scan, Findings *findings) noexcept nogil:
    cdef Side *prefix = &scan.sides[0]
    cdef Side *suffix = &scan.sides[1]
    cdef double unit = logdet_unit(logdet_of(scan)), measured = 0, aligned
    cdef int kind
    cdef Index cluster
    findings[0] = Findings(shared_rounding(scan.field, scan.plan), 0,
                           worse(prefix.amplification, suffix.amplification), -1,
                           prefix.zero_pivot or suffix.zero_pivot)
    aligned = findings.amplification
    if not scan.walks:
        aligned = max(aligned / misalignment(prefix.work.span, scan.weights), 1)
    # One cancellation in a join can round to the same number in every repeat.
    findings.error += DBL_EPSILON * aligned / 4
    if scan.walks:
        findings.error += left_out(scan, aligned, 0)
        findings.doubt = scan.field.model.tol
        return
    if scan.request.block == NULL:
        findings.error += summed_rounding(scan.field.model) / (1 if scan.single else unit)
    if scan.single:
        unit = unit if scan.request.block == NULL else 1
        findings.doubt = (SAFETY * single_join_doubt(scan) + inside_clusters(scan.plan)) / unit
        findings.doubt /= pessimism(scan.field.model)
        findings.error = (findings.error + left_out(scan, aligned, findings.doubt * unit)) / unit
        return
    for cluster in range(scan.plan.count):
        measured = max(measured, logdet_distance(scan.logdets + 2 * cluster, logdet_of(scan)))
    measured /= unit
    for kind in range(<int>SEAM_KINDS):
        measured = worse(measured, seam_error(scan, <Seam>kind))
    findings.error += SAFETY * measured
    findings.doubt = DBL_EPSILON * aligned * (exp(min(scan.plan.slice_growth, 200)) + worse(
        prefix.tracked, suffix.tracked) / seen_by_seams(scan.field.model))
    findings.doubt /= pessimism(scan.field.model)
    findings.error += left_out(scan, aligned, findings.doubt)


cdef void widen_doubt(const Scan *scan, Findings *findings) noexcept nogil:
    """What has grown far beyond the plan may grow as much again where no tracker looks: inside a
    cluster, or in the last one before a trial state.
    """
    cdef const Model *model = scan.field.model
    cdef double planned = 4 * DBL_EPSILON * exp(min(max(scan.plan.growth, 3), 200))
    if scan.walks or (scan.single and scan.request.block == NULL and not has_trial(model)):
        return
    if has_trial(model) and model.nx > FEW_DIRECTIONS:
        # Its doubt has not been divided by any pessimism.
        planned *= max(exp(min(scan.plan.growth, 6)) / 4, 1)
    if findings.doubt * findings.doubt / planned > model.tol:
        findings.doubt = max(findings.doubt, 100 * model.tol)   # so that clusters get far shorter


cdef double change_since(const Scan *scan, const double *logdet,
                         const double *seams) noexcept nogil:
    """Once noise rules, a block may not depend on which noise. The determinant always does."""
    cdef double distance = logdet_distance(logdet, logdet_of(scan)), change = 0, forces
    cdef const double *now
    # A walk is at its worst at the end of a cluster, where no neighbour checks it.
    cdef Index cluster, end, ends = 2 if scan.walks and scan.request.block == NULL else 1
    cdef int kind
    if scan.request.block == NULL or distance > NOISE_RULES:
        change = distance / logdet_unit(logdet)
    forces = largest_force(scan)
    for kind in range(<int>SEAM_KINDS):
        for cluster in range(scan.joins):
            for end in range(ends):
                now = seam_of(scan, <Seam>kind, cluster, end)
                distance = seam_difference(scan, <Seam>kind, now, seams + (now - scan.seams))
                change = worse(change, distance / (forces if kind == FORCE_SEAM else 1))
    return change


cdef Status repeat_scan(Scan *scan, Field *field, Findings *findings,
                        Report *report) noexcept nogil:
    """Settle a doubt: scan again with other rounding, and measure what that changes."""
    cdef double room = field.model.tol - findings.error, change = 0, margin
    cdef const Model *model = field.model
    cdef Model shaken = model[0]
    cdef Status status = OK
    cdef int trial
    memcpy(scan.first_seams, scan.seams, seam_doubles(scan) * sizeof(double))
    scan.rehearsal = True
    for trial in range(4):
        shake_slice(model, trial, scan.shaken_slice, &shaken)
        field.model = &shaken
        shake_field(field, trial)
        status = run_scan(scan)
        field.model = model
        exponentiate(field)
        report.attempts += 1
        if status != OK:
            break
        change = worse(change, change_since(scan, report.logdet, scan.first_seams))
        # Walks compare so many numbers that they do not agree by chance.
        margin = REPEAT_MARGINS[min(trial + scan.walks, 3)]
        if not SAFETY * change <= room or (
                findings.doubt < NOISE_RULES and 0 < margin * change <= room):
            break
    if status == OK and isfinite(change):
        findings.amplification = max(findings.amplification, change / DBL_EPSILON / field.model.nt)
        findings.error, findings.doubt = hypot(findings.error, SAFETY * change), 0
    return OK if status == OVERFLOW else status


cdef Status explain_inaccuracy(const Model *model, const Plan *plan, const Findings *findings,
                               Report *report) noexcept nogil:
    cdef int used = snprintf(report.message, MESSAGE_SIZE,
                             "estimated error %.1e exceeds tol = %.1e: ", report.error, model.tol)
    cdef char *rest = report.message + used
    cdef size_t room = MESSAGE_SIZE - used
    cdef double slice_factor = exp(min(plan.slice_growth, LARGEST_LOG))
    cdef double magnified = report.error / (DBL_EPSILON * (model.nt + slice_factor))
    cdef bint sensitive = max(findings.amplification, magnified) > max(slice_factor, model.nt, 1e3)
    if model.interval > 1 and plan.growth > log(10 * max(slice_factor, model.nt)):
        snprintf(rest, room, "interval = %d multiplies too many slices between decompositions; "
                 "lower it, or leave it to the package", model.interval)
    elif slice_factor > max(model.nt, 100) and not sensitive:
        snprintf(rest, room, "slice %td alone is too ill-conditioned, with a growth of about %.0e; "
                 "use more time slices or a smaller field", plan.worst_slice, slice_factor)
    elif magnified < 30 and not sensitive:
        snprintf(rest, room, "tol is below what double precision gives for %d slices and this "
                 "field; raise tol", model.nt)
    elif findings.decayed_slice >= 0 and not findings.zero_pivot:
        snprintf(rest, room, "slice %td of the solution is sensitive to rounding: its terms "
                 "cancel, or the fermion matrix is nearly singular", findings.decayed_slice)
    elif has_trial(model) and not report.error < NOISE_RULES:
        snprintf(report.message, MESSAGE_SIZE, "the trial state is orthogonal, within rounding, to "
                 "what the slices make of it or to the state that they favour; choose another")
        return SINGULAR
    else:
        snprintf(rest, room, "%s, which magnifies rounding by about %.0e",
                 <char *>"the trial state is nearly orthogonal to the result" if has_trial(model)
                 else <char *>"the fermion matrix is nearly singular",
                 max(findings.amplification, magnified))
    return INACCURATE
