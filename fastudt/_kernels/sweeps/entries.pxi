# What every route calls. Each checks all of its input before it changes anything.

cdef double LARGEST_MOVE = 300   # of an exponent, so that every Delta fits in a double


cdef Status check_values(const SweepState *state, const double *values, Index first, Index count,
                         const char *name, Report *report) noexcept nogil:
    """The index is told as a time and a field, unless first is negative."""
    cdef Index i, parts = state.phi_parts, nf = state.model.nf
    cdef char[64] place
    cdef double size
    place[0] = 0
    values += max(first, 0) * parts
    i = first_beyond(state.model, values, parts, count, LARGEST_MOVE)
    if i == count:
        return OK
    size = worse(fabs(values[i * parts]), fabs(values[(i + 1) * parts - 1]))
    if first >= 0:
        snprintf(place, sizeof(place), "[%td, %td]", (first + i) // nf, (first + i) % nf)
    snprintf(report.message, MESSAGE_SIZE, "%s%s is %s", name, place,
             <char *>"not finite: NaN" if isnan(size) else
             <char *>"not finite: infinity" if not isfinite(size) else
             <char *>"too large for a sweeper, whose factors must stay within exp(300)")
    return OVERFLOW if isfinite(size) else NOT_FINITE


cdef Status check_move(Sweeper *sweeper, Index count, const Index *indices, const double *values,
                       Report *report) noexcept nogil:
    cdef Index i, j, n = sweeper.state.model.nf
    for i in range(count):
        if not 0 <= indices[i] < n:
            snprintf(report.message, MESSAGE_SIZE, "x must be from 0 to %td, got %td", n - 1,
                     indices[i])
            return BAD_ARGUMENT
        for j in range(i):
            if indices[j] == indices[i]:
                snprintf(report.message, MESSAGE_SIZE, "x repeats site %td", indices[i])
                return BAD_ARGUMENT
    return check_values(&sweeper.state, values, -1, count, "value", report)


cdef Status claim(Sweeper *sweeper, Report *report) noexcept nogil:
    if not first_to_raise(&sweeper.state.busy):
        return refuse(report, BAD_ARGUMENT, "the sweeper is in use by another thread")
    return OK


cdef Status catch_up_with_field(Sweeper *sweeper) noexcept nogil:
    return recompute(sweeper, sweeper.state.time, False, False) if sweeper.stale else OK


cdef Status release(Sweeper *sweeper, Status status, Report *report) noexcept nogil:
    cdef const Model *model = sweeper.field.model
    report.error = worse(report.error, sweeper.trouble)
    if status == OK and sweeper.trouble != 0:
        status = INACCURATE
        snprintf(report.message, MESSAGE_SIZE,
                 "the sweeper's G is off by %.1e, which exceeds tol = %.1e: %s", sweeper.trouble,
                 model.tol, <char *>"lower the interval, or leave it to the package"
                 if model.interval > 1 else <char *>"the fermion matrix is nearly singular, a "
                 "slice is too ill-conditioned, or tol is too small")
    if status == INACCURATE:
        sweeper.trouble = 0
    lower_flag(&sweeper.state.busy)
    return status


cdef Status begin_step(Sweeper *sweeper, Watch *watch, Report *report) noexcept nogil:
    """After OK the caller ends the step. It is short, and does not listen for Ctrl-C."""
    cdef Status status = claim(sweeper, report)
    if status == OK:
        enter_kernels(watch, False, sweeper.work.n, report)
    return status


cdef Status end_step(Sweeper *sweeper, Watch *watch, Status status, Report *report) noexcept nogil:
    return leave_kernels(watch, release(sweeper, status, report), report)


cdef Status resume(Sweeper *sweeper, Index clusters, Report *report) noexcept nogil:
    """At the start of a pass, this leaves the very bits that the pass before would have."""
    cdef SweepState *state = &sweeper.state
    cdef bint turns = state.step < 0 and state.time == state.model.nt - 1
    cdef Status status = open_stack(sweeper, clusters or first_clusters(sweeper), report)
    if status != OK:
        return status
    reset_tracker(&sweeper.tracker)
    fill_stack(sweeper)
    status = recompute(sweeper, state.time + turns, False, False)
    return step_back(sweeper) if turns and status == OK else status


cdef Status create_sweeper(const SweepState *state, SweepState **result,
                           Report *report) noexcept nogil:
    """From what a pickle holds. With no count of clusters, the sweeper is new."""
    cdef Sweeper *sweeper = NULL
    cdef Watch watch
    cdef Status status
    enter_kernels(&watch, True, state.model.nx, report)
    status = check_values(state, state.phi, 0, state.model.nt * state.model.nf, "phi", report)
    if status == OK:
        status = open_sweeper(state, &sweeper, report)
    if status == OK:
        if state.clusters == 0:
            sweeper.state.offset, sweeper.state.margin = policy.first_offset, policy.first_margin
            sweeper.state.scatter = (policy.first_scatter
                                     + policy.scatter_of_one_site / state.model.nx)
        sweeper.work.watch = &watch
        status = resume(sweeper, state.clusters, report)
        sweeper.work.watch = &sweeper.watch
    status = leave_kernels(&watch, status, report)
    if status != OK:
        destroy_sweeper(<SweepState *>sweeper)
    result[0] = <SweepState *>sweeper if status == OK else NULL
    return status


cdef Status copy_sweeper(SweepState *state, SweepState **result, Report *report) noexcept nogil:
    cdef Sweeper *other = NULL
    cdef Watch watch
    cdef Status status = begin_step(<Sweeper *>state, &watch, report)
    if status != OK:
        return status
    status = open_sweeper(state, &other, report)
    if status == OK:
        status = open_stack(other, state.clusters, report)
    if status == OK:
        copy_progress(<Sweeper *>state, other)
        result[0] = &other.state
    else:
        destroy_sweeper(<SweepState *>other)
    return end_step(<Sweeper *>state, &watch, status, report)


cdef Status read_sweeper(SweepState *state, double *phi, const Request *request,
                         Report *report) noexcept nogil:
    """Whichever is not NULL, or else logdet into the report. Looking changes no later bit.

    The request's block is G before the present slice, or for a block_time of 1 after it.
    """
    cdef Sweeper *sweeper = <Sweeper *>state
    cdef Watch watch
    cdef Status status = begin_step(sweeper, &watch, report)
    if status != OK:
        return status
    status = catch_up_with_field(sweeper)
    running_logdet(sweeper, report.logdet)
    if phi != NULL:
        memcpy(phi, state.phi, state.model.nt * state.model.nf * state.phi_parts * sizeof(double))
    if request.block != request.equal_time and request.result_parts < state.parts:
        status = refuse(report, BAD_ARGUMENT, "out is real, but the sweeper is complex")
    elif request.block != NULL:
        status = write_greens(sweeper, request, report) or status
    elif request.equal_time != NULL:
        status = status or write_all_greens(sweeper, request, report)
    elif phi == NULL and sweeper.doubted_passes > 0:
        status = status or evaluate_logdet(sweeper, report)
    return end_step(sweeper, &watch, status, report)


cdef Status move_sites(Sweeper *sweeper, Index count, const Index *indices, const double *values,
                       bint accepts, double *ratio, Report *report) noexcept nogil:
    cdef double[2] log_ratio = [0, 0]
    cdef bint by_determinants = not ratio_from_density(sweeper, count, indices, values, ratio)
    cdef Status status = OK
    if by_determinants:
        status = ratio_of_determinants(sweeper, count, indices, values, log_ratio)
        ratio[0] = exp(log_ratio[0]) * cos(log_ratio[1])
        ratio[1] = exp(log_ratio[0]) * sin(log_ratio[1]) if sweeper.work.parts == 2 else 0
    if status == OK and not accepts and not isfinite(ratio[0]):
        return refuse(report, OVERFLOW, "the ratio overflows double precision")
    if status == OK and accepts and log_ratio[0] == -INFINITY:
        return refuse(report, SINGULAR, "this move makes the matrix singular, or so nearly that "
                      "its ratio is zero within rounding")
    if status == OK and accepts:
        return accept_values(sweeper, count, indices, values, by_determinants)
    return status


cdef inline Status move_site(Sweeper *sweeper, const Index parts, Index index, const double *value,
                             bint accepts, double *ratio, Report *report) noexcept nogil:
    """The same for one field, by the short way of `metropolis` unless its ratio cancels."""
    cdef Move move
    open_move(sweeper, index, value, &move)
    find_ratio(sweeper, parts, &move)
    if move.by_determinants or not size_of(move.ratio, parts) < 1e300:
        return move_sites(sweeper, 1, &index, value, accepts, ratio, report)
    ratio[0], ratio[1] = move.ratio[0], move.ratio[1]
    if accepts and take_move(sweeper, parts, &move):
        return recompute(sweeper, sweeper.state.time, False, False)
    return OK


cdef Status move_sweeper(SweepState *state, Index count, const Index *indices, const double *values,
                         bint accepts, double *ratio, Report *report) noexcept nogil:
    """Find the ratio, and make the move if asked."""
    cdef Sweeper *sweeper = <Sweeper *>state
    cdef Watch watch
    cdef Status status = begin_step(sweeper, &watch, report)
    if status != OK:
        return status
    status = check_move(sweeper, count, indices, values, report) or catch_up_with_field(sweeper)
    if status == OK and count != 1:
        status = move_sites(sweeper, count, indices, values, accepts, ratio, report)
    elif status == OK and state.parts == 2:
        status = move_site(sweeper, 2, indices[0], values, accepts, ratio, report)
    elif status == OK:
        status = move_site(sweeper, 1, indices[0], values, accepts, ratio, report)
    return end_step(sweeper, &watch, status, report)


cdef Status advance_sweeper(SweepState *state, Report *report) noexcept nogil:
    cdef Sweeper *sweeper = <Sweeper *>state
    cdef Watch watch
    cdef Status status = begin_step(sweeper, &watch, report)
    if status != OK:
        return status
    return end_step(sweeper, &watch, catch_up_with_field(sweeper) or advance(sweeper), report)


cdef Status check_order(const int *order, Index t, Sweeper *sweeper, Report *report) noexcept nogil:
    cdef Index i, index, n = sweeper.state.model.nf
    cdef char *is_seen = <char *>sweeper.saved
    memset(is_seen, 0, n)
    for i in range(n):
        index = order[t * n + i]
        if not 0 <= index < n or is_seen[index]:
            snprintf(report.message, MESSAGE_SIZE, "order[%td] must be a permutation of the "
                     "fields, but order[%td, %td] %s", t, t, i, <char *>"repeats an earlier entry"
                     if 0 <= index < n else <char *>"is out of range")
            return BAD_ARGUMENT
        is_seen[index] = True
    return OK


cdef Status check_team(const Team *team, Index steps, Report *report) noexcept nogil:
    """Only the slices that will be visited are read."""
    cdef const SweepState *lead = &team.sweepers[0].state
    cdef const SweepState *state
    cdef Index i, n = lead.model.nf, nt = lead.model.nt, bad = 0
    cdef Index ahead = lead.time if lead.step > 0 else nt - 1 - lead.time
    cdef Index last = min(ahead + steps, nt), first = max(min(ahead, 2 * nt - ahead - steps), 0)
    cdef const double *thresholds = team.rules.thresholds
    cdef char[32] name
    cdef Status status = OK
    if lead.step < 0:
        first, last = nt - last, nt - first
    for i in range(team.count):
        state = &team.sweepers[i].state
        if state.time != lead.time or state.step != lead.step:
            snprintf(report.message, MESSAGE_SIZE, "sweepers must be at the same time and go the "
                     "same way, but sweepers[0] is at %d going %+d and sweepers[%td] at %d going "
                     "%+d", lead.time, lead.step, i, state.time, state.step)
            return BAD_ARGUMENT
        snprintf(name, sizeof(name), "proposals[%td]", i)
        status = status or check_values(state, team.offers[i].values, first * n,
                                        (last - first) * n, name, report)
    for i in range(first, last if team.rules.order != NULL else 0):
        status = status or check_order(team.rules.order, i, team.sweepers[0], report)
    for i in range(first * n, last * n):
        bad += thresholds[i] != thresholds[i]
    for i in range(first * n, last * n if bad else 0):
        if thresholds[i] != thresholds[i]:
            snprintf(report.message, MESSAGE_SIZE, "thresholds[%td, %td] is NaN", i // n, i % n)
            return NOT_FINITE
    return status


cdef Status check_offers(Index count, const Offer *offers, Index steps,
                         Report *report) noexcept nogil:
    cdef Index i, j
    if not 0 < count <= MOST_SWEEPERS:
        snprintf(report.message, MESSAGE_SIZE, "there must be 1 to %d sweepers, got %td",
                 MOST_SWEEPERS, count)
        return BAD_ARGUMENT
    if steps < 0:
        return refuse(report, BAD_ARGUMENT, "steps must not be negative")
    for i in range(count):
        if offers[i].sweeper.model.engine != offers.sweeper.model.engine:
            return refuse(report, BAD_ARGUMENT, "all sweepers must use the same instruction set")
        if (offers[i].sweeper.model.nt != offers.sweeper.model.nt
                or offers[i].sweeper.model.nx != offers.sweeper.model.nx):
            return refuse(report, BAD_ARGUMENT, "all sweepers must have the same shape (nt, nx)")
        if not has_same_fields(offers[i].sweeper.model.slices, offers.sweeper.model.slices):
            return refuse(report, BAD_ARGUMENT,
                          "all sweepers must have as many fields in each layer")
        for j in range(i):
            if offers[i].sweeper == offers[j].sweeper:
                snprintf(report.message, MESSAGE_SIZE, "sweepers[%td] and sweepers[%td] are the "
                         "same sweeper, given twice", j, i)
                return BAD_ARGUMENT
    return OK


cdef Status metropolis(Index count, const Offer *offers, const Rules *rules, Index steps,
                       bint interruptible, Report *report) noexcept nogil:
    """Sets the entries of `accepted` where a proposal is taken, and leaves the others."""
    cdef Sweeper *sweepers[MOST_SWEEPERS]
    cdef Index i, claimed = 0
    cdef Watch watch
    cdef Team team
    cdef Status status = check_offers(count, offers, steps, report)
    if status != OK:
        return status
    enter_kernels(&watch, interruptible, offers.sweeper.model.nx, report)
    team.count, team.sweepers, team.offers, team.rules = count, sweepers, offers, rules[0]
    while status == OK and claimed < count:
        sweepers[claimed] = <Sweeper *>offers[claimed].sweeper
        status = claim(sweepers[claimed], report)
        claimed += status == OK
    status = status or check_team(&team, steps, report)
    for i in range(claimed):
        status = status or catch_up_with_field(sweepers[i])
    status = status or run_team(&team, steps, &watch)
    for i in range(claimed):
        status = release(sweepers[i], status, report)
    return leave_kernels(&watch, status, report)
