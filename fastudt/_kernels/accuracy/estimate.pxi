# From what an algorithm has seen to its errors, in the units of tol.

cdef enum Check:
    NO_CHECK          # a single inversion has nothing to be compared with
    BOUNDARIES        # results at the boundaries of clusters come out twice
    DRIFT             # a sweeper's G comes out twice, wrapped and fresh
    RECOMPUTATION     # only a perturbed recomputation can tell

cdef struct Evidence:
    Check check
    double mismatch        # the largest at any boundary
    double tracked         # rounding as the trackers have followed it, in units of eps
    double amplification   # by the worst inversion
    double misalignment
    double truncated       # the share of the result that dropped columns may have had
    double mean_loss       # by which one cluster has magnified its rounding
    double logdet_unit     # 0 if the result is no determinant
    bint zero_pivot
    double pole            # the size of G, or 0 if that is not large enough to matter
    double round_trip      # of a sweeper's inversion: see amplification.pxi

cdef struct Errors:
    double measured        # with the rounding that no comparison shows
    double estimated       # an upper estimate of what else there may be
    double amplification, mismatch, mean_loss, pole   # as in the Evidence
    Index decayed_slice    # the worst of a solution, or -1
    bint zero_pivot


cdef inline double bounded_exp(double x) noexcept nogil:
    return exp(min(x, LARGEST_LOG / 3))   # a product of three stays finite


cdef inline double logdet_unit(const double *logdet) noexcept nogil:
    """The error of logdet is absolute, until the number itself cannot hold that many digits."""
    return max(1, fabs(logdet[0]) / 1000)


cdef inline double logdet_distance(const double *a, const double *b) noexcept nogil:
    return hypot(a[0] - b[0], remainder(a[1] - b[1], 2 * M_PI))


cdef inline double overestimate(const Model *model) noexcept nogil:
    """An estimate multiplies worst cases, which meet only where there are few directions."""
    return 1 if has_trial(model) else by_size(model, 1, policy.overestimate)


cdef inline double seen_at_boundaries(const Model *model) noexcept nogil:
    """A mismatch shows most of what the trackers follow, but both sides leave a trial alike."""
    return policy.safety if has_trial(model) else policy.seen


cdef inline double repeated_rounding(const Model *model) noexcept nogil:
    """Each matrix of a slice has the same rounding at all times, so it adds up."""
    return DBL_EPSILON * model.nt * max(model.slices.count - 1, 1)


cdef double shared_rounding(const Field *field, const Plan *plan) noexcept nogil:
    """That of the slices themselves, which is the same in every cluster and every recomputation."""
    return repeated_rounding(field.model) + 4 * DBL_EPSILON * bounded_exp(plan.slice_growth)


cdef double tracked_error(Index n, const double *weights, const double *one,
                          const double *other) noexcept nogil:
    """Of G, from what two trackers have seen. All n columns cannot tilt: their term has an error
    only in its size, which matters as far as it has a rival.
    """
    cdef double error = two_to(weights[n] + weights[n - 1]) * worse(one[n], other[n])
    cdef Index k
    for k in range(1, n):
        error = worse(error, two_to(weights[k]) * worse(one[k], other[k]))
    return error


cdef double truncation_error(const Work *work, const Factor *factor, const double *weights,
                             bint is_displaced) noexcept nogil:
    """With the weights of weigh_terms. G(t, 0) is at least any term times its next scale."""
    cdef double missing = DBL_MIN, error = 0, displaced = 1
    cdef Index j
    if factor.columns == work.span:
        return 0
    for j in range(factor.columns):
        missing = max(missing, factor.dropped[j])
        error = max(error, missing * two_to(weights[j + 1]))
        if weights[j] > -500:
            displaced = min(displaced, missing * two_to(-weights[j]))
    return max(error, displaced) if is_displaced else error


