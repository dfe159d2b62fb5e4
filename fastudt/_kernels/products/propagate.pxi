# Multiplying a matrix from the left by a run of slices.
#
# A forward run applies M_t with t rising; a backward run applies M_t^T with t falling. Suffixes are
# kept transposed, so nothing is ever multiplied from the right. Columns do not mix, so with cheap
# slices a narrow panel of them goes through a whole run while it stays in cache.

# Slices between two of the positions 0..nt, counted from the source.
cdef struct Run:
    Index start
    Index count
    Index step    # 1 or -1

# The tape has the matrix after each slice of a run, for the way back.
cdef enum TapeUse:
    NO_TAPE
    WRITE_TAPE   # keep X_k, the matrix after k slices
    MEET_TAPE    # on the way back with Z, find what the forces need of X_k Z_k^T

cdef Index PANEL_DOUBLES = 6144   # wider panels repay their overheads, until they leave the cache

cdef struct Propagator:
    Work *work
    const Field *field
    int workers
    Index ld             # of a panel
    Index room_rows      # of one worker
    Index entry_count    # doubles for the forces of one slice: see layers/derivatives.pxi
    Index findings_size
    double *room
    double *tape         # the whole tape of one panel comes before that of the next
    double *findings     # of each worker: the diagonal at both ends of a run, then the entries

cdef struct Job:
    const Propagator *propagator
    Run run
    Index first_layer
    Index last_layer
    const double *source
    double *target
    TapeUse tape_use
    int workers


cdef inline Index time_in_run(const Field *field, Run run, Index k) noexcept nogil:
    return time_at(field, run.start + k if run.step > 0 else run.start - k - 1)


cdef inline Run part_of(Run run, Index first, Index last) noexcept nogil:
    """From after `first` slices of a run to after `last`, which may lead back."""
    cdef Index direction = 1 if last >= first else -1
    return Run(run.start + first * run.step, (last - first) * direction, run.step * direction)


cdef inline double *met_diagonal(const Propagator *propagator, Index worker,
                                 bint at_end) noexcept nogil:
    """Of X Z^T, where the run that met the tape has begun or ended."""
    return (propagator.findings + worker * propagator.findings_size
            + at_end * propagator.work.n * propagator.work.parts)


cdef inline double *met_entries(const Propagator *propagator, Index worker, Index k) noexcept nogil:
    """Of the slice k of that run."""
    return (met_diagonal(propagator, worker, False) + 2 * propagator.work.n * propagator.work.parts
            + k * propagator.entry_count)


cdef inline Index tape_size(const Propagator *propagator, Index longest) noexcept nogil:
    return (longest + 1) * propagator.work.n * round_up(propagator.work.width, propagator.ld)


