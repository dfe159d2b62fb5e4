# How far the rounding of earlier updates has been magnified, for each count k of leading columns.
#
# A determinant or Green's function is a sum over k, of terms made of the first k columns of U and
# their scales. With C U = U' R, an error that tilts those columns towards the others by E goes on
# as R_22 E R_11^-1. It decays while the gap between the two groups of scales opens, and grows
# when it closes again. An error of rank one, E = b a^T, can be followed in O(n^2):
#
#   1. a^T <- a^T R^-1 and b <- R b. R is triangular, so the first k entries of a and the others
#      of b keep to themselves, and one pair of vectors serves every k.
#   2. Add the rounding of this update, with random signs.
#   3. E(k) is the largest of the first k entries of a, times the largest of the others of b.
#
# Step 2 adds cross terms, so E is an upper estimate. It is tight for the k at which a and b are
# kept equally large. A few pairs cover the k around the count of scales that are above one.

cdef enum:
    PAIRS = 4
    PROBE_WIDTH = 2 * PAIRS   # two doubles each: one number alone is too often small by chance

cdef struct Tracker:
    Index n
    Index kept       # columns, in the last update
    Index pairs
    Index steps
    double loss      # by which the last update has magnified its rounding
    double losses    # the sum of the logarithms of what the updates have cost occupied columns
    double *a        # (n, PROBE_WIDTH)
    double *b
    double *moved
    double *tails    # the largest of b from each row on
    double *signs
    double *rows     # (n,): see measure_rounding
    double *columns
    double *gaps     # (n,): in bits, between the scales on either side of each k
    double *last     # (n + 1,): E(k) in units of eps, now
    double *worst    # and at any time

cdef double HUGE_ERROR = 1e60


