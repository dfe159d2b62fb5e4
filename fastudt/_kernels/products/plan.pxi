# Dividing time into clusters. Rounding inside a cluster C acts like a change of C by eps |C|, so
# clusters grow until an estimate of log |C| reaches a limit.

cdef enum Purpose:
    EQUAL_TIMES   # errors count against 1
    DISPLACED     # against a block that decays as the gap says
    VECTORS       # against a vector that need not grow with the cluster

# What the policy allows a cluster, in logarithms.
cdef struct Limits:
    double growth
    double spread        # of its singular values
    double confinement   # see Growth.felt

cdef struct Plan:
    Limits limits
    Index count
    Index *bounds         # (count + 1,): positions
    double *centres       # (count,): exponent of a factor common to the whole cluster
    char *forced          # (nt,): where a cluster must start
    Index longest
    double growth         # of the worst cluster
    double field_spread   # the most that it has moved two sites apart in a cluster
    double reversal       # the most that it has undone within a cluster, in any attempt so far
    bint has_walls        # see accuracy/walls.pxi
    double slice_growth   # of the worst single slice
    Index worst_slice
    double *rises         # scratch: for each row of each layer with a field
    double *falls
    double *sums
    Index rise_count

# Sums over the slices of a cluster, in logarithms.
cdef struct Growth:
    double top
    double bottom
    double hopping
    double rise   # the most that the field has raised one site above the mean
    double fall
    double felt   # the share of the fall that an occupied state feels
    double moved  # the root mean square over sites of how far the field has moved them

cdef Index LONGEST_CLUSTER = 64   # longer ones save little, and their tapes leave the cache
cdef double LARGEST_CENTRE = 80   # the update needs no rescaling within exp(+-115)
cdef double[16] FIRST_LANES = [1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0]


cdef void take_plan(Arena *arena, const Model *model, Plan *plan) noexcept nogil:
    plan.bounds = <Index *>take_bytes(arena, (model.nt + 1) * sizeof(Index))
    plan.centres = take(arena, model.nt)
    plan.forced = <char *>take_zeros(arena, model.nt // 8 + 1)
    plan.rise_count = model.slices.field_layer_count * round_up(model.nx, LANES)
    plan.rises, plan.falls = take_zeros(arena, plan.rise_count), take_zeros(arena, plan.rise_count)
    plan.sums, plan.reversal, plan.has_walls = take_zeros(arena, plan.rise_count), 0, False


cdef void copy_running_sums(const Plan *source, Plan *target) noexcept nogil:
    memcpy(target.rises, source.rises, source.rise_count * sizeof(double))
    memcpy(target.falls, source.falls, source.rise_count * sizeof(double))
    memcpy(target.sums, source.sums, source.rise_count * sizeof(double))


cdef inline double combined(double a, double b) noexcept nogil:
    """Two growths that favour different states: halfway between the larger and their sum."""
    return max(a, b) + 0.5 * min(a, b)


cdef inline double growth_of(const Growth *growth) noexcept nogil:
    return combined(growth.hopping, growth.rise + growth.felt * growth.fall)


cdef double add_moduli(const Field *field, Index t, bint first, Plan *plan, Growth *growth,
                       double *highest) noexcept nogil:
    """Follow the log singular values of each layer with a field. Return the sum of their means."""
    cdef vec value, rise, fall, total, top, largest_rise, largest_fall, is_row
    cdef vec keep = splat(not first), floor = splat(-LARGEST_LOG), squares = splat(0), summed
    cdef Index ordinal, x, at = 0, nx = field.model.nx
    cdef double mean, means = 0, rises = 0, falls = 0
    cdef const double *logs
    for ordinal in range(field.slice.field_layer_count):
        logs, total = prepared_at(field, t, ordinal).logs, splat(0)
        top, largest_rise, largest_fall = splat(0), splat(0), splat(0)
        for x from 0 <= x < nx by LANES:
            total = total + larger(load(logs + x), floor)
        mean = sum_lanes(total) / nx
        for x from 0 <= x < nx by LANES:
            is_row = load(&FIRST_LANES[0] + 8 - min(nx - x, <Index>LANES))
            value = is_row * (larger(load(logs + x), floor) - splat(mean))
            rise = larger(keep * load(plan.rises + at) + value, splat(0))
            fall = larger(keep * load(plan.falls + at) - value, splat(0))
            summed = keep * load(plan.sums + at) + value
            squares = squares + summed * summed
            store(plan.sums + at, summed)
            store(plan.rises + at, rise)
            store(plan.falls + at, fall)
            largest_rise, largest_fall = larger(largest_rise, rise), larger(largest_fall, fall)
            top, at = larger(top, value), at + LANES
        rises = combined(rises, largest_lane(largest_rise))
        falls = combined(falls, largest_lane(largest_fall))
        means, highest[0] = means + mean, highest[0] + largest_lane(top)
    growth.rise, growth.fall = max(growth.rise, rises), max(growth.fall, falls)
    growth.moved = sqrt(sum_lanes(squares) / nx)
    return means


cdef void add_slice(const Field *field, Index position, Purpose purpose, bint first, Plan *plan,
                    Growth *growth) noexcept nogil:
    cdef Index t = time_at(field, position), nx = field.model.nx
    cdef const Levels *levels = levels_at(field.model, t)
    cdef double value, mean = 0, highest = 0, above, rate
    cdef Index empty
    if first:
        growth[0] = Growth(0, 0, 0, 0, 0, 0, 0)
    if field.has_moduli:
        mean = add_moduli(field, t, first, plan, growth, &highest)
    # With a fixed number of particles, a factor common to all sites changes nothing.
    above = 0 if has_trial(field.model) else mean
    rate = max(levels.top - levels.fermi + above, 0)
    value = combined(min(rate, levels.top - levels.bottom), min(highest, max(highest + above, 0)))
    if value > plan.slice_growth or (value == plan.slice_growth and t < plan.worst_slice):
        plan.slice_growth, plan.worst_slice = value, t
    if purpose == DISPLACED:
        rate += levels.gap
    growth.hopping += rate if purpose == VECTORS else min(rate, levels.top - levels.bottom)
    growth.top += levels.top + mean
    growth.bottom += levels.bottom + mean
    # It can spread out to avoid a low site, as far as there are empty states.
    empty = nx - field.model.trial.particles if has_trial(field.model) or growth.bottom <= 0 else 0
    growth.felt = min(1.0, plan.limits.confinement / max(empty * empty, 1))


cdef inline double spread_of(const Growth *growth) noexcept nogil:
    return combined(growth.top - growth.bottom, growth.rise + growth.fall)


cdef inline bint exceeds(const Growth *growth, const Limits *limits) noexcept nogil:
    return (growth_of(growth) > limits.growth or spread_of(growth) > limits.spread
            or fabs(growth.top) > LARGEST_CENTRE)


cdef void divide_greedily(const Field *field, Purpose purpose, Plan *plan) noexcept nogil:
    cdef Index position = 0, start = 0
    cdef Growth growth = Growth(0, 0, 0, 0, 0, 0, 0)
    plan.count = 0
    while position < field.model.nt:
        add_slice(field, position, purpose, position == start, plan, &growth)
        if position == start:
            plan.bounds[plan.count] = start
            plan.count += 1
        elif (position - start == LONGEST_CLUSTER or plan.forced[position]
              or exceeds(&growth, &plan.limits)):
            start = position
            continue
        position += 1
    plan.bounds[plan.count] = field.model.nt


cdef void halve_longest(Plan *plan) noexcept nogil:
    cdef Index c, longest = 0
    cdef Index *bounds = plan.bounds
    for c in range(plan.count):
        if bounds[c + 1] - bounds[c] > bounds[longest + 1] - bounds[longest]:
            longest = c
    for c in range(plan.count, longest, -1):
        bounds[c + 1] = bounds[c]
    bounds[longest + 1] = (bounds[longest] + bounds[longest + 2]) // 2
    plan.count += 1


cdef void even_out(Plan *plan) noexcept nogil:
    """Give the clusters between two forced boundaries the same length."""
    cdef Index c, last, first = 0
    cdef Index *bounds = plan.bounds
    for last in range(1, plan.count + 1):
        if last == plan.count or plan.forced[bounds[last]]:
            for c in range(first + 1, last):
                bounds[c] = bounds[first] + (c - first) * (bounds[last] - bounds[first]) // (
                    last - first)
            first = last


