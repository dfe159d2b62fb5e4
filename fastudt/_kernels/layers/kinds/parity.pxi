# A dense matrix that a swap of sites leaves alone. With S the sums and differences of swapped rows,
#
#   L = S^T diag(even, odd) S
#
# which takes half the multiplications. The numbers are the two parity blocks. It works on whole
# matrices, and the scratch is two of them.

cdef struct Parity:
    Index pairs
    const int *sites   # (nx,): one of each pair, those that stay, the other of each pair


cdef inline void combine_pairs(const bint undoes, const bint scales, const bint is_complex,
                               const Action *action, const double *source,
                               double *target) noexcept nogil:
    """target = S D source, or D S^T source. D is one unless it scales."""
    cdef const Parity *form = <Parity *>action.form
    cdef Index i, j, ld = action.work.ld, width = action.width, even = action.work.n - form.pairs
    cdef Index a, b, a_from, b_from, a_to, b_to
    cdef const double *real = action.scales.real
    cdef const double *imaginary = action.scales.imaginary
    cdef double a_real, b_real, a_imaginary, b_imaginary
    cdef vec x, y
    for i in range(even):
        a = form.sites[i]
        a_from, a_to = (i if undoes else a) * ld, (a if undoes else i) * ld
        a_real, a_imaginary = real[a] if scales else 1, imaginary[a] if is_complex else 0
        if i >= form.pairs:
            scale_row(source + a_from, width, a_real, a_imaginary, is_complex, target + a_to)
            continue
        b = form.sites[even + i]
        b_from, b_to = (even + i if undoes else b) * ld, (b if undoes else even + i) * ld
        b_real, b_imaginary = real[b] if scales else 1, imaginary[b] if is_complex else 0
        for j from 0 <= j < width by LANES:
            x, y = load(source + a_from + j), load(source + b_from + j)
            if undoes:
                x, y = x + y, x - y
            if scales:
                x = times(x, a_real, a_imaginary, is_complex)
                y = times(y, b_real, b_imaginary, is_complex)
            store(target + a_to + j, x if undoes else x + y)
            store(target + b_to + j, y if undoes else x - y)


cdef inline void change_to_parity(const bint undoes, const Action *action, const double *source,
                                  double *target) noexcept nogil:
    if action.scales.real == NULL or undoes == (action.step > 0):
        combine_pairs(undoes, False, False, action, source, target)
    elif action.scales.imaginary != NULL:
        combine_pairs(undoes, True, True, action, source, target)
    else:
        combine_pairs(undoes, True, False, action, source, target)


cdef void apply_parity(const Action *action, Panel source, Panel target) noexcept nogil:
    cdef const Work *work = action.work
    cdef Index odd = (<Parity *>action.form).pairs, even = work.n - odd, parts = action.parts
    cdef double *sums = action.scratch.rows
    cdef double *product = sums + work.size
    cdef int options = PLAIN if action.step > 0 else TRANSPOSE
    change_to_parity(False, action, source.rows, sums)
    multiply_part(work, even, work.columns, even, action.numbers, even * parts, parts, options,
                  sums, product)
    multiply_part(work, odd, work.columns, odd, action.numbers + even * even * parts, odd * parts,
                  parts, options, sums + even * work.ld, product + even * work.ld)
    change_to_parity(True, action, product, target.rows)


register_kind("parity", apply_parity, sizeof(Parity))
