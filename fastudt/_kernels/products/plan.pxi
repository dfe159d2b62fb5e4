# Cutting time into clusters. Rounding inside a cluster C acts like a change of C by eps |C|, so
# clusters grow until an estimate of log |C| reaches a limit.

cdef enum Purpose:
    EQUAL_TIMES   # errors count against 1
    DISPLACED     # against a block that decays as the gap says
    VECTORS       # against a vector that need not grow with the cluster

cdef struct Plan:
    Index count
    Index *bounds         # (count + 1,): positions
    double *centres       # (count,): exponent of a factor common to the whole cluster
    char *forced          # (nt,): where a cluster must start
    double largest_spread
    Index longest
    double growth         # of the worst cluster
    double field_spread   # the most that it has moved two sites apart in a cluster
    double slice_growth   # of the worst single slice
    Index worst_slice
    double *rises         # (nx,): scratch
    double *falls
    double *values

# Sums over the slices of a cluster, in logarithms.
cdef struct Growth:
    double top
    double bottom
    double hopping
    double rise   # the most that the field has raised one site above the mean
    double fall
    double felt   # the share of the fall that an occupied state feels

cdef Index LONGEST_CLUSTER = 64
cdef double LARGEST_SPREAD = 15   # one pass of the QR update copes with this log condition number
cdef double SPREAD_OF_MANY = 17.5  # on many sites, no column lies along the extreme directions
cdef double SPREAD_OF_FEW = 28    # most of it is then in columns that are not carried
cdef double LARGEST_CENTRE = 80


cdef void take_plan(Arena *arena, const Model *model, Plan *plan) noexcept nogil:
    plan.bounds = <Index *>take_bytes(arena, (model.nt + <Index>1) * sizeof(Index))
    plan.centres = take(arena, model.nt)
    plan.forced = <char *>take_zeros(arena, model.nt // 8 + 1)
    plan.rises, plan.falls = take_zeros(arena, model.nx), take_zeros(arena, model.nx)
    plan.values, plan.largest_spread = take(arena, model.nx), LARGEST_SPREAD


cdef inline double combined(double a, double b) noexcept nogil:
    """Hopping favours spread-out states and the field single sites: they do not simply add."""
    return max(a, b) + 0.5 * min(a, b)


cdef inline double growth_of(const Growth *growth) noexcept nogil:
    return combined(growth.hopping, growth.rise + growth.felt * growth.fall)


cdef double add_moduli(const Component *moduli, Index t, Index nx, bint first, Plan *plan,
                       Growth *growth, double *highest) noexcept nogil:
    """Return their mean."""
    cdef vec value, rise, fall, total = splat(0), top = splat(0), keep = splat(not first)
    cdef vec largest_rise = splat(0), largest_fall = splat(0)
    cdef Index x
    cdef double mean
    gather(moduli, t * nx, nx, plan.values)
    for x from 0 <= x < nx by LANES:
        total = total + larger(load(plan.values + x), splat(-LARGEST_LOG))
    mean = sum_lanes(total) / nx
    for x in range(nx, round_up(nx, LANES)):
        plan.values[x] = mean
    for x from 0 <= x < nx by LANES:
        value = larger(load(plan.values + x), splat(-LARGEST_LOG)) - splat(mean)
        rise = larger(keep * load(plan.rises + x) + value, splat(0))
        fall = larger(keep * load(plan.falls + x) - value, splat(0))
        store(plan.rises + x, rise)
        store(plan.falls + x, fall)
        largest_rise, largest_fall = larger(largest_rise, rise), larger(largest_fall, fall)
        top = larger(top, value)
    growth.rise = max(growth.rise, largest_lane(largest_rise))
    growth.fall = max(growth.fall, largest_lane(largest_fall))
    highest[0] = largest_lane(top)
    return mean


cdef void add_slice(const Field *field, Index position, Purpose purpose, bint first, Plan *plan,
                    Growth *growth) noexcept nogil:
    cdef Index t = time_at(field, position), nx = field.model.nx
    cdef const Levels *levels = levels_at(field.model, t)
    cdef double value, mean = 0, highest = 0, above, rate
    cdef bint is_full
    if first:
        growth[0] = Growth(0, 0, 0, 0, 0, 0)
    if field.log_moduli.values != NULL:
        mean = add_moduli(&field.log_moduli, t, nx, first, plan, growth, &highest)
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
    # It can spread out to avoid a low site, unless the lattice is tiny or the band is full.
    is_full = field.model.trial.particles == nx if has_trial(field.model) else growth.bottom > 0
    growth.felt = 1 if is_full else min(1.0, 16.0 / (nx * nx))


cdef inline double spread_of(const Growth *growth) noexcept nogil:
    return combined(growth.top - growth.bottom, growth.rise + growth.fall)


cdef inline bint exceeds(const Plan *plan, const Growth *growth, double limit) noexcept nogil:
    # A field that stretches magnifies more than the growth says, so a wide cluster must grow less.
    if growth.rise > 0 and spread_of(growth) > LARGEST_SPREAD:
        limit -= 1.5
    return (growth_of(growth) > limit or fabs(growth.top) > LARGEST_CENTRE
            or spread_of(growth) > plan.largest_spread)


cdef void cut_greedily(const Field *field, Purpose purpose, double limit,
                       Plan *plan) noexcept nogil:
    cdef Index position = 0, start = 0
    cdef Growth growth = Growth(0, 0, 0, 0, 0, 0)
    plan.count = 0
    while position < field.model.nt:
        add_slice(field, position, purpose, position == start, plan, &growth)
        if position == start:
            plan.bounds[plan.count] = start
            plan.count += 1
        elif (position - start == LONGEST_CLUSTER or plan.forced[position]
              or exceeds(plan, &growth, limit)):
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
    """Give the clusters between two forced cuts the same length."""
    cdef Index c, last, first = 0
    cdef Index *bounds = plan.bounds
    for last in range(1, plan.count + 1):
        if last == plan.count or plan.forced[bounds[last]]:
            for c in range(first + 1, last):
                bounds[c] = bounds[first] + (c - first) * (bounds[last] - bounds[first]) // (
                    last - first)
            first = last