cdef void make_plan(const Field *field, Purpose purpose, Index interval, bint paired,
                    Plan *plan) noexcept nogil:
    """Clusters of `interval` slices, or if that is zero within the limits; if paired, evenly many.
    """
    cdef Index c, position, length, nt = field.model.nt
    cdef Growth growth = Growth(0, 0, 0, 0, 0, 0, 0)
    cdef double farthest, chance = 0
    plan.slice_growth, plan.worst_slice = 0, 0
    if interval > 0:
        plan.count = 0
        for position in range(nt):
            if position % interval == 0 or plan.forced[position]:
                plan.bounds[plan.count] = position
                plan.count += 1
        plan.bounds[plan.count] = nt
    else:
        divide_greedily(field, purpose, plan)
        if paired and plan.count % 2 == 1 and plan.count < nt:
            halve_longest(plan)
        if field.model.is_uniform and not field.has_moduli:
            even_out(plan)
    plan.longest, plan.growth, plan.field_spread = 0, 0, 0
    for c in range(plan.count):
        farthest, length = 0, plan.bounds[c + 1] - plan.bounds[c]
        for position in range(plan.bounds[c], plan.bounds[c + 1]):
            add_slice(field, position, purpose, position == plan.bounds[c], plan, &growth)
            if position == plan.bounds[c]:
                # By so much a random field of this strength falls back by chance.
                chance = growth.moved * sqrt(length / (2.0 * field.model.nx))
            farthest = max(farthest, growth.moved)
            plan.reversal = max(plan.reversal, farthest - growth.moved - chance)
        plan.centres[c] = rint(min(max(growth.bottom, 0), growth.top) / M_LN2)
        plan.centres[c] = min(max(plan.centres[c], -1000), 1000)
        plan.longest = max(plan.longest, length)
        if length > 1:
            plan.growth = max(plan.growth, growth_of(&growth))
            plan.field_spread = max(plan.field_spread, growth.rise + growth.fall)
    plan.growth = max(plan.growth, plan.slice_growth)
