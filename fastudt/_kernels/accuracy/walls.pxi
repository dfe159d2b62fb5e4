# Walls in time: where an ordered field turns over, on all of its sites or on some.
#
# A gap between two scales closes up to a wall, and opens again after it. So the error of G has a
# sharp peak there, which neither a mismatch nor a tracker shows a few slices away.
#
# Let a and b be a site's mean exponents over a few slices before a time and after it, less the mean
# of all sites. The time is a wall if the sum of -a b, over the sites that change sign, is large
# against the sum of the variances within those slices. So a disordered field has no walls.

cdef enum:
    WALL_SLICES = 4   # on either side


cdef inline vec window_mean(const double **logs, Index x, vec *variance) noexcept nogil:
    """Over the slices of one side. Add half of their variance."""
    cdef vec value, mean = splat(0), squares = splat(0), share = splat(1.0 / WALL_SLICES)
    cdef Index i
    for i in range(WALL_SLICES):
        value = larger(load(logs[i] + x), splat(-LARGEST_LOG))
        mean, squares = mean + share * value, squares + value * value
    variance[0] = variance[0] + splat(0.5) * (share * squares - mean * mean)
    return mean


cdef bint turns_over(const double **logs, Index nx) noexcept nogil:
    cdef vec a, b, is_row
    cdef vec variance = splat(0), steps = splat(0), turned = splat(0)
    cdef vec before = splat(0), after = splat(0)
    cdef double least
    cdef Index x
    for x from 0 <= x < nx by LANES:
        a, b = window_mean(logs, x, &variance), window_mean(logs + WALL_SLICES, x, &variance)
        before, after, steps = before + a, after + b, steps + (a - b) * (a - b)
    least = policy.wall_contrast * sum_lanes(variance) + policy.least_wall
    if sum_lanes(steps) <= 4 * least:   # since -4 a b <= (a - b)^2
        return False
    before, after = splat(sum_lanes(before) / nx), splat(sum_lanes(after) / nx)
    for x from 0 <= x < nx by LANES:
        a, b = window_mean(logs, x, &variance), window_mean(logs + WALL_SLICES, x, &variance)
        is_row = load(&FIRST_LANES[0] + 8 - min(nx - x, <Index>LANES))
        turned = turned + is_row * larger((before - a) * (b - after), splat(0))
    return sum_lanes(turned) > least


cdef bint is_wall(const Field *field, Index position) noexcept nogil:
    """In any layer, just before the slice at this position."""
    cdef const double *logs[2 * WALL_SLICES]
    cdef Index i, ordinal, t, nt = field.model.nt
    if not field.has_moduli or nt < 2 * WALL_SLICES:
        return False
    for ordinal in range(field.slice.field_layer_count):
        t = time_at(field, position - WALL_SLICES + nt * (position < WALL_SLICES))
        for i in range(2 * WALL_SLICES):
            logs[i], t = prepared_at(field, t, ordinal).logs, t + 1 if t + 1 < nt else 0
        if turns_over(logs, field.model.nx):
            return True
    return False


cdef void find_walls(const Field *field, bint ends_clusters, Plan *plan) noexcept nogil:
    cdef Index position
    for position in range(field.model.nt):
        if is_wall(field, position):
            plan.has_walls = True
            plan.forced[position] |= ends_clusters
