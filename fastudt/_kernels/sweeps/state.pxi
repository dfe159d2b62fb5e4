# A sweeper: a field that changes one value at a time, with 1 - G(t, t) kept up to date.
#
# The stack holds a factor at every boundary of the clusters: prefixes up to the cluster that time
# is in, and transposed suffixes after it. Crossing a boundary turns one into the other, so a pass
# leaves the stack that the way back needs. Within the present slice, G stands before one layer.

cdef enum:
    SITES_AHEAD = 4

# See orbitals.pxi.
cdef struct Orbitals:
    Work work             # of the size of C
    double *z
    double *c
    double *stretches     # (nx,): by how much more than one the moves may have scaled a row of Z
    double *row           # X C at one site, with the pending updates
    double *rows          # without them, from first_row on
    double *columns       # C Z^T likewise, and after it that part of Z^T
    Index site, first_row, first_column, last_column

cdef struct Sweeper:
    SweepState state
    Field field
    Field holes           # the slices' inverse transposes, with the factors of one time only
    bint invertible
    Plan plan
    Watch watch
    Work work
    Propagator propagator
    Propagator inverse
    Inversion inversion
    Tracker tracker       # of this pass
    double *earlier_worst  # what that of the pass before had found
    double *weights
    double *losses        # of each column, in the updates that led to the last inversion
    Factor *stack
    Factor fresh[2]       # a prefix and a suffix on their way to an inversion
    Factor spare
    const Factor *pair[2]
    Index cluster

    double *density       # 1 - G or its transpose, less the pending updates
    double *other_density
    bint transposed
    Index layer           # that it stands before
    Index unprepared      # the ordinal of a layer whose field has changed, or -1
    bint stale            # a failure has left it behind the field
    double *left          # density -= left^T right
    double *right
    Index pending
    Index most_pending
    double product[2]     # of the ratios since state.logdet
    Index rank            # 0, unless the density is held as orbitals
    Orbitals orbitals

    Growth growth         # of the slices that G has been wrapped through since it was recomputed
    double penalty        # the logarithm of what the updates since then have cost
    double limit          # of the two together
    double next_check     # the growth at which G is compared with greens_block
    int doubted_passes    # until logdet is taken from the stack again: see comparison.pxi
    Index wrapped         # slices
    bint has_moved        # through any layer
    double spent          # growth and slices of this pass
    Index slices_spent
    double trouble        # the largest error not yet warned of, also from its creation

    Changes changes
    double *bounds        # exp of one layer's thresholds
    double *saved         # the old values of a move that is being tried
    double *tried         # in the place of the plan's running sums, for a look ahead
    Arena arena
    Arena stack_arena


cdef inline void forget_sites(Orbitals *orbitals) noexcept nogil:
    orbitals.site = orbitals.first_row = orbitals.first_column = -SITES_AHEAD


cdef void take_orbitals(Arena *arena, const Work *work, Index rank,
                        Orbitals *orbitals) noexcept nogil:
    orbitals.work = squared(work, rank)
    orbitals.z, orbitals.c = take_zeros(arena, work.size), take_zeros(arena, rank * work.ld)
    orbitals.stretches, orbitals.row = take(arena, work.n), take(arena, work.ld)
    orbitals.rows = take(arena, SITES_AHEAD * work.ld)
    orbitals.columns = take_zeros(arena, 4 * SITES_AHEAD * rank)


