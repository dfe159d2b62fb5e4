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

    TILE_VECTORS = 3
    TILE_DEPTH = 128         # rows of B whose strip stays in the first-level cache
    BLOCK_DOUBLES = 30000    # of A, which stay in the second-level cache
    BLAS_DOUBLES = 70000     # an A beyond this size repays packing
    BLAS_RESULT = 150000     # and so does a C that is walked in strips
    BLAS_COLUMNS = 1024      # a piece short enough for Ctrl-C to be noticed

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


cdef inline void tile(const int lines, const int vectors, const bint is_complex, Index depth,
                      const double *a, Index a_row, Index a_column, const double *b, Index ldb,
                      double *c, Index ld, double sign, double imaginary_sign,
                      bint add) noexcept nogil:
    """One tile, whose sizes are constants once inlined. A complex row of A takes two lines."""
    cdef vec sums[8][TILE_VECTORS]
    cdef vec strip[TILE_VECTORS]
    cdef vec value
    cdef int i, j
    cdef Index _
    for i in range(lines):
        for j in range(vectors):
            sums[i][j] = splat(0)
    for i in range((lines // 2 if is_complex else lines) if add else 0):
        for j from 0 <= j < vectors * LANES + 4 by 8:
            prefetch(c + i * ld + j)
    for _ in range(depth):
        for j in range(vectors):
            strip[j] = load(b + j * LANES)
        for i in range(lines):
            value = splat(a[i // 2 * a_row + i % 2] if is_complex else a[i * a_row])
            for j in range(vectors):
                sums[i][j] = sums[i][j] + value * strip[j]
        a += a_column
        b += ldb
    for i in range(lines // 2 if is_complex else lines):
        for j in range(vectors):
            if is_complex:
                value = sums[2 * i][j] + times_imaginary(sums[2 * i + 1][j], imaginary_sign)
            else:
                value = sums[i][j]
            if add:
                value = load(c + i * ld + j * LANES) + splat(sign) * value
            store(c + i * ld + j * LANES, value)


cdef inline void tile_column(const int vectors, const bint is_complex, Index rows, Index depth,
                             const double *a, Index a_row, Index a_column, const double *b,
                             Index ldb, double *c, Index ld, int options, bint add) noexcept nogil:
    cdef double sign = -1 if options & SUBTRACT else 1
    cdef double imaginary_sign = -1 if options & CONJUGATE else 1
    cdef Index done, lines_per_row = 2 if is_complex else 1
    while rows > 0:
        # Six lines of two vectors fill the registers as well as four of three do.
        if TILE_ROWS == 4 and vectors <= 2 and rows * lines_per_row >= 6 and (
                rows * lines_per_row != 8):
            tile(6, vectors, is_complex, depth, a, a_row, a_column, b, ldb, c, ld, sign,
                 imaginary_sign, add)
            done = 6 // lines_per_row
        elif rows * lines_per_row >= TILE_ROWS:
            tile(TILE_ROWS, vectors, is_complex, depth, a, a_row, a_column, b, ldb, c, ld, sign,
                 imaginary_sign, add)
            done = TILE_ROWS // lines_per_row
        elif TILE_ROWS > 4 and rows * lines_per_row >= 4:
            tile(4, vectors, is_complex, depth, a, a_row, a_column, b, ldb, c, ld, sign,
                 imaginary_sign, add)
            done = 4 // lines_per_row
        elif rows * lines_per_row >= 2:
            tile(2, vectors, is_complex, depth, a, a_row, a_column, b, ldb, c, ld, sign,
                 imaginary_sign, add)
            done = 2 // lines_per_row
        else:
            tile(1, vectors, False, depth, a, a_row, a_column, b, ldb, c, ld, sign,
                 imaginary_sign, add)
            done = 1
        rows -= done
        a += done * a_row
        c += done * ld


cdef void multiply_strip(Index vectors, Index parts, Index rows, Index depth, const double *a,
                         Index a_row, Index a_column, const double *b, double *c, Index ld,
                         int options, bint add) noexcept nogil:
    if parts == 2 and vectors == 3:
        tile_column(3, True, rows, depth, a, a_row, a_column, b, ld, c, ld, options, add)
    elif parts == 2 and vectors == 2:
        tile_column(2, True, rows, depth, a, a_row, a_column, b, ld, c, ld, options, add)
    elif parts == 2:
        tile_column(1, True, rows, depth, a, a_row, a_column, b, ld, c, ld, options, add)
    elif vectors == 3:
        tile_column(3, False, rows, depth, a, a_row, a_column, b, ld, c, ld, options, add)
    elif vectors == 2:
        tile_column(2, False, rows, depth, a, a_row, a_column, b, ld, c, ld, options, add)
    else:
        tile_column(1, False, rows, depth, a, a_row, a_column, b, ld, c, ld, options, add)


cdef void multiply_block(const Product *p, Index top, Index bottom, Index k, Index step,
                         Index first, Index last) noexcept nogil:
    """Rows top to bottom of A, from its column k on, for columns first to last of C."""
    cdef Index parts = p.work.parts, ld = p.work.ld, lane = first * parts
    cdef Index a_row = p.a_parts if p.options & TRANSPOSE else p.lda
    cdef Index a_column = p.lda if p.options & TRANSPOSE else p.a_parts
    cdef Index left = (last * parts - lane + LANES - 1) // LANES
    cdef Index vectors, end, rows, depth
    while left > 0:
        vectors = 2 if left == 4 else min(left, TILE_VECTORS)
        end = (lane + vectors * LANES) >> (parts - 1)
        rows = (min(bottom, end) if p.options & UPPER_C else bottom) - top
        depth = min(step, end - k) if p.options & UPPER_B else step
        if rows > 0 and depth > 0:
            multiply_strip(vectors, p.a_parts, rows, depth, p.a + top * a_row + k * a_column, a_row,
                           a_column, p.b + k * ld + lane, p.c + top * ld + lane, ld, p.options,
                           k > 0 or p.options & SUBTRACT)
        left -= vectors
        lane += vectors * LANES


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
    return p.rows * p.depth * p.a_parts > most or (
        p.rows * p.columns * p.work.parts > BLAS_RESULT and 16 <= p.depth <= 64)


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
