# Small matrices on disjoint sets of sites: vertices, or one family of a checkerboard. The numbers
# are those matrices, one after the other. The scratch has a row for each site of the largest.

cdef struct Vertices:
    Index count
    const int *sizes   # (count,)
    const int *rows    # of one matrix after the other, and then the rows that none acts on


cdef inline void find_weight(const bint is_complex, const Action *action, const double *block,
                             const int *rows, Index size, Index i, Index j,
                             double *weight) noexcept nogil:
    """Entry (i, j) of L D, or of its transpose."""
    cdef Index row = i if action.step > 0 else j, column = j if action.step > 0 else i
    cdef const double *number = block + (row * size + column) * (action.parts if is_complex else 1)
    cdef double[2] scale = [1, 0]
    weight[0], weight[1] = number[0], number[1] if is_complex and action.parts == 2 else 0
    if action.scales.real != NULL:
        scale[0] = action.scales.real[rows[column]]
        if is_complex and action.scales.imaginary != NULL:
            scale[1] = action.scales.imaginary[rows[column]]
        multiply_entry(weight, scale, 1, 1 + is_complex, weight)


cdef inline void mix_pair(const bint is_complex, const Index width, const Action *action,
                          const double *block, const int *rows, Panel source,
                          Panel target) noexcept nogil:
    cdef double w[4][2]
    cdef const double *first = source.rows + rows[0] * source.ld
    cdef const double *second = source.rows + rows[1] * source.ld
    cdef double *upper = target.rows + rows[0] * target.ld
    cdef double *lower = target.rows + rows[1] * target.ld
    cdef Index i, j
    cdef vec x, y
    for i in range(4):
        find_weight(is_complex, action, block, rows, 2, i // 2, i % 2, w[i])
    for j from 0 <= j < width by LANES:
        x, y = load(first + j), load(second + j)
        store(upper + j, times(x, w[0][0], w[0][1], is_complex)
              + times(y, w[1][0], w[1][1], is_complex))
        store(lower + j, times(x, w[2][0], w[2][1], is_complex)
              + times(y, w[3][0], w[3][1], is_complex))


cdef inline void mix_rows(const bint is_complex, const Action *action, const double *block,
                          const int *rows, Index size, Panel source, Panel target) noexcept nogil:
    cdef Panel old = action.scratch
    cdef double[2] w
    cdef double *row
    cdef Index i, j
    for j in range(size):
        scale_row(source.rows + rows[j] * source.ld, action.width, 1, 0, False,
                  old.rows + j * old.ld)
    for i in range(size):
        row = target.rows + rows[i] * target.ld
        for j in range(size):
            find_weight(is_complex, action, block, rows, size, i, j, w)
            if j == 0:
                scale_row(old.rows, action.width, w[0], w[1], is_complex, row)
            else:
                add_row(old.rows + j * old.ld, action.width, w[0], w[1], is_complex, row)


cdef inline void mix_vertices(const bint is_complex, const Index width, const Action *given,
                              Panel source, Panel target) noexcept nogil:
    cdef Action action = given[0]
    cdef const Vertices *form = <Vertices *>action.form
    cdef const double *block = action.numbers
    cdef const int *rows = form.rows
    cdef double[4] one = [1, 0, 0, 0]
    cdef Index v, size
    for v in range(form.count):
        size = form.sizes[v]
        if size == 2:
            mix_pair(is_complex, width, &action, block, rows, source, target)
        else:
            mix_rows(is_complex, &action, block, rows, size, source, target)
        block, rows = block + size * size * action.parts, rows + size
    while rows < form.rows + action.work.n and (source.rows != target.rows
                                                or action.scales.real != NULL):
        mix_rows(is_complex, &action, one, rows, 1, source, target)
        rows += 1


cdef void apply_vertices(const Action *action, Panel source, Panel target) noexcept nogil:
    if action.parts == 2 or action.scales.imaginary != NULL:
        mix_vertices(True, action.width, action, source, target)
    elif action.width == PANEL:
        mix_vertices(False, PANEL, action, source, target)
    else:
        mix_vertices(False, action.width, action, source, target)


register_kind("vertices", apply_vertices, sizeof(Vertices))
