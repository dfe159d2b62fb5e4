# Slices whose exponential is a polynomial in a sparse matrix. They act on one panel of columns.

# Loads set the pace, so it pays to leave out those of weights that are all one.
cdef enum Weights:
    UNIT_WEIGHTS
    REAL_WEIGHTS
    COMPLEX_WEIGHTS

cdef enum Factors:
    QUADRATIC
    FIELD_THEN_LINEAR
    LINEAR_THEN_FIELD


cdef inline void add_neighbour(const Weights kind, bint first, const double *weight,
                               const double *row, vec *real, vec *imaginary) noexcept nogil:
    cdef Index j
    cdef vec x, term
    for j in range(PANEL_VECTORS):
        x = load(row + j * LANES)
        term = x if kind == UNIT_WEIGHTS else splat(weight[0]) * x
        real[j] = term if first else real[j] + term
        if kind == COMPLEX_WEIGHTS:
            imaginary[j] = splat(weight[1]) * x if first else imaginary[j] + splat(weight[1]) * x


cdef inline void sparse_row(const int width, const Weights kind, const bint has_extras,
                            const Polynomial *b, Index i, const int *places,
                            const int *extra_places, double imaginary_sign, const double *source,
                            double coefficient, const double *added, double *target) noexcept nogil:
    """target = row i of B source + coefficient * added. An imaginary_sign of -1 transposes B."""
    cdef vec real[PANEL_VECTORS]
    cdef vec imaginary[PANEL_VECTORS]
    cdef Index k, j, at = i * width, parts = 2 if kind == COMPLEX_WEIGHTS else 1
    add_neighbour(kind, True, b.weights + at * parts, panel_row(source, places[at]),
                  real, imaginary)
    for k in range(1, width):
        add_neighbour(kind, False, b.weights + (at + k) * parts,
                      panel_row(source, places[at + k]), real, imaginary)
    if has_extras:
        for k in range(b.extra_starts[i], b.extra_starts[i + 1]):
            add_neighbour(kind, False, b.extra_weights + k * parts,
                          panel_row(source, extra_places[k]), real, imaginary)
    for j in range(PANEL_VECTORS):
        if kind == COMPLEX_WEIGHTS:
            real[j] = real[j] + times_imaginary(imaginary[j], imaginary_sign)
        # The large term comes last, so that the sum rounds once at its size.
        store(target + j * LANES, real[j] + splat(coefficient) * load(added + j * LANES))


cdef inline void scale_site(const Field *field, Index t, Index i, const double *source,
                            double *target) noexcept nogil:
    """Row i of a panel times its field, and times the polynomial's own scale."""
    cdef Index at = t * field.model.nx + field.model.polynomial.sites[i]
    cdef double scale = field.model.polynomial.scale
    if field.imaginary != NULL:
        scale_row(source, PANEL, scale * field.real[at], scale * field.imaginary[at], True, target)
    else:
        scale_row(source, PANEL, scale * field.real[at], 0, False, target)


cdef inline void apply_factor(const Factors pair, const int width, const Weights kind,
                              const bint has_extras, const Field *field, Index t, Index step,
                              Index factor, double *panel) noexcept nogil:
    """y = B x + linear x and then x = B y + constant x, or a linear factor with the field.

    The second step follows the first at the distance of the farthest neighbour, so y needs only a
    short ring of rows, and both run from the first-level cache.
    """
    cdef Polynomial b = field.model.polynomial
    cdef Index i, first, n = field.model.nx, lag = b.bandwidth
    cdef double linear = b.coefficients[2 * factor], constant = b.coefficients[2 * factor + 1]
    cdef double *ring = panel + (n + 1) * PANEL
    cdef double *ring_end = ring + (2 * lag + b.batch) * PANEL
    cdef double *newest = ring
    cdef double *oldest = ring
    cdef double *x
    for first from 0 <= first < n + lag by b.batch:
        for i in range(first, min(first + b.batch, n)):
            if pair == FIELD_THEN_LINEAR:
                scale_site(field, t, i, panel_row(panel, i), newest)
            else:
                sparse_row(width, kind, has_extras, &b, i, b.neighbours, b.extra_neighbours,
                           step, panel, linear, panel_row(panel, i), newest)
            newest = newest + PANEL if newest + PANEL < ring_end else ring
        for i in range(max(first - lag, 0), min(first + b.batch - lag, n)):
            x = <double *>panel_row(panel, i)
            if pair == LINEAR_THEN_FIELD:
                scale_site(field, t, i, oldest, x)
            else:
                sparse_row(width, kind, has_extras, &b, i, b.ring_neighbours,
                           b.extra_ring_neighbours, step, ring,
                           constant if pair == QUADRATIC else linear,
                           x if pair == QUADRATIC else oldest, x)
            oldest = oldest + PANEL if oldest + PANEL < ring_end else ring


cdef inline void apply_factors(const int width, const Weights kind, const bint has_extras,
                               const Field *field, Index t, Index step,
                               double *panel) noexcept nogil:
    cdef Index factor, degree = field.model.polynomial.degree
    if degree % 2 and step > 0:
        apply_factor(FIELD_THEN_LINEAR, width, kind, has_extras, field, t, 1, degree // 2, panel)
    for factor in range(degree // 2):
        apply_factor(QUADRATIC, width, kind, has_extras, field, t, step, factor, panel)
    if degree % 2 and step < 0:
        apply_factor(LINEAR_THEN_FIELD, width, kind, has_extras, field, t, -1, degree // 2, panel)


cdef inline void apply_real_factors(const Weights kind, bint has_extras, const Field *field,
                                    Index t, Index step, double *panel) noexcept nogil:
    """The usual widths are unrolled."""
    cdef int width = field.model.polynomial.width
    if width == 3 and has_extras:
        apply_factors(3, kind, True, field, t, step, panel)
    elif width == 4 and has_extras:
        apply_factors(4, kind, True, field, t, step, panel)
    elif has_extras:
        apply_factors(width, kind, True, field, t, step, panel)
    elif width == 2:
        apply_factors(2, kind, False, field, t, step, panel)
    elif width == 3:
        apply_factors(3, kind, False, field, t, step, panel)
    elif width == 4:
        apply_factors(4, kind, False, field, t, step, panel)
    elif width == 6:
        apply_factors(6, kind, False, field, t, step, panel)
    else:
        apply_factors(width, kind, False, field, t, step, panel)


cdef void scale_panel(const Field *field, Index t, double *panel) noexcept nogil:
    cdef Index i
    for i in range(field.model.nx):
        scale_site(field, t, i, panel + i * PANEL, panel + i * PANEL)


cdef void apply_polynomial(const Field *field, Index t, Index step, double *panel) noexcept nogil:
    cdef const Polynomial *polynomial = &field.model.polynomial
    cdef bint has_extras = polynomial.extra_starts[field.model.nx] > 0
    if step > 0 and polynomial.degree % 2 == 0:
        scale_panel(field, t, panel)
    if field.model.parts == 2:
        apply_factors(polynomial.width, COMPLEX_WEIGHTS, has_extras, field, t, step, panel)
    elif polynomial.unit_weights:
        apply_real_factors(UNIT_WEIGHTS, has_extras, field, t, step, panel)
    else:
        apply_real_factors(REAL_WEIGHTS, has_extras, field, t, step, panel)
    if step < 0 and polynomial.degree % 2 == 0:
        scale_panel(field, t, panel)
