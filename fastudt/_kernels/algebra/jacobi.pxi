# The SVD by one-sided Jacobi rotations, which keep every singular value of D T accurate to its
# own size. LAPACK's bidiagonal methods lose the small ones on symmetric lattices, even after
# pivoted QR, and SciPy exports its Jacobi methods for real matrices only.

cdef int MAX_ROUNDS = 60


cdef void inner_product(const Work *work, const double *a, const double *b,
                        double *result) noexcept nogil:
    """sum_j a[j] conj(b[j])."""
    cdef vec real = splat(0), imaginary = splat(0)
    cdef Index j
    for j from 0 <= j < work.width by LANES:
        real = real + load(a + j) * load(b + j)
        imaginary = imaginary + load(a + j) * times_imaginary(load(b + j), 1)
    result[0], result[1] = sum_lanes(real), sum_lanes(imaginary) if work.parts == 2 else 0


cdef void rotate(const Work *work, double cosine, double sine, const double *phase, double *a,
                 double *b) noexcept nogil:
    cdef vec x, y
    cdef Index j
    for j from 0 <= j < work.width by LANES:
        x, y = load(a + j), times(load(b + j), phase[0], phase[1], work.parts == 2)
        store(a + j, splat(cosine) * x - splat(sine) * y)
        store(b + j, splat(sine) * x + splat(cosine) * y)


cdef bint rotate_pair(const Work *work, Index i, Index j, double *rows,
                      double *companion) noexcept nogil:
    """Make two rows orthogonal; return whether they were not."""
    cdef double[2] first, second, overlap
    cdef double size, ratio, tangent, cosine
    i, j = i * work.ld, j * work.ld
    inner_product(work, rows + i, rows + i, first)
    inner_product(work, rows + j, rows + j, second)
    inner_product(work, rows + i, rows + j, overlap)
    size = hypot(overlap[0], overlap[1])
    if not size > 2 * DBL_EPSILON * sqrt(work.n * first[0]) * sqrt(second[0]):
        return False
    ratio = (second[0] - first[0]) / (2 * size)
    tangent = (1 if ratio >= 0 else -1) / (fabs(ratio) + hypot(1, ratio))
    cosine = 1 / hypot(1, tangent)
    overlap[0], overlap[1] = overlap[0] / size, overlap[1] / size
    rotate(work, cosine, cosine * tangent, overlap, rows + i, rows + j)
    rotate(work, cosine, cosine * tangent, overlap, companion + i, companion + j)
    return True


cdef Status orthogonalise_rows(const Algebra *algebra, double *rows, double *companion,
                               Report *report) noexcept nogil:
    """Rotate both matrices from the left, in place, until the first has orthogonal rows."""
    cdef Tree tree
    cdef Status status = open_tree(algebra, 1, 0, &tree, report)
    if status != OK:
        return close_tree(&tree, status, report)
    cdef Work *work = &tree.branches.work
    cdef Index i, j, rounds = 0
    cdef bint rotated = True
    import_matrix(work, rows, work.square)
    import_matrix(work, companion, work.spare)
    while rotated and rounds < MAX_ROUNDS:
        rotated, rounds = False, rounds + 1
        for i in range(work.n):
            for j in range(i + 1, 0 if interrupted(work.watch) else work.n):
                rotated |= rotate_pair(work, i, j, work.square, work.spare)
    export_matrix(work, work.square, rows)
    export_matrix(work, work.spare, companion)
    return close_tree(&tree, LAPACK_FAILED if rotated else OK, report)
