# The inverse and determinant of A + Dr H Dc, where A and H are tame and the scales are not.
#
#   1. Move a common factor 2^shift from Dc to Dr, so that both have as many scales above one.
#   2. Split each into D = Big Small, with Big = max(D, 1) and Small = min(D, 1).
#   3. A + Dr H Dc = Big_r K Big_c, with K = Big_r^-1 A Big_c^-1 + Small_r H Small_c.
#   4. Factor K, whose entries are all of order one or below, by LU.
#
# With a prefix P = Up Dp Vp^-1, a cluster C and a suffix S^T = Us Ds Vs^-1,
# 1 + S C P = Vs^-T (A + Ds H Dp) Vp^-1 for A = Vs^T Vp and H = Us^T C Up.

cdef struct Join:
    # Exponents of Small and of Big^-1.
    double *row_small
    double *row_inverse_big
    double *column_small
    double *column_inverse_big
    int *pivots
    double shift
    double centre          # exponent moved from H to Dr
    double logdet[2]
    bint zero_pivot        # which has been replaced by rounding, so the results are noise

cdef double SPLIT_MARGIN = 30


cdef void take_join(Arena *arena, Index n, Join *join) noexcept nogil:
    join.row_small, join.row_inverse_big = take(arena, n), take(arena, n)
    join.column_small, join.column_inverse_big = take(arena, n), take(arena, n)
    join.pivots = <int *>take_bytes(arena, n * sizeof(int))


cdef void sort_descending(const double *values, Index n, double *result) noexcept nogil:
    """By insertion, because scales come nearly sorted."""
    cdef Index i, j
    for i in range(n):
        j = i
        while j > 0 and result[j - 1] < values[i]:
            result[j] = result[j - 1]
            j -= 1
        result[j] = values[i]


cdef void split_scales(Work *work, const double *row_scales, const double *column_scales,
                       double centre, Join *join) noexcept nogil:
    """Steps 1 and 2. Any shift from low to high will do, and the nearest to zero underflows least.

    A margin from both ends makes K nearly block diagonal. Pivoting then keeps the large and the
    small scales apart, and the tiny blocks of K^-1, which displaced blocks need, keep their digits.
    """
    cdef double *rows = work.norms
    cdef double *columns = work.residuals
    cdef double scale, shift, margin, low = -INFINITY, high = INFINITY
    cdef Index i, k = 0
    sort_descending(row_scales, work.n, rows)
    sort_descending(column_scales, work.n, columns)
    while k < work.n and rows[k] + centre + columns[k] > 0:
        k += 1
    if k > 0:
        low, high = -rows[k - 1] - centre, columns[k - 1]
    if k < work.n:
        low, high = max(low, columns[k]), min(high, -rows[k] - centre)
    margin = min(rint((high - low) / 2), SPLIT_MARGIN)
    shift = min(max(0, low + margin), high - margin)
    join.shift, join.centre = shift, centre
    for i in range(work.n):
        scale = row_scales[i] + centre + shift
        join.row_small[i], join.row_inverse_big[i] = min(scale, 0), min(-scale, 0)
        scale = column_scales[i] - shift
        join.column_small[i], join.column_inverse_big[i] = min(scale, 0), min(-scale, 0)


cdef bint may_underflow(const Work *work, const Join *join) noexcept nogil:
    """Whether a row of zeros in K could come from the range of doubles, not from the matrix."""
    cdef Index i
    for i in range(work.n):
        if (ZERO_SCALE / 2 < join.row_small[i] + join.row_inverse_big[i] < -500
                or ZERO_SCALE / 2 < join.column_small[i] + join.column_inverse_big[i] < -500):
            return True
    return False


cdef Status form_balanced_sum(Work *work, const double *graded, Join *join) noexcept nogil:
    """Step 3, on A in work.square."""
    cdef double *inverse_big = work.by_lane[0]
    cdef double *small = work.by_lane[1]
    cdef vec plain_factor, graded_factor, plain_term, graded_term, size, poison = splat(0)
    cdef Index i, j, at
    for j in range(work.n):
        set_lanes(work, j, two_to(join.column_inverse_big[j]), inverse_big)
        set_lanes(work, j, two_to(join.column_small[j]), small)
    for i in range(work.n):
        plain_factor = splat(two_to(join.row_inverse_big[i]))
        graded_factor = splat(two_to(join.row_small[i] - join.centre))
        size = splat(0)
        for j from 0 <= j < work.width by LANES:
            at = i * work.ld + j
            plain_term = load(work.square + at) * plain_factor * load(inverse_big + j)
            graded_term = load(graded + at) * graded_factor * load(small + j)
            store(work.square + at, plain_term + graded_term)
            size = larger(size, magnitude(plain_term) + magnitude(graded_term))
            poison = poison + (plain_term + graded_term) * splat(0)
        if largest_lane(size) == 0 and may_underflow(work, join):
            return OVERFLOW
    return OK if sum_lanes(poison) == 0 else OVERFLOW


