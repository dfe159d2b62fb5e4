# M x = b. Eliminating the times inside each cluster c leaves, for x at the boundaries,
#
#   y_{c+1} - C_c y_c = r_c,   with the sign of C turned for the cluster that closes the ring.
#
# In the folded order 0, last, 1, last - 1, ... the ring is a band matrix, which LAPACK solves
# with partial pivoting in O(nx^3) for each cluster.

cdef struct Solver:
    const Field *field
    const Request *request
    const Plan *plan
    Watch *watch
    Work work
    Propagator propagator
    Index unknowns
    Index bandwidth
    double *band
    double *boundaries   # column-major (unknowns, right sides): r, then y
    int *pivots


cdef void take_solver(Arena *arena, void *context) noexcept nogil:
    cdef Solver *solver = <Solver *>context
    cdef const Field *field = solver.field
    cdef Index n = field.model.nx, length
    solver.unknowns = n * solver.plan.count
    solver.bandwidth = min(2 * n, solver.unknowns) - 1
    length = solver.unknowns * field.parts
    take_work(arena, n, field.parts, field.model.threads, solver.watch, &solver.work)
    take_propagator(arena, &solver.work, field, 0, &solver.propagator)
    solver.band = take_zeros(arena, (3 * solver.bandwidth + 1) * length)
    solver.boundaries = take(arena, solver.request.right_side_count * length)
    solver.pivots = <int *>take_bytes(arena, solver.unknowns * sizeof(int))


cdef inline Index folded(Index cluster, Index count) noexcept nogil:
    cluster %= count
    return 2 * cluster if 2 * cluster < count else 2 * (count - 1 - cluster) + 1


cdef inline Index equation_of(Index cluster, Index count) noexcept nogil:
    """The block row between the two unknowns that a cluster links."""
    cdef Index start = folded(cluster, count), end = folded(cluster + 1, count)
    if cluster == count - 1:
        return 0
    return (start + end) // 2 if (start + end) % 2 == 0 else count - 1


cdef inline double *band_entry(const Solver *solver, Index i, Index j) noexcept nogil:
    return solver.band + (3 * solver.bandwidth * j + 2 * solver.bandwidth + i) * solver.work.parts


cdef void fill_band(Solver *solver, Index cluster) noexcept nogil:
    cdef Work *work = &solver.work
    cdef Index i, j, part, n = work.n, count = solver.plan.count
    cdef Index row = equation_of(cluster, count) * n
    cdef double sign = 1 if cluster == count - 1 else -1
    set_identity(work, work.advanced)
    carry(&solver.propagator, run_of(solver.plan, cluster, 1), work.advanced, NO_TRAIL,
          work.advanced)
    for j in range(n):
        for i in range(n):
            for part in range(work.parts):
                band_entry(solver, row + i, folded(cluster, count) * n + j)[part] += (
                    sign * entry(work, work.advanced, i, j)[part])
        band_entry(solver, row + j, folded(cluster + 1, count) * n + j)[0] += 1


cdef void carry_vectors(Solver *solver, Index cluster, Index first, Index columns,
                        bint known, double *sizes) noexcept nogil:
    """Step x(t+1) = M_t x(t) + b(t+1) through a cluster, for some of the right-hand sides.

    From zero this gives r. From the known y it gives the solution; then sizes collects, for each
    right-hand side, the largest entry and the largest mismatch with the next y.
    """
    cdef Work *work = &solver.work
    cdef const Request *request = solver.request
    cdef Index n = work.n, parts = work.parts, count = solver.plan.count, nt = solver.field.model.nt
    cdef Index t, i, j, at, row_length = request.right_side_count * parts
    cdef Index next_block = folded(cluster + 1, count) if known else equation_of(cluster, count)
    cdef double *x = work.advanced
    cdef double *boundary
    clear(work, x)
    for i in range(n if known else 0):
        for j in range(columns * parts):
            x[i * work.ld + j] = boundary_entry(solver, folded(cluster, count), i, first, j)[0]
    for t in range(solver.plan.bounds[cluster], solver.plan.bounds[cluster + 1]):
        for i in range(n if known else 0):
            at = (t * n + i) * row_length + first * parts
            for j in range(columns * parts):
                request.solution[at + j] = x[i * work.ld + j]
                sizes[2 * (j // parts)] = worse(sizes[2 * (j // parts)], fabs(x[i * work.ld + j]))
        carry(&solver.propagator, Run(t, 1, 1), x, NO_TRAIL, x)
        for i in range(n):
            at = ((t + 1) % nt * n + i) * row_length + first * parts
            for j in range(columns * parts):
                x[i * work.ld + j] = request.right_sides[at + j] + (
                    x[i * work.ld + j] if t + 1 < nt else -x[i * work.ld + j])
    for i in range(n):
        for j in range(columns * parts):
            boundary, at = boundary_entry(solver, next_block, i, first, j), 2 * (j // parts) + 1
            if known:
                sizes[at] = worse(sizes[at], fabs(x[i * work.ld + j] - boundary[0]))
            else:
                boundary[0] = x[i * work.ld + j]


cdef inline double *boundary_entry(const Solver *solver, Index block, Index i, Index first,
                                   Index lane) noexcept nogil:
    cdef Index parts = solver.work.parts
    cdef Index at = (first + lane // parts) * solver.unknowns + block * solver.work.n + i
    return solver.boundaries + at * parts + lane % parts


cdef Status carry_right_sides(Solver *solver, bint known, double *residual) noexcept nogil:
    cdef Index cluster, j, columns, first = 0, n = solver.work.n
    cdef double *sizes = solver.work.spare
    while first < solver.request.right_side_count:
        columns = min(n, solver.request.right_side_count - first)
        memset(sizes, 0, 2 * columns * sizeof(double))
        for cluster in range(solver.plan.count):
            carry_vectors(solver, cluster, first, columns, known, sizes)
            if interrupted(solver.watch):
                return INTERRUPTED
        for j in range(columns):
            residual[0] = worse(residual[0], sizes[2 * j + 1] / worse(sizes[2 * j], DBL_MIN))
        first += columns
    return OK


cdef Status run_solver(Solver *solver, double *residual) noexcept nogil:
    cdef Index cluster
    cdef int info
    residual[0] = 0
    for cluster in range(solver.plan.count):
        fill_band(solver, cluster)
    if carry_right_sides(solver, False, residual) != OK:
        return INTERRUPTED
    info = gbsv(solver.work.parts, solver.unknowns, solver.bandwidth,
                solver.request.right_side_count, solver.band, solver.pivots,
                solver.boundaries)
    if info != 0:
        return SINGULAR if info > 0 else LAPACK_FAILED
    return carry_right_sides(solver, True, residual)
