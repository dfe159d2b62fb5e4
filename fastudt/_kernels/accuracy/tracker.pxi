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
# kept equally large, and too large at other k by about the root of the ratio of scales in between.
# So there is one pair of vectors for each k around the scale that is nearest to one. Each vector
# has two doubles in a row, since one number alone is too often small by chance.

cdef enum:
    PAIRS = 4
    DISPLACED_PAIRS = 6   # a block that has decayed has one more k on either side that matters
    MOST_WIDTH = 16
    SIGN_COUNT = 4096

cdef struct Tracker:
    Index n
    Index kept       # columns, in the last update
    Index width      # two doubles for each pair
    Index first      # the k of the pairs count upwards from this one
    Index steps
    double loss      # by which the last update has magnified its rounding
    double losses    # the sum of the logarithms of what the updates have cost occupied columns
    double *a        # (n, width)
    double *b
    double *moved
    double *rows     # (n,): see measure_rounding
    double *columns
    double *lost     # (n,): by how much the present cluster has magnified the rounding of a scale
    double *gaps     # (n,): in bits, between the scales on either side of each k
    double *last     # (n + 1,): E(k) in units of eps, now
    double *worst    # and at any time

cdef double HUGE_ERROR = 1e60
cdef double[SIGN_COUNT + MOST_WIDTH] SIGNS = [
    0.75 * probe_entry(index) for index in range(SIGN_COUNT + MOST_WIDTH)]


cdef void take_tracker(Arena *arena, Index n, Index pairs, Tracker *tracker) noexcept nogil:
    cdef Index width = round_up(2 * pairs, LANES)
    tracker.n, tracker.width = n, width
    tracker.a, tracker.b = take(arena, n * width), take(arena, n * width)
    tracker.moved, tracker.gaps = take(arena, n * width), take(arena, n)
    tracker.rows, tracker.columns, tracker.lost = take(arena, n), take(arena, n), take(arena, n)
    tracker.last, tracker.worst = take(arena, n + 1), take(arena, n + 1)


cdef void reset_tracker(Tracker *tracker) noexcept nogil:
    tracker.steps, tracker.losses, tracker.first = 0, 0, 0
    memset(tracker.a, 0, tracker.n * tracker.width * sizeof(double))
    memset(tracker.b, 0, tracker.n * tracker.width * sizeof(double))
    memset(tracker.gaps, 0, tracker.n * sizeof(double))
    memset(tracker.last, 0, (tracker.n + 1) * sizeof(double))
    memset(tracker.worst, 0, (tracker.n + 1) * sizeof(double))


cdef void copy_tracker(const Tracker *source, Tracker *target) noexcept nogil:
    cdef size_t size = source.n * sizeof(double)
    target.steps, target.losses, target.first = source.steps, source.losses, source.first
    memcpy(target.a, source.a, size * source.width)
    memcpy(target.b, source.b, size * source.width)
    memcpy(target.gaps, source.gaps, size)
    memcpy(target.last, source.last, size + sizeof(double))
    memcpy(target.worst, source.worst, size + sizeof(double))


cdef inline vec clamped(vec x) noexcept nogil:
    return -larger(-larger(x, splat(-HUGE_ERROR)), splat(-HUGE_ERROR))


cdef inline void reorder_probes(const Work *work, const Index width, const double *probes,
                                double *moved) noexcept nogil:
    cdef Index i
    for i in range(work.columns):
        scale_row(probes + work.order[i] * width, width, 1, 0, False, moved + i * width)


