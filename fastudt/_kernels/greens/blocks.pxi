# Forces and Green's functions on one cluster, from its inversion.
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
    cdef double slice = scan.field.slice.cost, columns = side.current.columns
    cdef double product = columns * side.work.parts
    if not may_split(scan) or is_by_last_layer(scan.request):
        return False
    return slice * log(times) / M_LN2 + MOVING_COST + product / times < (
        product * (0.6 if has_images(scan.field) else 1)
        + (slice + MOVING_COST) * columns / side.work.n)


cdef inline bint meets_tape(const Scan *scan) noexcept nogil:
    """Whether there are forces that cannot be read from G(t, t)."""
    return scan.request.forces != NULL and (has_inner_fields(scan.field.slice)
                                            or not wants_blocks(scan.request))


cdef inline bint needs_tape(const Scan *scan, Index cluster, const Side *side) noexcept nogil:
    return meets_tape(scan) or (wants_blocks(scan.request) and not splits(scan, cluster, side))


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
        propagate(&side.propagator, Run(first, middle + 1 - first, 1), later, NO_TAPE, later)
        propagate(&side.propagator, Run(last, last - middle, -1), earlier, NO_TAPE, earlier)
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
    cdef double *density = side.block
    multiply_transposed(&side.work, side.current.columns, x if side.step > 0 else z,
                        UPPER_C if has_images(field) else PLAIN, z if side.step > 0 else x, density)
    if has_images(field):
        complete_density(&side.work, field.model.sublattices, density)
    return density


cdef void meet_tape(const Scan *scan, Index cluster, const double *z, double *room,
                    Side *side) noexcept nogil:
    """The forces, from Z = Q W^T, which goes back along the tape."""
    cdef Propagator *propagator = &side.propagator
    cdef Run back = run_of(scan.plan, cluster, -side.step)
    cdef Index k
    propagate_columns(propagator, back, side.current.columns, z, MEET_TAPE, room)
    for k in range(2):
        unorder_diagonal(propagator, met_diagonal(propagator, 0, k),
                         sample_of(scan, DIAGONAL_SAMPLE, cluster, k == (back.step > 0)))
    for k in range(back.count):
        write_forces(scan, side, back.start + k * back.step - (back.step < 0),
                     met_entries(propagator, 0, k))


cdef void follow_tape(const Scan *scan, Index cluster, double *z, Side *side) noexcept nogil:
    """Equal times likewise, with one product at each."""
    cdef Propagator *propagator = &side.propagator
    cdef Run run = run_of(scan.plan, cluster, side.step)
    cdef const double *x
    cdef Index k, columns = side.current.columns
    if may_split(scan):
        clear_padding(&side.work, 1, side.halves)
    for k in range(run.count, -1, -1):
        x = tape_matrix(propagator, run, k, columns, side.halves)
        write_equal_time(scan, side, cluster, run.start + k * run.step, density_between(side, x, z),
                         False)
        if k > 0 and is_by_last_layer(scan.request):
            write_gradient(scan, time_in_run(scan.field, run, k - 1),
                           tape_matrix(propagator, run, k - 1, columns, side.halves), z, side)
        if k > 0:
            propagate_columns(propagator, part_of(run, k, k - 1), columns, z, NO_TAPE, z)


cdef inline double wrap_sign(const Field *field, Index position) noexcept nogil:
    """Fermions are antiperiodic in time."""
    return -1 if field.source + position >= field.model.nt else 1


cdef void write_displaced_block(const Scan *scan, Index cluster, Index position, Index step,
                                const double *block, Side *side) noexcept nogil:
    cdef Index t = time_at(scan.field, position)
    record_sample(side, block, False,
                  sample_at(scan, COLUMN_SAMPLE if step > 0 else ROW_SAMPLE, cluster, position))
    if position < scan.plan.bounds[cluster + 1]:
        write_result(scan, side, block, step * wrap_sign(scan.field, position), step < 0,
                     t != scan.source, scan.column if step > 0 else scan.request.row,
                     t * scan.column_stride)


