# Changing the field at the present time. With N = 1 - G and Delta = exp(z (new - old)) - 1,
#
#   R = 1 + Delta N[x, x]          N <- N - N[:, x] (Delta / R) (N[x, :] - 1[x, :])
#
# The updates wait as rows of `left` and `right`, and are applied together as one product.

cdef struct Move:
    Index site
    const double *value
    double factor[2]
    double delta[2]
    double ratio[2]
    bint by_join      # R cancels too far for G to give it

cdef enum:
    NARROW_WIDTH = 16

cdef double[2 * NARROW_WIDTH] UNIT_ROW
UNIT_ROW[NARROW_WIDTH] = 1
cdef double CANCELLATION = 1e-4
cdef double COSTLY_RATIO = 30   # one this far from Delta makes G large, or undoes that


cdef void apply_pending(Sweeper *sweeper, double *density) noexcept nogil:
    cdef const Work *work = &sweeper.work
    if sweeper.pending > 0:
        multiply_part(work, work.n, work.n, sweeper.pending, sweeper.left, work.ld, work.parts,
                      TRANSPOSE | SUBTRACT, sweeper.right, density)


cdef inline void density_at(const Sweeper *sweeper, const Index parts, Index i, Index j,
                            double *result) noexcept nogil:
    cdef Index k, ld = sweeper.work.ld
    cdef const double *a = sweeper.left + i * parts
    cdef const double *b = sweeper.right + j * parts
    cdef double real = sweeper.density[i * ld + j * parts]
    cdef double imaginary = sweeper.density[i * ld + 2 * j + 1] if parts == 2 else 0
    for k in range(sweeper.pending):
        real -= a[k * ld] * b[k * ld]
        if parts == 2:
            real += a[k * ld + 1] * b[k * ld + 1]
            imaginary -= a[k * ld] * b[k * ld + 1] + a[k * ld + 1] * b[k * ld]
    result[0], result[1] = real, imaginary


cdef inline void find_delta(const Sweeper *sweeper, const Index parts, Move *move) noexcept nogil:
    cdef Index at = sweeper.state.time * sweeper.work.n + move.site
    cdef double[2] old = [sweeper.field.real[at], 0]
    cdef double[2] change = [move.factor[0] - old[0], 0]
    if parts == 1 or sweeper.field.imaginary == NULL:
        move.delta = [change[0] / old[0], 0]
        return
    old[1] = sweeper.field.imaginary[at]
    change[1] = move.factor[1] - old[1]
    reciprocal(old, 2, old)
    multiply_entry(change, old, 1, 2, move.delta)


cdef inline void find_ratio(const Sweeper *sweeper, const Index parts, Move *move) noexcept nogil:
    cdef double[2] density
    find_delta(sweeper, parts, move)
    density_at(sweeper, parts, move.site, move.site, density)
    move.ratio[1] = 0
    multiply_entry(move.delta, density, 1, parts, move.ratio)
    move.ratio[0] += 1
    move.by_join = not size_of(move.ratio, parts) > CANCELLATION * size_of(move.delta, parts)


cdef inline void set_value(Sweeper *sweeper, Index site, const double *value,
                           const double *factor) noexcept nogil:
    cdef Index at = sweeper.state.time * sweeper.work.n + site, parts = sweeper.state.phi_parts
    sweeper.state.phi[at * parts] = value[0]
    sweeper.state.phi[(at + 1) * parts - 1] = value[parts - 1]
    sweeper.field.real[at] = factor[0]
    if sweeper.field.imaginary != NULL:
        sweeper.field.imaginary[at] = factor[1]


