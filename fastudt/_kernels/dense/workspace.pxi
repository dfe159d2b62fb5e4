# Matrices, factors and scratch.
#
# A matrix is row-major with complex parts interleaved. Each row is padded with zeros to whole
# vectors, so no kernel has a remainder loop.

cdef enum:
    STRIP_ROWS = 8

# A product P in the form P V = U D: V is the inverse of the paper's T, and D = 2^log_scales has
# whole exponents, so that no scale can overflow and no rescaling rounds.
cdef struct Factor:
    double *u
    double *v
    double *log_scales
    double *dropped  # see products/truncation.pxi
    Index columns    # of U that are kept: whole vectors, or all. The others have no scale
    double sign  # det V
    bint identity

# Scratch for one thread and its helpers.
cdef struct Work:
    Index n
    Index columns   # n, unless the work has been narrowed
    Index span      # the size of V and of an inversion: n, or fewer with a trial state
    Index parts
    Index width   # doubles in a padded row
    Index ld      # doubles from one row to the next
    Index size    # doubles in a matrix
    int threads
    Watch *watch
    double *advanced   # a cluster times U
    double *square     # the Gram matrix of an update, or the LU factors of an inversion
    double *triangle
    double *spare
    double *strip      # STRIP_ROWS rows
    double *norms
    double *residuals
    double *exponents
    double *by_lane[2]
    int *order
    double cluster_size   # the largest column of the last X to be factored
    bint in_range         # it needed no rescaling
    bint mixes_rows       # the slices spread the rounding of any row over all


cdef void clear_padding(const Work *work, Index count, double *matrices) noexcept nogil:
    cdef Index row
    for row in range(count * work.n if work.width != work.n * work.parts else 0):
        store(matrices + row * work.ld + work.width - LANES, splat(0))


cdef double *take_matrices(Arena *arena, const Work *work, Index count) noexcept nogil:
    cdef double *matrices = take(arena, count * work.size)
    if matrices != NULL:
        clear_padding(work, count, matrices)
    return matrices


cdef Factor take_factor(Arena *arena, const Work *work) noexcept nogil:
    return Factor(take_matrices(arena, work, 1), take_matrices(arena, work, 1),
                  take(arena, work.n), take_zeros(arena, work.n), work.span, 1, False)


cdef void take_work(Arena *arena, Index n, Index parts, int threads, Watch *watch,
                    Work *work) noexcept nogil:
    work.n, work.parts, work.threads, work.watch = n, parts, threads, watch
    work.span, work.mixes_rows = n, False
    set_columns(work, n)
    # An odd number of cache lines spreads a column over all the sets of the cache.
    work.ld = work.width if work.width <= 48 else round_up(work.width, 8) | 8
    work.size = n * work.ld
    work.advanced = take_matrices(arena, work, 1)
    work.square = take_matrices(arena, work, 1)
    work.triangle = take_matrices(arena, work, 1)
    work.spare = take_matrices(arena, work, 1)
    work.strip = take(arena, STRIP_ROWS * work.ld)
    work.norms = take(arena, n)
    work.residuals = take(arena, n)
    work.exponents = take(arena, n)
    work.by_lane[0] = take_zeros(arena, work.width + LANES)
    work.by_lane[1] = take_zeros(arena, work.width + LANES)
    work.order = <int *>take_bytes(arena, n * sizeof(int))


cdef inline void set_columns(Work *work, Index columns) noexcept nogil:
    work.columns, work.width = columns, round_up(columns * work.parts, LANES)


cdef inline Index whole_vectors(const Work *work, Index columns) noexcept nogil:
    return min(round_up(columns * work.parts, LANES) // work.parts, work.n)


cdef Work narrowed(const Work *work, Index columns) noexcept nogil:
    """The same scratch, for the first columns of matrices."""
    cdef Work narrow = work[0]
    set_columns(&narrow, columns)
    return narrow


cdef Work squared(const Work *work, Index size) noexcept nogil:
    """The same scratch, for the first rows and columns."""
    cdef Work square = narrowed(work, size)
    square.n, square.span, square.size = size, size, size * work.ld
    return square
