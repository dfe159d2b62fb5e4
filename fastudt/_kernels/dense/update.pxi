# The fused QR update: from P V = X D, where X is a cluster times the old U, to P V' = U' D'.
#
#   1. R^H R = (X Pi)^H (X Pi), with Pi chosen on the way so that the columns of X D come in
#      order of what is left of them: the pivoted QR decomposition, through the Gram matrix.
#   2. Y = R^-1 diag(R)
#   3. U' = X Pi Y 2^-e and D' = D 2^e, with 2^e near diag(R)
#   4. V' = V Pi (D^-1 Y D), where the order of step 1 keeps every entry of order one
#
# P V' = U' D' holds for any unit triangular Y. Rounding in steps 1 and 2, which squares the
# condition number, can therefore only leave U' less than orthogonal, and never costs a digit of
# P. If it leaves U' badly conditioned, the update is repeated.
#
# The steps act on the columns that the work has been narrowed to.

cdef enum:
    CHOLESKY_BLOCK = 16
    MAX_PASSES = 6

    # What Factor.v holds.
    HOLDS_V = 0
    HOLDS_T = 1

# The exponent of a scale that is zero. Sums of a few of them are still exact.
cdef double ZERO_SCALE = -2.0**40
# Of a column's squared norm over its prediction. The shift in step 1 makes a column short, which is
# harmless. A long one has an error as large as what is left of it, and is not orthogonal.
cdef double LEAST_SETTLED = 0.1, MOST_SETTLED = 1.4


cdef void reset_factor(const Work *work, Factor *factor) noexcept nogil:
    set_identity(work, factor.u)
    set_identity(work, factor.v)
    memset(factor.log_scales, 0, work.n * sizeof(double))
    memset(factor.dropped, 0, work.n * sizeof(double))
    factor.columns, factor.sign, factor.identity = work.n, 1, True


cdef bint form_gram_matrix(Work *work, const double *x) noexcept nogil:
    """Return whether every squared norm is safely inside the range of doubles."""
    cdef bint in_range = True
    cdef double largest = 0
    cdef Index j
    multiply_part(work, work.columns, work.columns, work.n, x, work.ld, work.parts,
                  TRANSPOSE | CONJUGATE | UPPER_C, x, work.square)
    for j in range(work.columns):
        work.norms[j] = entry(work, work.square, j, j)[0]
        in_range &= 1e-100 < work.norms[j] < 1e100
        largest = max(largest, work.norms[j])
    work.cluster_size = sqrt(largest)
    return in_range


cdef void balance_columns(Work *work, double *x) noexcept nogil:
    """Move the size of each column of X into its scale."""
    cdef double exponent
    cdef Index j
    measure_columns(work, x, False, work.norms)
    for j in range(work.columns):
        exponent = min(binary_exponent(work.norms[j]), 1022)
        set_lanes(work, j, two_to(-exponent), work.by_lane[1])
        work.exponents[j] = work.exponents[j] + exponent if work.norms[j] != 0 else ZERO_SCALE
    scale_columns(work, work.by_lane[1], x)


cdef inline void swap_hermitian(Work *work, Index k, Index pivot, const Index parts) noexcept nogil:
    """Exchange two indices of the matrix whose upper triangle is in work.square."""
    cdef double *a = work.square
    cdef Index i, ld = work.ld
    for i in range(k):
        swap_values(a + i * ld + k * parts, a + i * ld + pivot * parts, parts)
    for i in range(k + 1, pivot):
        swap_values(a + k * ld + i * parts, a + i * ld + pivot * parts, parts)
        if parts == 2:
            a[k * ld + 2 * i + 1] *= -1
            a[i * ld + 2 * pivot + 1] *= -1
    if parts == 2:
        a[k * ld + 2 * pivot + 1] *= -1
    swap_values(a + k * ld + (pivot + 1) * parts, a + pivot * ld + (pivot + 1) * parts,
                (work.columns - pivot - 1) * parts)
    swap_values(work.norms + k, work.norms + pivot, 1)
    for i in range(2):
        swap_values(work.by_lane[i] + k * parts, work.by_lane[i] + pivot * parts, parts)
    swap_values(work.exponents + k, work.exponents + pivot, 1)
    work.order[k], work.order[pivot] = work.order[pivot], work.order[k]


