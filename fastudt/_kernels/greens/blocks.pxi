# Forces and Green's functions on one cluster, from its join.
#
# With X_k = (the first k slices of the cluster) Up and Q_k = (the others)^T Us,
#
#   1 - G(t, t) =  X_k  Small_c    K^-1  Small_r    Q_k^T
#   G(t, 0)     =  X_k  Small_c    K^-1  Big_r^-1   Vs^T
#   G(0, t)     = -Vp   Big_c^-1   K^-1  Small_r    Q_k^T
#
# No slice is ever inverted. On side 1, prefix and suffix change places and all is transposed.

cdef double MOVING_COST = 20   # of transposing a matrix, and taking it into panels and back


cdef bint splits(const Scan *scan, Index cluster, const Side *side) noexcept nogil:
    """Whether halving gives equal times for less than a product of X and Z at each of them."""
    cdef double times = scan.plan.bounds[cluster + 1] - scan.plan.bounds[cluster] + 1
    cdef double slice = slice_cost(scan.field.model), columns = side.current.columns
    cdef double product = columns * side.work.parts
    if not may_split(scan) or scan.request.gradient != NULL:
        return may_split(scan)
    return slice * log(times) / M_LN2 + MOVING_COST + product / times < (
        product * (0.6 if has_images(scan.field) else 1)
        + (slice + MOVING_COST) * columns / side.work.n)


cdef inline bint needs_trail(const Scan *scan, Index cluster, const Side *side) noexcept nogil:
    return wants_densities(scan.request) and not splits(scan, cluster, side)


cdef void split_cluster(const Scan *scan, Side *side, Index cluster, Index first, Index last,
                        double *held, bint transposed) noexcept nogil:
    """Equal times at positions first..last from held = X_first W Q_last^T, or its transpose.

    Halving takes log2(length) slices for each time. The matrices after `held` are scratch.
    """
    cdef const Work *work = &side.work
    cdef double *half = held + work.size
    cdef Index middle
    cdef double *later = half if transposed else held
    cdef double *earlier = held if transposed else half
    while first < last and not interrupted(work.watch):
        middle = (first + last) // 2
        transpose(work, held, half)
        carry(&side.propagator, Run(first, middle + 1 - first, 1), later, NO_TRAIL, later)
        carry(&side.propagator, Run(last, last - middle, -1), earlier, NO_TRAIL, earlier)
        if transposed:
            split_cluster(scan, side, cluster, middle + 1, last, half, False)
            last = middle
        else:
            split_cluster(scan, side, cluster, first, middle, half, True)
            first = middle + 1
    write_equal_time(scan, side, cluster, first, held, transposed)


cdef void multiply_transposed(const Work *work, Index columns, const double *a, int options,
                              const double *b, double *c) noexcept nogil:
    """C = A B^T, for so many columns of both. It overwrites work.spare."""
    transpose_part(work, columns, work.n, b, work.spare)
    multiply_part(work, work.n, work.n, columns, a, work.ld, work.parts, options, work.spare, c)


cdef double *density_between(Side *side, const double *x, const double *z) noexcept nogil:
    cdef const Field *field = side.propagator.field
    cdef double *density = side.propagator.scratch if side.halves == NULL else side.halves
    multiply_transposed(&side.work, side.current.columns, x if side.step > 0 else z,
                        UPPER_C if has_images(field) else PLAIN, z if side.step > 0 else x, density)
    if has_images(field):
        complete_density(&side.work, field.model.sublattices, density)
    return density


cdef void write_densities(const Scan *scan, Index cluster, Side *side) noexcept nogil:
    """Forces and equal times, from Z = Q W^T in work.triangle, carried back along the trail."""
    cdef Work *work = &side.work
    cdef Propagator *propagator = &side.propagator
    cdef Run run = run_of(scan.plan, cluster, side.step)
    cdef double *z = work.triangle
    cdef const double *x
    cdef Index k, columns = side.current.columns
    if not wants_blocks(scan.request):
        carry_columns(propagator, part_of(run, run.count, 0), columns, z, MEET_TRAIL, z)
        for k in range(run.count + 1):
            write_forces(scan, cluster, run.start + k * run.step, densities_at(propagator, 0, k),
                         work.parts)
        return
    for k in range(run.count, -1, -1):
        if scan.request.gradient != NULL:
            write_gradient(scan, cluster, k, z, side)
        else:
            x = trail_matrix(propagator, run, k, columns, side.halves + work.size)
            write_equal_time(scan, side, cluster, run.start + k * run.step,
                             density_between(side, x, z), False)
        if k > 0:
            carry_columns(propagator, part_of(run, k, k - 1), columns, z, NO_TRAIL, z)


