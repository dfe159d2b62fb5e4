# Real Kronecker slices on the smallest square lattices. Panels would cost more than they save, so
# two vectors of columns go through both axes, and the field is applied in registers.

cdef enum:
    LARGEST_TINY_SIDE = 6


cdef inline bint is_tiny_product(const Field *field) noexcept nogil:
    cdef const int *sizes = &field.model.kronecker.sizes[0]
    return (field.model.kronecker.count == 2 and field.model.parts == 1 and field.imaginary == NULL
            and sizes[0] == sizes[1] and (sizes[0] == 4 or sizes[0] == LARGEST_TINY_SIDE))


cdef inline void tiny_axis(const Index side, const Index step, const Index vectors,
                           const bint is_first, const double *factor, const double *scales,
                           const double *source, Index source_ld, double *target,
                           Index target_ld) noexcept nogil:
    cdef vec x[LARGEST_TINY_SIDE][2]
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


cdef inline void tiny_columns(const Index side, const Index step, const Index vectors,
                              const Propagator *propagator, Index t, const double *source,
                              double *target) noexcept nogil:
    cdef const double *factors = propagator.field.model.kronecker.factors
    cdef const double *scales = propagator.field.real + t * side * side
    cdef vec between[2 * LARGEST_TINY_SIDE * LARGEST_TINY_SIDE]
    tiny_axis(side, step, vectors, True, factors, scales, source, propagator.work.ld,
              <double *>between, vectors * LANES)
    tiny_axis(side, step, vectors, False, factors + side * side, scales, <double *>between,
              vectors * LANES, target, propagator.work.ld)


cdef inline void tiny_run(const Index side, const Index step, const Propagator *propagator, Run run,
                          const double *source, double *target) noexcept nogil:
    cdef Index k, t, lane, width = propagator.work.width, paired = width - width % (2 * LANES)
    for k in range(run.count):
        t = time_in_run(propagator.field, run, k)
        for lane from 0 <= lane < paired by 2 * LANES:
            tiny_columns(side, step, 2, propagator, t, source + lane, target + lane)
        if paired < width:
            tiny_columns(side, step, 1, propagator, t, source + paired, target + paired)
        source = target


cdef void carry_tiny(const Propagator *propagator, Run run, const double *source,
                     double *target) noexcept nogil:
    """Through at least one slice; source may be target."""
    cdef bint is_smallest = propagator.field.model.kronecker.sizes[0] == 4
    if is_smallest and run.step > 0:
        tiny_run(4, 1, propagator, run, source, target)
    elif is_smallest:
        tiny_run(4, -1, propagator, run, source, target)
    elif run.step > 0:
        tiny_run(LARGEST_TINY_SIDE, 1, propagator, run, source, target)
    else:
        tiny_run(LARGEST_TINY_SIDE, -1, propagator, run, source, target)
