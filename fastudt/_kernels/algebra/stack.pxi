# The factors of a host's product, with a prefix and a suffix at each of their boundaries. Those are
# made when they are asked for, and a change drops only the ones that contain it.
#
# The model is that of the same factors as given slices. Its numbers and levels belong to the stack.

cdef struct Partial:
    Factor factor
    Tracker tracker

cdef struct HostStack:
    StackState state
    Arena arena
    Watch watch
    Field field
    Scan scan              # for its inversions, and their evidence
    Partial *partials[2]   # (nt + 1,): of the first so many factors, and of the last
    Index valid[2]         # the most factors that one of those has
    Index inverted         # the boundary whose inversion for equal times the scan holds, or -1
    char *has_levels       # (nt,)
    double *incoming       # a new factor, on its way from another layout


cdef inline double *factor_at(const Model *model, Index index) noexcept nogil:
    cdef const Layer *layer = &model.slices.layers[1]
    return <double *>layer.numbers + index * layer.time_stride


cdef void take_host_stack(Arena *arena, void *context) noexcept nogil:
    cdef HostStack *stack = <HostStack *>context
    cdef const Model *model = stack.state.model
    cdef Side *side = stack.scan.sides
    cdef Partial partial
    cdef Index end, count
    take_model_work(arena, &stack.field, model.threads, &stack.watch, &side.work, &side.inversion)
    stack.scan.sides[1].work = side.work
    stack.scan.logdets, stack.scan.weights = take(arena, 2), take(arena, model.nx + 1)
    stack.has_levels = <char *>take_zeros(arena, model.nt // 8 + 1)
    stack.incoming = take(arena, model.nx * model.nx * model.parts)
    for end in range(2):
        stack.partials[end] = <Partial *>take_bytes(arena, (model.nt + 1) * sizeof(Partial))
        for count in range(model.nt + 1):
            partial.factor = take_factor(arena, &side.work)
            take_tracker(arena, model.nx, DISPLACED_PAIRS, &partial.tracker)
            if stack.partials[end] != NULL:
                stack.partials[end][count] = partial


cdef const Partial *partial_product(HostStack *stack, Index end, Index count) noexcept nogil:
    """Of so many factors from the start, or for an end of 1 the transposed one from the end."""
    cdef const Model *model = stack.state.model
    cdef Work *work = &stack.scan.sides[0].work
    cdef Truncation keep_all = truncation_for(model, False, INFINITY)
    cdef Partial *old
    while stack.valid[end] < count and not interrupted(work.watch):
        old = &stack.partials[end][stack.valid[end]]
        # Padded rows, since a stride that is a power of two would thrash the cache.
        convert(work, factor_at(model, model.nt - 1 - stack.valid[1] if end else stack.valid[0]),
                work.n * work.parts, 1, end, work.spare, work.ld, work.parts)
        multiply(work, work.spare, PLAIN, old.factor.u, work.advanced)
        copy_tracker(&old.tracker, &old[1].tracker)
        finish_cluster(work, update_once(work, work.advanced, &old.factor, HOLDS_V, &old[1].factor),
                       &keep_all, &old[1].factor, &old[1].tracker)
        stack.valid[end] += not interrupted(work.watch)
    return &stack.partials[end][count]


cdef Status find_levels(HostStack *stack) noexcept nogil:
    """Only a call on the whole model needs them."""
    cdef const Model *model = stack.state.model
    cdef Work *work = &stack.scan.sides[0].work
    cdef double *logs = work.norms
    cdef double gap
    cdef Index t, i
    for t in range(model.nt):
        if stack.has_levels[t]:
            continue
        if interrupted(work.watch):
            return INTERRUPTED
        if singular_values(work.parts, work.n, factor_at(model, t), logs) != 0:
            return LAPACK_FAILED
        gap = 0
        for i in range(work.n - 1, -1, -1):
            logs[i] = max(log(logs[i]), -LARGEST_LOG)
            gap = -logs[i] if logs[i] < 0 else gap
        (<Levels *>model.levels)[t] = Levels(logs[0], logs[work.n - 1], 0, gap)
        stack.has_levels[t] = True
    return OK


cdef Status check_factor(const Model *model, Index index, const double *values,
                         Report *report) noexcept nogil:
    cdef Index i, n = model.nx, parts = model.parts, bad = 0
    cdef double largest = exp(LARGEST_LOG) / (2 * n)
    for i in range(n * n * parts):
        bad += not fabs(values[i]) <= largest
    for i in range(n * n * parts if bad else 0):
        if not fabs(values[i]) <= largest:
            snprintf(report.message, MESSAGE_SIZE, "entry [%td, %td] of matrices[%td] is %s",
                     i // parts // n, i // parts % n, index,
                     <char *>"so large that products with it overflow" if isfinite(values[i]) else
                     <char *>"not finite: NaN" if isnan(values[i]) else
                     <char *>"not finite: infinity")
            return OVERFLOW if isfinite(values[i]) else NOT_FINITE
    return OK


cdef Status check_index(const Model *model, Index index, Report *report) noexcept nogil:
    if 0 <= index < model.nt:
        return OK
    snprintf(report.message, MESSAGE_SIZE, "i must be from 0 to %td, got %td", model.nt - 1, index)
    return BAD_ARGUMENT


cdef Status claim_stack(StackState *state, bint interruptible, Report *report) noexcept nogil:
    """After OK the caller releases it."""
    if not first_to_raise(&state.busy):
        return refuse(report, BAD_ARGUMENT, "the stack is in use by another thread")
    enter_kernels(&(<HostStack *>state).watch, interruptible, state.model.nx, report)
    return OK


cdef Status release_stack(StackState *state, Status status, Report *report) noexcept nogil:
    status = leave_kernels(&(<HostStack *>state).watch, status, report)
    lower_flag(&state.busy)
    return status


cdef const double *in_c_order(HostStack *stack, const double *values, Index parts,
                              Index leading) noexcept nogil:
    """A host's matrix with the stack's type of number, copied into scratch if need be."""
    cdef Work given = stack.scan.sides[0].work
    cdef Index own_parts = given.parts
    if parts == own_parts and leading == 0:
        return values
    given.parts = parts
    convert(&given, values, (leading or given.n) * parts, 1, leading > 0, stack.incoming,
            given.n * own_parts, own_parts)
    return stack.incoming


cdef Status replace_factor(StackState *state, Index index, const double *values, Index parts,
                           Index leading, Report *report) noexcept nogil:
    """With a leading dimension, the matrix comes by columns."""
    cdef HostStack *stack = <HostStack *>state
    cdef const Model *model = state.model
    cdef Index size = model.nx * model.nx * model.parts * sizeof(double)
    cdef Status status = check_index(model, index, report) or claim_stack(state, False, report)
    if status != OK:
        return status
    if parts > model.parts:
        return release_stack(state, refuse(report, BAD_ARGUMENT, "the matrix is complex, but the "
                                           "stack is real: make it from complex matrices"), report)
    values = in_c_order(stack, values, parts, leading)
    if memcmp(values, factor_at(model, index), size):
        status = check_factor(model, index, values, report)
        if status == OK:
            memcpy(factor_at(model, index), values, size)
            stack.valid[0] = min(stack.valid[0], index)
            stack.valid[1] = min(stack.valid[1], model.nt - 1 - index)
            # Beyond the new factor, seen from the last meeting: there the host will ask for G.
            state.meeting = index + (index + 1 != state.meeting)
            stack.has_levels[index], stack.inverted = False, -1
    return release_stack(state, status, report)


cdef void destroy_stack(StackState *state) noexcept nogil:
    if state != NULL:
        close_arena(&(<HostStack *>state).arena)
    free(state)


cdef Status create_stack(const Model *model, Index meeting, StackState **result,
                         Report *report) noexcept nogil:
    cdef HostStack *stack = <HostStack *>calloc(1, sizeof(HostStack))
    cdef Status status = OK
    cdef Index i
    if stack == NULL:
        return refuse(report, NO_MEMORY, "no memory for a stack")
    stack.state.model, stack.state.meeting, stack.inverted = model, meeting, -1
    open_field(model, NULL, 1, False, &stack.field)
    for i in range(model.nt):
        status = status or check_factor(model, i, factor_at(model, i), report)
    status = status or open_arena(take_host_stack, stack, model.memory_limit, &stack.arena, report)
    if status != OK:
        destroy_stack(&stack.state)
        return status
    for i in range(2):
        reset_factor(&stack.scan.sides[0].work, &stack.partials[i].factor)
        reset_tracker(&stack.partials[i].tracker)
    stack.scan.field, stack.scan.single, result[0] = &stack.field, True, &stack.state
    return OK
