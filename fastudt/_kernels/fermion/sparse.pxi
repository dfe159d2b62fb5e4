# Slices whose exponential is a polynomial in a sparse matrix. Columns do not mix, so a narrow
# panel of them goes through a whole run of slices while it stays in cache.

# Loads set the pace, so it pays to leave out those of weights that are all one.
cdef enum Weights:
    UNIT_WEIGHTS
    REAL_WEIGHTS
    COMPLEX_WEIGHTS

cdef enum Factors:
    QUADRATIC
    FIELD_THEN_LINEAR
    LINEAR_THEN_FIELD

cdef struct PanelJob:
    Propagator *propagator
    Run run
    const double *source
    double *target
    TrailUse trail_use
    int workers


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


cdef void apply_to_panel(const Field *field, Index t, Index step, double *panel) noexcept nogil:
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


cdef void add_panel_diagonal(const Field *field, const double *a, const double *b,
                             double *diagonal) noexcept nogil:
    cdef const int *sites = field.model.polynomial.sites
    cdef Index i
    for i in range(field.model.nx):
        if field.parts == 2:
            add_row_product(a + i * PANEL, b + i * PANEL, PANEL, 2, diagonal + 2 * sites[i])
        else:
            add_row_product(a + i * PANEL, b + i * PANEL, PANEL, 1, diagonal + sites[i])


cdef void carry_panels(void *context, int worker) noexcept nogil:
    cdef const PanelJob *job = <PanelJob *>context
    cdef const Propagator *propagator = job.propagator
    cdef const Work *work = propagator.work
    cdef const Field *field = propagator.field
    cdef const int *sites = field.model.polynomial.sites
    cdef Index n = work.n, count = job.run.count, size = n * PANEL, first = worker * PANEL
    cdef double *panel = propagator.scratch + worker * panel_scratch(field.model)
    cdef double *trail
    cdef Index i, j, k, width
    memset(panel + size, 0, PANEL * sizeof(double))
    while first < work.width and not interrupted(work.watch):
        width = min(<Index>PANEL, work.width - first)
        for i in range(n):
            # No processor foresees these strides.
            prefetch_panel_row(job.source + sites[min(i + 12, n - 1)] * work.ld + first)
            for j from 0 <= j < PANEL by LANES:
                store(panel + i * PANEL + j,
                      load(job.source + sites[i] * work.ld + first + j) if j < width else splat(0))
        trail = propagator.trail + first * n * (count + 1)
        for k in range(count + 1):
            if job.trail_use == WRITE_TRAIL:
                memcpy(trail + k * size, panel, size * sizeof(double))
            elif job.trail_use == MEET_TRAIL:
                add_panel_diagonal(field, trail + (count - k) * size, panel,
                                   densities_at(propagator, worker, count - k))
            if k < count:
                apply_to_panel(field, time_in_run(field, job.run, k), job.run.step, panel)
        for i in range(n if job.trail_use != MEET_TRAIL else 0):
            prefetch_panel_row(job.target + sites[min(i + 12, n - 1)] * work.ld + first)
            for j from 0 <= j < PANEL by LANES:
                if j < width:
                    store(job.target + sites[i] * work.ld + first + j, load(panel + i * PANEL + j))
        first += job.workers * PANEL


cdef void carry_sparse(Propagator *propagator, Run run, const double *source, TrailUse trail_use,
                       double *target) noexcept nogil:
    cdef const Work *work = propagator.work
    cdef Index worker, i, length = (run.count + 1) * work.n * work.parts
    cdef double *totals = propagator.densities
    cdef PanelJob job = PanelJob(propagator, run, source, target, trail_use, 1)
    job.workers = min(workers_for(work, run.count * work.size * slice_cost(propagator.field.model)),
                      propagator.workers)
    if trail_use == MEET_TRAIL:
        for worker in range(job.workers):
            memset(densities_at(propagator, worker, 0), 0, length * sizeof(double))
    run_tasks(carry_panels, &job, job.workers, True, work.watch)
    for worker in range(1, job.workers if trail_use == MEET_TRAIL else 0):
        for i in range(length):
            totals[i] += densities_at(propagator, worker, 0)[i]
