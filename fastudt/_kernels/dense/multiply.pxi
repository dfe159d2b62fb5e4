# C = op(A) B. Small products run in a register tile, which needs neither packing nor a call;
# large ones go to BLAS. A real A times a complex B is a real product with twice the columns.

cdef enum:
    # Options, to be combined with |.
    PLAIN = 0
    TRANSPOSE = 1
    CONJUGATE = 2   # only together with TRANSPOSE
    SUBTRACT = 4    # C -= op(A) B
    UPPER_B = 8     # B is zero below its diagonal
    UPPER_C = 16    # only the upper triangle of C is wanted
    REORDER = 32    # the columns of A come in work.order

    TILE_VECTORS = 3
    TILE_DEPTH = 128         # rows of B whose strip stays in the first-level cache
    BLOCK_DOUBLES = 30000    # of A, which stay in the second-level cache
    BLAS_DOUBLES = 70000     # an A beyond this size repays packing
    BLAS_RESULT = 150000     # and so does a C that is walked in strips
    BLAS_COLUMNS = 1024      # a piece short enough for Ctrl-C to be noticed

# The same on a few vectors of columns, where B and C have the same ld.
cdef struct Strip:
    Index rows
    Index depth
    const double *a
    Index a_row
    Index a_column
    const double *b
    double *c
    Index ld
    const int *order
    double sign            # with which it is added to C; 0 replaces C
    double imaginary_sign

cdef struct Product:
    const Work *work
    Index rows
    Index columns
    Index depth
    const double *a
    Index lda
    Index a_parts
    int options
    const double *b
    double *c
    int workers


