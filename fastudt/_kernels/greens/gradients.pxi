# Derivatives of logdet by the last layer E_t of M_t = E_t F_t. In the terms of blocks.pxi,
#
#   d logdet / d E_t = Z_{t+1} (F_t X_t)^T = (E_t^-1 (1 - G(t + 1, t + 1)))^T
#
# A request asks for the first form at each time, for its sum, or for the sum of (1 - G)^T, which is
# cheaper and leaves E^-1 to the caller.

cdef inline bint sums_gradient(const Scan *scan) noexcept nogil:
    return scan.request.gradient != NULL and scan.request.gradient_form != EACH_BY_LAST_LAYER


cdef inline bint is_by_last_layer(const Request *request) noexcept nogil:
    return request.gradient != NULL and request.gradient_form != SUM_OF_DENSITIES


cdef bint hides_regrowth(const Model *model, const Request *request) noexcept nogil:
    """A nearly singular slice can keep a column negligible that its own derivative needs."""
    cdef Index t
    for t in range(model.nt if is_by_last_layer(request) else 0):
        if levels_at(model, t).bottom < policy.singular_slice:
            return True
    return False


cdef void add_to_total(const Side *side, const double *density, bint transposed) noexcept nogil:
    cdef const Work *work = &side.work
    if not transposed:
        transpose(work, density, work.spare)
    add_matrix(work, density if transposed else work.spare, 1, side.total)


cdef void write_gradient(const Scan *scan, Index t, const double *x, const double *z,
                         Side *side) noexcept nogil:
    """With the tape's matrix on one side of slice t, and Z on the other."""
    cdef Work *work = &side.work
    set_columns(work, side.current.columns)
    propagate_layers(&side.propagator, t, 0, scan.field.slice.count - 1, x if side.step > 0 else z,
                     side.solved)
    set_columns(work, work.n)
    multiply_transposed(work, side.current.columns, z if side.step > 0 else x, PLAIN, side.solved,
                        side.block)
    if side.total != NULL:
        add_to_total(side, side.block, True)
    else:
        write_result(scan, side, side.block, 1, False, False, scan.request.gradient, t)


cdef void write_total(Scan *scan) noexcept nogil:
    cdef Side *first = &scan.sides[0]
    if first.total != NULL:
        add_matrix(&first.work, scan.sides[1].total, 1, first.total)
        write_result(scan, first, first.total, 1, False, False, scan.request.gradient, 0)
        end_streams()
