# A ring of block equations A_c y_c + B_c y_{c+1} = r_c, solved by cyclic reduction.
#
#   1. Two neighbouring equations share one unknown. LU with row pivoting of its two coefficients,
#      one above the other, leaves n pivot rows that give it, and n rows that are free of it.
#   2. Those link the two outer unknowns, so each half of a stretch shrinks to one equation.
#   3. The last equation has y_0 at both ends.
#
# Halving keeps the growth of the entries small, which is exponential if time is taken in order.

cdef struct Node:
    double *lu
    double *multipliers   # transposed
    int *rows             # (2, n): the pivot rows and the others; those from n on are the second's
    double *start         # the coefficients of the equation that is left
    double *end

# One block of right-hand sides for each equation. Narrow ones share a matrix.
cdef struct Blocks:
    double *values
    Index per_matrix

cdef struct Ring:
    Work *work
    Work narrow        # with the columns of the right-hand sides
    Index count
    double *clusters   # A_c; every B_c is the identity
    double *identity
    double *panel
    int *pivots
    int *places
    Node *nodes        # each is that of the unknown which it removes
    bint singular


cdef void take_ring(Arena *arena, Work *work, Index count, Index columns,
                    Ring *ring) noexcept nogil:
    cdef Node node
    cdef Index c
    ring.work, ring.narrow, ring.count = work, narrowed(work, columns), count
    ring.clusters, ring.identity = take_matrices(arena, work, count), take_matrices(arena, work, 1)
    ring.panel = take(arena, 2 * work.n * work.width)
    ring.pivots = <int *>take_bytes(arena, work.n * sizeof(int))
    ring.places = <int *>take_bytes(arena, 2 * work.width * sizeof(int))
    ring.nodes = <Node *>take_bytes(arena, count * sizeof(Node))
    for c in range(count):
        node.lu, node.multipliers = take_matrices(arena, work, 1), take_matrices(arena, work, 1)
        node.start, node.end = take_matrices(arena, work, 1), take_matrices(arena, work, 1)
        node.rows = <int *>take_bytes(arena, 2 * work.n * sizeof(int))
        if ring.nodes != NULL:
            ring.nodes[c] = node