cdef void take_sweeper(Arena *arena, void *context) noexcept nogil:
    cdef Sweeper *sweeper = <Sweeper *>context
    cdef Field *field = &sweeper.field
    cdef const Model *model = field.model
    cdef Work *work = &sweeper.work
    cdef Index n = model.nx
    sweeper.state.phi = take(arena, model.nt * model.nf * sweeper.state.phi_parts)
    field.phi = sweeper.holes.phi = sweeper.state.phi
    take_field(arena, model.nt, field)
    take_changes(arena, field, &sweeper.changes)
    take_plan(arena, model, &sweeper.plan)
    take_model_work(arena, field, model.threads, &sweeper.watch, work, &sweeper.inversion)
    take_propagator(arena, work, field, 0, &sweeper.propagator)
    if sweeper.invertible:
        take_field(arena, 1, &sweeper.holes)
        take_propagator(arena, work, &sweeper.holes, 0, &sweeper.inverse)
    take_tracker(arena, n, PAIRS, &sweeper.tracker)
    sweeper.earlier_worst, sweeper.weights = take_zeros(arena, n + 1), take(arena, n + 1)
    sweeper.losses = take_zeros(arena, n)
    sweeper.density = take_matrices(arena, work, 1)
    sweeper.other_density = take_matrices(arena, work, 1)
    cdef Index size = largest_vertex(field.slice)
    sweeper.rank = model.trial.particles if 2 * size * model.trial.particles <= n else 0
    if sweeper.rank > 0:
        take_orbitals(arena, work, sweeper.rank, &sweeper.orbitals)
    # Longer blocks make the product faster and each single update slower.
    sweeper.most_pending = round_up(<Index>(1.5 * sqrt(sweeper.rank / 2 or n)), 4)
    sweeper.left = take_zeros(arena, (sweeper.most_pending + size) * work.ld)
    sweeper.right = take_zeros(arena, (sweeper.most_pending + size) * work.ld)
    sweeper.bounds, sweeper.saved = take(arena, n), take(arena, 2 * model.nf)
    sweeper.tried = take(arena, 3 * sweeper.plan.rise_count)


cdef void take_stack(Arena *arena, void *context) noexcept nogil:
    """The spare factors too, since they change places with those of the stack."""
    cdef Sweeper *sweeper = <Sweeper *>context
    cdef Index c, count = sweeper.state.clusters + 1
    cdef Factor *stack = <Factor *>take_bytes(arena, count * sizeof(Factor))
    cdef Factor factor
    for c in range(count + 3):
        factor = take_factor(arena, &sweeper.work)
        if stack == NULL:
            continue
        sweeper.stack = stack
        if c < count:
            stack[c] = factor
        elif c < count + 2:
            sweeper.fresh[c - count] = factor
        else:
            sweeper.spare = factor


cdef void destroy_sweeper(SweepState *state) noexcept nogil:
    cdef Sweeper *sweeper = <Sweeper *>state
    if sweeper != NULL:
        close_arena(&sweeper.arena)
        close_arena(&sweeper.stack_arena)
    free(sweeper)


cdef void open_swept_field(const Model *model, Index phi_parts, Field *field) noexcept nogil:
    """A sweeper has no second attempt, so it takes shortcuts only where tol leaves ample room."""
    open_field(model, NULL, phi_parts, True, field)
    if model.tol >= policy.short_cut_tol and model.slices.error == 0:
        field.slice = model.slices


cdef Status open_sweeper(const SweepState *state, Sweeper **result, Report *report) noexcept nogil:
    """With the field of `state`, and no stack. Whatever the status, the caller destroys it."""
    cdef Sweeper *sweeper = <Sweeper *>calloc(1, sizeof(Sweeper))
    cdef const Model *model = state.model
    cdef Status status
    result[0] = sweeper
    if sweeper == NULL:
        snprintf(report.message, MESSAGE_SIZE, "there is no memory for a sweeper")
        return NO_MEMORY
    sweeper.state, sweeper.invertible = state[0], state.holes != NULL
    open_swept_field(model, state.phi_parts, &sweeper.field)
    if sweeper.invertible:
        open_swept_field(state.holes, state.phi_parts, &sweeper.holes)
    sweeper.unprepared, sweeper.plan.limits.confinement = -1, policy.confinement
    sweeper.state.busy, sweeper.next_check = False, INFINITY
    status = open_arena(take_sweeper, sweeper, model.memory_limit, &sweeper.arena, report)
    if status == OK:
        memcpy(sweeper.state.phi, state.phi, model.nt * model.nf * state.phi_parts * sizeof(double))
        prepare_field(&sweeper.field)
        sweeper.state.parts = sweeper.field.parts
    return status


