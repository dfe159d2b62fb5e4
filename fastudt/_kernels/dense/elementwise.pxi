# Kernels that touch each entry once: plain copies, diagonal rescaling and diagonal extraction.

cdef inline vec times(vec x, double real, double imaginary, bint is_complex) noexcept nogil:
    return splat(real) * x + times_imaginary(x, imaginary) if is_complex else splat(real) * x


cdef inline double size_of(const double *entry, Index parts) noexcept nogil:
    """The larger part of a number: its modulus to within a factor of 1.5."""
    return max(fabs(entry[0]), fabs(entry[parts - 1]))


cdef inline double worse(double a, double b) noexcept nogil:
    """The larger of two errors, where NaN beats everything."""
    return a if a > b or a != a else b


cdef inline double random_share(Index i) noexcept nogil:
    """Evenly spread from -1 to 1, and a fixed function of i."""
    cdef unsigned long long mixed = (i + 1) * 0x9E3779B97F4A7C15ULL
    mixed = (mixed ^ (mixed >> 29)) * 0xBF58476D1CE4E5B9ULL
    return <long long>mixed * -(0.5**63)


cdef inline double probe_entry(Index i) noexcept nogil:
    """Of either sign and near one in size. Equal sizes would cancel on symmetric lattices."""
    cdef double share = random_share(i)
    return 0.6 * share + (0.7 if share > 0 else -0.7)


cdef inline void reciprocal(const double *z, Index parts, double *result) noexcept nogil:
    cdef double scale, real, imaginary
    if parts == 1:
        result[0], result[1] = 1 / z[0], 0
        return
    scale = two_to(-binary_exponent(size_of(z, 2)))
    real, imaginary = z[0] * scale, z[1] * scale
    scale /= real * real + imaginary * imaginary
    result[0], result[1] = real * scale, -imaginary * scale


cdef inline void swap_values(double *a, double *b, Index count) noexcept nogil:
    cdef Index i
    for i in range(count):
        a[i], b[i] = b[i], a[i]


cdef inline double *entry(const Work *work, const double *matrix, Index i, Index j) noexcept nogil:
    return <double *>matrix + i * work.ld + j * work.parts


cdef void clear(const Work *work, double *matrix) noexcept nogil:
    cdef Index i
    if work.columns == work.n:
        memset(matrix, 0, work.size * sizeof(double))
        return
    for i in range(work.n):
        memset(matrix + i * work.ld, 0, work.width * sizeof(double))


cdef void clear_outside(const Work *work, Index rows, Index columns, double *matrix) noexcept nogil:
    cdef Index i, first
    for i in range(0 if columns < work.columns else rows, work.n):
        first = columns * work.parts if i < rows else 0
        memset(matrix + i * work.ld + first, 0, (work.width - first) * sizeof(double))


cdef void copy(const Work *work, const double *source, double *target) noexcept nogil:
    cdef Index i
    if source != target and work.columns == work.n:
        memcpy(target, source, work.size * sizeof(double))
    elif source != target:
        for i in range(work.n):
            scale_row(source + i * work.ld, work.width, 1, 0, False, target + i * work.ld)


cdef void set_identity(const Work *work, double *matrix) noexcept nogil:
    cdef Index i
    clear(work, matrix)
    for i in range(work.n):
        entry(work, matrix, i, i)[0] = 1


cdef inline void scale_row(const double *source, Index width, double real, double imaginary,
                           bint is_complex, double *target) noexcept nogil:
    cdef Index j
    for j from 0 <= j < width by LANES:
        store(target + j, times(load(source + j), real, imaginary, is_complex))


cdef inline void add_row(const double *source, Index width, double real, double imaginary,
                         bint is_complex, double *target) noexcept nogil:
    cdef Index j
    for j from 0 <= j < width by LANES:
        store(target + j, load(target + j) + times(load(source + j), real, imaginary, is_complex))