cdef inline void catch_up(const Sweeper *sweeper, const Index parts, const Index vectors,
                          Index lane, Index x, const double *row) noexcept nogil:
    """Take the pending updates from a stretch of the new column, and of the row, into theirs."""
    cdef Index j, k, ld = sweeper.work.ld, pending = sweeper.pending
    cdef double *left = sweeper.left
    cdef double *right = sweeper.right
    cdef vec column[4]
    cdef vec across[4]
    for j in range(vectors):
        column[j] = load(left + pending * ld + lane + j * LANES)
        across[j] = load(row + lane + j * LANES)
    for k in range(pending):
        for j in range(vectors):
            column[j] = column[j] - times(load(left + lane + j * LANES), right[x * parts],
                                          right[(x + 1) * parts - 1], parts == 2)
            across[j] = across[j] - times(load(right + lane + j * LANES), left[x * parts],
                                          left[(x + 1) * parts - 1], parts == 2)
        left, right = left + ld, right + ld
    for j in range(vectors):
        store(left + lane + j * LANES, column[j])
        store(right + lane + j * LANES,
              times(across[j], sweeper.weight[0], sweeper.weight[1], parts == 2))


cdef inline void update_at_once(Sweeper *sweeper, const Index parts, Index x) noexcept nogil:
    """Where a row of G fits in registers, that is faster than to wait."""
    cdef Index i, j, ld = sweeper.work.ld, vectors = sweeper.work.width // LANES
    cdef Index x_line = x if sweeper.transposed else -1
    cdef const double *unit = &UNIT_ROW[NARROW_WIDTH - x * parts]
    cdef double *line = sweeper.density
    cdef double real, imaginary
    cdef vec row[NARROW_WIDTH]
    for j in range(NARROW_WIDTH // LANES):
        row[j] = load(line + x * ld + j * LANES) if j < vectors else splat(0)
        row[j] = times(row[j] - splat(not sweeper.transposed) * load(unit + j * LANES),
                       sweeper.weight[0], sweeper.weight[1], parts == 2)
    for i in range(sweeper.work.n):
        real, imaginary = line[x * parts] - (i == x_line), line[(x + 1) * parts - 1]
        for j in range(NARROW_WIDTH // LANES):
            if j < vectors:
                store(line + j * LANES,
                      load(line + j * LANES) - times(row[j], real, imaginary, parts == 2))
        line += ld


cdef inline void add_update(Sweeper *sweeper, const Index parts, const Move *move) noexcept nogil:
    cdef const Work *work = &sweeper.work
    cdef Index i, lane = 0, x = move.site, ld = work.ld
    cdef double *column = sweeper.left + sweeper.pending * ld
    cdef double *row = sweeper.right + sweeper.pending * ld
    cdef const double *source = sweeper.density + x * parts
    cdef double[2] inverse
    reciprocal(move.ratio, parts, inverse)
    multiply_entry(move.delta, inverse, 1, parts, sweeper.weight)
    if work.width <= NARROW_WIDTH:
        update_at_once(sweeper, parts, x)
        return
    for i in range(work.n):
        memcpy(column + i * parts, source + i * ld, parts * sizeof(double))
    while lane + 4 * LANES <= work.width:
        catch_up(sweeper, parts, 4, lane, x, sweeper.density + x * ld)
        lane += 4 * LANES
    while lane < work.width:
        catch_up(sweeper, parts, 1, lane, x, sweeper.density + x * ld)
        lane += LANES
    if sweeper.transposed:
        column[x * parts] -= 1
    else:
        for i in range(parts):
            row[x * parts + i] -= sweeper.weight[i]
    sweeper.pending += 1
    if sweeper.pending == sweeper.most_pending:
        apply_pending(sweeper, sweeper.density)
        sweeper.pending = 0


cdef inline bint take_move(Sweeper *sweeper, const Index parts, const Move *move) noexcept nogil:
    """Return whether G must now be found afresh."""
    cdef double *product = sweeper.product
    cdef double cost, size = size_of(move.delta, parts)
    set_value(sweeper, move.site, move.value, move.factor)
    if move.by_join or size == 0:
        return move.by_join
    add_update(sweeper, parts, move)
    multiply_entry(product, move.ratio, 1, parts, product)
    if not 1e-20 < size_of(product, parts) < 1e20:
        running_logdet(sweeper, sweeper.state.logdet)
        product[0], product[1] = 1, 0
    cost = size_of(move.ratio, parts)
    if size < COSTLY_RATIO * cost < COSTLY_RATIO * COSTLY_RATIO * max(size, 1):
        return False
    sweeper.penalty += log(max(size / cost, cost / max(size, 1)) * 3 / COSTLY_RATIO)
    return sweeper.penalty + spread_of(&sweeper.growth) > max(sweeper.limit, LARGEST_STEP)


cdef Status ratio_by_join(Sweeper *sweeper, Index count, const Index *sites, const double *values,
                          double *log_ratio) noexcept nogil:
    """From two whole determinants. One that rounding cannot tell from zero is zero."""
    cdef Index parts = sweeper.state.phi_parts, i
    cdef double *phi = sweeper.state.phi + sweeper.state.time * sweeper.work.n * parts
    cdef double[2] before
    cdef Status status = join_at(sweeper, sweeper.state.time, False)
    if status != OK:
        return status
    before = sweeper.join.logdet
    for i in range(count):
        memcpy(sweeper.saved + i * parts, phi + sites[i] * parts, parts * sizeof(double))
    set_values(sweeper, count, sites, values)
    status = join_at(sweeper, sweeper.state.time, False)
    set_values(sweeper, count, sites, sweeper.saved)
    if status == OK:
        log_ratio[0] = sweeper.join.logdet[0] - before[0]
        log_ratio[1] = sweeper.join.logdet[1] - before[1]
        if sweeper.join.zero_pivot or not (amplification(&sweeper.work, &sweeper.join) * DBL_EPSILON
                                           * (sweeper.field.model.nt + 8) < 1):
            log_ratio[0], log_ratio[1] = -INFINITY, 0
    return status


cdef void find_factor(const Sweeper *sweeper, const double *value, double *factor) noexcept nogil:
    cdef Field one
    cdef double[8] real, imaginary
    choose_components(sweeper.field.model, value, sweeper.state.phi_parts, &one)
    exponentiate_stretch(&one, 0, 1, real, imaginary)
    factor[0], factor[1] = real[0], imaginary[0] if one.angles.values != NULL else 0


cdef void set_values(Sweeper *sweeper, Index count, const Index *sites,
                     const double *values) noexcept nogil:
    cdef Index i, parts = sweeper.state.phi_parts
    cdef double[2] factor
    for i in range(count):
        find_factor(sweeper, values + i * parts, factor)
        set_value(sweeper, sites[i], values + i * parts, factor)


cdef void prepare_move(const Sweeper *sweeper, Index site, const double *value,
                       Move *move) noexcept nogil:
    move.site, move.value = site, value
    find_factor(sweeper, value, move.factor)
    if sweeper.work.parts == 2:
        find_ratio(sweeper, 2, move)
    else:
        find_ratio(sweeper, 1, move)


cdef bint ratio_of_sites(Sweeper *sweeper, Index count, const Index *sites, const double *values,
                         double *ratio) noexcept nogil:
    """R = det(1 + Delta N) on the sites. Return whether G is accurate enough for it."""
    cdef Work *work = &sweeper.work
    cdef Index i, j, parts = work.parts
    cdef double[2] density
    cdef double *pivot
    cdef bint is_accurate = True
    cdef Move move
    for i in range(count):
        prepare_move(sweeper, sites[i], values + i * sweeper.state.phi_parts, &move)
        if count == 1:
            ratio[0], ratio[1] = move.ratio[0], move.ratio[1]
            return not move.by_join
        work.norms[i] = CANCELLATION * size_of(move.delta, 2)
        for j in range(count):
            density_at(sweeper, parts, sites[i], sites[j], density)
            multiply_entry(move.delta, density, 1, parts, entry(work, work.square, i, j))
        entry(work, work.square, i, i)[0] += 1
    ratio[0], ratio[1] = 1, 0
    if count > 0 and getrf(parts, count, count, work.square, work.ld // parts, work.order) != 0:
        return False
    for i in range(count):
        pivot = entry(work, work.square, i, i)
        is_accurate &= size_of(pivot, parts) > work.norms[i]
        multiply_entry(ratio, pivot, 1 if work.order[i] == i + 1 else -1, parts, ratio)
    return is_accurate and 1e-300 < size_of(ratio, 2) < 1e300
