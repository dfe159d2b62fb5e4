# A = Lower UnitUpper Pi^T, which is LAPACK's LU of the transpose. On a small matrix its calls cost
# more than its arithmetic.

cdef Index SMALL_LU = 64


cdef inline int eliminate_small(Work *work, const Index parts, double *a,
                                int *pivots) noexcept nogil:
    cdef Index i, j, k, first, pivot, n = work.n, ld = work.ld, width = work.width
    cdef double *tail = work.by_lane[0]
    cdef double *row
    cdef double[2] inverse
    cdef double size, largest
    cdef int info = 0
    for k in range(n):
        row, pivot, largest = a + k * ld, k, 0
        for j in range(k, n):
            size = fabs(row[j * parts]) + (fabs(row[2 * j + 1]) if parts == 2 else 0)
            pivot = j if size > largest else pivot
            largest = max(largest, size)
        pivots[k] = pivot + 1
        if not largest >= DBL_MIN:
            row[k * parts] = row[(k + 1) * parts - 1] = 0
            info = k + 1
            continue
        for i in range(n if pivot != k else 0):
            swap_values(a + i * ld + k * parts, a + i * ld + pivot * parts, parts)
        reciprocal(row + k * parts, parts, inverse)
        first = (k + 1) * parts // LANES * LANES
        scale_row(row + first, width - first, inverse[0], inverse[1], parts == 2, tail + first)
        for j in range(first, (k + 1) * parts):
            tail[j] = 0
        for j in range((k + 1) * parts, n * parts):
            row[j] = tail[j]
        for i in range(k + 1, n):
            add_row(tail + first, width - first, -a[i * ld + k * parts],
                    -a[i * ld + (k + 1) * parts - 1], parts == 2, a + i * ld + first)
    return info


cdef int factor_lu(Work *work, double *a, int *pivots) noexcept nogil:
    """In place. Return LAPACK's info."""
    if work.n * work.parts > SMALL_LU:
        return getrf(work.parts, work.n, work.n, a, work.ld // work.parts, pivots)
    if work.parts == 2:
        return eliminate_small(work, 2, a, pivots)
    return eliminate_small(work, 1, a, pivots)
