# The stable inversion: the inverse and determinant of A + Dr H Dc,
# where A and H are well conditioned and the diagonal scales Dr and Dc are of any size.
#
#   1. Move a common factor 2^shift from Dc to Dr, so that both have as many scales above one.
#   2. Split each into D = Big Small, with Big = max(D, 1) and Small = min(D, 1).
#   3. A + Dr H Dc = Big_r K Big_c, with K = Big_r^-1 A Big_c^-1 + Small_r H Small_c.
#   4. Factor K, whose entries are all of order one or below, by LU.
#
# With a prefix P = Up Dp Vp^-1, a cluster C and a suffix S^T = Us Ds Vs^-1,
# 1 + S C P = Vs^-T (A + Ds H Dp) Vp^-1 for A = Vs^T Vp and H = Us^T C Up.
# Only the kept columns enter H. K has work.span rows.

cdef struct Inversion:
    # Exponents of Small and of Big^-1.
    double *row_small
    double *row_inverse_big
    double *column_small
    double *column_inverse_big
    int *pivots
    double negligible      # an exponent in K. Displaced blocks have none
    double shift
    double centre          # exponent moved from H to Dr
    double logdet[2]
    double bias[2]         # of logdet: an exponent to take away, and a logarithm to add
    bint zero_pivot        # which has been replaced by rounding, so the results are noise

cdef double SPLIT_MARGIN = 30
cdef double NEGLIGIBLE = -64        # an exponent far below that of eps
cdef double TRIAL_SCALE = 2.0**34   # the exponent that stands for infinity: see products/trial.pxi


cdef void take_inversion(Arena *arena, Index n, Inversion *inversion) noexcept nogil:
    inversion.row_small, inversion.row_inverse_big = take(arena, n), take(arena, n)
    inversion.column_small, inversion.column_inverse_big = take(arena, n), take(arena, n)
    inversion.pivots, inversion.bias = <int *>take_bytes(arena, n * sizeof(int)), [0, 0]
    inversion.negligible = NEGLIGIBLE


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
                       double centre, Inversion *inversion) noexcept nogil:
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
    inversion.shift, inversion.centre = shift, centre
    for i in range(work.n):
        scale = row_scales[i] + centre + shift
        inversion.row_small[i], inversion.row_inverse_big[i] = min(scale, 0), min(-scale, 0)
        scale = column_scales[i] - shift
        inversion.column_small[i], inversion.column_inverse_big[i] = min(scale, 0), min(-scale, 0)


cdef bint may_underflow(const Work *work, const Inversion *inversion) noexcept nogil:
    """Whether a row of zeros in K could come from the range of doubles, not from the matrix."""
    cdef Index i
    cdef double row, column
    for i in range(work.n):
        row = inversion.row_small[i] + inversion.row_inverse_big[i]
        column = inversion.column_small[i] + inversion.column_inverse_big[i]
        if -TRIAL_SCALE / 2 < row < -500 or -TRIAL_SCALE / 2 < column < -500:
            return True
    return False


cdef Status form_balanced_sum(Work *work, const double *graded,
                              Inversion *inversion) noexcept nogil:
    """Step 3, on A in work.square."""
    cdef double *inverse_big = work.by_lane[0]
    cdef double *small = work.by_lane[1]
    cdef vec plain_factor, graded_factor, plain_term, graded_term, size, poison = splat(0)
    cdef Index i, j, at
    for j in range(work.n):
        set_lanes(work, j, two_to(inversion.column_inverse_big[j]), inverse_big)
        set_lanes(work, j, two_to(inversion.column_small[j]), small)
    for i in range(work.n):
        plain_factor = splat(two_to(inversion.row_inverse_big[i]))
        graded_factor = splat(two_to(inversion.row_small[i] - inversion.centre))
        size = splat(0)
        for j from 0 <= j < work.width by LANES:
            at = i * work.ld + j
            plain_term = load(work.square + at) * plain_factor * load(inverse_big + j)
            graded_term = load(graded + at) * graded_factor * load(small + j)
            store(work.square + at, plain_term + graded_term)
            size = larger(size, magnitude(plain_term) + magnitude(graded_term))
            poison = poison + (plain_term + graded_term) * splat(0)
        if largest_lane(size) == 0 and may_underflow(work, inversion):
            return OVERFLOW
    return OK if sum_lanes(poison) == 0 else OVERFLOW