cdef void take_tracker(Arena *arena, Index n, Index pairs, Tracker *tracker) noexcept nogil:
    cdef Index i
    tracker.n, tracker.pairs = n, min(round_up(pairs, LANES // 2), <Index>PAIRS)
    tracker.a, tracker.b = take(arena, n * PROBE_WIDTH), take(arena, n * PROBE_WIDTH)
    tracker.moved, tracker.tails = take(arena, n * PROBE_WIDTH), take(arena, n * PROBE_WIDTH)
    tracker.signs, tracker.gaps = take(arena, n * PROBE_WIDTH + 64), take(arena, n)
    tracker.rows, tracker.columns = take(arena, n), take(arena, n)
    tracker.last, tracker.worst = take(arena, n + 1), take(arena, n + 1)
    for i in range(n * PROBE_WIDTH + 64 if tracker.signs != NULL and pairs > 0 else 0):
        tracker.signs[i] = 0.75 * probe_entry(i)


cdef void reset_tracker(Tracker *tracker) noexcept nogil:
    tracker.steps, tracker.losses = 0, 0
    memset(tracker.a, 0, tracker.n * PROBE_WIDTH * sizeof(double))
    memset(tracker.b, 0, tracker.n * PROBE_WIDTH * sizeof(double))
    memset(tracker.gaps, 0, tracker.n * sizeof(double))
    memset(tracker.last, 0, (tracker.n + 1) * sizeof(double))
    memset(tracker.worst, 0, (tracker.n + 1) * sizeof(double))


cdef void copy_tracker(const Tracker *source, Tracker *target) noexcept nogil:
    cdef size_t size = source.n * sizeof(double)
    target.steps, target.losses = source.steps, source.losses
    memcpy(target.a, source.a, size * PROBE_WIDTH)
    memcpy(target.b, source.b, size * PROBE_WIDTH)
    memcpy(target.gaps, source.gaps, size)
    memcpy(target.last, source.last, size + sizeof(double))
    memcpy(target.worst, source.worst, size + sizeof(double))


cdef inline vec clamped(vec x) noexcept nogil:
    return -larger(-larger(x, splat(-HUGE_ERROR)), splat(-HUGE_ERROR))


cdef inline void propagate_probes(const Work *work, const Index parts, Index lane,
                                  Tracker *tracker) noexcept nogil:
    """Step 1 on one vector of lanes, with R^-1 = Pi work.triangle."""
    cdef double *a = tracker.a + lane
    cdef double *b = tracker.b + lane
    cdef double *moved = tracker.moved + lane
    cdef Index i, j, top, n = work.columns
    cdef Strip s
    cdef vec x
    for i in range(n):
        store(moved + i * PROBE_WIDTH, load(a + work.order[i] * PROBE_WIDTH))
    for top from 0 <= top < n by 8:
        s = Strip(min(8, n - top), min(top + 8, n), work.triangle + top * parts, parts, work.ld,
                  moved, a + top * PROBE_WIDTH, PROBE_WIDTH, NULL, 0, 1)
        multiply_strips(1, parts, &s)
    for i in range(n):
        store(moved + i * PROBE_WIDTH, load(b + work.order[i] * PROBE_WIDTH))
    for top from (n - 1) // 8 * 8 >= top >= 0 by 8:
        s = Strip(min(8, n - top), n - top - 8, entry(work, work.triangle, top, top + 8), work.ld,
                  parts, b + (top + 8) * PROBE_WIDTH, moved + top * PROBE_WIDTH, PROBE_WIDTH, NULL,
                  -1, 1)
        multiply_strips(1, parts, &s)
        for i in range(top + s.rows - 1, top - 1, -1):
            x = load(moved + i * PROBE_WIDTH)
            for j in range(top + s.rows - 1, i, -1):
                x = x - times(load(b + j * PROBE_WIDTH), entry(work, work.triangle, i, j)[0],
                              entry(work, work.triangle, i, j)[parts - 1], parts == 2)
            store(b + i * PROBE_WIDTH,
                  clamped(x * splat(two_to(-binary_exponent(entry(work, work.triangle, i, i)[0])))))


cdef void measure_rounding(Work *work, const double *x, const Factor *new,
                           Tracker *tracker) noexcept nogil:
    """Each entry of X is rounded at the size of its row. That adds rows[i] columns[j] to E.

    The update has left the squared norms of U' in work.exponents.
    """
    cdef double *sums = work.by_lane[0]
    cdef Index i, j
    cdef vec size, term
    cdef double least = largest_entry(work, x, work.n, work.width) if work.mixes_rows else 0
    cdef Work square = squared(work, work.columns)
    measure_columns(&square, work.triangle, False, tracker.columns)
    memset(sums, 0, work.width * sizeof(double))
    for i in range(work.n):
        size = splat(least)
        for j from 0 <= j < work.width by LANES:
            size = larger(size, magnitude(load(x + i * work.ld + j)))
        size = splat(largest_lane(size))
        for j from 0 <= j < work.width by LANES:
            term = size * load(new.u + i * work.ld + j)
            store(sums + j, load(sums + j) + term * term)
    for j in range(work.columns):
        tracker.rows[j] = sqrt(sums[j] if work.parts == 1 else sums[2 * j] + sums[2 * j + 1]) / max(
            work.exponents[j], 1e-100)


cdef void balance_pair(const Tracker *tracker, Index pair, Index k, double *factors) noexcept nogil:
    """Weights for the old and the new part of a; those for b are their inverses."""
    cdef double a = 1e-100, b = 1e-100, new_a = 1e-100, new_b = 1e-100
    cdef Index j
    for j in range(k):
        a = max(a, size_of(tracker.a + j * PROBE_WIDTH + 2 * pair, 2))
        new_a = max(new_a, tracker.columns[j])
    for j in range(k, tracker.kept):
        b = max(b, size_of(tracker.b + j * PROBE_WIDTH + 2 * pair, 2))
        new_b = max(new_b, tracker.rows[j])
    factors[2 * pair] = factors[2 * pair + 1] = sqrt(b / a)
    factors[PROBE_WIDTH + 2 * pair] = factors[PROBE_WIDTH + 2 * pair + 1] = sqrt(new_b / new_a)


cdef inline vec add_to_probe(double *probe, vec old, vec new, const double *signs,
                             vec largest) noexcept nogil:
    cdef vec x = clamped(old * load(probe) + new * load(signs))
    store(probe, x)
    return larger(largest, magnitude(x))


cdef void add_rounding(Tracker *tracker, Index lane, const double *factors) noexcept nogil:
    """Steps 2 and 3 on one vector of lanes."""
    cdef const double *signs = tracker.signs + lane + tracker.steps * 22 % 56
    cdef vec old = load(factors + lane), new = load(factors + PROBE_WIDTH + lane)
    cdef vec old_inverse = splat(1) / old, new_inverse = splat(1) / new, largest = splat(0)
    cdef Index j, at, n = tracker.kept
    cdef double error
    for j in range(n - 1, -1, -1):
        at = j * PROBE_WIDTH + lane
        largest = add_to_probe(tracker.b + at, old_inverse, new_inverse * splat(tracker.rows[j]),
                               signs + (n - 1 - j) * PROBE_WIDTH + 2, largest)
        store(tracker.tails + at, larger(largest, swap_parts(largest)))
    largest = splat(0)
    for j in range(n):
        at = j * PROBE_WIDTH + lane
        largest = add_to_probe(tracker.a + at, old, new * splat(tracker.columns[j]),
                               signs + j * PROBE_WIDTH, largest)
        if j + 1 < n:
            error = -largest_lane(-larger(largest, swap_parts(largest))
                                  * load(tracker.tails + at + PROBE_WIDTH))
            tracker.last[j + 1] = error if lane == 0 else min(error, tracker.last[j + 1])


cdef void note_crossings(const Work *work, const Factor *new, Tracker *tracker) noexcept nogil:
    """Where two columns have changed places, their gap has closed inside the cluster."""
    cdef Index k, farthest = 0
    for k in range(1, work.columns):
        farthest = max(farthest, work.order[k - 1])
        if farthest >= k:
            tracker.worst[k] = worse(tracker.worst[k], tracker.last[k] * two_to(tracker.gaps[k]))
        tracker.gaps[k] = min(new.log_scales[k - 1] - new.log_scales[k], 200)


cdef void track_update(Work *work, const double *x, const Factor *new,
                       Tracker *tracker) noexcept nogil:
    """Right after one pass of the update. If that had to rescale X, nothing is known any more."""
    cdef double factors[2 * PROBE_WIDTH]
    cdef Index j, lane, first, k = 0, n = new.columns
    cdef double loss = 0, occupied_loss = 1
    if tracker == NULL:
        return
    tracker.kept = n
    set_columns(work, n)
    measure_rounding(work, x, new, tracker)
    for j in range(n):
        loss = max(loss, tracker.rows[j] * tracker.columns[j])
        if j + 1 < n:
            tracker.worst[j + 1] = max(tracker.worst[j + 1], loss)
        if new.log_scales[j] > 0:
            k, occupied_loss = k + 1, loss
    tracker.losses += log(max(occupied_loss, 1))
    tracker.last[n], tracker.loss = hypot(tracker.last[n], loss), occupied_loss
    note_crossings(work, new, tracker)
    if n > 1:
        for lane from 0 <= lane < 2 * tracker.pairs by LANES:
            if work.parts == 2:
                propagate_probes(work, 2, lane, tracker)
            else:
                propagate_probes(work, 1, lane, tracker)
        first = max(min(k - (tracker.pairs - 1) // 2, n - tracker.pairs), 1)
        for j in range(first, first + tracker.pairs):
            balance_pair(tracker, j % tracker.pairs, min(j, n - 1), factors)
        for lane from 0 <= lane < 2 * tracker.pairs by LANES:
            add_rounding(tracker, lane, factors)
    for j in range(1, n + 1):
        tracker.worst[j] = worse(tracker.worst[j], tracker.last[j]) if work.in_range else HUGE_ERROR
    tracker.steps += 1
    set_columns(work, work.n)


cdef void refresh_spare_columns(const Work *work, const Tracker *tracker,
                                Factor *factor) noexcept nogil:
    """Where columns are left out, the last ones stand for every direction that rounding can take.

    Left alone they would settle in one, and a symmetry of the field could hide from them another
    that grows later. So they take in a random direction, with the share of the latest rounding.
    These are the columns beside a trial state, or the negligible one that a truncation has kept.
    """
    cdef Index i, j, k = 0, first = factor.columns - 1, draw = tracker.steps << 40
    while k < factor.columns and factor.log_scales[k] > 0:
        k += 1
    if factor.columns == work.span:
        first = k
    cdef double share = (policy.refresh * min(tracker.loss / max(tracker.last[k], 1), 1)
                         / sqrt(work.n))
    for j in range(first, factor.columns):
        for i in range(work.n):
            entry(work, factor.u, i, j)[0] += share * probe_entry(draw + j * work.n + i)
