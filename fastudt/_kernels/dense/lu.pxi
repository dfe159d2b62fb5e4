# Pi A = Lower UnitUpper, with row pivoting, by halving the columns so that products do the work. Up
# to a few hundred rows that takes half the time of LAPACK.

cdef inline bint eliminate_strip(const Work *work, const Index parts, Index first, Index last,
                                 double *a, int *pivots) noexcept nogil:
    """Columns that lie in one vector."""
    cdef Index i, k, pivot, n = work.n, ld = work.ld
    cdef double *strip = a + first * parts
    cdef double *column
    cdef double lanes[LANES]
    cdef double[2] inverse
    cdef double size, largest
    cdef bint is_regular = True
    cdef vec tail
    for k in range(first, last):
        column, pivot, largest = a + k * parts, k, 0
        for i in range(k, n):
            size = fabs(column[i * ld]) + (fabs(column[i * ld + 1]) if parts == 2 else 0)
            if size > largest:
                pivot, largest = i, size
        pivots[k] = pivot
        swap_values(a + k * ld, a + pivot * ld, work.width * (pivot != k))
        if not largest >= DBL_MIN:
            column[k * ld + parts - 1], column[k * ld], is_regular = 0, DBL_EPSILON, False
        reciprocal(column + k * ld, parts, inverse)
        store(lanes, times(load(strip + k * ld), inverse[0], inverse[1], parts == 2))
        for i in range(LANES):
            if i < (k + 1 - first) * parts:
                lanes[i] = 0
            else:
                strip[k * ld + i] = lanes[i]
        tail = load(lanes)
        for i in range(k + 1, n if k + 1 < last else 0):
            store(strip + i * ld, load(strip + i * ld) - times(
                tail, column[i * ld], column[i * ld + parts - 1], parts == 2))
    return is_regular


cdef bint factor_columns(const Work *work, Index first, Index last, double *a,
                         int *pivots) noexcept nogil:
    cdef Index side = LANES // work.parts, half = round_up((last - first) // 2, side)
    cdef Index middle = first + half
    cdef bint is_regular
    if last - first <= side:
        return eliminate_strip(work, 2, first, last, a, pivots) if work.parts == 2 else (
            eliminate_strip(work, 1, first, last, a, pivots))
    is_regular = factor_columns(work, first, middle, a, pivots)
    solve_triangular(work, half, entry(work, a, first, first), LOWER, last - middle,
                     entry(work, a, first, middle))
    multiply_part(work, work.n - middle, last - middle, half, entry(work, a, middle, first),
                  work.ld, work.parts, SUBTRACT, entry(work, a, first, middle),
                  entry(work, a, middle, middle))
    return factor_columns(work, middle, last, a, pivots) and is_regular


cdef bint factor_lu(const Work *work, double *a, int *pivots) noexcept nogil:
    """In place. Return False if a pivot was zero, and has been replaced by rounding."""
    return factor_columns(work, 0, work.n, a, pivots)


cdef void swap_rows(const Work *work, const int *pivots, Index step, Index columns,
                    double *b) noexcept nogil:
    """B = Pi B, or Pi^T B for a step of -1."""
    cdef Index i, k
    for k in range(work.span):
        i = k if step > 0 else work.span - 1 - k
        if pivots[i] != i:
            swap_values(b + i * work.ld, b + pivots[i] * work.ld, columns * work.parts)