cdef Blocks take_blocks(Arena *arena, const Ring *ring) noexcept nogil:
    cdef Index share = ring.work.width // ring.narrow.width
    return Blocks(take_zeros(arena, round_up(ring.count, share) // share * ring.work.size), share)


cdef inline double *block_at(const Ring *ring, Blocks blocks, Index c) noexcept nogil:
    c %= ring.count
    return (blocks.values + c // blocks.per_matrix * ring.work.size
            + c % blocks.per_matrix * ring.narrow.width)


cdef void factor_panel(Ring *ring, const double *first, const double *second,
                       Node *node) noexcept nogil:
    """Step 1. Column-major, the two transposes side by side are the two one above the other."""
    cdef const Work *work = ring.work
    cdef Work wide = work[0]
    cdef Index i, n = work.n, padded = work.width // work.parts
    cdef double *right = ring.panel + work.width
    cdef int *places = ring.places
    wide.ld = 2 * work.width
    memset(ring.panel, 0, n * wide.ld * sizeof(double))
    transpose_rows(work, n, 1, first, work.ld, ring.panel, wide.ld)
    if second != NULL:
        transpose_rows(work, n, 1, second, work.ld, right, wide.ld)
    if getrf(work.parts, 2 * padded, n, ring.panel, 2 * padded, ring.pivots) != 0:
        ring.singular = True
        for i in range(n):
            if size_of(entry(&wide, ring.panel, i, i), work.parts) == 0:
                entry(&wide, ring.panel, i, i)[0] = DBL_EPSILON
    for i in range(n):
        places[i], places[padded + i] = i, n + i
    for i in range(n):
        places[i], places[ring.pivots[i] - 1] = places[ring.pivots[i] - 1], places[i]
    for i in range(n):
        node.rows[i], node.rows[n + i] = places[i], places[padded + i]
    solve_triangular(&wide, n, ring.panel, UPPER | UNIT_DIAGONAL, n, right)
    convert(work, ring.panel, wide.ld, 1, True, node.lu, work.ld, work.parts)
    convert(work, right, wide.ld, 1, False, node.multipliers, work.ld, work.parts)


cdef void gather_rows(const Work *work, const int *rows, const double *first, const double *second,
                      double *target) noexcept nogil:
    """From two matrices, one above the other. NULL stands for zeros."""
    cdef const double *source
    cdef Index i
    for i in range(work.n):
        source = first if rows[i] < work.n else second
        if source == NULL:
            memset(target + i * work.ld, 0, work.width * sizeof(double))
        else:
            memcpy(target + i * work.ld, source + rows[i] % work.n * work.ld,
                   work.width * sizeof(double))


cdef void combine(const Work *work, const Node *node, const double *first, const double *second,
                  double *pivot_rows, double *others) noexcept nogil:
    """The row operations of step 1, on any other term of the two equations."""
    gather_rows(work, node.rows, first, second, pivot_rows)
    gather_rows(work, node.rows + work.n, first, second, others)
    multiply(work, node.multipliers, TRANSPOSE | SUBTRACT, pivot_rows, others)


cdef inline const double *start_of(const Ring *ring, Index first, Index last) noexcept nogil:
    if last - first == 1:
        return ring.clusters + first * ring.work.size
    return ring.nodes[(first + last) // 2].start


cdef inline const double *end_of(const Ring *ring, Index first, Index last) noexcept nogil:
    return ring.identity if last - first == 1 else ring.nodes[(first + last) // 2].end


cdef void reduce_stretch(Ring *ring, Index first, Index last) noexcept nogil:
    """Step 2."""
    cdef Index middle = (first + last) // 2
    cdef Node *node = &ring.nodes[middle]
    if last - first == 1:
        return
    reduce_stretch(ring, first, middle)
    reduce_stretch(ring, middle, last)
    if not interrupted(ring.work.watch):
        factor_panel(ring, end_of(ring, first, middle), start_of(ring, middle, last), node)
        combine(ring.work, node, start_of(ring, first, middle), NULL, ring.work.spare, node.start)
        combine(ring.work, node, NULL, end_of(ring, middle, last), ring.work.spare, node.end)


cdef void factor_ring(Ring *ring) noexcept nogil:
    cdef Work *work = ring.work
    ring.singular = False
    set_identity(work, ring.identity)
    reduce_stretch(ring, 0, ring.count)
    if not interrupted(work.watch):
        copy(work, start_of(ring, 0, ring.count), work.square)
        add_matrix(work, end_of(ring, 0, ring.count), 1, work.square)
        factor_panel(ring, work.square, NULL, ring.nodes)


cdef void reduce_right_sides(const Ring *ring, Index first, Index last, Blocks r) noexcept nogil:
    cdef const Work *work = &ring.narrow
    cdef Index middle = (first + last) // 2
    if last - first == 1 or interrupted(work.watch):
        return
    reduce_right_sides(ring, first, middle, r)
    reduce_right_sides(ring, middle, last, r)
    combine(work, &ring.nodes[middle], block_at(ring, r, first), block_at(ring, r, middle),
            work.spare, work.square)
    copy(work, work.spare, block_at(ring, r, middle))
    copy(work, work.square, block_at(ring, r, first))


cdef void solve_pivot_rows(const Work *work, const Node *node, double *block) noexcept nogil:
    solve_triangular(work, work.n, node.lu, LOWER | UNIT_DIAGONAL, work.columns, block)
    solve_triangular(work, work.n, node.lu, UPPER, work.columns, block)


cdef void fill_stretch(const Ring *ring, Index first, Index last, Blocks y) noexcept nogil:
    cdef const Work *work = &ring.narrow
    cdef Index middle = (first + last) // 2
    if last - first == 1 or interrupted(work.watch):
        return
    multiply(work, start_of(ring, first, middle), PLAIN, block_at(ring, y, first), work.square)
    multiply(work, end_of(ring, middle, last), PLAIN, block_at(ring, y, last), work.triangle)
    gather_rows(work, ring.nodes[middle].rows, work.square, work.triangle, work.spare)
    add_matrix(work, work.spare, -1, block_at(ring, y, middle))
    solve_pivot_rows(work, &ring.nodes[middle], block_at(ring, y, middle))
    fill_stretch(ring, first, middle, y)
    fill_stretch(ring, middle, last, y)


cdef void solve_ring(const Ring *ring, Blocks blocks) noexcept nogil:
    """From r to y, in place."""
    cdef const Work *work = &ring.narrow
    if interrupted(work.watch):
        return
    reduce_right_sides(ring, 0, ring.count, blocks)
    gather_rows(work, ring.nodes.rows, blocks.values, NULL, work.spare)
    solve_pivot_rows(work, ring.nodes, work.spare)
    copy(work, work.spare, blocks.values)
    fill_stretch(ring, 0, ring.count, blocks)