cdef void find_logdet(const Work *work, double sign, Inversion *inversion) noexcept nogil:
    cdef double real = sign, imaginary = 0, exponent = -inversion.bias[0], scale, a, b
    cdef const double *pivot
    cdef Index i
    for i in range(work.n):
        pivot = entry(work, work.square, i, i)
        a, b = pivot[0], pivot[1] if work.parts == 2 else 0
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
        scale = binary_exponent(max(fabs(real), fabs(imaginary)))
        exponent += scale - inversion.row_inverse_big[i] - inversion.column_inverse_big[i]
        scale = two_to(-scale) if inversion.pivots[i] == i else -two_to(-scale)
        real, imaginary = real * scale, imaginary * scale
    inversion.logdet[0] = exponent * M_LN2 + log(hypot(real, imaginary)) + inversion.bias[1]
    inversion.logdet[1] = atan2(imaginary, real) + 0.0
    if inversion.logdet[1] <= -M_PI:
        inversion.logdet[1] = M_PI


cdef Status factor_sum(Work *work, const double *graded, double sign,
                       Inversion *inversion) noexcept nogil:
    """Steps 3 and 4, on A in work.square."""
    cdef Status status
    if interrupted(work.watch):
        return INTERRUPTED
    status = form_balanced_sum(work, graded, inversion)
    if status != OK:
        return status
    inversion.zero_pivot = not factor_lu(work, work.square, inversion.pivots)
    find_logdet(work, sign, inversion)
    inversion.zero_pivot |= inversion.logdet[0] < -TRIAL_SCALE / 2
    return OK if isfinite(inversion.logdet[0]) else OVERFLOW


cdef Index count_below(const double *exponents, Index n, double floor) noexcept nogil:
    """Of the first ones."""
    cdef Index count = 0
    while count < n and exponents[count] < floor:
        count += 1
    return count


cdef void multiply_inverses(const Work *work, const Factor *own, const Factor *other,
                            const Inversion *inversion) noexcept nogil:
    """A, but for the rows and columns that Big^-1 takes far below the rounding of K."""
    cdef Index i, row = count_below(inversion.row_inverse_big, work.n, inversion.negligible)
    cdef Index column = count_below(inversion.column_inverse_big, work.n, inversion.negligible)
    column = column * work.parts // LANES * LANES // work.parts
    for i in range(work.n):
        memset(entry(work, work.square, i, 0), 0,
               (work.width if i < row else column * work.parts) * sizeof(double))
    if row < work.n and column < work.n:
        multiply_part(work, work.n - row, work.n - column, work.n, entry(work, other.v, 0, row),
                      work.ld, work.parts, TRANSPOSE, entry(work, own.v, 0, column),
                      entry(work, work.square, row, column))


cdef Status factor_pair(Work *work, const Factor *own, const Factor *other, double centre,
                        Inversion *inversion) noexcept nogil:
    """Factor 1 + S C P, with C Up in work.advanced. Either of prefix and suffix may be `own`."""
    cdef double *graded = work.advanced
    cdef Work square = squared(work, work.span)
    split_scales(&square, other.log_scales, own.log_scales, centre, inversion)
    if other.identity:
        copy(work, own.v, work.square)
    else:
        graded = work.triangle
        multiply_part(work, other.columns, own.columns, work.n, other.u, work.ld, work.parts,
                      TRANSPOSE, work.advanced, graded)
        if own.identity:
            transpose(work, other.v, work.square)
        else:
            multiply_inverses(&square, own, other, inversion)
    clear_outside(&square, other.columns, own.columns, graded)
    return factor_sum(&square, graded, own.sign * other.sign, inversion)