cdef void take_propagator(Arena *arena, Work *work, const Field *field, Index longest,
                          Propagator *propagator) noexcept nogil:
    """For runs of up to `longest` slices that meet a tape, whose room the caller gives."""
    cdef const Slice *slice = field.slice
    cdef Index n = work.n, inner = slice.field_layer_count if has_inner_fields(slice) else 0
    propagator.work, propagator.field = work, field
    propagator.ld = PANEL if slice.by_panels else work.ld
    if slice.by_panels and slice.order == NULL:
        propagator.ld = round_up(even_share(work.width, max(PANEL_DOUBLES // n, PANEL)), LANES)
    propagator.workers = min(field.model.threads,
                             round_up(work.width, propagator.ld) // propagator.ld)
    propagator.room_rows = (slice.by_panels + (longest > 0) * inner) * (n + 1) + slice.scratch_rows
    if slice.by_panels:
        propagator.room = take_zeros(arena,
                                     propagator.workers * propagator.room_rows * propagator.ld)
    else:
        propagator.room = take_matrices(arena, work, round_up(propagator.room_rows, n) // n)
    propagator.entry_count = entries_before(slice, slice.field_layer_count) * work.parts
    propagator.findings_size = 2 * n * work.parts + max(longest, 1) * propagator.entry_count
    propagator.findings = take(arena, propagator.workers * propagator.findings_size)


cdef void take_tape(Arena *arena, Index longest, Propagator *propagator) noexcept nogil:
    if propagator.field.slice.by_panels:
        propagator.tape = take(arena, tape_size(propagator, longest))
    else:
        propagator.tape = take_matrices(arena, propagator.work, longest + 1)


cdef inline Panel tape_at(const Propagator *propagator, Run run, Index first,
                          Index k) noexcept nogil:
    cdef Index ld = propagator.ld
    return Panel(propagator.tape + (first * (run.count + 1) + k * ld) * propagator.work.n, ld)


cdef inline void reorder_rows(const bint gathers, const int *order, Index n, Index width,
                              Panel sites, Panel places) noexcept nogil:
    cdef Index i, j
    cdef double *row
    for i in range(n):
        # No processor foresees these strides.
        prefetch_panel_row(sites.rows + order[min(i + 12, n - 1)] * sites.ld)
        row = sites.rows + order[i] * sites.ld
        for j from 0 <= j < PANEL by LANES:
            if gathers:
                store(places.rows + i * PANEL + j, load(row + j) if j < width else splat(0))
            elif j < width:
                store(row + j, load(places.rows + i * PANEL + j))


cdef void add_diagonal(const Action *action, Panel a, Panel b, double *diagonal) noexcept nogil:
    """Of A B^T, in the slice's order."""
    cdef Couplings each_row = Couplings(0, action.work.n, 1, NULL, NULL, NULL, NULL, NULL)
    add_entries(&each_row, action.work.parts, action.width, a, b, diagonal)


cdef inline Panel move_between(const Field *field, Index t, Index start, Index end, Action *action,
                               Panel source, Panel target) noexcept nogil:
    """From before one layer to before another, either way. Return where the result is."""
    action.step = 1 if end > start else -1
    apply_layers(field, t, min(start, end), max(start, end), action, source, target, target)
    return source if start == end else target


cdef void meet_slice(const Field *field, Index t, Index step, Action *action, Panel near, Panel far,
                     Panel moving, Panel target, double *entries) noexcept nogil:
    """Take Z through a slice, between two matrices of the tape. Inside it, X is made anew."""
    cdef const Slice *slice = field.slice
    cdef Index i, j, place, count = slice.field_layer_count, n = action.work.n
    cdef Index start = 0 if step > 0 else slice.count, end = slice.count - start, at = end
    cdef Panel inner = panel_after(action.scratch, slice.scratch_rows), held = far
    cdef Panel room = action.room
    for i in range(count):
        j = count - 1 - i if step > 0 else i
        if slice.field_layers[j] > 0:
            action.room = panel_after(inner, j * (n + 1))   # the usual one may hold Z
            held = move_between(field, t, at, slice.field_layers[j], action, held, action.room)
            at = slice.field_layers[j]
    action.room, at = room, start
    for i in range(count):
        j = i if step > 0 else count - 1 - i
        place = slice.field_layers[j]
        moving, at = move_between(field, t, at, place, action, moving, target), place
        held = panel_after(inner, j * (n + 1)) if place > 0 else near if step > 0 else far
        add_entries(&slice.layers[place].couplings, field.parts, action.width,
                    moving if step > 0 else held, held if step > 0 else moving,
                    entries + entries_before(slice, j) * field.parts)
    move_between(field, t, at, end, action, moving, target)


cdef inline void propagate_panel(const Job *job, int worker, Index first,
                                 Action *action) noexcept nogil:
    cdef const Propagator *propagator = job.propagator
    cdef const Work *work = propagator.work
    cdef const Field *field = propagator.field
    cdef const int *order = field.slice.order
    cdef Index k, t, n = work.n, count = job.run.count, width = action.width
    cdef Panel now = Panel(<double *>job.source + first, work.ld)
    cdef Panel end = Panel(job.target + first, work.ld)
    cdef Panel after, own = action.room if field.slice.by_panels else end
    if order != NULL:
        reorder_rows(True, order, n, width, now, own)
        now = own
    if job.tape_use == WRITE_TAPE:
        copy_rows(n, width, now, tape_at(propagator, job.run, first, 0))
    elif job.tape_use == MEET_TAPE:
        add_diagonal(action, tape_at(propagator, job.run, first, count), now,
                     met_diagonal(propagator, worker, False))
    for k in range(count):
        if n > 100 and interrupted(work.watch):
            return
        t, after = time_in_run(field, job.run, k), own
        if job.tape_use == MEET_TAPE:
            meet_slice(field, t, job.run.step, action,
                       tape_at(propagator, job.run, first, count - k),
                       tape_at(propagator, job.run, first, count - k - 1), now, own,
                       met_entries(propagator, worker, k))
        else:
            if order == NULL and job.tape_use == WRITE_TAPE:
                after = tape_at(propagator, job.run, first, k + 1)
            elif order == NULL and k + 1 == count:
                after = end
            apply_layers(field, t, job.first_layer, job.last_layer, action, now, own, after)
            if job.tape_use == WRITE_TAPE:
                copy_rows(n, width, after, tape_at(propagator, job.run, first, k + 1))
        now = after
    if job.tape_use == MEET_TAPE:
        add_diagonal(action, tape_at(propagator, job.run, first, 0), now,
                     met_diagonal(propagator, worker, True))
    elif order != NULL:
        reorder_rows(False, order, n, width, end, own)
    else:
        copy_rows(n, width, now, end)


cdef void propagate_panels(void *context, int worker) noexcept nogil:
    cdef const Job *job = <Job *>context
    cdef const Propagator *propagator = job.propagator
    cdef const Work *work = propagator.work
    cdef Index ld = propagator.ld, first = worker * ld
    cdef Action action
    action.work, action.step = work, job.run.step
    action.room = Panel(propagator.room + worker * propagator.room_rows * ld, ld)
    action.scratch = panel_after(action.room, propagator.field.slice.by_panels * (work.n + 1))
    while first < work.width:
        action.width = min(ld, work.width - first)
        propagate_panel(job, worker, first, &action)
        first += job.workers * ld


cdef void run_job(Job *job) noexcept nogil:
    cdef const Propagator *propagator = job.propagator
    cdef const Work *work = propagator.work
    cdef Index worker, i, length = 0
    if propagator.workers > 1:
        job.workers = min(propagator.workers, workers_for(
            work, job.run.count * work.size * propagator.field.slice.cost))
    if job.tape_use == MEET_TAPE:
        length = met_entries(propagator, 0, job.run.count) - propagator.findings
        for worker in range(job.workers):
            memset(met_diagonal(propagator, worker, False), 0, length * sizeof(double))
    if job.workers == 1:
        propagate_panels(job, 0)
    else:
        run_tasks(propagate_panels, job, job.workers, True, work.watch)
    for worker in range(1, job.workers):
        for i in range(length):
            propagator.findings[i] += met_diagonal(propagator, worker, False)[i]


cdef void propagate(const Propagator *propagator, Run run, const double *source, TapeUse tape_use,
                    double *target) noexcept nogil:
    """target = the run times source; they may be the same. MEET_TAPE leaves target undefined."""
    cdef Job job = Job(propagator, run, 0, propagator.field.slice.count, source, target, tape_use,
                       1)
    run_job(&job)


cdef void propagate_layers(const Propagator *propagator, Index t, Index start, Index end,
                           const double *source, double *target) noexcept nogil:
    """Within slice t, from before one layer to before another. Going back transposes them."""
    cdef Run run = Run(t - propagator.field.source + (end < start), 1, 1 if end > start else -1)
    cdef Job job = Job(propagator, run, min(start, end), max(start, end), source, target, NO_TAPE,
                       1)
    run_job(&job)


cdef void propagate_columns(Propagator *propagator, Run run, Index columns, const double *source,
                            TapeUse tape_use, double *target) noexcept nogil:
    set_columns(propagator.work, columns)
    propagate(propagator, run, source, tape_use, target)
    set_columns(propagator.work, propagator.work.n)


cdef void propagate_factor(Propagator *propagator, Run run, const Factor *factor,
                           TapeUse tape_use) noexcept nogil:
    """Into work.advanced."""
    propagate_columns(propagator, run, factor.columns, factor.u, tape_use,
                      propagator.work.advanced)


cdef const double *tape_matrix(const Propagator *propagator, Run run, Index k, Index columns,
                               double *room) noexcept nogil:
    """What the run has left after k slices. Only panels need the room."""
    cdef const Work *work = propagator.work
    cdef const Slice *slice = propagator.field.slice
    cdef Index first, width = round_up(columns * work.parts, LANES)
    if not slice.by_panels:
        return tape_at(propagator, run, 0, k).rows
    for first from 0 <= first < width by propagator.ld:
        if slice.order == NULL:
            copy_rows(work.n, min(propagator.ld, width - first),
                      tape_at(propagator, run, first, k), Panel(room + first, work.ld))
        else:
            reorder_rows(False, slice.order, work.n, width - first, Panel(room + first, work.ld),
                         tape_at(propagator, run, first, k))
    return room


cdef void unorder_diagonal(const Propagator *propagator, const double *diagonal,
                           double *result) noexcept nogil:
    cdef const int *order = propagator.field.slice.order
    cdef Index i, parts = propagator.work.parts
    for i in range(propagator.work.n):
        memcpy(result + (i if order == NULL else order[i]) * parts, diagonal + i * parts,
               parts * sizeof(double))