cdef void find_logdet(const Work *work, double sign, Join *join) noexcept nogil:
    cdef double real = sign, imaginary = 0, exponent = 0, scale, a, b
    cdef const double *pivot
    cdef Index i
    for i in range(work.n):
        pivot = entry(work, work.square, i, i)
        a, b = pivot[0], pivot[1] if work.parts == 2 else 0
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
        scale = binary_exponent(max(fabs(real), fabs(imaginary)))
        exponent += scale - join.row_inverse_big[i] - join.column_inverse_big[i]
        scale = two_to(-scale) if join.pivots[i] == i + 1 else -two_to(-scale)
        real, imaginary = real * scale, imaginary * scale
    join.logdet[0] = exponent * M_LN2 + log(hypot(real, imaginary))
    join.logdet[1] = atan2(imaginary, real) + 0.0
    if join.logdet[1] <= -M_PI:
        join.logdet[1] = M_PI


cdef void replace_zero_pivots(const Work *work, double *lu) noexcept nogil:
    cdef Index i
    for i in range(work.n):
        if size_of(entry(work, lu, i, i), work.parts) == 0:
            entry(work, lu, i, i)[0] = DBL_EPSILON


cdef Status factor_sum(Work *work, const double *graded, const double *row_scales,
                       const double *column_scales, double centre, double sign,
                       Join *join) noexcept nogil:
    """Steps 1 to 4, on A in work.square. LAPACK sees K^T, so K = Lower UnitUpper Pi^T."""
    cdef Status status
    cdef int info
    if interrupted(work.watch):
        return INTERRUPTED
    split_scales(work, row_scales, column_scales, centre, join)
    status = form_balanced_sum(work, graded, join)
    if status != OK:
        return status
    info = factor_lu(work, work.square, join.pivots)
    if info < 0:
        return LAPACK_FAILED
    join.zero_pivot = info > 0
    if join.zero_pivot:
        replace_zero_pivots(work, work.square)
    find_logdet(work, sign, join)
    return OK if isfinite(join.logdet[0]) else OVERFLOW


cdef Status join_factors(Work *work, const Factor *own, const Factor *other, double centre,
                         Join *join) noexcept nogil:
    """Factor 1 + S C P, with C Up in work.advanced. Either of prefix and suffix may be `own`."""
    cdef const double *graded = work.advanced
    if other.identity:
        copy(work, own.v, work.square)
    else:
        multiply(work, other.u, TRANSPOSE, work.advanced, work.triangle)
        graded = work.triangle
        if own.identity:
            transpose(work, other.v, work.square)
        else:
            multiply(work, other.v, TRANSPOSE, own.v, work.square)
    return factor_sum(work, graded, other.log_scales, own.log_scales, centre,
                      own.sign * other.sign, join)


cdef void solve_joined(const Work *work, const Join *join, Index columns, double *b) noexcept nogil:
    """B = K^-1 B."""
    cdef Index i
    solve_triangular(work, work.n, work.square, LOWER, columns, b)
    solve_triangular(work, work.n, work.square, UPPER | UNIT_DIAGONAL, columns, b)
    for i in range(work.n - 1, -1, -1):
        if join.pivots[i] != i + 1:
            swap_values(entry(work, b, i, 0), entry(work, b, join.pivots[i] - 1, 0),
                        columns * work.parts)


cdef Index probe_join(Work *work, const Join *join, const double *exponents) noexcept nogil:
    """K^-1 diag(2^exponents) times two random columns, into work.spare. Return their width."""
    cdef Index i, j, columns = min(2, work.n), width = round_up(columns * work.parts, LANES)
    for i in range(work.n):
        memset(entry(work, work.spare, i, 0), 0, width * sizeof(double))
        for j in range(columns):
            entry(work, work.spare, i, j)[0] = probe_entry(2 * i + j) * (
                1 if exponents == NULL else two_to(exponents[i]))
    solve_joined(work, join, columns, work.spare)
    return width


cdef double amplification(Work *work, const Join *join) noexcept nogil:
    """The size of K^-1. Small entries of K are no more accurate than the others."""
    return worse(largest_entry(work, work.spare, work.n, probe_join(work, join, NULL)), 1)


cdef double weighted_amplification(Work *work, const Join *join, const double *rows,
                                   const double *columns) noexcept nogil:
    cdef Index i, width = probe_join(work, join, rows)
    cdef double result = 0
    for i in range(work.n):
        result = worse(result, two_to(columns[i])
                       * largest_entry(work, work.spare + i * work.ld, 1, width))
    return result


cdef double graded_amplification(Work *work, const Join *join) noexcept nogil:
    """The size of Small_c K^-1 Small_r, which takes errors in H to the results."""
    return weighted_amplification(work, join, join.row_small, join.column_small)


cdef double origin_amplification(Work *work, const Join *join) noexcept nogil:
    """That of Big_c^-1 K^-1 Big_r^-1, which does so for errors in A, and is G(0, 0)."""
    return worse(weighted_amplification(work, join, join.row_inverse_big, join.column_inverse_big),
                 1)
