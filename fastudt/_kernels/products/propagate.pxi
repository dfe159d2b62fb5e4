# Columns do not mix, so a narrow panel of them goes through a whole run of cheap slices while it
# stays in cache.

cdef struct PanelJob:
    Propagator *propagator
    Run run
    const double *source
    double *target
    TrailUse trail_use
    int workers


cdef void add_panel_diagonal(const Field *field, const double *a, const double *b,
                             double *diagonal) noexcept nogil:
    cdef const int *sites = field.model.polynomial.sites
    cdef Index i
    for i in range(field.model.nx):
        if field.parts == 2:
            add_row_product(a + i * PANEL, b + i * PANEL, PANEL, 2, diagonal + 2 * sites[i])
        else:
            add_row_product(a + i * PANEL, b + i * PANEL, PANEL, 1, diagonal + sites[i])


cdef void apply_axes(const Field *field, Index t, Index step, Index width, const double *source,
                     Index source_ld, double *target, Index target_ld,
                     double *scratch) noexcept nogil:
    if field.model.quarters.count > 0:
        apply_quarters(field, t, step, width, source, source_ld, target, target_ld, scratch)
    else:
        apply_kronecker(field, t, step, width, source, source_ld, target, target_ld, scratch)


cdef void carry_panel(const PanelJob *job, int worker, Index first, double *panel) noexcept nogil:
    cdef const Propagator *propagator = job.propagator
    cdef const Work *work = propagator.work
    cdef const Field *field = propagator.field
    cdef const int *sites = field.model.polynomial.sites
    cdef Index n = work.n, count = job.run.count, size = n * PANEL
    cdef Index i, j, k, t, width = min(<Index>PANEL, work.width - first)
    cdef double *trail = propagator.trail + first * n * (count + 1)
    for i in range(n):
        # No processor foresees these strides.
        prefetch_panel_row(job.source + sites[min(i + 12, n - 1)] * work.ld + first)
        for j from 0 <= j < PANEL by LANES:
            store(panel + i * PANEL + j,
                  load(job.source + sites[i] * work.ld + first + j) if j < width else splat(0))
    for k in range(count + 1):
        if job.trail_use == WRITE_TRAIL:
            memcpy(trail + k * size, panel, size * sizeof(double))
        elif job.trail_use == MEET_TRAIL:
            add_panel_diagonal(field, trail + (count - k) * size, panel,
                               densities_at(propagator, worker, count - k))
        t = time_in_run(field, job.run, k)
        if k < count and has_axes(field.model):
            apply_axes(field, t, job.run.step, width, panel, PANEL, panel, PANEL, panel + size)
        elif k < count:
            apply_polynomial(field, t, job.run.step, panel)
    for i in range(n if job.trail_use != MEET_TRAIL else 0):
        prefetch_panel_row(job.target + sites[min(i + 12, n - 1)] * work.ld + first)
        for j from 0 <= j < PANEL by LANES:
            if j < width:
                store(job.target + sites[i] * work.ld + first + j, load(panel + i * PANEL + j))


cdef void carry_directly(const PanelJob *job, Index first, double *panel) noexcept nogil:
    """Products along axes read and write the matrices themselves at the ends of a run."""
    cdef const Work *work = job.propagator.work
    cdef const Field *field = job.propagator.field
    cdef Index k, last = job.run.count - 1
    for k in range(last + 1):
        apply_axes(field, time_in_run(field, job.run, k), job.run.step,
                   min(<Index>PANEL, work.width - first),
                   job.source + first if k == 0 else panel, work.ld if k == 0 else PANEL,
                   job.target + first if k == last else panel, work.ld if k == last else PANEL,
                   panel + work.n * PANEL)


cdef void carry_panels(void *context, int worker) noexcept nogil:
    cdef const PanelJob *job = <PanelJob *>context
    cdef const Work *work = job.propagator.work
    cdef const Model *model = job.propagator.field.model
    cdef double *panel = job.propagator.scratch + worker * panel_scratch(model)
    cdef Index first = worker * PANEL
    memset(panel + work.n * PANEL, 0, PANEL * sizeof(double))
    while first < work.width and not interrupted(work.watch):
        if has_axes(model) and job.trail_use == NO_TRAIL and job.run.count > 0:
            carry_directly(job, first, panel)
        else:
            carry_panel(job, worker, first, panel)
        first += job.workers * PANEL


cdef void carry_in_panels(Propagator *propagator, Run run, const double *source,
                          TrailUse trail_use, double *target) noexcept nogil:
    cdef const Work *work = propagator.work
    cdef Index worker, i, length = (run.count + 1) * work.n * work.parts
    cdef double *totals = propagator.densities
    cdef PanelJob job = PanelJob(propagator, run, source, target, trail_use, 1)
    job.workers = min(workers_for(work, run.count * work.size * slice_cost(propagator.field.model)),
                      propagator.workers)
    if trail_use == MEET_TRAIL:
        for worker in range(job.workers):
            memset(densities_at(propagator, worker, 0), 0, length * sizeof(double))
    if job.workers == 1:
        carry_panels(&job, 0)
    else:
        run_tasks(carry_panels, &job, job.workers, True, work.watch)
    for worker in range(1, job.workers if trail_use == MEET_TRAIL else 0):
        for i in range(length):
            totals[i] += densities_at(propagator, worker, 0)[i]


cdef const double *trail_matrix(const Propagator *propagator, Run run, Index k, Index columns,
                                double *room) noexcept nogil:
    """What the run has left after k slices. Only panels need the room."""
    cdef const Work *work = propagator.work
    cdef const int *sites = propagator.field.model.polynomial.sites
    cdef Index i, first, n = work.n, width = round_up(columns * work.parts, LANES)
    cdef const double *panel
    if propagator.field.model.slices != NULL:
        return propagator.trail + k * work.size
    for first from 0 <= first < width by PANEL:
        panel = propagator.trail + (first * (run.count + 1) + k * PANEL) * n
        for i in range(n):
            scale_row(panel + i * PANEL, min(<Index>PANEL, width - first), 1, 0, False,
                      room + sites[i] * work.ld + first)
    return room
