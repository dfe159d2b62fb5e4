# M x = b, with every slice of every solution accurate to its own size.
#
#   1. Eliminating the times inside each cluster leaves a ring for x at the boundaries:
#      y_{c+1} - C_c y_c = r_c, with the sign of C turned for the cluster that closes it.
#   2. Solve it. Where y has decayed this leaves noise, so refine it with those residuals alone
#      that are above the rounding of their own equation. Each round gains a dozen more digits.
#   3. Propagate y through the clusters. What it misses the next y by is the true residual.
#   4. Solve for residuals of that size with random signs. That is the error.

cdef enum Vectors:
    RIGHT_SIDES
    SOLUTION
    ERROR

cdef struct Solver:
    const Field *field
    const Request *request
    const Plan *plan
    Watch *watch
    Work work
    Propagator propagator
    Ring ring
    Index first        # of the right-hand sides now being solved for
    Index columns
    Blocks right
    Blocks solution
    Blocks correction
    Blocks arrived     # at the end of each cluster
    Blocks errors
    double *norms      # (clusters,): the largest row sum of C
    double *sizes      # (nt, nx): what the error of each slice and column is held to
    double error
    Index worst_slice

cdef int MOST_REFINEMENTS = 40   # enough for the range of doubles
cdef int ERROR_PROBES = 3
cdef double SOURCE_ENDS = 0.01


cdef void take_solver(Arena *arena, void *context) noexcept nogil:
    cdef Solver *solver = <Solver *>context
    cdef const Field *field = solver.field
    cdef Index n = field.model.nx, columns = min(n, solver.request.right_side_count)
    take_work(arena, n, field.parts, field.model.threads, solver.watch, &solver.work)
    take_propagator(arena, &solver.work, field, 0, &solver.propagator)
    take_ring(arena, &solver.work, solver.plan.count, columns, &solver.ring)
    solver.right = take_blocks(arena, &solver.ring)
    solver.solution = take_blocks(arena, &solver.ring)
    solver.correction = take_blocks(arena, &solver.ring)
    solver.arrived = take_blocks(arena, &solver.ring)
    solver.errors = take_blocks(arena, &solver.ring)
    solver.norms = take(arena, solver.plan.count)
    solver.sizes = take(arena, field.model.nt * columns)


cdef double source_size(const Field *field, const Request *request, Index t,
                        Index column) noexcept nogil:
    cdef Index i, n = field.model.nx, row_length = request.right_side_count * field.parts
    cdef const double *b = request.right_sides + t * n * row_length + column * field.parts
    cdef double size = 0
    for i in range(n):
        size = max(size, size_of(b + i * row_length, field.parts))
    return size


cdef void end_clusters_at_sources(const Field *field, const Request *request,
                                  Plan *plan) noexcept nogil:
    """A source can cancel what arrives at it, and only the ring finds the little that is left."""
    cdef Index t, column
    cdef double size, later
    for column in range(request.right_side_count):
        later = source_size(field, request, 0, column)
        for t in range(field.model.nt - 1, 0, -1):
            size = source_size(field, request, t, column)
            plan.forced[t] |= later < SOURCE_ENDS * size
            later = size


cdef void form_clusters(Solver *solver) noexcept nogil:
    cdef Work *work = &solver.work
    cdef Index c, i, j, count = solver.plan.count
    cdef double *cluster
    cdef double total
    for c in range(count):
        if interrupted(solver.watch):
            return
        cluster, solver.norms[c] = solver.ring.clusters + c * work.size, 0
        clear(work, cluster)
        for i in range(work.n):
            entry(work, cluster, i, i)[0] = 1 if c == count - 1 else -1
        propagate(&solver.propagator, run_of(solver.plan, c, 1), cluster, NO_TAPE, cluster)
        for i in range(work.n):
            total = 0
            for j in range(work.width):
                total += fabs(cluster[i * work.ld + j])
            solver.norms[c] = max(solver.norms[c], total)


cdef void note_slice(Solver *solver, Vectors kind, Index t, const double *x) noexcept nogil:
    """Store a slice of the solution, or hold its error against it."""
    cdef Work *work = &solver.ring.narrow
    cdef const Request *request = solver.request
    cdef Index i, j, row_length = request.right_side_count * work.parts
    cdef double *sizes = solver.sizes + t * work.columns
    measure_columns(work, x, False, work.norms)
    for j in range(solver.columns):
        if kind == SOLUTION:
            sizes[j] = max(work.norms[j], policy.underflowed,
                           source_size(solver.field, request, t, solver.first + j))
        elif work.norms[j] > solver.error * sizes[j]:
            solver.error, solver.worst_slice = work.norms[j] / sizes[j], t
    for i in range(work.n if kind == SOLUTION else 0):
        memcpy(request.solution + (t * work.n + i) * row_length + solver.first * work.parts,
               x + i * work.ld, solver.columns * work.parts * sizeof(double))
    solver.error += 0 * largest_entry(work, x, work.n, work.width)


cdef void propagate_vectors(Solver *solver, Vectors kind, Blocks start, Blocks end) noexcept nogil:
    """Step x(t+1) = M_t x(t) + b(t+1) through each cluster. RIGHT_SIDES start from zero, and an
    ERROR has no b.
    """
    cdef Ring *ring = &solver.ring
    cdef Work *work = &ring.narrow
    cdef Index c, t, i, j, nt = solver.field.model.nt
    cdef Index row_length = solver.request.right_side_count * work.parts
    cdef double *x = work.advanced
    cdef const double *b
    for c in range(ring.count):
        if kind == RIGHT_SIDES:
            clear(work, x)
        else:
            copy(work, block_at(ring, start, c), x)
        for t in range(solver.plan.bounds[c], solver.plan.bounds[c + 1]):
            if interrupted(solver.watch):
                return
            if kind != RIGHT_SIDES:
                note_slice(solver, kind, t, x)
            propagate(&solver.propagator, Run(t, 1, 1), x, NO_TAPE, x)
            for i in range(work.n if kind != ERROR else 0):
                b = (solver.request.right_sides + ((t + 1) % nt * work.n + i) * row_length
                     + solver.first * work.parts)
                for j in range(solver.columns * work.parts):
                    x[i * work.ld + j] = b[j] + (1 if t + 1 < nt else -1) * x[i * work.ld + j]
        copy(work, x, block_at(ring, end, c))


