# Naming the likeliest cause of an error above tol. The thresholds choose words, never numbers.

cdef Status explain_inaccuracy(const Field *field, const Plan *plan, const Errors *errors,
                               Report *report) noexcept nogil:
    cdef const Model *model = field.model
    cdef int used = snprintf(report.message, MESSAGE_SIZE,
                             "estimated error %.1e exceeds tol = %.1e: ", report.error, model.tol)
    cdef char *rest = report.message + used
    cdef size_t room = MESSAGE_SIZE - used
    cdef double slice_factor = exp(min(plan.slice_growth, LARGEST_LOG))
    cdef double magnified = report.error / (DBL_EPSILON * (model.nt + slice_factor))
    cdef bint sensitive = max(errors.amplification, magnified) > max(slice_factor, model.nt, 1e3)
    if field.underflows:
        snprintf(rest, room, "a slice underflows: the field gives it a factor below exp(%.0f)",
                 log(DBL_MIN / DBL_EPSILON))
    elif model.interval > 1 and plan.growth > log(10 * max(slice_factor, model.nt)):
        snprintf(rest, room, "interval = %td multiplies too many slices between decompositions; "
                 "lower it, or leave it to the package", model.interval)
    elif slice_factor > max(model.nt, 100) and not sensitive and model.is_given:
        snprintf(rest, room, "factor or slice %td alone is too ill-conditioned, with a growth of "
                 "about %.0e; put fewer slices in a factor, or use more time slices",
                 plan.worst_slice, slice_factor)
    elif slice_factor > max(model.nt, 100) and not sensitive:
        snprintf(rest, room, "slice %td alone is too ill-conditioned, with a growth of about %.0e; "
                 "use more time slices or a smaller field", plan.worst_slice, slice_factor)
    elif magnified < 30 and not sensitive:
        snprintf(rest, room, "tol is below what double precision gives for %td slices and this "
                 "field; raise tol", model.nt)
    elif errors.decayed_slice >= 0 and not errors.zero_pivot:
        snprintf(rest, room, "slice %td of the solution is sensitive to rounding: its terms "
                 "cancel, or the fermion matrix is nearly singular", errors.decayed_slice)
    elif has_trial(model) and not report.error < policy.noise:
        snprintf(report.message, MESSAGE_SIZE, "the trial state is orthogonal, within rounding, to "
                 "what the slices make of it or to the state that they favour; choose another")
        return SINGULAR
    else:
        snprintf(rest, room, "%s, which magnifies rounding by about %.0e",
                 <char *>"the trial state is nearly orthogonal to the result" if has_trial(model)
                 else <char *>"the fermion matrix is nearly singular",
                 max(errors.amplification, magnified))
    return INACCURATE
