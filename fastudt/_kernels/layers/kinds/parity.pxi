# Dense slices that a swap of sites leaves alone. With S the sums and differences of swapped rows,
#
#   E = S^T diag(even, odd) S
#
# which takes half the multiplications. The field is applied in passing.

cdef inline void fold_rows(const bint unfolds, const bint scales, const bint is_complex,
                           const Work *work, const Field *field, Index t, const double *source,
                           double *target) noexcept nogil:
    """target = S F source, or F S^T source. F is the field if it scales, and otherwise one."""
    cdef const Mirror *mirror = &field.model.mirror
    cdef Index i, j, n = work.n, ld = work.ld, width = work.width, even = n - mirror.pairs
    cdef Index a, b, a_from, b_from, a_to, b_to
    cdef const double *real = field.real + t * n
    cdef const double *imaginary = field.imaginary + t * n
    cdef double a_real, b_real, a_imaginary, b_imaginary
    cdef vec x, y
    for i in range(even):
        a = mirror.sites[i]
        a_from, a_to = (i if unfolds else a) * ld, (a if unfolds else i) * ld
        a_real, a_imaginary = real[a] if scales else 1, imaginary[a] if is_complex else 0
        if i >= mirror.pairs:
            scale_row(source + a_from, width, a_real, a_imaginary, is_complex, target + a_to)
            continue
        b = mirror.sites[even + i]
        b_from, b_to = (even + i if unfolds else b) * ld, (b if unfolds else even + i) * ld
        b_real, b_imaginary = real[b] if scales else 1, imaginary[b] if is_complex else 0
        for j from 0 <= j < width by LANES:
            x, y = load(source + a_from + j), load(source + b_from + j)
            if unfolds:
                x, y = x + y, x - y
            if scales:
                x = times(x, a_real, a_imaginary, is_complex)
                y = times(y, b_real, b_imaginary, is_complex)
            store(target + a_to + j, x if unfolds else x + y)
            store(target + b_to + j, y if unfolds else x - y)


cdef inline void fold_sites(const bint unfolds, bint scales, const Work *work, const Field *field,
                            Index t, const double *source, double *target) noexcept nogil:
    if not scales:
        fold_rows(unfolds, False, False, work, field, t, source, target)
    elif field.imaginary != NULL:
        fold_rows(unfolds, True, True, work, field, t, source, target)
    else:
        fold_rows(unfolds, True, False, work, field, t, source, target)


cdef void apply_mirrored(Propagator *propagator, Index t, Index step, const double *source,
                         double *target) noexcept nogil:
    cdef const Work *work = propagator.work
    cdef const Model *model = propagator.field.model
    cdef Index odd = model.mirror.pairs, even = work.n - odd, parts = model.parts
    cdef double *folded = propagator.scratch
    cdef double *product = folded + work.size
    cdef int options = PLAIN if step > 0 else TRANSPOSE
    fold_sites(False, step > 0, work, propagator.field, t, source, folded)
    multiply_part(work, even, work.columns, even, model.mirror.blocks, even * parts, parts, options,
                  folded, product)
    multiply_part(work, odd, work.columns, odd, model.mirror.blocks + even * even * parts,
                  odd * parts, parts, options, folded + even * work.ld, product + even * work.ld)
    fold_sites(True, step < 0, work, propagator.field, t, product, target)
