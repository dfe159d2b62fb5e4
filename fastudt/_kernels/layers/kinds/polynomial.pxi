# An exponential as scale * prod_k (B^2 + linear_k B + constant_k), for a sparse Hermitian B, on
# panels. The scratch is a ring of 2 * bandwidth + batch rows.

cdef struct Polynomial:
    Index degree
    const double *coefficients  # pairs of linear and constant; an odd degree ends in B + linear
    double scale
    Index width                 # entries kept in every row
    Index bandwidth
    Index batch                 # rows done at a time
    const int *neighbours       # (nx, width); nx where there is none
    const int *ring_neighbours  # the same modulo the size of the ring; -1 where there is none
    Index unit_weights
    const double *weights
    const int *extra_starts     # (nx + 1,): the rest of longer rows, in compressed row form
    const int *extra_neighbours
    const int *extra_ring_neighbours
    const double *extra_weights

cdef enum Factors:
    QUADRATIC
    SCALES_THEN_LINEAR
    LINEAR_THEN_SCALES

# Loads set the pace, so it pays to leave out those of weights that are all one.
cdef enum Weights:
    UNIT_WEIGHTS
    REAL_WEIGHTS
    COMPLEX_WEIGHTS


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


cdef inline void scale_site(Scales scales, double scale, Index i, const double *source,
                            double *target) noexcept nogil:
    """Row i of a panel times its own scale, and times the polynomial's."""
    if scales.imaginary != NULL:
        scale_row(source, PANEL, scale * scales.real[i], scale * scales.imaginary[i], True, target)
    else:
        scale_row(source, PANEL, scale * (1 if scales.real == NULL else scales.real[i]), 0, False,
                  target)


cdef inline void apply_factor(const Factors pair, const int width, const Weights kind,
                              const bint has_extras, const Action *action, Index step,
                              Index factor) noexcept nogil:
    """y = B x + linear x and then x = B y + constant x, or a linear factor with the scales.

    The second step follows the first at the distance of the farthest neighbour, so y needs only a
    short ring of rows, and both run from the first-level cache.
    """
    cdef Polynomial b = (<Polynomial *>action.form)[0]
    cdef Scales scales = action.scales
    cdef double *panel = action.room.rows
    cdef Index i, first, n = action.work.n, lag = b.bandwidth
    cdef double linear = b.coefficients[2 * factor], constant = b.coefficients[2 * factor + 1]
    cdef double *ring = action.scratch.rows
    cdef double *ring_end = ring + (2 * lag + b.batch) * PANEL
    cdef double *newest = ring
    cdef double *oldest = ring
    cdef double *x
    for first from 0 <= first < n + lag by b.batch:
        for i in range(first, min(first + b.batch, n)):
            if pair == SCALES_THEN_LINEAR:
                scale_site(scales, b.scale, i, panel_row(panel, i), newest)
            else:
                sparse_row(width, kind, has_extras, &b, i, b.neighbours, b.extra_neighbours,
                           step, panel, linear, panel_row(panel, i), newest)
            newest = newest + PANEL if newest + PANEL < ring_end else ring
        for i in range(max(first - lag, 0), min(first + b.batch - lag, n)):
            x = <double *>panel_row(panel, i)
            if pair == LINEAR_THEN_SCALES:
                scale_site(scales, b.scale, i, oldest, x)
            else:
                sparse_row(width, kind, has_extras, &b, i, b.ring_neighbours,
                           b.extra_ring_neighbours, step, ring,
                           constant if pair == QUADRATIC else linear,
                           x if pair == QUADRATIC else oldest, x)
            oldest = oldest + PANEL if oldest + PANEL < ring_end else ring


cdef inline void apply_factors(const int width, const Weights kind, const bint has_extras,
                               const Action *action) noexcept nogil:
    cdef Index factor, degree = (<Polynomial *>action.form).degree
    if degree % 2 and action.step > 0:
        apply_factor(SCALES_THEN_LINEAR, width, kind, has_extras, action, 1, degree // 2)
    for factor in range(degree // 2):
        apply_factor(QUADRATIC, width, kind, has_extras, action, action.step, factor)
    if degree % 2 and action.step < 0:
        apply_factor(LINEAR_THEN_SCALES, width, kind, has_extras, action, -1, degree // 2)


cdef inline void apply_real_factors(const Weights kind, bint has_extras,
                                    const Action *action) noexcept nogil:
    """The usual widths are unrolled."""
    cdef int width = (<Polynomial *>action.form).width
    if width == 3 and has_extras:
        apply_factors(3, kind, True, action)
    elif width == 4 and has_extras:
        apply_factors(4, kind, True, action)
    elif has_extras:
        apply_factors(width, kind, True, action)
    elif width == 2:
        apply_factors(2, kind, False, action)
    elif width == 3:
        apply_factors(3, kind, False, action)
    elif width == 4:
        apply_factors(4, kind, False, action)
    elif width == 6:
        apply_factors(6, kind, False, action)
    else:
        apply_factors(width, kind, False, action)


cdef void scale_room(const Action *action) noexcept nogil:
    cdef double scale = (<Polynomial *>action.form).scale
    cdef double *rows = action.room.rows
    cdef Index i
    for i in range(action.work.n):
        scale_site(action.scales, scale, i, rows + i * PANEL, rows + i * PANEL)


cdef void apply_polynomial(const Action *action, Panel source, Panel target) noexcept nogil:
    cdef const Polynomial *form = <Polynomial *>action.form
    cdef bint has_extras = form.extra_starts[action.work.n] > 0
    copy_rows(action.work.n, action.width, source, action.room)
    if action.step > 0 and form.degree % 2 == 0:
        scale_room(action)
    if action.parts == 2:
        apply_factors(form.width, COMPLEX_WEIGHTS, has_extras, action)
    elif form.unit_weights:
        apply_real_factors(UNIT_WEIGHTS, has_extras, action)
    else:
        apply_real_factors(REAL_WEIGHTS, has_extras, action)
    if action.step < 0 and form.degree % 2 == 0:
        scale_room(action)
    copy_rows(action.work.n, action.width, action.room, target)


register_kind("polynomial", apply_polynomial, sizeof(Polynomial))