cdef Status open_stack(Sweeper *sweeper, Index count, Report *report) noexcept nogil:
    """Room for so many even clusters. If there is none, the old stack stays."""
    cdef const Model *model = sweeper.field.model
    cdef Index c, old_count = sweeper.state.clusters
    cdef Arena arena
    cdef Status status
    sweeper.state.clusters = count
    status = open_arena(take_stack, sweeper, model.memory_limit, &arena, report)
    if status != OK:
        sweeper.state.clusters = old_count
        return status
    close_arena(&sweeper.stack_arena)
    sweeper.stack_arena = arena
    for c in range(count + 1):
        sweeper.plan.bounds[c] = c * model.nt // count
        if model.interval > 0 and sweeper.invertible:
            sweeper.plan.bounds[c] = min(c * model.interval, <Index>model.nt)
        if sweeper.plan.bounds[c] <= sweeper.state.time:
            sweeper.cluster = c
    sweeper.plan.count = count
    return OK


cdef void copy_factor(const Work *work, const Factor *source, Factor *target) noexcept nogil:
    copy(work, source.u, target.u)
    copy(work, source.v, target.v)
    memcpy(target.log_scales, source.log_scales, work.n * sizeof(double))
    memcpy(target.dropped, source.dropped, work.n * sizeof(double))
    target.columns, target.sign, target.identity = source.columns, source.sign, source.identity


cdef void copy_progress(const Sweeper *source, Sweeper *target) noexcept nogil:
    cdef const Work *work = &source.work
    cdef Index c, n = work.n
    for c in range(source.plan.count + 1):
        copy_factor(work, &source.stack[c], &target.stack[c])
    copy(work, source.density, target.density)
    if source.rank > 0:
        copy(work, source.orbitals.z, target.orbitals.z)
        copy(&source.orbitals.work, source.orbitals.c, target.orbitals.c)
        memcpy(target.orbitals.stretches, source.orbitals.stretches, n * sizeof(double))
        forget_sites(&target.orbitals)
    memcpy(target.left, source.left, source.pending * work.ld * sizeof(double))
    memcpy(target.right, source.right, source.pending * work.ld * sizeof(double))
    copy_running_sums(&source.plan, &target.plan)
    memcpy(target.earlier_worst, source.earlier_worst, (n + 1) * sizeof(double))
    copy_tracker(&source.tracker, &target.tracker)
    target.transposed, target.stale = source.transposed, source.stale
    target.layer, target.has_moved = source.layer, source.has_moved
    target.pending, target.product = source.pending, [source.product[0], source.product[1]]
    target.growth, target.penalty, target.wrapped = source.growth, source.penalty, source.wrapped
    target.limit, target.next_check = source.limit, source.next_check
    target.doubted_passes = source.doubted_passes
    target.spent, target.slices_spent = source.spent, source.slices_spent


cdef void apply_pending(const Sweeper *sweeper, const Work *work, double *matrix) noexcept nogil:
    if sweeper.pending > 0:
        multiply_part(work, work.n, work.n, sweeper.pending, sweeper.left, work.ld, work.parts,
                      TRANSPOSE | SUBTRACT, sweeper.right, matrix)


cdef inline void catch_up_with_moves(Sweeper *sweeper) noexcept nogil:
    """Before the slices are used."""
    if sweeper.unprepared >= 0:
        prepare_layer(&sweeper.field, sweeper.state.time, sweeper.unprepared)
    sweeper.unprepared = -1


cdef inline void set_value(Sweeper *sweeper, Index ordinal, Index index,
                           const double *value) noexcept nogil:
    cdef Index at = sweeper.state.time * sweeper.state.model.nf + index
    cdef Index parts = sweeper.state.phi_parts
    if sweeper.unprepared != ordinal:
        catch_up_with_moves(sweeper)
    sweeper.state.phi[at * parts], sweeper.unprepared = value[0], ordinal
    sweeper.state.phi[(at + 1) * parts - 1] = value[parts - 1]