cdef inline void add_outer_product(const int lines, const int vectors, const bint is_complex,
                                   const double *a, Index a_row, const double *b,
                                   vec *sums) noexcept nogil:
    cdef vec strip[TILE_VECTORS]
    cdef vec value
    cdef int i, j
    for j in range(vectors):
        strip[j] = load(b + j * LANES)
    for i in range(lines):
        value = splat(a[i // 2 * a_row + i % 2] if is_complex else a[i * a_row])
        for j in range(vectors):
            sums[i * vectors + j] = sums[i * vectors + j] + value * strip[j]


cdef inline void tile(const int lines, const int vectors, const bint is_complex, const Strip *s,
                      const double *a, const double *b, double *c) noexcept nogil:
    """One tile, whose sizes are constants once inlined. A complex row of A takes two lines."""
    cdef vec sums[TILE_SUMS]
    cdef int i, j, rows = lines // 2 if is_complex else lines
    cdef Index k
    if lines * vectors > TILE_SUMS or (is_complex and lines % 2):
        return
    for i in range(lines * vectors):
        sums[i] = splat(0)
    if s.order == NULL:
        for k in range(s.depth):
            add_outer_product(lines, vectors, is_complex, a, s.a_row, b, sums)
            a, b = a + s.a_column, b + s.ld
    else:
        for k in range(s.depth):
            add_outer_product(lines, vectors, is_complex, a + s.order[k] * s.a_column, s.a_row,
                              b + k * s.ld, sums)
    for i in range(rows if is_complex else 0):
        for j in range(vectors):
            sums[i * vectors + j] = sums[2 * i * vectors + j] + times_imaginary(
                sums[(2 * i + 1) * vectors + j], s.imaginary_sign)
    cdef Index ld = s.ld
    cdef vec sign = splat(s.sign)
    if s.sign == 0:
        for i in range(rows * vectors):
            store(c + i // vectors * ld + i % vectors * LANES, sums[i])
    else:
        for i in range(rows * vectors):
            k = i // vectors * ld + i % vectors * LANES
            store(c + k, load(c + k) + sign * sums[i])


cdef inline void tile_column(const int vectors, const bint is_complex, const Strip *s,
                             Index lane) noexcept nogil:
    """The last two tiles share their rows evenly, since a low one waits for its own sums."""
    cdef Index rows, lines, left = s.rows, most = min(TILE_SUMS // vectors, 8) >> is_complex
    cdef const double *a = s.a
    cdef const double *b = s.b + lane
    cdef double *c = s.c + lane
    while left > 0:
        rows = most if left >= 2 * most else left if left <= most else (left + 1) // 2
        lines = rows << is_complex
        if lines == 4:
            tile(4, vectors, is_complex, s, a, b, c)
        elif lines == 6:
            tile(6, vectors, is_complex, s, a, b, c)
        elif lines == 8:
            tile(8, vectors, is_complex, s, a, b, c)
        elif lines == 7:
            tile(7, vectors, is_complex, s, a, b, c)
        elif lines == 5:
            tile(5, vectors, is_complex, s, a, b, c)
        elif lines == 3:
            tile(3, vectors, is_complex, s, a, b, c)
        elif lines == 2:
            tile(2, vectors, is_complex, s, a, b, c)
        else:
            tile(1, vectors, is_complex, s, a, b, c)
        left, a, c = left - rows, a + rows * s.a_row, c + rows * s.ld


cdef inline void tile_strip(const bint is_complex, Index vectors, const Strip *s,
                            Index lane) noexcept nogil:
    if vectors == 3:
        tile_column(3, is_complex, s, lane)
    elif vectors == 2:
        tile_column(2, is_complex, s, lane)
    else:
        tile_column(1, is_complex, s, lane)


cdef void multiply_strips(Index vectors, Index a_parts, const Strip *s) noexcept nogil:
    """So many vectors of columns. Each tile reads its own strides, which then stay in registers."""
    cdef Index taken, lane = 0
    while vectors > 0:
        taken = 2 if vectors == 4 else min(vectors, TILE_VECTORS)
        if a_parts == 2:
            tile_strip(True, taken, s, lane)
        else:
            tile_strip(False, taken, s, lane)
        vectors, lane = vectors - taken, lane + taken * LANES


cdef void multiply_block(const Product *p, Index top, Index bottom, Index k, Index step,
                         Index first, Index last) noexcept nogil:
    """Rows top to bottom of A, from its column k on, for columns first to last of C."""
    cdef Index parts = p.work.parts, ld = p.work.ld, lane = first * parts
    cdef Index a_row = p.a_parts if p.options & TRANSPOSE else p.lda
    cdef Index a_column = p.lda if p.options & TRANSPOSE else p.a_parts
    cdef Index left = (last * parts - lane + LANES - 1) // LANES
    cdef Index vectors, end
    cdef Strip s = Strip(bottom - top, step, p.a + top * a_row, a_row, a_column, NULL, NULL, ld,
                         NULL, -1 if p.options & SUBTRACT else k > 0,
                         -1 if p.options & CONJUGATE else 1)
    if p.options & REORDER:
        s.order = p.work.order + k
    else:
        s.a += k * a_column
    while left > 0:
        vectors = left
        if p.options & (UPPER_B | UPPER_C):
            vectors = 2 if left == 4 else min(left, 2 if p.columns * parts < 24 * LANES else 3)
            end = (lane + vectors * LANES) >> (parts - 1)
            s.rows = (min(bottom, end) if p.options & UPPER_C else bottom) - top
            s.depth = min(step, end - k) if p.options & UPPER_B else step
        s.b, s.c = p.b + k * ld + lane, p.c + top * ld + lane
        if s.depth > 0:
            multiply_strips(vectors, p.a_parts, &s)
        left, lane = left - vectors, lane + vectors * LANES


cdef inline Index even_share(Index count, Index most) noexcept nogil:
    cdef Index shares = (count + most - 1) // most
    return (count + shares - 1) // shares


cdef void multiply_in_tiles(const Product *p, Index first, Index last) noexcept nogil:
    """Columns first to last of C, from one block of A after the other."""
    cdef Index top, k, step, height
    if p.depth <= TILE_DEPTH and p.rows * p.depth * p.a_parts <= BLOCK_DOUBLES:
        multiply_block(p, 0, p.rows, 0, p.depth, first, last)
    elif p.rows > 0:
        step = even_share(p.depth, TILE_DEPTH)
        height = round_up(even_share(p.rows, BLOCK_DOUBLES // (step * p.a_parts)), 8)
        for top from 0 <= top < p.rows by height:
            for k from 0 <= k < p.depth by step:
                multiply_block(p, top, min(top + height, p.rows), k, min(step, p.depth - k), first,
                               last)


cdef void multiply_in_blas(const Product *p, Index first, Index last) noexcept nogil:
    """Columns first to last of C. Row-major C = op(A) B is column-major C^T = B^T op(A)^T."""
    cdef Index parts = p.work.parts, ld = p.work.ld // p.a_parts
    cdef char operation = b"N"
    cdef bint subtract = p.options & SUBTRACT
    if p.options & TRANSPOSE:
        operation = b"C" if p.options & CONJUGATE else b"T"
    gemm(p.a_parts, operation, (last - first) * parts // p.a_parts,
         min(p.rows, last) if p.options & UPPER_C else p.rows,
         min(p.depth, last) if p.options & UPPER_B else p.depth,
         -1 if subtract else 1, p.b + first * parts, ld, p.a, p.lda // p.a_parts,
         1 if subtract else 0, p.c + first * parts, ld)


cdef inline bint is_large(const Product *p) noexcept nogil:
    """Tiles follow a triangle more closely than the pieces that BLAS is given."""
    cdef Index most = 3 * BLAS_DOUBLES if p.options & (UPPER_B | UPPER_C) else BLAS_DOUBLES
    return not p.options & REORDER and (p.rows * p.depth * p.a_parts > most or (
        p.rows * p.columns * p.work.parts > BLAS_RESULT and 16 <= p.depth <= 64))


cdef void multiply_share(void *context, int worker) noexcept nogil:
    cdef const Product *p = <Product *>context
    cdef bint large = is_large(p)
    cdef Index pieces = round_up(p.columns, BLAS_COLUMNS) // BLAS_COLUMNS
    cdef Index width, first
    if p.options & (UPPER_B | UPPER_C):
        pieces = max(pieces, 8)
    width = round_up(p.columns // round_up(pieces, p.workers) + 1, 24)
    first = worker * width
    while first < p.columns and not interrupted(p.work.watch):
        if large:
            multiply_in_blas(p, first, min(first + width, p.columns))
        else:
            multiply_in_tiles(p, first, min(first + width, p.columns))
        first += p.workers * width


cdef inline int workers_for(const Work *work, double multiplications) noexcept nogil:
    """A thread has to be given a few hundred microseconds of work to repay its start."""
    return <int>max(1.0, min(<double>work.threads, multiplications / 4e6))


cdef void multiply_part(const Work *work, Index rows, Index columns, Index depth, const double *a,
                        Index lda, Index a_parts, int options, const double *b,
                        double *c) noexcept nogil:
    """B and C lie in work matrices, start on a whole vector, and end on one or at the padding."""
    cdef Product p = Product(work, rows, columns, depth, a, lda, a_parts, options, b, c, 1)
    if work.threads > 1:
        p.workers = workers_for(work, <double>rows * columns * depth * a_parts * work.parts)
    if p.workers == 1 and not is_large(&p):
        multiply_in_tiles(&p, 0, columns)
    else:
        run_tasks(multiply_share, &p, p.workers, True, work.watch)


cdef void multiply(const Work *work, const double *a, int options, const double *b,
                   double *c) noexcept nogil:
    multiply_part(work, work.n, work.columns, work.n, a, work.ld, work.parts, options, b, c)
