# Slices whose exponential is a polynomial in a sparse matrix. Columns do not mix, so a narrow
# panel of them goes through a whole run of slices while it stays in cache.

cdef struct PanelJob:
    Propagator *propagator
    Run run
    const double *source
    double *target
    TrailUse trail_use
    int workers


cdef inline void sparse_rows(const int width, const bint is_complex, const Polynomial *polynomial,
                             Index n, Index step, double imaginary_sign, const double *source,
                             double coefficient, const double *added,
                             double *target) noexcept nogil:
    cdef const int *neighbours = polynomial.neighbours
    cdef const double *weights = polynomial.weights
    cdef const double *other
    cdef vec real[PANEL_VECTORS]
    cdef vec imaginary[PANEL_VECTORS]
    cdef Index _, k, j, at, i = 0 if step > 0 else n - 1
    for _ in range(n):
        for j in range(PANEL_VECTORS):
            real[j], imaginary[j] = splat(0), splat(0)
        for k in range(width):
            at = i * width + k
            other = source + <Index>neighbours[at] * PANEL
            for j in range(PANEL_VECTORS):
                if is_complex:
                    real[j] = real[j] + splat(weights[2 * at]) * load(other + j * LANES)
                    imaginary[j] = (imaginary[j]
                                    + splat(weights[2 * at + 1]) * load(other + j * LANES))
                elif k == 0:
                    real[j] = splat(weights[at]) * load(other + j * LANES)
                else:
                    real[j] = real[j] + splat(weights[at]) * load(other + j * LANES)
        for j in range(PANEL_VECTORS):
            if is_complex:
                real[j] = real[j] + splat(imaginary_sign) * times_i(imaginary[j])
            at = i * PANEL + j * LANES
            # The large term comes last, so that the sum rounds once at its size.
            store(target + at, real[j] + splat(coefficient) * load(added + at))
        i += step


cdef void sparse_pass(const Model *model, Index step, double imaginary_sign, const double *source,
                      double coefficient, const double *added, double *target) noexcept nogil:
    """target = B source + coefficient * added, with B^T for an imaginary_sign of -1."""
    cdef const Polynomial *p = &model.polynomial
    cdef Index k, n = model.nx, parts = model.parts
    if parts == 2:
        sparse_rows(p.width, True, p, n, step, imaginary_sign, source, coefficient, added, target)
    elif p.width == 2:
        sparse_rows(2, False, p, n, step, 1, source, coefficient, added, target)
    elif p.width == 3:
        sparse_rows(3, False, p, n, step, 1, source, coefficient, added, target)
    elif p.width == 4:
        sparse_rows(4, False, p, n, step, 1, source, coefficient, added, target)
    elif p.width == 5:
        sparse_rows(5, False, p, n, step, 1, source, coefficient, added, target)
    elif p.width == 6:
        sparse_rows(6, False, p, n, step, 1, source, coefficient, added, target)
    else:
        sparse_rows(p.width, False, p, n, step, 1, source, coefficient, added, target)
    for k in range(p.extras):
        add_row(source + <Index>p.extra_positions[2 * k + 1] * PANEL, PANEL,
                p.extra_weights[k * parts], imaginary_sign * p.extra_weights[(k + 1) * parts - 1],
                parts == 2, target + <Index>p.extra_positions[2 * k] * PANEL)


cdef void scale_panel(const Field *field, Index t, double *panel) noexcept nogil:
    cdef const Polynomial *polynomial = &field.model.polynomial
    cdef Index i, at, n = field.model.nx
    cdef double scale = polynomial.scale
    for i in range(n):
        at = t * n + polynomial.sites[i]
        if field.imaginary != NULL:
            scale_row(panel + i * PANEL, PANEL, scale * field.real[at], scale * field.imaginary[at],
                      True, panel + i * PANEL)
        else:
            scale_row(panel + i * PANEL, PANEL, scale * field.real[at], 0, False, panel + i * PANEL)


cdef void apply_to_panel(const Field *field, Index t, Index step, double *panel,
                         double *between) noexcept nogil:
    """Passes alternate in direction, so each starts on the rows the last one left in cache."""
    cdef const double *coefficients = field.model.polynomial.coefficients
    cdef Index k
    if step > 0:
        scale_panel(field, t, panel)
    for k in range(field.model.polynomial.factors):
        sparse_pass(field.model, -step, step, panel, coefficients[2 * k], panel, between)
        sparse_pass(field.model, step, step, between, coefficients[2 * k + 1], panel, panel)
    if step < 0:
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
    cdef double *panel = propagator.scratch + 2 * worker * size
    cdef double *trail
    cdef Index i, j, k, width
    while first < work.width and not interrupted(work.watch):
        width = min(<Index>PANEL, work.width - first)
        for i in range(n):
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
                apply_to_panel(field, time_in_run(field, job.run, k), job.run.step, panel,
                               panel + size)
        for i in range(n if job.trail_use != MEET_TRAIL else 0):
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
