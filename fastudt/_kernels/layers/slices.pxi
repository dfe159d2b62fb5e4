# Multiplying a matrix from the left by a run of slices, in any of their forms.
#
# A forward run applies M_t = E diag(exp(z phi[t])) with t rising; a backward run applies M_t^T
# with t falling. Suffixes are kept transposed, so nothing is ever multiplied from the right.

# Slices between two of the positions 0..nt, counted from the source.
cdef struct Run:
    Index start
    Index count
    Index step    # 1 or -1

cdef enum TrailUse:
    NO_TRAIL
    WRITE_TRAIL   # keep X_k, the matrix after k slices
    MEET_TRAIL    # on the way back with Z, put diag(X_k Z_k^T) into the densities

cdef struct Propagator:
    Work *work
    const Field *field
    int workers
    Index longest       # run that the trail can hold
    double *scratch
    double *trail
    double *densities   # (workers, longest + 1, nx)


cdef inline Index time_in_run(const Field *field, Run run, Index k) noexcept nogil:
    return time_at(field, run.start + k if run.step > 0 else run.start - k - 1)


cdef inline Run part_of(Run run, Index first, Index last) noexcept nogil:
    """From after `first` slices of a run to after `last`, which may lead back."""
    cdef Index direction = 1 if last >= first else -1
    return Run(run.start + first * run.step, (last - first) * direction, run.step * direction)


cdef inline double *densities_at(const Propagator *propagator, Index worker,
                                 Index k) noexcept nogil:
    cdef Index length = propagator.work.n * propagator.work.parts
    return propagator.densities + (worker * (propagator.longest + 1) + k) * length


cdef inline bint has_axes(const Model *model) noexcept nogil:
    return model.kronecker.count > 0 or model.quarters.count > 0


cdef inline double slice_cost(const Model *model) noexcept nogil:
    """Multiplications, or their equal in time, for each double of the matrix."""
    cdef const int *sizes = &model.kronecker.sizes[0]
    if model.quarters.count > 0:
        return model.quarters.cost
    if model.kronecker.count > 0:
        return (sizes[0] + sizes[1] + sizes[2]) * model.parts + 5 * model.kronecker.count
    return model.nx * model.parts if model.slices != NULL else 8 * model.polynomial.degree


cdef inline Index panel_scratch(const Model *model) noexcept nogil:
    """Doubles in one panel, the row of zeros that missing neighbours point to, and the ring."""
    if has_axes(model):
        return (3 * model.nx + 2) * PANEL
    return (model.nx + 1 + 2 * model.polynomial.bandwidth + model.polynomial.batch) * PANEL


cdef inline Index panel_trail(const Work *work, Index stops) noexcept nogil:
    """Doubles. The whole trail of one panel comes before that of the next."""
    return stops * work.n * round_up(work.width, PANEL)


cdef void take_propagator(Arena *arena, Work *work, const Field *field, Index longest,
                          Propagator *propagator) noexcept nogil:
    """A trail for runs of up to `longest` slices, or none if that is zero."""
    cdef Index stops = longest + 1 if longest > 0 else 0
    propagator.work, propagator.field, propagator.longest = work, field, longest
    if field.model.slices != NULL:
        propagator.workers = 1
        propagator.scratch = take_matrices(arena, work, 1 + (field.model.mirror.pairs > 0))
        propagator.trail = take_matrices(arena, work, stops)
    else:
        propagator.workers = min(field.model.threads, (work.width + PANEL - 1) // PANEL)
        propagator.scratch = take(arena, propagator.workers * panel_scratch(field.model))
        propagator.trail = take(arena, panel_trail(work, stops))
    propagator.densities = take(arena, propagator.workers * stops * work.n * work.parts)


cdef inline void scale_sites(const Field *field, Index t, Index width, const double *source,
                             Index source_ld, double *target, Index target_ld) noexcept nogil:
    cdef Index i, n = field.model.nx
    cdef const double *real = field.real + t * n
    cdef const double *imaginary = field.imaginary + t * n
    if field.imaginary != NULL:
        for i in range(n):
            scale_row(source + i * source_ld, width, real[i], imaginary[i], True,
                      target + i * target_ld)
    else:
        for i in range(n):
            scale_row(source + i * source_ld, width, real[i], 0, False, target + i * target_ld)


cdef void scale_by_field(const Field *field, Index t, Index width, const double *source,
                         Index source_ld, double *target, Index target_ld) noexcept nogil:
    if width == PANEL:
        scale_sites(field, t, PANEL, source, source_ld, target, target_ld)
    else:
        scale_sites(field, t, width, source, source_ld, target, target_ld)


cdef void apply_dense(Propagator *propagator, Index t, Index step, const double *source,
                      double *target) noexcept nogil:
    cdef const Work *work = propagator.work
    cdef const Model *model = propagator.field.model
    cdef Index n = work.n, ld = work.ld, lda = n * model.parts
    cdef const double *slice = model.slices + (0 if model.uniform else t * n * lda)
    if model.mirror.pairs > 0:
        apply_mirrored(propagator, t, step, source, target)
    elif step > 0:
        scale_by_field(propagator.field, t, work.width, source, ld, propagator.scratch, ld)
        multiply_part(work, n, work.columns, n, slice, lda, model.parts, PLAIN, propagator.scratch,
                      target)
    else:
        multiply_part(work, n, work.columns, n, slice, lda, model.parts, TRANSPOSE, source,
                      propagator.scratch)
        scale_by_field(propagator.field, t, work.width, propagator.scratch, ld, target, ld)


cdef void carry(Propagator *propagator, Run run, const double *source, TrailUse trail_use,
                double *target) noexcept nogil:
    """target = the run times source; they may be the same. MEET_TRAIL leaves target undefined."""
    cdef const Work *work = propagator.work
    cdef double *result = target
    cdef double *densities
    cdef Index k
    if trail_use == NO_TRAIL and run.count > 0 and is_tiny_product(propagator.field):
        carry_tiny(propagator, run, source, target)
        return
    if propagator.field.model.slices == NULL:
        carry_in_panels(propagator, run, source, trail_use, target)
        return
    if trail_use == WRITE_TRAIL:
        copy(work, source, propagator.trail)
    for k in range(run.count + 1):
        if trail_use == MEET_TRAIL:
            densities = densities_at(propagator, 0, run.count - k)
            memset(densities, 0, work.n * work.parts * sizeof(double))
            add_product_diagonal(work, propagator.trail + (run.count - k) * work.size, source,
                                 densities)
        if k == run.count or (work.n > 100 and interrupted(work.watch)):
            break
        if trail_use == WRITE_TRAIL:
            result = propagator.trail + (k + 1) * work.size
        apply_dense(propagator, time_in_run(propagator.field, run, k), run.step, source, result)
        source = result
    copy(work, source, target)


cdef void carry_columns(Propagator *propagator, Run run, Index columns, const double *source,
                        TrailUse trail_use, double *target) noexcept nogil:
    set_columns(propagator.work, columns)
    carry(propagator, run, source, trail_use, target)
    set_columns(propagator.work, propagator.work.n)


cdef void carry_factor(Propagator *propagator, Run run, const Factor *factor,
                       TrailUse trail_use) noexcept nogil:
    """Into work.advanced."""
    carry_columns(propagator, run, factor.columns, factor.u, trail_use, propagator.work.advanced)
