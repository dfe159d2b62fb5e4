# A small matrix that acts along one axis of the sites, as many small dense products on a panel.

# The first `size` of every `period` rows that lie `stride` apart, among n.
cdef struct Axis:
    Index n
    Index size
    Index period
    Index stride


cdef inline void small_product(const int vectors, const bint is_complex, Index size,
                               const double *a, Index a_row, Index a_column, const double *source,
                               Index source_ld, double *target, Index target_ld) noexcept nogil:
    if size == 5 and not is_complex:
        tile(5, vectors, False, 5, a, a_row, a_column, source, source_ld, target, target_ld, 1, 1,
             False)
    else:
        tile_column(vectors, is_complex, size, size, a, a_row, a_column, source, source_ld, target,
                    target_ld, PLAIN, False)


cdef inline void along_axis(const bint is_complex, Index size, Axis axis, Index step,
                            Index vectors, const double *factor, const double *source,
                            Index source_ld, double *target, Index target_ld) noexcept nogil:
    cdef Index parts = 2 if is_complex else 1, stride = axis.stride, outer, row, lane
    cdef Index a_row = size * parts if step > 0 else parts
    cdef Index a_column = parts if step > 0 else size * parts
    for outer from 0 <= outer < axis.n by axis.period * stride:
        for row in range(outer, outer + stride):
            lane = 0
            if PANEL_VECTORS == 3 and vectors == 3:
                small_product(3, is_complex, size, factor, a_row, a_column,
                              source + row * source_ld, stride * source_ld,
                              target + row * target_ld, stride * target_ld)
                continue
            while lane + 2 <= vectors:
                small_product(2, is_complex, size, factor, a_row, a_column,
                              source + row * source_ld + lane * LANES, stride * source_ld,
                              target + row * target_ld + lane * LANES, stride * target_ld)
                lane += 2
            if lane < vectors:
                small_product(1, is_complex, size, factor, a_row, a_column,
                              source + row * source_ld + lane * LANES, stride * source_ld,
                              target + row * target_ld + lane * LANES, stride * target_ld)


cdef void apply_axis(Axis axis, bint is_complex, Index step, Index vectors, const double *factor,
                     const double *source, Index source_ld, double *target,
                     Index target_ld) noexcept nogil:
    """The usual sizes are unrolled."""
    if is_complex:
        along_axis(True, axis.size, axis, step, vectors, factor, source, source_ld, target,
                   target_ld)
    elif axis.size == 4:
        along_axis(False, 4, axis, step, vectors, factor, source, source_ld, target, target_ld)
    elif axis.size == 5:
        along_axis(False, 5, axis, step, vectors, factor, source, source_ld, target, target_ld)
    elif axis.size == 6:
        along_axis(False, 6, axis, step, vectors, factor, source, source_ld, target, target_ld)
    elif axis.size == 8:
        along_axis(False, 8, axis, step, vectors, factor, source, source_ld, target, target_ld)
    else:
        along_axis(False, axis.size, axis, step, vectors, factor, source, source_ld, target,
                   target_ld)