cdef inline void propagate_probes(const Work *work, const Index parts, const Index width,
                                  Tracker *tracker) noexcept nogil:
    """Step 1, with R^-1 = Pi work.triangle."""
    cdef double *b = tracker.b
    cdef double *moved = tracker.moved
    cdef const double *row
    cdef Index i, j, lane, top, n = work.columns
    cdef Strip s
    cdef vec x
    reorder_probes(work, width, tracker.a, moved)
    for top from 0 <= top < n by 12:
        s = Strip(min(12, n - top), min(top + 12, n), work.triangle + top * parts, parts, work.ld,
                  moved, tracker.a + top * width, width, NULL, 0, 1)
        multiply_strips(width // LANES, parts, &s)
    reorder_probes(work, width, b, moved)
    for top from (n - 1) // 6 * 6 >= top >= 0 by 6:
        s = Strip(min(6, n - top), n - top - 6, entry(work, work.triangle, top, top + 6), work.ld,
                  parts, b + (top + 6) * width, moved + top * width, width, NULL, -1, 1)
        multiply_strips(width // LANES, parts, &s)
        for i in range(top + s.rows - 1, top - 1, -1):
            row = work.triangle + i * work.ld
            for lane from 0 <= lane < width by LANES:
                x = load(moved + i * width + lane)
                for j in range(top + s.rows - 1, i, -1):
                    x = x - times(load(b + j * width + lane), row[j * parts],
                                  row[(j + 1) * parts - 1], parts == 2)
                store(b + i * width + lane,
                      clamped(x * splat(two_to(-binary_exponent(row[i * parts])))))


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


cdef void move_pairs(Tracker *tracker, Index first) noexcept nogil:
    """A pair that comes to a new k starts as a copy of its neighbour."""
    cdef Index j, pair, source, pairs = tracker.width // 2, shift = first - tracker.first
    for j in range(tracker.kept if shift != 0 else 0):
        for pair in range(pairs):
            pair = pair if shift > 0 else pairs - 1 - pair
            source = j * tracker.width + 2 * min(max(pair + shift, 0), pairs - 1)
            memmove(tracker.a + j * tracker.width + 2 * pair, tracker.a + source, 16)
            memmove(tracker.b + j * tracker.width + 2 * pair, tracker.b + source, 16)
    tracker.first = first


cdef inline void balance_pairs(const Tracker *tracker, const Index width,
                               double *factors) noexcept nogil:
    """Weights for the old and the new part of a; those for b are their inverses."""
    cdef double[2][2][MOST_WIDTH] sizes
    cdef vec largest[MOST_WIDTH]
    cdef Index j, k, pair, lane, side, n = tracker.kept
    cdef double new
    for side in range(2):
        j, new = 0, 1e-100
        for lane in range(width // LANES):
            largest[lane] = splat(1e-100)
        for pair in range(width // 2):
            pair = width // 2 - 1 - pair if side else pair
            k = min(tracker.first + pair, n - 1)
            while j < (n - k if side else k):
                new = max(new, tracker.rows[n - 1 - j] if side else tracker.columns[j])
                for lane in range(width // LANES):
                    largest[lane] = larger(largest[lane], magnitude(load(lane * LANES + (
                        tracker.b + (n - 1 - j) * width if side else tracker.a + j * width))))
                j += 1
            sizes[side][0][pair] = size_of(<double *>largest + 2 * pair, 2)
            sizes[side][1][pair] = new
    for j in range(2):
        for pair in range(width // 2):
            factors[j * width + 2 * pair] = factors[j * width + 2 * pair + 1] = sqrt(
                sizes[1][j][pair] / sizes[0][j][pair])


cdef inline vec add_to_probe(double *probe, vec old, vec new, const double *signs,
                             vec largest) noexcept nogil:
    cdef vec x = clamped(old * load(probe) + new * load(signs))
    store(probe, x)
    return larger(largest, magnitude(x))


cdef inline void add_rounding(Tracker *tracker, const Index width) noexcept nogil:
    """Steps 2 and 3. tracker.moved gets the largest of b from each row on."""
    cdef size_t draw = 778 * tracker.steps
    cdef double factors[2 * MOST_WIDTH]
    cdef vec largest[MOST_WIDTH]
    cdef vec inverses[2 * MOST_WIDTH]
    cdef Index j, at, lane, n = tracker.kept, vectors = width // LANES
    cdef vec least
    balance_pairs(tracker, width, factors)
    for lane in range(2 * vectors):
        inverses[lane], largest[lane] = splat(1) / load(factors + lane * LANES), splat(0)
    for j in range(n - 1, -1, -1):
        for lane in range(vectors):
            at = j * width + lane * LANES
            largest[lane] = add_to_probe(
                tracker.b + at, inverses[lane], inverses[vectors + lane] * splat(tracker.rows[j]),
                &SIGNS[(draw + at + SIGN_COUNT // 2 + 2) % SIGN_COUNT], largest[lane])
            store(tracker.moved + at, larger(largest[lane], swap_parts(largest[lane])))
    for j in range(n):
        least = splat(-INFINITY)
        for lane in range(vectors, 2 * vectors):
            at = j * width + (lane - vectors) * LANES
            largest[lane] = add_to_probe(
                tracker.a + at, load(factors + at - j * width),
                load(factors + lane * LANES) * splat(tracker.columns[j]),
                &SIGNS[(draw + at) % SIGN_COUNT], largest[lane])
            least = larger(least, -larger(largest[lane], swap_parts(largest[lane]))
                           * load(tracker.moved + at + width * (j + 1 < n)))
        if j + 1 < n:
            tracker.last[j + 1] = -largest_lane(least)


cdef inline void follow_probes(const Work *work, const Index width, Index centre,
                               Tracker *tracker) noexcept nogil:
    if work.parts == 2:
        propagate_probes(work, 2, width, tracker)
    else:
        propagate_probes(work, 1, width, tracker)
    move_pairs(tracker, max(min(centre - width // 4 + 1, tracker.kept - width // 2), 1))
    add_rounding(tracker, width)


cdef void note_crossings(const Work *work, const Factor *new, Tracker *tracker) noexcept nogil:
    """Where two columns have changed places, their gap has closed inside the cluster."""
    cdef Index k, farthest = 0
    for k in range(1, work.columns):
        farthest = max(farthest, work.order[k - 1])
        if farthest >= k:
            tracker.worst[k] = worse(tracker.worst[k], tracker.last[k] * two_to(tracker.gaps[k]))
        tracker.gaps[k] = min(new.log_scales[k - 1] - new.log_scales[k], 200)


cdef inline Index nearest_to_one(const Factor *factor, Index k) noexcept nogil:
    """The column whose scale is, where k scales are above one."""
    return k - (0 < k < factor.columns and factor.log_scales[k - 1] < -factor.log_scales[k])


cdef void track_update(Work *work, const double *x, const Factor *new, bint is_repeat,
                       Tracker *tracker) noexcept nogil:
    """Right after one pass of the update. If that had to rescale X, nothing is known any more.

    As a further pass shrinks a column, it magnifies what the earlier ones have lost of it.
    """
    cdef Index j, k = 0, n = new.columns
    cdef double loss = 0, occupied_loss = 1
    if tracker == NULL:
        return
    tracker.kept = n
    set_columns(work, n)
    measure_rounding(work, x, new, tracker)
    memcpy(tracker.moved, tracker.lost, is_repeat * n * sizeof(double))
    for j in range(n):
        tracker.lost[j] = tracker.rows[j] * tracker.columns[j]
        if is_repeat:
            tracker.lost[j] = max(tracker.lost[j], tracker.moved[work.order[j]]
                                  * sqrt(work.norms[j]) * entry(work, work.triangle, j, j)[0])
        loss = max(loss, tracker.lost[j])
        if j + 1 < n:
            tracker.worst[j + 1] = max(tracker.worst[j + 1], loss)
        if new.log_scales[j] > 0:
            k, occupied_loss = k + 1, loss
    tracker.losses += log(max(occupied_loss, 1))
    tracker.last[n], tracker.loss = hypot(tracker.last[n], loss), occupied_loss
    note_crossings(work, new, tracker)
    if n > 1 and tracker.width == 2 * PAIRS:
        follow_probes(work, 2 * PAIRS, nearest_to_one(new, k), tracker)
    elif n > 1:
        follow_probes(work, (2 * DISPLACED_PAIRS + LANES - 1) // LANES * LANES,
                      nearest_to_one(new, k), tracker)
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