cdef inline double wrap_sign(const Field *field, Index position) noexcept nogil:
    """Fermions are antiperiodic in time."""
    return -1 if field.source + position >= field.model.nt else 1


cdef void write_displaced_block(const Scan *scan, Index cluster, Index position, Index step,
                                const double *block, const Side *side) noexcept nogil:
    record_seam(side, block, False,
                seam_at(scan, COLUMN_SEAM if step > 0 else ROW_SEAM, cluster, position))
    if position < scan.plan.bounds[cluster + 1]:
        write_result(scan, &side.work, block, step * wrap_sign(scan.field, position), step < 0,
                     scan.column if step > 0 else scan.request.row,
                     time_at(scan.field, position) * scan.column_stride)


cdef inline bint writes_images(const Scan *scan) noexcept nogil:
    return scan.request.row != NULL and has_images(scan.field)


cdef void write_displaced(const Scan *scan, Index cluster, Index step, double *block,
                          Side *side) noexcept nogil:
    """Carry G(t, 0) forward through the cluster, or -G(0, t)^T backward."""
    cdef Run run = run_of(scan.plan, cluster, step)
    cdef Index k
    for k in range(run.count + 1):
        write_displaced_block(scan, cluster, run.start + k * step, step, block, side)
        if writes_images(scan):
            take_image(&side.work, scan.field.model.sublattices, block, side.solved)
            write_displaced_block(scan, cluster, run.start + k * step, -step, side.solved, side)
        if k < run.count:
            carry(&side.propagator, part_of(run, k, k + 1), block, NO_TRAIL, block)


cdef void start_along(const Factor *other, Side *side) noexcept nogil:
    """Into work.triangle, the displaced block that runs in this side's direction."""
    cdef Work *work = &side.work
    solve_transposed(work, &side.join, side.join.row_inverse_big, other.v, work.n, work.spare)
    scale_rows_by_powers(work, work.spare, side.join.column_small, side.join.shift, work.spare)
    multiply_carried(work, &side.current, work.spare, work.triangle)


cdef void start_against(Side *side) noexcept nogil:
    """Into work.spare, the displaced block that runs against this side's direction."""
    cdef Work *work = &side.work
    scale_rows_by_powers(work, side.solved, side.join.column_inverse_big,
                         -side.join.shift - side.join.centre, work.spare)
    multiply(work, side.current.v, PLAIN, work.spare, work.triangle)
    transpose(work, work.triangle, work.spare)


cdef void write_cluster(const Scan *scan, Index cluster, const Factor *other,
                        Side *side) noexcept nogil:
    cdef const Request *request = scan.request
    cdef Work *work = &side.work
    cdef const Join *join = &side.join
    cdef bint along = (scan.column if side.step > 0 else request.row) != NULL
    cdef bint against = (request.row if side.step > 0 else scan.column) != NULL
    cdef bint halves = splits(scan, cluster, side)
    # It needs the V of the longer product, and so has the larger error of the two.
    against = against and not writes_images(scan)
    if against or halves:
        solve_transposed(work, join, join.row_small, other.u, other.columns, side.solved)
        scale_first_rows(work, side.current.columns, side.solved, join.column_small, -join.centre,
                         work.spare)
    if halves:
        clear_padding(work, halves_for(scan.plan.longest), side.halves)
        multiply_carried(work, &side.current, work.spare, side.halves)
        split_cluster(scan, side, cluster, scan.plan.bounds[cluster],
                      scan.plan.bounds[cluster + 1], side.halves, side.step < 0)
    elif wants_densities(request):
        if against:
            transpose_part(work, work.n, side.current.columns, work.spare, work.triangle)
        else:
            find_transposed_weights(work, join, &side.current, other, side.solved, work.triangle)
        write_densities(scan, cluster, side)
    if along:
        start_along(other, side)
        write_displaced(scan, cluster, side.step, work.triangle, side)
    if against:
        start_against(side)
        write_displaced(scan, cluster, -side.step, work.spare, side)
    end_streams()
