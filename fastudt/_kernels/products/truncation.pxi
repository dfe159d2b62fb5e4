# Dropping the columns of a factor whose scales have died away.
#
# The last column that is kept is itself dead, and takes in a random mix of those that go. So what
# is missing is as large as it is, and revives when it does. factor.dropped holds the missing share
# of each column. It moves with the column, and passes to larger ones in the ratio of their scales.

cdef struct Cut:
    double floor        # the exponent below which a column is dead; -infinity keeps all
    bint below_leader   # counted from the first empty column, which leads G(t, 0), and not from one


cdef inline double fold_weight(const Cut *cut) noexcept nogil:
    """A heavier mix spoils the condition of V, which displaced blocks feel."""
    return 1. / 16 if cut.below_leader else 1


cdef Index live_columns(const Work *work, const Cut *cut, const Factor *factor) noexcept nogil:
    cdef double floor = cut.floor + log(fold_weight(cut)) / M_LN2
    cdef Index j, live = factor.columns
    for j in range(live if cut.below_leader else 0):
        if factor.log_scales[j] < -2:
            floor += factor.log_scales[j]
            break
    while live > 0 and factor.log_scales[live - 1] < floor:
        live -= 1
    return min(whole_vectors(work, live + 1), factor.columns)


cdef void fold_columns(const Work *work, const double *weights, Index last, Index end,
                       double *matrix) noexcept nogil:
    cdef Index i, j, part, parts = work.parts
    cdef double total
    cdef double *row
    for i in range(work.n):
        row = matrix + i * work.ld
        for part in range(parts):
            total = 0
            for j in range(last + 1, end):
                total += weights[j] * row[j * parts + part]
            row[last * parts + part] += total


cdef void drop_columns(Work *work, Index kept, double weight, Factor *factor,
                       Tracker *tracker) noexcept nogil:
    cdef double *weights = work.norms
    cdef Index j, lane, last = kept - 1
    for j in range(kept, factor.columns):
        weights[j] = probe_entry(j) * weight * max(factor.dropped[j], 1)
        for lane in range(0 if tracker == NULL else PROBE_WIDTH):
            tracker.b[last * PROBE_WIDTH + lane] += weights[j] * tracker.b[j * PROBE_WIDTH + lane]
    fold_columns(work, weights, last, factor.columns, factor.v)
    for j in range(kept, factor.columns):
        weights[j] *= two_to(factor.log_scales[j] - factor.log_scales[last])
        factor.log_scales[j] = ZERO_SCALE
    fold_columns(work, weights, last, factor.columns, factor.u)
    factor.columns, factor.dropped[last] = kept, 1 / weight


cdef void cut_factor(Work *work, const Cut *cut, Factor *factor, Tracker *tracker) noexcept nogil:
    """After an update."""
    cdef Index j, kept = live_columns(work, cut, factor)
    cdef const double *scales = factor.log_scales
    if kept < factor.columns:
        drop_columns(work, kept, fold_weight(cut), factor, tracker)
    for j in range(kept - 2 if kept < work.span else -1, -1, -1):
        factor.dropped[j] = max(factor.dropped[j],
                                factor.dropped[j + 1] * two_to(min(scales[j + 1] - scales[j], 0)))


cdef double cut_error(const Work *work, const Factor *factor, const double *weights,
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