cdef double find_residuals(Solver *solver, Blocks y, double rounding, double slack) noexcept nogil:
    """Into solver.correction, less those that are only rounding or a slack share of their right
    side. Return the largest that is left.
    """
    cdef Ring *ring = &solver.ring
    cdef Work *work = &ring.narrow
    cdef double *allowed = work.exponents
    cdef double *residual
    cdef double largest = 0
    cdef Index c, j
    for c in range(0 if interrupted(solver.watch) else ring.count):
        residual = block_at(ring, solver.correction, c)
        copy(work, block_at(ring, solver.right, c), residual)
        measure_columns(work, residual, False, allowed)
        multiply(work, ring.clusters + c * work.size, SUBTRACT, block_at(ring, y, c), residual)
        add_matrix(work, block_at(ring, y, c + 1), -1, residual)
        measure_columns(work, block_at(ring, y, c), False, work.norms)
        measure_columns(work, block_at(ring, y, c + 1), False, work.residuals)
        for j in range(work.columns):
            allowed[j] = (rounding + slack) * allowed[j] + 1e-300 + rounding * (
                solver.norms[c] * work.norms[j] + work.residuals[j])
        measure_columns(work, residual, False, work.norms)
        for j in range(work.columns):
            set_lanes(work, j, work.norms[j] > allowed[j], work.by_lane[1])
            largest = max(largest, work.norms[j] if work.norms[j] > allowed[j] else 0)
        scale_columns(work, work.by_lane[1], residual)
    return largest


cdef void solve_and_refine(Solver *solver, double slack, Blocks y) noexcept nogil:
    """Step 2, for solver.right. Without slack, one round takes in every residual."""
    cdef Ring *ring = &solver.ring
    cdef double largest, before = INFINITY
    cdef Index c, rounds
    for c in range(ring.count):
        copy(&ring.narrow, block_at(ring, solver.right, c), block_at(ring, y, c))
    solve_ring(ring, y)
    for rounds in range(MOST_REFINEMENTS):
        largest = find_residuals(solver, y, 0 if rounds == slack == 0 else 4 * DBL_EPSILON, slack)
        if not 0 < largest < before / 2:
            return
        before = largest if rounds > 0 else INFINITY
        solve_ring(ring, solver.correction)
        for c in range(ring.count):
            add_matrix(&ring.narrow, block_at(ring, solver.correction, c), 1, block_at(ring, y, c))


cdef void draw_residuals(Solver *solver, Index probe) noexcept nogil:
    """Into solver.right. The exponential's rounding is the same on every slice, and adds up."""
    cdef Ring *ring = &solver.ring
    cdef const Work *work = &ring.narrow
    cdef Index c, i, j, at, draw = (probe + 1) << 40
    cdef const double *y
    cdef const double *arrived
    cdef double *right
    cdef double lost = policy.underflowed * solver.field.underflows
    for i in range(work.n):
        for j in range(solver.work.width):
            work.triangle[i * work.ld + j] = random_share(-draw + i * work.ld + j)
    for c in range(0 if interrupted(solver.watch) else ring.count):
        y, right = block_at(ring, solver.solution, c + 1), block_at(ring, solver.right, c)
        arrived = block_at(ring, solver.arrived, c)
        for i in range(work.n):
            for j from 0 <= j < solver.work.width by LANES:
                at = i * work.ld + j
                store(work.square + at, load(ring.clusters + c * work.size + at)
                      * load(work.triangle + at)
                      * splat(DBL_EPSILON / 2 * run_of(solver.plan, c, 1).count))
        multiply(work, work.square, PLAIN, block_at(ring, solver.solution, c), right)
        for i in range(work.n):
            for j in range(work.width):
                at, draw = i * work.ld + j, draw + 1
                right[at] += random_share(draw) * (2 * fabs(arrived[at] - y[at])
                                                   + DBL_EPSILON * (fabs(y[at]) + lost))


cdef Status run_solver(Solver *solver) noexcept nogil:
    cdef Ring *ring = &solver.ring
    cdef Blocks errors = solver.errors
    cdef Index probe, c, first
    form_clusters(solver)
    factor_ring(ring)
    solver.propagator.work, solver.error, solver.worst_slice = &ring.narrow, 0, 0
    for first from 0 <= first < solver.request.right_side_count by ring.narrow.columns:
        solver.first = first
        solver.columns = min(ring.narrow.columns, solver.request.right_side_count - first)
        propagate_vectors(solver, RIGHT_SIDES, solver.right, solver.right)
        solve_and_refine(solver, 0, solver.solution)
        propagate_vectors(solver, SOLUTION, solver.solution, solver.arrived)
        for probe in range(ERROR_PROBES):
            draw_residuals(solver, probe)
            solve_and_refine(solver, 0.01, errors)
            if probe == 0:
                propagate_vectors(solver, ERROR, errors, solver.correction)
            for c in range(0 if interrupted(solver.watch) else ring.count):
                note_slice(solver, ERROR, solver.plan.bounds[c], block_at(ring, errors, c))
        if interrupted(solver.watch):
            return INTERRUPTED
    return OK
