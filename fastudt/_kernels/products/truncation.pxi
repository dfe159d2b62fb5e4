# Low-rank truncation: dropping the columns of a factor whose scales have become negligible.
#
# A later field could make them large again. So the last column that is kept, which is negligible
# too, takes in a random combination of those that go. What is missing is then as large as that
# column, and grows when it does. factor.dropped holds the missing share of each column. It moves
# with the column, and passes to larger ones in the ratio of their scales.

cdef struct Truncation:
    double floor        # the exponent below which a column is negligible; -infinity keeps all
    bint below_leader   # counted from the first empty column, which leads G(t, 0), and not from one
    double empty        # the exponent below which a column is empty
    double weight       # of the random combination


cdef Index needed_columns(const Work *work, const Truncation *truncation,
                          const Factor *factor) noexcept nogil:
    cdef double floor = truncation.floor + log(truncation.weight) / M_LN2
    cdef Index j, needed = factor.columns
    for j in range(needed if truncation.below_leader else 0):
        if factor.log_scales[j] < truncation.empty:
            floor += factor.log_scales[j]
            break
    while needed > 0 and factor.log_scales[needed - 1] < floor:
        needed -= 1
    return min(whole_vectors(work, needed + 1), factor.columns)


cdef void mix_columns(const Work *work, const double *weights, Index last, Index end,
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


cdef void drop_columns(Work *work, Index kept, double weight, Factor *factor, double *probes,
                       Index probe_width) noexcept nogil:
    cdef double *weights = work.norms
    cdef Index j, lane, last = kept - 1
    for j in range(kept, factor.columns):
        weights[j] = probe_entry(j) * weight * max(factor.dropped[j], 1)
        for lane in range(probe_width):
            probes[last * probe_width + lane] += weights[j] * probes[j * probe_width + lane]
    mix_columns(work, weights, last, factor.columns, factor.v)
    for j in range(kept, factor.columns):
        weights[j] *= two_to(factor.log_scales[j] - factor.log_scales[last])
        factor.log_scales[j] = ZERO_SCALE
    mix_columns(work, weights, last, factor.columns, factor.u)
    factor.columns, factor.dropped[last] = kept, 1 / weight


cdef void truncate(Work *work, const Truncation *truncation, Factor *factor, double *probes,
                   Index probe_width) noexcept nogil:
    """After an update. The probes have a row for each column, and are combined as those are."""
    cdef Index j, kept = needed_columns(work, truncation, factor)
    cdef const double *scales = factor.log_scales
    if kept < factor.columns:
        drop_columns(work, kept, truncation.weight, factor, probes, probe_width)
    for j in range(kept - 2 if kept < work.span else -1, -1, -1):
        factor.dropped[j] = max(factor.dropped[j],
                                factor.dropped[j + 1] * two_to(min(scales[j + 1] - scales[j], 0)))
