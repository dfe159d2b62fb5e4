# Triangular solves with many right-hand sides, by halving, so that products do the work.

cdef enum:
    LOWER = 0
    UPPER = 1
    UNIT_DIAGONAL = 2

    SUBSTITUTION_ROWS = 4
    PEELED_ROWS = 32   # so few are taken off one end, which reads and writes B the least


cdef inline void substitute(const Index rows, const Index parts, const double *a, Index a_row,
                            Index a_column, bint unit, Index width, double *b,
                            Index b_row) noexcept nogil:
    """Forward substitution in registers; negative strides make it backward."""
    cdef double inverses[SUBSTITUTION_ROWS][2]
    cdef vec solved[SUBSTITUTION_ROWS]
    cdef const double *factor
    cdef Index i, j, k
    cdef vec x
    for i in range(rows):
        inverses[i][0], inverses[i][1] = 1, 0
        if not unit:
            reciprocal(a + i * (a_row + a_column), parts, inverses[i])
    for j from 0 <= j < width by LANES:
        for i in range(rows):
            x = load(b + i * b_row + j)
            for k in range(i):
                factor = a + i * a_row + k * a_column
                x = x - times(solved[k], factor[0], factor[parts - 1], parts == 2)
            solved[i] = x if unit else times(x, inverses[i][0], inverses[i][1], parts == 2)
        for i in range(rows):
            store(b + i * b_row + j, solved[i])


cdef void solve_few_rows(const Work *work, Index rows, const double *a, int shape, Index width,
                         double *b) noexcept nogil:
    cdef Index row = work.ld, column = work.parts
    cdef bint unit = shape & UNIT_DIAGONAL
    if shape & UPPER:
        a += (rows - 1) * (row + column)
        b += (rows - 1) * row
        row, column = -row, -column
    if rows < SUBSTITUTION_ROWS:
        substitute(rows, work.parts, a, row, column, unit, width, b, row)
    elif work.parts == 2:
        substitute(SUBSTITUTION_ROWS, 2, a, row, column, unit, width, b, row)
    else:
        substitute(SUBSTITUTION_ROWS, 1, a, row, column, unit, width, b, row)


cdef void solve_triangular(const Work *work, Index rows, const double *a, int shape,
                           Index columns, double *b) noexcept nogil:
    """B = A^-1 B for the leading rows of both. The other triangle of A is not read."""
    cdef Index half = round_up(rows // 2, SUBSTITUTION_ROWS)
    if rows <= PEELED_ROWS:
        half = round_up(1 if shape & UPPER else rows - SUBSTITUTION_ROWS, SUBSTITUTION_ROWS)
    cdef Index rest = rows - half
    cdef double *lower_b = b + half * work.ld
    if rows <= SUBSTITUTION_ROWS:
        solve_few_rows(work, rows, a, shape, columns * work.parts, b)
    elif shape & UPPER:
        solve_triangular(work, rest, entry(work, a, half, half), shape, columns, lower_b)
        multiply_part(work, half, columns, rest, entry(work, a, 0, half), work.ld, work.parts,
                      SUBTRACT, lower_b, b)
        solve_triangular(work, half, a, shape, columns, b)
    else:
        solve_triangular(work, half, a, shape, columns, b)
        multiply_part(work, rest, columns, half, entry(work, a, half, 0), work.ld, work.parts,
                      SUBTRACT, b, lower_b)
        solve_triangular(work, rest, entry(work, a, half, half), shape, columns, lower_b)


cdef void invert_upper(const Work *work, const double *r, double *y) noexcept nogil:
    """Y = R^-1 diag(R), whose diagonal is exactly one. The diagonal of R is real."""
    cdef Index i, first = 0, last, step = round_up(max(work.n // 6, 24 // work.parts), LANES)
    clear(work, y)
    for i in range(work.n):
        entry(work, y, i, i)[0] = entry(work, r, i, i)[0]
    while first < work.n:
        last = min(first + step, work.n)
        solve_triangular(work, last, r, UPPER, last - first, entry(work, y, 0, first))
        first = last
    for i in range(work.n):
        entry(work, y, i, i)[work.parts - 1] = 0
        entry(work, y, i, i)[0] = 1