cdef inline vec pivot_keys(const Work *work, Index lane) noexcept nogil:
    """Of the columns of X D. work.by_lane has their residuals, and twice their exponents."""
    return approximate_log2(load(work.by_lane[0] + lane)) + load(work.by_lane[1] + lane)


cdef inline vec finish_row(const Work *work, const Index parts, const int vectors, Index block,
                           Index k, Index lane, double factor, vec best) noexcept nogil:
    """A stretch of row k of R. Return the largest key so far."""
    cdef vec sums[4]
    cdef double *row = work.square + block * work.ld
    cdef double *residuals = work.by_lane[0] + lane
    cdef Index _, j
    cdef vec x
    for j in range(vectors):
        sums[j] = load(work.square + k * work.ld + lane + j * LANES)
    for _ in range(block, k):
        for j in range(vectors):
            sums[j] = sums[j] - times(load(row + lane + j * LANES), row[k * parts],
                                      -row[(k + 1) * parts - 1], parts == 2)
        row += work.ld
    for j in range(vectors):
        x = sums[j] * splat(factor)
        store(row + lane + j * LANES, x)
        x = x * x + swap_parts(x * x) if parts == 2 else x * x
        store(residuals + j * LANES, load(residuals + j * LANES) - x)
        best = larger(pivot_keys(work, lane + j * LANES), best)
    return best


cdef inline double cholesky(Work *work, const Index parts) noexcept nogil:
    """Step 1, in place in work.square. Return det Pi."""
    cdef Index n = work.columns, ld = work.ld, j, k, pivot, block = 0, lane
    cdef double *a = work.square
    cdef double *row
    cdef vec best = splat(-INFINITY)
    # A shift just above rounding keeps the matrix positive, however dependent its columns.
    cdef double root, least, sign = 1, shift = 8 * DBL_EPSILON * sqrt(work.n)
    store(work.by_lane[1] + work.width - LANES, splat(-INFINITY))
    for j in range(n):
        set_lanes(work, j, work.norms[j] * (1 + shift) + (work.norms[j] == 0), work.by_lane[0])
        set_lanes(work, j, 2 * work.exponents[j], work.by_lane[1])
        work.order[j] = j
    for lane from 0 <= lane < work.width by LANES:
        best = larger(pivot_keys(work, lane), best)
    for k in range(n):
        if k == block + CHOLESKY_BLOCK:
            row = a + block * ld + k * parts
            multiply_part(work, n - k, n - k, CHOLESKY_BLOCK, row, ld, parts,
                          TRANSPOSE | CONJUGATE | SUBTRACT | UPPER_C, row, a + k * (ld + parts))
            block = k
        # Settling for half of the largest column would make V 300 times worse.
        least, pivot = largest_lane(best) - 0.01, k
        while pivot + 1 < n and first_lane(pivot_keys(work, pivot * parts)) < least:
            pivot += 1
        if pivot != k:
            swap_hermitian(work, k, pivot, parts)
            sign = -sign
        work.residuals[k] = max(work.by_lane[0][k * parts], 0.5 * shift * work.norms[k])
        root, row, lane = sqrt(work.residuals[k]), a + k * ld, k * parts // LANES * LANES
        set_lanes(work, k, -INFINITY, work.by_lane[1])
        # What lies left of the diagonal only fills up the first vector.
        for j in range(lane, k * parts):
            row[j] = 0
        best = splat(-INFINITY)
        while lane + 4 * LANES <= work.width:
            best = finish_row(work, parts, 4, block, k, lane, 1 / root, best)
            lane += 4 * LANES
        if lane + 2 * LANES <= work.width:
            best = finish_row(work, parts, 2, block, k, lane, 1 / root, best)
            lane += 2 * LANES
        if lane < work.width:
            best = finish_row(work, parts, 1, block, k, lane, 1 / root, best)
        row[(k + 1) * parts - 1] = 0
        row[k * parts] = root
    memset(work.by_lane[1], 0, work.width * sizeof(double))   # others rely on a finite padding
    return sign


cdef double order_columns(Work *work, double *x, const double *log_scales) noexcept nogil:
    """Step 1. Leave R in work.square and the reordered scales in work.exponents; return det Pi."""
    memcpy(work.exponents, log_scales, work.columns * sizeof(double))
    work.in_range = form_gram_matrix(work, x)
    if not work.in_range:
        balance_columns(work, x)
        form_gram_matrix(work, x)
    return cholesky(work, 2) if work.parts == 2 else cholesky(work, 1)