cdef inline bint writes_images(const Scan *scan) noexcept nogil:
    return scan.request.row != NULL and has_images(scan.field)


cdef void write_displaced(const Scan *scan, Index cluster, Index step, double *block,
                          Side *side) noexcept nogil:
    """Propagate G(t, 0) forward through the cluster, or -G(0, t)^T backward."""
    cdef Run run = run_of(scan.plan, cluster, step)
    cdef Index k
    for k in range(run.count + 1):
        write_displaced_block(scan, cluster, run.start + k * step, step, block, side)
        if writes_images(scan):
            take_image(&side.work, scan.field.model.sublattices, block, side.solved)
            write_displaced_block(scan, cluster, run.start + k * step, -step, side.solved, side)
        if k < run.count:
            propagate(&side.propagator, part_of(run, k, k + 1), block, NO_TAPE, block)


cdef void solve_for_block(Side *side, const Factor *other, const double *exponents,
                          const double *matrix, Index columns, bint needs_both,
                          double *result) noexcept nogil:
    solve_transposed(&side.work, &side.inversion, exponents, matrix, columns, result)
    if side.refines:
        refine_solution(&side.work, &side.inversion, &side.current, other, exponents, matrix,
                        columns, needs_both, side.block, result)


cdef void start_along(const Factor *other, Side *side) noexcept nogil:
    """Into work.triangle, the displaced block that runs in this side's direction."""
    cdef Work *work = &side.work
    solve_for_block(side, other, side.inversion.row_inverse_big, other.v, work.n, False, work.spare)
    scale_rows_by_powers(work, work.spare, side.inversion.column_small, side.inversion.shift,
                         work.spare)
    multiply_kept(work, &side.current, work.spare, work.triangle)


cdef void start_against(Side *side) noexcept nogil:
    """Into work.spare, the displaced block that runs against this side's direction."""
    cdef Work *work = &side.work
    scale_rows_by_powers(work, side.solved, side.inversion.column_inverse_big,
                         -side.inversion.shift - side.inversion.centre, work.spare)
    multiply(work, side.current.v, PLAIN, work.spare, work.triangle)
    transpose(work, work.triangle, work.spare)


cdef void write_cluster(const Scan *scan, Index cluster, const Factor *other,
                        Side *side) noexcept nogil:
    cdef const Request *request = scan.request
    cdef Work *work = &side.work
    cdef const Inversion *inversion = &side.inversion
    cdef bint along = (scan.column if side.step > 0 else request.row) != NULL
    cdef bint against = (request.row if side.step > 0 else scan.column) != NULL
    cdef bint halves = splits(scan, cluster, side)
    # It needs the V of the longer product, and so has the larger error of the two.
    against = against and not writes_images(scan)
    cdef bint solves = against or halves or side.refines
    if solves:
        solve_for_block(side, other, inversion.row_small, other.u, other.columns, against,
                        side.solved)
        scale_first_rows(work, side.current.columns, side.solved, inversion.column_small,
                         -inversion.centre, work.spare)
    if solves and needs_tape(scan, cluster, side):
        transpose_part(work, work.n, side.current.columns, work.spare, work.triangle)
    elif needs_tape(scan, cluster, side):
        find_transposed_weights(work, inversion, &side.current, other, side.solved, work.triangle)
    if meets_tape(scan):
        meet_tape(scan, cluster, work.triangle,
                  side.block if wants_blocks(request) else work.triangle, side)
    if halves:
        clear_padding(work, halves_for(scan.plan.longest), side.halves)
        multiply_kept(work, &side.current, work.spare, side.halves)
        split_cluster(scan, side, cluster, scan.plan.bounds[cluster],
                      scan.plan.bounds[cluster + 1], side.halves, side.step < 0)
    elif wants_blocks(request):
        follow_tape(scan, cluster, work.triangle, side)
    if along:
        start_along(other, side)
        write_displaced(scan, cluster, side.step, work.triangle, side)
    if against:
        start_against(side)
        write_displaced(scan, cluster, -side.step, work.spare, side)
    end_streams()
