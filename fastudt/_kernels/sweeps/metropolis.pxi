# The loop over fields, layers and slices, for sweepers that stand at the same time.
#
# With two threads, a deputy takes every other sweeper's updates and steps, while the decisions
# stay with the caller's thread.

cdef struct Team:
    Index count
    Sweeper **sweepers
    const Offer *offers
    Rules rules
    Move moves[MOST_SWEEPERS]
    Status statuses[MOST_SWEEPERS]
    Deputy deputy

cdef Index SHARED_DOUBLES = 9000   # in G; below it, handing over costs more than an update


cdef inline void note_status(Team *team, Index i, Status status) noexcept nogil:
    if status != OK:
        team.statuses[i] = status


cdef void take_offer(void *context, int i) noexcept nogil:
    cdef Team *team = <Team *>context
    cdef Sweeper *sweeper = team.sweepers[i]
    cdef const Move *move = &team.moves[i]
    if take_move(sweeper, 2, move) if sweeper.work.parts == 2 else take_move(sweeper, 1, move):
        note_status(team, i, recompute_in_place(sweeper))


cdef void advance_member(void *context, int i) noexcept nogil:
    cdef Team *team = <Team *>context
    note_status(team, i, advance(team.sweepers[i]))


cdef inline double largest_log_ratio(const Move *move) noexcept nogil:
    """Exact, unless it cancels. Only for one site is it then known to be small."""
    if not move.by_determinants:
        return log(hypot(move.ratio[0], move.ratio[1]))
    return log(policy.safety * policy.cancellation * move.size) if move.change.size == 1 else 1e9


cdef bint passes_in_logarithms(Team *team, double threshold) noexcept nogil:
    """For ratios that cancel, that are out of range, or that are too close to call."""
    cdef double[2] log_ratio
    cdef double total = 0
    cdef Move *move
    cdef Index i
    for i in range(team.count):
        total += largest_log_ratio(&team.moves[i])
    if not total > threshold:
        return False
    total = 0
    for i in range(team.count):
        move = &team.moves[i]
        log_ratio[0] = -INFINITY if move.by_determinants else largest_log_ratio(move)
        if move.by_determinants:
            note_status(team, i, ratio_of_determinants(team.sweepers[i], 1, &move.index, move.value,
                                                       log_ratio))
        total += log_ratio[0]
    return total > threshold


cdef inline void offer_layer(Team *team, const Index count, const bint is_real) noexcept nogil:
    cdef Sweeper *sweeper = team.sweepers[0]
    cdef Index n = sweeper.changes.couplings.count, start = sweeper.changes.couplings.first
    cdef Index i, x, turn, nf = sweeper.state.model.nf, first = sweeper.state.time * nf + start
    cdef const int *order = team.rules.order
    cdef const double *bounds = sweeper.bounds
    cdef double product
    cdef bint passes, by_determinants
    cdef Move *move
    for turn in range(n if order == NULL else nf):
        x = turn if order == NULL else order[first - start + turn] - start
        if not 0 <= x < n:
            continue
        product, by_determinants = 1, False
        for i in range(count):
            sweeper, move = team.sweepers[i], &team.moves[i]
            move.index, move.change = start + x, change_at(&sweeper.changes, x)
            move.value = team.offers[i].values + (first + x) * sweeper.state.phi_parts
            if is_real or sweeper.work.parts == 1:
                find_ratio(sweeper, 1, move)
                product *= fabs(move.ratio[0])
            else:
                find_ratio(sweeper, 2, move)
                product *= sqrt(move.ratio[0] * move.ratio[0] + move.ratio[1] * move.ratio[1])
            by_determinants |= move.by_determinants
        passes = product > bounds[x]
        if (by_determinants or not 1e-100 < product < 1e100
                or fabs(product - bounds[x]) <= 1e-12 * product):
            passes = passes_in_logarithms(team, team.rules.thresholds[first + x])
        if passes:
            team.rules.accepted[first + x] = True
            if team.deputy.started:
                share_tasks(&team.deputy, take_offer, team, count)
            else:
                for i in range(count):
                    take_offer(team, i)


cdef void open_layer(void *context, int i) noexcept nogil:
    cdef Team *team = <Team *>context
    cdef Sweeper *sweeper = team.sweepers[i]
    cdef const Field *field = &sweeper.field
    cdef Index t = sweeper.state.time, ordinal = team.moves[i].ordinal
    cdef const Couplings *c = &field_layer(field.slice, ordinal).couplings
    move_to_layer(sweeper, field.slice.field_layers[ordinal])
    find_changes(field, t, ordinal, c.first, c.count,
                 values_of(field, team.offers[i].values, t, c.first), &sweeper.changes)


cdef void visit_layer(Team *team, Index ordinal) noexcept nogil:
    cdef Sweeper *sweeper = team.sweepers[0]
    cdef const Couplings *c = &field_layer(sweeper.field.slice, ordinal).couplings
    cdef Index i, x, first = sweeper.state.time * sweeper.state.model.nf + c.first
    cdef const double *thresholds = team.rules.thresholds
    cdef bint is_real = True
    for x in range(round_up(c.count, LANES)):
        sweeper.bounds[x] = min(thresholds[first + x], LARGEST_LOG) if x < c.count else 0
    exponentiate(c.count, sweeper.bounds, sweeper.bounds, NULL)
    for i in range(team.count):
        is_real &= team.sweepers[i].work.parts == 1
        team.moves[i].ordinal = ordinal
    share_tasks(&team.deputy, open_layer, team, team.count)
    if is_real and team.count == 1:
        offer_layer(team, 1, True)
    elif is_real and team.count == 2:
        offer_layer(team, 2, True)
    else:
        offer_layer(team, team.count, False)


cdef Status run_team(Team *team, Index steps, Watch *watch) noexcept nogil:
    """Ctrl-C is heard between slices, where all sweepers are at the same time."""
    cdef const Work *work = &team.sweepers[0].work
    cdef int threads = team.sweepers[0].field.model.threads
    cdef bint shares = team.count > 1 and threads > 1 and work.n * work.width >= SHARED_DOUBLES
    cdef Index layers = team.sweepers[0].field.slice.field_layer_count
    cdef Index i, done, polls = max(20000 // work.size, 1)
    cdef Status status = OK
    start_deputy(&team.deputy, shares)
    for i in range(team.count):
        team.statuses[i] = OK
        team.sweepers[i].work.threads = team.sweepers[i].field.model.threads // (1 + shares) or 1
    for done in range(steps):
        for i in range(layers):
            visit_layer(team, i if team.sweepers[0].state.step > 0 else layers - 1 - i)
        share_tasks(&team.deputy, advance_member, team, team.count)
        for i in range(team.count):
            status = team.statuses[i] or status
        if status != OK or (done % polls == 0 and interrupted(watch)):
            break
    stop_deputy(&team.deputy)
    for i in range(team.count):
        team.sweepers[i].work.threads = team.sweepers[i].field.model.threads
    return status
