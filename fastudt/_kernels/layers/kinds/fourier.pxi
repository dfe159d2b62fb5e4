# Slices on a lattice with two axes, each folded into its even and its odd half, on one panel.
#
#   Kronecker product:  E = unfold  X Y  fold
#   periodic lattice:   E = unfold  X' Y'  W  Y X  fold
#
# X and Y act along one axis each, with a small dense block for either half. On a periodic lattice
# they lead to standing waves, and W mixes the few waves of one wavelength.

cdef double MILD_SQUARES = 50   # U beta, for a Hubbard field


cdef bint suits_field(const Quarters *quarters, const Field *field) noexcept nogil:
    """Waves spread the rounding of large rows over small ones, which a strong field can revive."""
    cdef Index i, count = <Index>field.model.nt * field.model.nx
    cdef double squares = 0
    for i in range(count if quarters.width > 0 and field.log_moduli.values != NULL else 0):
        squares += value_at(&field.log_moduli, i) * value_at(&field.log_moduli, i)
    return squares < MILD_SQUARES * field.model.nx


cdef inline void fold_corners(const bint unfolds, const bint scales, const bint is_complex,
                              const Field *field, Index t, Index width, const double *source,
                              Index source_ld, double *target, Index target_ld) noexcept nogil:
    """Sums and differences of four rows. The field acts on the side of the sites."""
    cdef const Quarters *quarters = &field.model.quarters
    cdef const double *reals = field.real + t * field.model.nx
    cdef const double *imaginaries = field.imaginary + t * field.model.nx
    cdef const int *sites = quarters.corners
    cdef const double *sources[4]
    cdef double *targets[4]
    cdef double real[4]
    cdef double imaginary[4]
    cdef vec x[4]
    cdef vec y[4]
    cdef Index _, i, j
    for _ in range(quarters.count):
        for i in range(4):
            sources[i] = source + sites[i + 4 * unfolds] * source_ld
            targets[i] = target + sites[i + 4 * (not unfolds)] * target_ld
            real[i] = reals[sites[i]] if scales else 1
            imaginary[i] = imaginaries[sites[i]] if is_complex else 0
        for j from 0 <= j < width by LANES:
            for i in range(4):
                x[i] = load(sources[i] + j)
                if scales and not unfolds:
                    x[i] = times(x[i], real[i], imaginary[i], is_complex)
            y[0], y[1], y[2], y[3] = x[0] + x[1], x[0] - x[1], x[2] + x[3], x[2] - x[3]
            x[0], x[1], x[2], x[3] = y[0] + y[2], y[1] + y[3], y[0] - y[2], y[1] - y[3]
            for i in range(4):
                if scales and unfolds:
                    x[i] = times(x[i], real[i], imaginary[i], is_complex)
                store(targets[i] + j, x[i])
        sites += 8


cdef inline void fold_quarters(const bint unfolds, bint scales, const Field *field, Index t,
                               Index width, const double *source, Index source_ld, double *target,
                               Index target_ld) noexcept nogil:
    if not scales:
        fold_corners(unfolds, False, False, field, t, width, source, source_ld, target, target_ld)
    elif field.imaginary != NULL:
        fold_corners(unfolds, True, True, field, t, width, source, source_ld, target, target_ld)
    else:
        fold_corners(unfolds, True, False, field, t, width, source, source_ld, target, target_ld)


cdef inline void mix_waves(const Weights kind, const Model *model, Index step,
                           const double *source, double *target) noexcept nogil:
    """W is Hermitian, so its transpose is its conjugate."""
    cdef const double *weight = model.quarters.weights
    cdef const int *partners = model.quarters.partners
    cdef Index i, j, k, width = model.quarters.width, parts = 2 if kind == COMPLEX_WEIGHTS else 1
    cdef vec real[PANEL_VECTORS]
    cdef vec imaginary[PANEL_VECTORS]
    for i in range(model.nx):
        add_neighbour(kind, True, weight, panel_row(source, partners[0]), real, imaginary)
        for k in range(1, width):
            add_neighbour(kind, False, weight + k * parts, panel_row(source, partners[k]), real,
                          imaginary)
        for j in range(PANEL_VECTORS):
            if kind == COMPLEX_WEIGHTS:
                real[j] = real[j] + times_imaginary(imaginary[j], step)
            store(target + i * PANEL + j * LANES, real[j])
        weight, partners = weight + width * parts, partners + width


cdef const double *apply_halves(const Model *model, Index axis, Index vectors, const double *factor,
                                const double *source, double *target) noexcept nogil:
    """Return the factor after those of this axis."""
    cdef Index period = model.quarters.sizes[axis], stride = model.quarters.strides[axis]
    cdef Index odd = period // 2, even = period - odd, at = even * stride * PANEL
    apply_axis(Axis(model.nx, even, period, stride), False, 1, vectors, factor, source, PANEL,
               target, PANEL)
    apply_axis(Axis(model.nx, odd, period, stride), False, 1, vectors, factor + even * even,
               source + at, PANEL, target + at, PANEL)
    return factor + even * even + odd * odd


cdef void apply_quarters(const Field *field, Index t, Index step, Index width,
                         const double *source, Index source_ld, double *target, Index target_ld,
                         double *scratch) noexcept nogil:
    """One slice; source may be target. The scratch is two panels, each with one more row."""
    cdef const Model *model = field.model
    cdef const double *factor = model.quarters.factors
    cdef Index n = model.nx, vectors = width // LANES
    cdef double *folded = scratch
    cdef double *other = scratch + (n + 1) * PANEL
    fold_quarters(False, step > 0, field, t, width, source, source_ld, folded, PANEL)
    factor = apply_halves(model, 0, vectors, factor, folded, other)
    factor = apply_halves(model, 1, vectors, factor, other, folded)
    if model.quarters.width > 0:
        if model.parts == 2:
            mix_waves(COMPLEX_WEIGHTS, model, step, folded, other)
        else:
            mix_waves(REAL_WEIGHTS, model, step, folded, other)
        factor = apply_halves(model, 0, vectors, factor, other, folded)
        apply_halves(model, 1, vectors, factor, folded, other)
        folded = other
    memset(folded + n * PANEL, 0, PANEL * sizeof(double))
    fold_quarters(True, step < 0, field, t, width, folded, PANEL, target, target_ld)
