# Memory for one call, taken in one piece before any loop starts.
#
# A matrix is row-major with complex parts interleaved. Each row is padded with zeros to whole
# vectors, so no kernel has a remainder loop.

cdef enum:
    STRIP_ROWS = 8

cdef struct Arena:
    char *memory  # NULL while the size is only being counted
    char *start
    size_t used

# A product P in the form P V = U D: V is the inverse of the paper's T, and D = 2^log_scales has
# whole exponents, so that no scale can overflow and no rescaling rounds.
cdef struct Factor:
    double *u
    double *v
    double *log_scales
    double *dropped  # see cut.pxi
    Index columns    # of U that are carried: whole vectors, or all. The others have no scale
    double sign  # det V
    bint identity

# Scratch for one thread and its helpers.
cdef struct Work:
    Index n
    Index columns   # n, unless the work has been narrowed
    Index span      # the size of V and of a join: n, or fewer with a trial state
    Index parts
    Index width   # doubles in a padded row
    Index ld      # doubles from one row to the next
    Index size    # doubles in a matrix
    int threads
    Watch *watch
    double *advanced   # a cluster times U
    double *square     # the Gram matrix of an update, or the LU factors of a join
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

ctypedef void (*Layout)(Arena *arena, void *context) noexcept nogil

# malloc keeps smaller blocks itself. Larger ones it would map afresh for each call, and clearing
# the pages takes a tenth of the time, so the last one is kept for as long as memory is plentiful.
cdef size_t LARGE_BLOCK = 30 << 20
cdef void *spare_block = NULL


cdef inline Index round_up(Index count, Index multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef void *take_bytes(Arena *arena, size_t size) noexcept nogil:
    cdef size_t offset = arena.used
    arena.used += round_up(size, 64)
    return arena.start + offset if arena.memory != NULL else NULL


cdef double *take(Arena *arena, Index count) noexcept nogil:
    """Room for count doubles, and for the rest of the last vector."""
    return <double *>take_bytes(arena, count * sizeof(double))


cdef double *take_zeros(Arena *arena, Index count) noexcept nogil:
    cdef double *values = take(arena, count)
    if values != NULL:
        memset(values, 0, round_up(count, 8) * sizeof(double))
    return values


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
    work.by_lane[0] = take_zeros(arena, work.width)
    work.by_lane[1] = take_zeros(arena, work.width)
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


cdef char *acquire(size_t size) noexcept nogil:
    """A block that begins with its own size."""
    cdef size_t *block = <size_t *>exchange(&spare_block, NULL) if size >= LARGE_BLOCK else NULL
    if block != NULL and block[0] >= size:
        return <char *>block
    free(block)
    block = <size_t *>malloc(size)
    if block != NULL:
        if size >= LARGE_BLOCK // 8:
            prefer_huge_pages(block, size)
        block[0] = size
    return <char *>block


cdef void close_arena(Arena *arena) noexcept nogil:
    cdef size_t *block = <size_t *>arena.memory
    if block != NULL and block[0] >= LARGE_BLOCK and offer_pages(block, block[0]):
        block = <size_t *>exchange(&spare_block, block)
    free(block)


cdef Status open_arena(Layout layout, void *context, double limit, Arena *arena,
                       Report *report) noexcept nogil:
    """Run layout twice: to count the bytes, then to hand them out. The caller closes the arena."""
    arena[0] = Arena(NULL, NULL, 0)
    layout(arena, context)
    if arena.used <= limit:
        arena.memory = acquire(arena.used + 128)
    if arena.memory == NULL:
        snprintf(report.message, MESSAGE_SIZE,
                 "the workspace needs %.3g GiB, which does not fit in memory", arena.used / 2.0**30)
        return NO_MEMORY
    arena.start = arena.memory + (128 - <size_t>arena.memory % 64)
    arena.used = 0
    layout(arena, context)
    return OK
