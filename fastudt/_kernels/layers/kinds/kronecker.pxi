# A Kronecker product, on panels. The numbers are its factors, of which the last has the fastest
# index. The scratch is two panels.

cdef struct Kronecker:
    Index count
    const int *sizes

cdef enum:
    LARGEST_UNROLLED_SIDE = 6


cdef inline void unrolled_axis(const Index side, const Index step, const Index vectors,
                               const bint is_first, const double *factor, const double *scales,
                               const double *source, Index source_ld, double *target,
                               Index target_ld) noexcept nogil:
    cdef vec x[LARGEST_UNROLLED_SIDE][2]
    cdef vec total[2]
    cdef vec weight
    cdef Index line, i, j, k, row, along = side if is_first else 1, across = side // along
    for line in range(side):
        for k in range(side):
            row = line * across + k * along
            for j in range(vectors):
                x[k][j] = load(source + row * source_ld + j * LANES)
                if is_first and step > 0:
                    x[k][j] = x[k][j] * splat(scales[row])
        for i in range(side):
            row = line * across + i * along
            for k in range(side):
                weight = splat(factor[i * side + k if step > 0 else k * side + i])
                for j in range(vectors):
                    total[j] = total[j] + weight * x[k][j] if k > 0 else weight * x[k][j]
            for j in range(vectors):
                if not is_first and step < 0:
                    total[j] = total[j] * splat(scales[row])
                store(target + row * target_ld + j * LANES, total[j])


cdef inline void unrolled_columns(const Index side, const Index step, const Index vectors,
                                  const Action *action, Index lane, Panel source,
                                  Panel target) noexcept nogil:
    cdef vec between[2 * LARGEST_UNROLLED_SIDE * LARGEST_UNROLLED_SIDE]
    unrolled_axis(side, step, vectors, True, action.numbers, action.scales.real, source.rows + lane,
                  source.ld, <double *>between, vectors * LANES)
    unrolled_axis(side, step, vectors, False, action.numbers + side * side, action.scales.real,
                  <double *>between, vectors * LANES, target.rows + lane, target.ld)


cdef inline void unrolled_square(const Index side, const Action *action, Panel source,
                                 Panel target) noexcept nogil:
    """On the smallest square lattices, two vectors of columns go through both axes at once."""
    cdef Index lane, paired = action.width - action.width % (2 * LANES)
    for lane from 0 <= lane < paired by 2 * LANES:
        if action.step > 0:
            unrolled_columns(side, 1, 2, action, lane, source, target)
        else:
            unrolled_columns(side, -1, 2, action, lane, source, target)
    if paired < action.width and action.step > 0:
        unrolled_columns(side, 1, 1, action, paired, source, target)
    elif paired < action.width:
        unrolled_columns(side, -1, 1, action, paired, source, target)


cdef void apply_factors_by_axis(const Action *action, Panel source, Panel target) noexcept nogil:
    cdef const Kronecker *form = <Kronecker *>action.form
    cdef const double *factor = action.numbers
    cdef Index axis, size, n = action.work.n, stride = n
    cdef bint scales = action.scales.real != NULL
    cdef Panel result, free = action.scratch, other = panel_after(action.scratch, n)
    if scales and action.step > 0:
        scale_rows(n, action.scales, action.width, source, other)
        source = other
    for axis in range(form.count):
        size = form.sizes[axis]
        stride //= size
        result = free if axis + 1 < form.count or (scales and action.step < 0) else target
        apply_axis(Axis(n, size, size, stride), action.parts == 2, action.step,
                   action.width // LANES, factor, source.rows, source.ld, result.rows, result.ld)
        source, factor, free, other = result, factor + size * size * action.parts, other, free
    if scales and action.step < 0:
        scale_rows(n, action.scales, action.width, source, target)


cdef void apply_kronecker(const Action *action, Panel source, Panel target) noexcept nogil:
    cdef const Kronecker *form = <Kronecker *>action.form
    cdef Index side = form.sizes[0] if form.count == 2 and form.sizes[0] == form.sizes[1] else 0
    if action.parts == 2 or action.scales.real == NULL or action.scales.imaginary != NULL:
        side = 0
    if side == 4:
        unrolled_square(4, action, source, target)
    elif side == LARGEST_UNROLLED_SIDE:
        unrolled_square(LARGEST_UNROLLED_SIDE, action, source, target)
    else:
        apply_factors_by_axis(action, source, target)


register_kind("kronecker", apply_kronecker, sizeof(Kronecker))