cdef void add_matrix(const Work *work, const double *source, double factor,
                     double *target) noexcept nogil:
    cdef Index i
    for i in range(work.n):
        add_row(source + i * work.ld, work.width, factor, 0, False, target + i * work.ld)


cdef void scale_rows_by_powers(const Work *work, const double *source, const double *exponents,
                               double shift, double *target) noexcept nogil:
    """target = diag(2^(exponents + shift)) source."""
    cdef Index i
    for i in range(work.n):
        scale_row(source + i * work.ld, work.width, two_to(exponents[i] + shift), 0, False,
                  target + i * work.ld)


cdef void scale_columns(const Work *work, const double *by_lane, double *matrix) noexcept nogil:
    cdef Index i, j
    cdef double *row
    for i in range(work.n):
        row = matrix + i * work.ld
        for j from 0 <= j < work.width by LANES:
            store(row + j, load(row + j) * load(by_lane + j))


cdef inline void set_lanes(const Work *work, Index column, double value,
                           double *by_lane) noexcept nogil:
    """Give one value to both parts of a column, for use as a vector along a row."""
    by_lane[column * work.parts] = by_lane[(column + 1) * work.parts - 1] = value


cdef inline void measure_strip(const Index vectors, const bint squares, Index rows, Index ld,
                               const double *strip, double *lanes) noexcept nogil:
    cdef vec totals[4]
    cdef vec x
    cdef Index i, j
    for j in range(vectors):
        totals[j] = splat(0)
    for i in range(rows):
        for j in range(vectors):
            x = load(strip + i * ld + j * LANES)
            totals[j] = totals[j] + x * x if squares else larger(totals[j], magnitude(x))
    for j in range(vectors):
        store(lanes + j * LANES, totals[j])


cdef inline void measure_columns(const Work *work, const double *matrix, const bint squares,
                                 double *result) noexcept nogil:
    """The squared norm of each column, or else its largest part."""
    cdef double *lanes = work.by_lane[0]
    cdef Index j, wide = work.width - work.width % (4 * LANES)
    for j from 0 <= j < wide by 4 * LANES:
        measure_strip(4, squares, work.n, work.ld, matrix + j, lanes + j)
    for j from wide <= j < work.width by LANES:
        measure_strip(1, squares, work.n, work.ld, matrix + j, lanes + j)
    for j in range(work.columns):
        if squares and work.parts == 2:
            result[j] = lanes[2 * j] + lanes[2 * j + 1]
        else:
            result[j] = size_of(lanes + j * work.parts, work.parts)


cdef double largest_entry(const Work *work, const double *matrix, Index rows,
                          Index width) noexcept nogil:
    """The largest part of any entry; NaN if one is not finite."""
    cdef vec x, best = splat(0), poison = splat(0)
    cdef Index i, j
    for i in range(rows):
        for j from 0 <= j < width by LANES:
            x = load(matrix + i * work.ld + j)
            best = larger(best, magnitude(x))
            poison = poison + x * splat(0)
    return largest_lane(best) + sum_lanes(poison)


cdef inline void add_row_product(const double *a, const double *b, Index width, Index parts,
                                 double *total) noexcept nogil:
    """total += sum_j a[j] b[j], which is one diagonal entry of A B^T."""
    cdef vec straight = splat(0), crossed = splat(0)
    cdef Index j
    for j from 0 <= j < width by LANES:
        straight = straight + load(a + j) * load(b + j)
        if parts == 2:
            crossed = crossed + load(a + j) * swap_parts(load(b + j))
    if parts == 2:
        add_complex_sum(total, straight, crossed)
    else:
        total[0] += sum_lanes(straight)


cdef inline void multiply_entry(const double *a, const double *b, double factor, Index parts,
                                double *result) noexcept nogil:
    cdef double real = a[0] * b[0] - a[1] * b[1] if parts == 2 else a[0] * b[0]
    if parts == 2:
        result[1] = factor * (a[0] * b[1] + a[1] * b[0])
    result[0] = factor * real
