# The product of two factorisations, U1 D1 (T1 U2) D2 T2, whose middle is graded on both sides.
#
#   1. D1 X D2 = L D R by LU with rook pivoting. The scales choose the pivots but never enter
#      the elimination, so they may be of any size; L and R have entries of order one.
#   2. A QR update makes U1 L D (R T2) a factorisation again.

cdef struct Grading:
    double *row_scales
    double *column_scales
    int *rows      # the original index at each place
    int *columns
    double loss    # one over the smallest pivot so far


cdef void take_grading(Arena *arena, Index n, Grading *grading) noexcept nogil:
    grading.row_scales, grading.column_scales = take(arena, n), take(arena, n)
    grading.loss = 1
    grading.rows = <int *>take_bytes(arena, n * sizeof(int))
    grading.columns = <int *>take_bytes(arena, n * sizeof(int))


cdef inline double weight_of(const Work *work, const Grading *grading, Index i,
                             Index j) noexcept nogil:
    cdef double size = size_of(entry(work, work.square, i, j), work.parts)
    if not size > 0:
        return -INFINITY
    return grading.row_scales[i] + grading.column_scales[j] + first_lane(
        approximate_log2(splat(size)))


cdef bint find_rook(const Work *work, const Grading *grading, Index k, Index *row,
                    Index *column) noexcept nogil:
    """An entry of D1 X D2 that is largest in its row and its column; False if all are zero."""
    cdef Index i, j, start = k
    cdef double best = -INFINITY, before
    while best == -INFINITY and start < work.n:
        row[0], column[0], before = k, start, NAN
        while best != before:
            before = best
            for i in range(k, work.n):
                if weight_of(work, grading, i, column[0]) > best:
                    row[0], best = i, weight_of(work, grading, i, column[0])
            for j in range(k, work.n):
                if weight_of(work, grading, row[0], j) > best:
                    column[0], best = j, weight_of(work, grading, row[0], j)
        start += 1
    return best != -INFINITY


cdef bint is_noise(const Work *work, Index k, Index i, Index j) noexcept nogil:
    """Whether an entry after k steps of elimination is only what rounding left of a zero."""
    cdef double subtracted = 0
    cdef Index step
    for step in range(k):
        subtracted += (size_of(entry(work, work.square, i, step), work.parts)
                       * size_of(entry(work, work.square, step, j), work.parts))
    return size_of(entry(work, work.square, i, j), work.parts) < (
        4 * work.n * DBL_EPSILON * subtracted)


cdef Index eliminate(Work *work, Grading *grading) noexcept nogil:
    """Step 1 on X in work.square, leaving multipliers below the pivots. Return the rank."""
    cdef Index k, i, j, row, column, first, n = work.n, parts = work.parts
    cdef double *x = work.square
    cdef double *pivot_row = work.by_lane[0]
    cdef double *multiplier
    cdef double[2] inverse
    for k in range(n):
        grading.rows[k] = grading.columns[k] = k
    for k in range(n):
        if not find_rook(work, grading, k, &row, &column) or interrupted(work.watch):
            return k
        if is_noise(work, k, row, column):
            for i in range(k, n):
                for j in range(k, n):
                    if is_noise(work, k, i, j):
                        memset(entry(work, x, i, j), 0, parts * sizeof(double))
            if not find_rook(work, grading, k, &row, &column):
                return k
        swap_values(entry(work, x, k, 0), entry(work, x, row, 0), n * parts)
        for i in range(n):
            swap_values(entry(work, x, i, k), entry(work, x, i, column), parts)
        swap_values(grading.row_scales + k, grading.row_scales + row, 1)
        swap_values(grading.column_scales + k, grading.column_scales + column, 1)
        grading.rows[k], grading.rows[row] = grading.rows[row], grading.rows[k]
        grading.columns[k], grading.columns[column] = grading.columns[column], grading.columns[k]
        reciprocal(entry(work, x, k, k), parts, inverse)
        memcpy(pivot_row, entry(work, x, k, 0), work.width * sizeof(double))
        memset(pivot_row, 0, (k + 1) * parts * sizeof(double))
        first = (k + 1) * parts // LANES * LANES
        for i in range(k + 1, n):
            multiplier = entry(work, x, i, k)
            multiply_entry(multiplier, inverse, 1, parts, multiplier)
            add_row(pivot_row + first, work.width - first, -multiplier[0], -multiplier[parts - 1],
                    parts == 2, x + i * work.ld + first)
    return n