cdef void rescale_triangle(Work *work, double *log_scales) noexcept nogil:
    """From Y in work.triangle, make D^-1 Y D in work.square, Y 2^-e in its place, and D'."""
    cdef double *exponents = work.by_lane[0]
    cdef double *shrink = work.by_lane[1]
    cdef double exponent
    cdef double *plain
    cdef double *graded
    cdef Index i, j, first, ld = work.ld, width = work.width
    cdef vec y, own
    for j in range(work.columns):
        exponent = (<int>binary_exponent(work.residuals[j]) + 1) >> 1
        log_scales[j] = max(work.exponents[j] + exponent, ZERO_SCALE)
        set_lanes(work, j, work.exponents[j], exponents)
        set_lanes(work, j, two_to(-exponent), shrink)
        work.residuals[j] *= two_to(-2 * exponent)
    for i in range(work.columns):
        first, own = i * work.parts // LANES * LANES, splat(work.exponents[i])
        plain, graded = work.triangle + i * ld, work.square + i * ld
        for j from 0 <= j < first by LANES:
            store(graded + j, splat(0))
        for j from first <= j < width by LANES:
            y = load(plain + j)
            store(graded + j, y * power_of_two(load(exponents + j) - own))
            store(plain + j, y * load(shrink + j))


cdef void copy_dropped(Work *work, const Factor *old, Factor *new) noexcept nogil:
    cdef Index i, k = work.columns, rest = work.span - k
    new.columns = k
    for i in range(k):
        work.exponents[i] = old.dropped[work.order[i]]
    memcpy(new.dropped, work.exponents, k * sizeof(double))
    if new == old:
        return
    memcpy(new.log_scales + k, old.log_scales + k, rest * sizeof(double))
    for i in range(work.span if rest > 0 else 0):
        memcpy(entry(work, new.v, i, k), entry(work, old.v, i, k),
               rest * work.parts * sizeof(double))


cdef bint finish_update(Work *work, const double *x, const Factor *old, double sign, int form,
                        Factor *new) noexcept nogil:
    """Steps 2 to 4; old may be new. Return whether the columns of U' have the predicted norms."""
    cdef double *v
    cdef bint settled = True
    cdef Index i, k = work.columns
    cdef Work square = squared(work, k)
    invert_upper(&square, work.square, work.triangle)
    rescale_triangle(work, new.log_scales)
    multiply_part(work, work.n, k, k, x, work.ld, work.parts, UPPER_B | REORDER, work.triangle,
                  new.u)
    copy_dropped(work, old, new)
    if old.identity and form == HOLDS_V:
        for i in range(work.n):
            memcpy(entry(work, new.v, work.order[i], 0), entry(work, work.square, i, 0),
                   work.width * sizeof(double))
    elif form == HOLDS_V:
        v = work.spare if old.v == new.v else old.v
        copy(work, old.v, v)
        multiply_part(work, work.span, k, k, v, work.ld, work.parts, UPPER_B | REORDER, work.square,
                      new.v)
    else:
        for i in range(work.n):
            memcpy(entry(work, work.spare, i, 0), entry(work, old.v, work.order[i], 0),
                   work.width * sizeof(double))
        solve_triangular(work, work.n, work.square, UPPER | UNIT_DIAGONAL, work.n, work.spare)
        copy(work, work.spare, new.v)
    new.sign, new.identity = old.sign * sign, False
    measure_columns(work, new.u, True, work.exponents)
    for i in range(k):
        settled &= work.norms[i] == 0 or (
            LEAST_SETTLED < work.exponents[i] / work.residuals[i] < MOST_SETTLED)
    return settled


cdef bint update_once(Work *work, double *x, const Factor *old, int form,
                      Factor *new) noexcept nogil:
    cdef bint settled
    set_columns(work, old.columns)
    settled = finish_update(work, x, old, order_columns(work, x, old.log_scales), form, new)
    set_columns(work, work.n)
    return settled


cdef void update(Work *work, double *x, const Factor *old, int form, Factor *new) noexcept nogil:
    """The whole update. X is overwritten, and old may be new."""
    cdef int _
    for _ in range(MAX_PASSES):
        if update_once(work, x, old, form, new) or interrupted(work.watch):
            return
        copy(work, new.u, x)
        old = new
