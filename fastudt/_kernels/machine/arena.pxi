# Memory for one call, taken in one piece before any loop starts.

cdef struct Arena:
    char *memory  # NULL while the size is only being counted
    char *start
    size_t used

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