cdef void factor_graded(Work *work, Grading *grading, double *lower, double *log_scales,
                        double *upper) noexcept nogil:
    """Step 1: D1 X D2 = lower 2^log_scales upper, with the permutations undone."""
    cdef Index k, i, parts = work.parts, rank = eliminate(work, grading)
    cdef const double *pivot
    cdef double[2] inverse
    cdef double[2] mantissa = [0, 0]
    cdef double exponent
    clear(work, lower)
    clear(work, upper)
    for k in range(work.n):
        entry(work, lower, grading.rows[k], k)[0] = 1
        entry(work, upper, k, grading.columns[k])[0] = 1
        log_scales[k] = ZERO_SCALE
        if k >= rank:
            continue
        pivot = entry(work, work.square, k, k)
        exponent = binary_exponent(size_of(pivot, parts))
        grading.loss = max(grading.loss, two_to(-exponent))
        log_scales[k] = max(grading.row_scales[k] + grading.column_scales[k] + exponent, ZERO_SCALE)
        reciprocal(pivot, parts, inverse)
        for i in range(parts):
            mantissa[i] = pivot[i] * two_to(-exponent)
            entry(work, lower, grading.rows[k], k)[i] = mantissa[i]
        for i in range(k + 1, work.n):
            multiply_entry(entry(work, work.square, i, k), mantissa,
                           two_to(grading.row_scales[i] - grading.row_scales[k]), parts,
                           entry(work, lower, grading.rows[i], k))
            multiply_entry(entry(work, work.square, k, i), inverse,
                           two_to(grading.column_scales[i] - grading.column_scales[k]), parts,
                           entry(work, upper, k, grading.columns[i]))


cdef void merge_graded(Work *work, const double *left_u, Grading *grading, const double *right_t,
                       Factor *result) noexcept nogil:
    """Steps 1 and 2, with X in work.square. NULL stands for the identity."""
    cdef double *lower = work.advanced if left_u == NULL else work.triangle
    factor_graded(work, grading, lower, result.log_scales, work.spare)
    if left_u != NULL:
        multiply(work, left_u, PLAIN, lower, work.advanced)
    if right_t != NULL:
        multiply(work, work.spare, PLAIN, right_t, work.square)
    copy(work, work.square if right_t != NULL else work.spare, result.v)
    result.identity = False
    update(work, work.advanced, result, HOLDS_T, result)


cdef void merge_factors(Work *work, const Factor *left, const Factor *right, Grading *grading,
                        Factor *result) noexcept nogil:
    """result may be either of the two."""
    memcpy(grading.row_scales, left.log_scales, work.n * sizeof(double))
    memcpy(grading.column_scales, right.log_scales, work.n * sizeof(double))
    multiply(work, left.v, PLAIN, right.u, work.square)
    merge_graded(work, left.u, grading, right.v, result)


cdef void factor_matrix(Work *work, const double *plain, Grading *grading,
                        Factor *result) noexcept nogil:
    """Any matrix: its rows and columns may each have a scale of their own."""
    cdef double exponent
    cdef Index i
    import_matrix(work, plain, work.square)
    for i in range(work.n):
        exponent = binary_exponent(largest_entry(work, work.square + i * work.ld, 1, work.width))
        # A row may span the whole range of doubles, so it is not shrunk more than it must be.
        grading.row_scales[i] = exponent if exponent < 0 else max(exponent - 900, 0)
        work.exponents[i] = -grading.row_scales[i]
    scale_rows_by_powers(work, work.square, work.exponents, 0, work.square)
    memset(work.exponents, 0, work.n * sizeof(double))
    balance_columns(work, work.square)
    memcpy(grading.column_scales, work.exponents, work.n * sizeof(double))
    merge_graded(work, NULL, grading, NULL, result)