cdef void solve_balanced(const Work *work, const Inversion *inversion, Index columns,
                         double *b) noexcept nogil:
    """B = K^-1 B."""
    swap_rows(work, inversion.pivots, 1, columns, b)
    solve_triangular(work, work.span, work.square, LOWER, columns, b)
    solve_triangular(work, work.span, work.square, UPPER | UNIT_DIAGONAL, columns, b)


cdef void solve_with_transpose(const Work *work, const Inversion *inversion, Index columns,
                               double *room, double *b) noexcept nogil:
    """B = K^-T B."""
    transpose_part(work, work.span, work.span, work.square, room)
    solve_triangular(work, work.span, room, LOWER | UNIT_DIAGONAL, columns, b)
    solve_triangular(work, work.span, room, UPPER, columns, b)
    swap_rows(work, inversion.pivots, -1, columns, b)


cdef void scale_first_rows(const Work *work, Index rows, const double *source,
                           const double *exponents, double shift, double *target) noexcept nogil:
    cdef Work top = work[0]
    top.n = rows
    scale_rows_by_powers(&top, source, exponents, shift, target)


cdef void solve_transposed(const Work *work, const Inversion *inversion, const double *exponents,
                           const double *matrix, Index columns, double *result) noexcept nogil:
    """result = K^-1 diag(2^exponents) matrix^T, for a matrix of so many columns."""
    transpose_part(work, columns, work.n, matrix, result)
    scale_first_rows(work, columns, result, exponents, 0, result)
    memset(result + columns * work.ld, 0, (work.span - columns) * work.ld * sizeof(double))
    solve_balanced(work, inversion, work.n, result)


cdef void find_weights(const Work *work, const Inversion *inversion, const Factor *own,
                       const Factor *other, double *weights) noexcept nogil:
    """W = Small_c K^-1 Small_r Us^T, for which 1 - G = Up W."""
    solve_transposed(work, inversion, inversion.row_small, other.u, other.columns, weights)
    scale_first_rows(work, own.columns, weights, inversion.column_small, -inversion.centre, weights)


cdef void find_transposed_weights(const Work *work, const Inversion *inversion, const Factor *own,
                                  const Factor *other, double *scratch,
                                  double *result) noexcept nogil:
    """W^T. With few columns, it is cheaper to solve with K^T. It overwrites work.spare."""
    cdef Index i, k = own.columns, span = work.span
    cdef Work narrow = narrowed(work, k)
    if k * (span * span + work.n * other.columns) >= span * span * work.n:
        find_weights(work, inversion, own, other, scratch)
        transpose_part(work, work.n, k, scratch, result)
        return
    clear(&narrow, scratch)
    for i in range(k):
        entry(work, scratch, i, i)[0] = two_to(inversion.column_small[i] - inversion.centre)
    solve_with_transpose(work, inversion, k, work.spare, scratch)
    scale_first_rows(&narrow, other.columns, scratch, inversion.row_small, 0, scratch)
    multiply_part(work, work.n, k, other.columns, other.u, work.ld, work.parts, PLAIN, scratch,
                  result)


cdef void multiply_kept(const Work *work, const Factor *factor, const double *b,
                        double *c) noexcept nogil:
    """C = U B."""
    multiply_part(work, work.n, work.n, factor.columns, factor.u, work.ld, work.parts, PLAIN, b, c)


cdef void weigh_terms(Index n, const double *first, const double *second, double centre,
                      double *weights) noexcept nogil:
    """In bits, the share of each k = 0..n in det(1 + S P), from the exponents of both scales."""
    cdef double top = 0
    cdef Index k
    weights[0] = 0
    for k in range(n):
        weights[k + 1] = weights[k] + first[k] + second[k] + centre
        top = max(top, weights[k + 1])
    for k in range(n + 1):
        weights[k] -= top
