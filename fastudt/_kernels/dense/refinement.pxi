# Refining S = K^-1 B in O(n^2), with the symbols of inversion.pxi.
#
# If K is nearly singular, the errors of all columns of S lie along one vector v. For any y, the
# exact S has g^T S = y^T B with g = K^T y. That fixes the share of v in each column:
#
#   1. v = K^-1 r, for a random r whose rows are as large as those of a residual.
#   2. y = K^-T W conj(v), where W weighs each row by what it adds to the results.
#   3. g comes from the factors that make up K, and so has none of the rounding of A, H and the LU.
#   4. S += v (y^T B - g^T S) / (g^T v). This projects the error, which so cannot grow.

cdef void times_vector(const Work *work, Index columns, const double *matrix, const double *vector,
                       double *result) noexcept nogil:
    cdef Index i, width = round_up(columns * work.parts, LANES)
    memset(result, 0, work.width * sizeof(double))
    for i in range(work.n):
        add_row_product(matrix + i * work.ld, vector, width, work.parts, result + i * work.parts)


cdef double *scaled_vector(const Work *work, const double *exponents, double shift,
                           const double *vector, double *result) noexcept nogil:
    cdef Index i
    for i in range(work.n * work.parts):
        result[i] = vector[i] * two_to(exponents[i // work.parts] + shift)
    return result


cdef double scaled_size(const Work *work, const double *exponents, const double *vector,
                        double *scaled) noexcept nogil:
    return largest_entry(work, scaled_vector(work, exponents, 0, vector, scaled), 1, work.width)


cdef void refine_solution(const Work *work, const Inversion *inversion, const Factor *own,
                          const Factor *other, const double *exponents, const double *matrix,
                          Index columns, bint needs_both, double *room,
                          double *solution) noexcept nogil:
    """Of solve_transposed, with the same arguments. The caller needs Small_c S, or both that and
    Big_c^-1 S. It overwrites work.triangle.
    """
    cdef Index i, n = work.n, parts = work.parts, ld = work.ld
    cdef double *v = work.strip
    cdef double *y = v + ld
    cdef double *g = y + ld
    cdef double *a = g + ld
    cdef double *b = a + ld
    cdef double[2] overlap = [0, 0]
    cdef double small, big, weight
    cdef Work column = narrowed(work, 1)
    memset(v, 0, 5 * ld * sizeof(double))
    for i in range(n):
        a[i * parts] = probe_entry(i + n)
    times_vector(work, n, solution, a, v)
    small = scaled_size(work, inversion.column_small, v, a)
    big = scaled_size(work, inversion.column_inverse_big, v, a)
    if not min(small, big if needs_both else 1) > 1e-100:   # their squares must fit in a double
        return
    clear(&column, work.triangle)
    for i in range(n):
        work.triangle[i * ld] = probe_entry(i) * (small * two_to(inversion.row_small[i])
                                                  + big * two_to(inversion.row_inverse_big[i]))
    solve_balanced(work, inversion, 1, work.triangle)
    transpose_part(work, 1, n, work.triangle, v)

    for i in range(n):
        weight = two_to(2 * inversion.column_small[i]) / (small * small)
        if needs_both:
            weight += two_to(2 * inversion.column_inverse_big[i]) / (big * big)
        work.triangle[i * ld + parts - 1] *= -weight
        work.triangle[i * ld] = weight * v[i * parts]
    solve_with_transpose(work, inversion, 1, room, work.triangle)
    transpose_part(work, 1, n, work.triangle, y)

    times_vector(work, other.columns, other.u, scaled_vector(work, inversion.row_small, 0, y, a), b)
    multiply_part(work, 1, own.columns, n, b, ld, parts, PLAIN, work.advanced, g)
    scaled_vector(work, inversion.column_small, -inversion.centre, g, g)
    times_vector(work, n, other.v, scaled_vector(work, inversion.row_inverse_big, 0, y, a), b)
    multiply_part(work, 1, n, n, b, ld, parts, PLAIN, own.v, a)
    add_row(scaled_vector(work, inversion.column_inverse_big, 0, a, a), work.width, 1, 0, False, g)

    times_vector(work, columns, matrix, scaled_vector(work, exponents, 0, y, a), b)
    multiply_part(work, 1, n, n, g, ld, parts, SUBTRACT, solution, b)
    add_row_product(g, v, work.width, parts, overlap)
    reciprocal(overlap, parts, a)
    scale_row(b, work.width, a[0], a[1], parts == 2, b)
    for i in range(n):
        add_row(b, work.width, v[i * parts], v[(i + 1) * parts - 1], parts == 2, solution + i * ld)
