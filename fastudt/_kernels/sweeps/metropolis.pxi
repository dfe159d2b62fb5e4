# The loop over sites and slices, for sweepers that stand at the same time.
#
# With two threads, a partner takes every other sweeper's updates and steps, while the decisions
# stay with the caller's thread.

cdef struct Team:
    Index count
    Sweeper **sweepers
    const Offer *offers
    Move moves[MOST_SWEEPERS]
    Status statuses[MOST_SWEEPERS]
    Partner partner

cdef Index SHARED_DOUBLES = 9000   # in G; below it, handing over costs more than an update


cdef inline void note_status(Team *team, Index i, Status status) noexcept nogil:
    if status != OK:
        team.statuses[i] = status


cdef void take_offer(void *context, int i) noexcept nogil:
    cdef Team *team = <Team *>context
    cdef Sweeper *sweeper = team.sweepers[i]
    cdef const Move *move = &team.moves[i]
    if take_move(sweeper, 2, move) if sweeper.work.parts == 2 else take_move(sweeper, 1, move):
        note_status(team, i, rejoin(sweeper, sweeper.state.time, False, False))


cdef void advance_member(void *context, int i) noexcept nogil:
    cdef Team *team = <Team *>context
    note_status(team, i, advance(team.sweepers[i]))


cdef bint passes_in_logarithms(Team *team, double threshold) noexcept nogil:
    """For ratios that cancel, that are out of range, or that are too close to call."""
    cdef double[2] log_ratio
    cdef double total = 0
    cdef Move *move
    cdef Index i
    for i in range(team.count):
        move = &team.moves[i]
        log_ratio[0] = log(hypot(move.ratio[0], move.ratio[1]))
        if move.by_join:
            # The most that it can be.
            log_ratio[0] = log(3 * CANCELLATION * size_of(move.delta, 2))
        total += log_ratio[0]
    if not total > threshold:
        return False
    for i in range(team.count):
        move = &team.moves[i]
        if move.by_join:
            log_ratio[0] = -INFINITY
            note_status(team, i,
                        ratio_by_join(team.sweepers[i], 1, &move.site, move.value, log_ratio))
            total += log_ratio[0] - log(3 * CANCELLATION * size_of(move.delta, 2))
    return total > threshold


cdef inline void offer_slice(Team *team, const Index count, const bint is_real,
                             const double *thresholds, unsigned char *accepted) noexcept nogil:
    cdef Sweeper *sweeper = team.sweepers[0]
    cdef Index i, x, n = sweeper.work.n, first = sweeper.state.time * n
    cdef const double *bounds = sweeper.bounds
    cdef double product
    cdef bint passes, by_join
    cdef Move *move
    for x in range(n):
        product, by_join = 1, False
        for i in range(count):
            sweeper, move = team.sweepers[i], &team.moves[i]
            move.site, move.value = x, team.offers[i].values + (first + x) * sweeper.state.phi_parts
            move.factor = [sweeper.offered[0][x], sweeper.offered[1][x]]
            if is_real or sweeper.work.parts == 1:
                find_ratio(sweeper, 1, move)
                product *= fabs(move.ratio[0])
            else:
                find_ratio(sweeper, 2, move)
                product *= sqrt(move.ratio[0] * move.ratio[0] + move.ratio[1] * move.ratio[1])
            by_join |= move.by_join
        passes = product > bounds[x]
        if (by_join or not 1e-100 < product < 1e100
                or fabs(product - bounds[x]) <= 1e-12 * product):
            passes = passes_in_logarithms(team, thresholds[first + x])
        if passes:
            accepted[first + x] = True
            if team.partner.started:
                share_tasks(&team.partner, take_offer, team, count)
            else:
                for i in range(count):
                    take_offer(team, i)


cdef void visit_slice(Team *team, const double *thresholds, unsigned char *accepted) noexcept nogil:
    cdef Sweeper *sweeper = team.sweepers[0]
    cdef Index i, x, n = sweeper.work.n, first = sweeper.state.time * n
    cdef bint is_real = True
    cdef Field offered
    for x in range(round_up(n, LANES)):
        sweeper.bounds[x] = min(thresholds[first + x], 700) if x < n else 0
    for x from 0 <= x < n by LANES:
        store(sweeper.bounds + x, exponential(load(sweeper.bounds + x)))
    for i in range(team.count):
        sweeper = team.sweepers[i]
        is_real &= sweeper.work.parts == 1
        choose_components(sweeper.field.model, team.offers[i].values, sweeper.state.phi_parts,
                          &offered)
        exponentiate_stretch(&offered, first, n, sweeper.offered[0], sweeper.offered[1])
    if is_real and team.count == 1:
        offer_slice(team, 1, True, thresholds, accepted)
    elif is_real and team.count == 2:
        offer_slice(team, 2, True, thresholds, accepted)
    else:
        offer_slice(team, team.count, False, thresholds, accepted)


cdef Status run_team(Team *team, const double *thresholds, Index steps, Watch *watch,
                     unsigned char *accepted) noexcept nogil:
    """Ctrl-C is heard between slices, where all sweepers are at the same time."""
    cdef const Work *work = &team.sweepers[0].work
    cdef int threads = team.sweepers[0].field.model.threads
    cdef bint shares = team.count > 1 and threads > 1 and work.n * work.width >= SHARED_DOUBLES
    cdef Index i, done, polls = max(20000 // work.size, 1)
    cdef Status status = OK
    start_partner(&team.partner, shares)
    for i in range(team.count):
        team.statuses[i] = OK
        team.sweepers[i].work.threads = team.sweepers[i].field.model.threads // (1 + shares) or 1
    for done in range(steps):
        visit_slice(team, thresholds, accepted)
        share_tasks(&team.partner, advance_member, team, team.count)
        for i in range(team.count):
            status = team.statuses[i] or status
        if status != OK or (done % polls == 0 and interrupted(watch)):
            break
    stop_partner(&team.partner)
    for i in range(team.count):
        team.sweepers[i].work.threads = team.sweepers[i].field.model.threads
    return status