cdef void make_plan(const Field *field, Purpose purpose, Index interval, double limit, bint paired,
                    Plan *plan) noexcept nogil:
    """Clusters of `interval` slices, or if that is zero up to `limit`, an even number if paired."""
    cdef Index c, position, nt = field.model.nt
    cdef Growth growth = Growth(0, 0, 0, 0, 0, 0)
    plan.slice_growth, plan.worst_slice = 0, 0
    if interval > 0:
        plan.count = 0
        for position in range(nt):
            if position % interval == 0 or plan.forced[position]:
                plan.bounds[plan.count] = position
                plan.count += 1
        plan.bounds[plan.count] = nt
    else:
        cut_greedily(field, purpose, limit, plan)
        if paired and plan.count % 2 == 1 and plan.count < nt:
            halve_longest(plan)
        if field.model.uniform and field.log_moduli.values == NULL:
            even_out(plan)
    plan.longest, plan.growth, plan.field_spread = 0, 0, 0
    for c in range(plan.count):
        for position in range(plan.bounds[c], plan.bounds[c + 1]):
            add_slice(field, position, purpose, position == plan.bounds[c], plan, &growth)
        plan.centres[c] = rint(min(max(growth.bottom, 0), growth.top) / M_LN2)
        plan.centres[c] = min(max(plan.centres[c], -1000), 1000)
        plan.longest = max(plan.longest, plan.bounds[c + 1] - plan.bounds[c])
        if plan.bounds[c + 1] - plan.bounds[c] > 1:
            plan.growth = max(plan.growth, growth_of(&growth))
            plan.field_spread = max(plan.field_spread, growth.rise + growth.fall)
    plan.growth = max(plan.growth, plan.slice_growth)
