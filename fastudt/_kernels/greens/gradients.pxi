# Derivatives of logdet by the slices E_t, where M_t = E_t F_t. In the terms of greens.pxi,
#
#   d logdet / d E_t = Z_{t+1} (F_t X_t)^T = (E_t^-1 (1 - G(t + 1, t + 1)))^T
#
# Given slices get the first form for each time, and a dense exponential its sum. Other forms of
# the exponential get the sum of (1 - G)^T, which is cheaper, and leave E^-1 to the caller.

cdef inline bint sums_gradient(const Scan *scan) noexcept nogil:
    return scan.request.gradient != NULL and not scan.field.model.given_slices


cdef bint hides_revival(const Model *model, const Request *request) noexcept nogil:
    """A nearly singular slice can keep a column dead that its own derivative needs."""
    cdef Index t
    for t in range(model.nt if request.gradient != NULL and model.given_slices else 0):
        if levels_at(model, t).bottom < -7:
            return True
    return False


cdef void add_to_total(const Side *side, const double *density, bint transposed) noexcept nogil:
    cdef const Work *work = &side.work
    if not transposed:
        transpose(work, density, work.spare)
    add_matrix(work, density if transposed else work.spare, 1, side.total)


cdef void write_gradient(const Scan *scan, Index cluster, Index k, const double *z,
                         Side *side) noexcept nogil:
    """The forces after k slices of the cluster, and the derivative by the last of those."""
    cdef Work *work = &side.work
    cdef Work narrow = narrowed(work, side.current.columns)
    cdef Run run = run_of(scan.plan, cluster, side.step)
    cdef Index t, position = run.start + k * run.step
    cdef const double *x = side.propagator.trail + k * work.size
    cdef double *block = side.propagator.scratch
    cdef double *densities = densities_at(&side.propagator, 0, 0)
    cdef double *seam = seam_at(scan, EQUAL_TIME_SEAM, cluster, position)
    memset(densities, 0, work.n * work.parts * sizeof(double))
    add_product_diagonal(&narrow, x, z, densities)
    write_forces(scan, cluster, position, densities, work.parts)
    if seam != NULL:
        record_seam(side, density_between(side, x, z), False, seam)
    if k == 0:
        return
    t, x = time_in_run(scan.field, run, k - 1), x - work.size
    scale_by_field(scan.field, t, narrow.width, x if run.step > 0 else z, work.ld, side.solved,
                   work.ld)
    multiply_transposed(work, narrow.columns, z if run.step > 0 else x, PLAIN, side.solved, block)
    if side.total != NULL:
        add_to_total(side, block, True)
    else:
        write_result(scan, work, block, 1, False, scan.request.gradient, t)


cdef void write_total(const Scan *scan) noexcept nogil:
    cdef const Side *first = &scan.sides[0]
    if first.total != NULL:
        add_matrix(&first.work, scan.sides[1].total, 1, first.total)
        write_result(scan, &first.work, first.total, 1, False, scan.request.gradient, 0)
        end_streams()
