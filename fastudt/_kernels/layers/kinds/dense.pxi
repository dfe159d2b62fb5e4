# Any matrix, on whole matrices. The scratch is one matrix.

cdef void apply_dense(const Action *action, Panel source, Panel target) noexcept nogil:
    cdef const Work *work = action.work
    cdef Index n = work.n
    cdef bint is_plain = action.scales.real == NULL and source.rows != target.rows
    cdef Panel product = target if action.step > 0 or is_plain else action.scratch
    if action.step > 0 and not is_plain:
        scale_rows(n, action.scales, action.width, source, action.scratch)
        source = action.scratch
    multiply_part(work, n, work.columns, n, action.numbers, n * action.parts, action.parts,
                  PLAIN if action.step > 0 else TRANSPOSE, source.rows, product.rows)
    if product.rows != target.rows:
        scale_rows(n, action.scales, action.width, product, target)


register_kind("dense", apply_dense, 0)