cdef double left_out(const Field *field, const Evidence *evidence, bint is_first, double aligned,
                     double estimated) noexcept nogil:
    """By truncation, by approximate slices, and by a trial's basis. No perturbation shows these."""
    cdef const Model *model = field.model
    # A mismatch has measured a truncation where it was made.
    cdef double error = evidence.truncated * (
        max(aligned / overestimate(model), 1) if evidence.check == BOUNDARIES else aligned)
    if not is_first:
        # One combination of dropped columns may be small by luck, and this field is hard.
        error *= policy.digit**2
    # A slice's error grows as rounding does, but it starts without the loss in the cluster.
    cdef double growth = estimated / DBL_EPSILON * overestimate(model) / evidence.mean_loss
    return error + model.trial.error * aligned + field.slice.error * (
        model.nt * (model.nx + policy.safety * aligned) + policy.digit * growth)


cdef Errors judge(const Field *field, const Plan *plan, const Evidence *evidence,
                  bint is_first) noexcept nogil:
    cdef const Model *model = field.model
    cdef double aligned = max(evidence.amplification / evidence.misalignment, 1)
    cdef double unit = max(evidence.logdet_unit, 1), estimated = 0, omitted, wrapped
    # One cancellation in an inversion, of a quarter eps on average, can repeat in a recomputation.
    cdef double measured = (shared_rounding(field, plan) + DBL_EPSILON * aligned / 4
                            + policy.safety * evidence.mismatch)
    # In logdet, the levels of the occupied states add theirs up: a tenth of eps each, half filled.
    cdef double summed = (evidence.logdet_unit > 0) * repeated_rounding(model) * (
        model.trial.particles or model.nx) / 20
    if evidence.check == NO_CHECK:
        # No update sees a gap that opens and closes within one cluster.
        estimated = policy.safety * evidence.tracked + (
            bounded_exp(plan.field_spread) / policy.inside)
    elif evidence.check == BOUNDARIES:
        estimated = aligned * (bounded_exp(plan.slice_growth)
                               + evidence.tracked / seen_at_boundaries(model))
        # Where the field turns over inside a cluster, the tracked rounding reaches G there in full.
        estimated = max(estimated, overestimate(model) * evidence.tracked / policy.seen_inside)
    elif evidence.check == DRIFT:
        # Scales that have changed places go on to part while G is wrapped.
        wrapped = evidence.round_trip * worse(evidence.round_trip / evidence.amplification, 1)
        estimated = (worse(wrapped / evidence.misalignment, overestimate(model)) * evidence.tracked
                     / seen_at_boundaries(model)
                     + overestimate(model) * evidence.amplification / evidence.misalignment)
    estimated *= DBL_EPSILON / overestimate(model)
    omitted = left_out(field, evidence, is_first, aligned, estimated)
    if evidence.check == BOUNDARIES:
        # A reversal parts two levels by twice its size, and closes that gap unseen. An error can be
        # made at one such wall, and show at another. It takes a gap that the trackers see closing.
        # At a wall of an ordered field the worst cases do meet, even if a cluster ends there.
        estimated *= min(INFINITY if plan.has_walls else bounded_exp(4 * plan.reversal),
                         max(evidence.tracked / evidence.mean_loss / policy.digit, 1))
    if evidence.check == NO_CHECK:
        measured, estimated, omitted = measured / unit, estimated / unit, omitted / unit
    if evidence.check == RECOMPUTATION or field.underflows:
        estimated = max(estimated, model.tol)
    return Errors(measured + summed / unit + omitted, estimated, evidence.amplification,
                  evidence.mismatch, evidence.mean_loss, evidence.pole, -1, evidence.zero_pivot)


cdef void widen_estimate(const Model *model, const Plan *plan, Errors *errors) noexcept nogil:
    """What has grown far beyond the plan may grow as much again where no tracker looks: inside a
    cluster, or in the last one before a trial state.
    """
    cdef double planned = DBL_EPSILON * max(4 * bounded_exp(plan.growth), policy.least_planned)
    if errors.estimated * errors.estimated / planned > model.tol:
        # So that the clusters get far shorter.
        errors.estimated = max(errors.estimated, policy.digit**2 * model.tol)


cdef bint is_settled(const Model *model, const Errors *errors, double change,
                     int repeats) noexcept nogil:
    """Whether so many perturbed recomputations, which differ by at most this change, decide.

    Each comes out m times too small with a chance of about 1 / m.
    """
    cdef double room = model.tol - errors.measured
    return not policy.safety * change <= room or (
        errors.estimated < policy.noise and 0 < change <= room * policy.chance**(1.0 / repeats))
