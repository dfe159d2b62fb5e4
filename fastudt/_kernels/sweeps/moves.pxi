# Moves: new values of the field at the present time. The symbols are those of updates.pxi.

cdef struct Move:
    Index ordinal         # of its layer
    Index index           # in a row of phi
    const double *value
    Change change
    double size           # of Delta
    double ratio[2]
    bint by_determinants  # R cancels too far for G to give it


cdef inline void add_change(Sweeper *sweeper, const Index parts, Change change, Index first,
                            Index total, const int *sites) noexcept nogil:
    """Rows of K into work.square, and the size of each row of Delta into work.norms."""
    cdef Work *work = &sweeper.work
    cdef double[2] density, term
    cdef const double *delta
    cdef double *target
    cdef Index i, j, k, a, b
    for i in range(first, first + change.size):
        for j from 0 <= j < total * parts by LANES:
            store(work.square + i * work.ld + j, splat(0))
        work.square[i * (work.ld + parts)], work.norms[i] = 1, 0
    for k in range(change.size):
        for j in range(total):
            a, b = change.sites[k], sites[j]
            density_at(sweeper, parts, b if sweeper.transposed else a,
                       a if sweeper.transposed else b, density)
            for i in range(change.size):
                delta = change.delta + (i * change.size + k) * parts
                target = work.square + (first + i) * work.ld + j * parts
                multiply_entry(delta, density, 1, parts, term)
                target[0] += term[0]
                if parts == 2:
                    target[1] += term[1]
                work.norms[first + i] = max(work.norms[first + i], size_of(delta, parts))


cdef bint factor_changes(Sweeper *sweeper, Index total, double *ratio) noexcept nogil:
    """R, from the LU factors of K. Return whether G is accurate enough for it."""
    cdef Work square = squared(&sweeper.work, total)
    cdef int *pivots = sweeper.inversion.pivots
    cdef bint is_accurate = factor_lu(&square, square.square, pivots)
    cdef const double *pivot
    cdef Index i
    ratio[0], ratio[1] = 1, 0
    for i in range(total):
        pivot = entry(&square, square.square, i, i)
        swap_values(square.norms + i, square.norms + pivots[i], 1)
        is_accurate &= size_of(pivot, square.parts) > policy.cancellation * square.norms[i]
        multiply_entry(ratio, pivot, 1 if pivots[i] == i else -1, square.parts, ratio)
    return is_accurate and 1e-300 < size_of(ratio, 2) < 1e300


cdef void find_block_ratio(Sweeper *sweeper, Move *move) noexcept nogil:
    cdef Index i, size = move.change.size
    if sweeper.work.parts == 2:
        add_change(sweeper, 2, move.change, 0, size, move.change.sites)
    else:
        add_change(sweeper, 1, move.change, 0, size, move.change.sites)
    move.by_determinants, move.size = not factor_changes(sweeper, size, move.ratio), 0
    for i in range(size):
        move.size = max(move.size, sweeper.work.norms[i])


cdef inline void find_ratio(Sweeper *sweeper, const Index parts, Move *move) noexcept nogil:
    cdef double[2] density
    if move.change.size > 1:
        find_block_ratio(sweeper, move)
        return
    density_at(sweeper, parts, move.change.sites[0], move.change.sites[0], density)
    move.ratio[1], move.size = 0, size_of(move.change.delta, parts)
    multiply_entry(move.change.delta, density, 1, parts, move.ratio)
    move.ratio[0] += 1
    move.by_determinants = not size_of(move.ratio, parts) > policy.cancellation * move.size


cdef inline void add_penalty(Sweeper *sweeper, double size, double pivot) noexcept nogil:
    """A ratio that is far from Delta makes G large, or undoes that."""
    cdef double far = policy.costly_ratio
    if not size < far * pivot < far * far * max(size, 1):
        sweeper.penalty += log(max(size / pivot, pivot / max(size, 1)) * policy.safety / far)


cdef void move_orbitals(Sweeper *sweeper, const Move *move, const double *weights) noexcept nogil:
    """C loses as many digits as a row of Z grows by."""
    cdef double *stretch = sweeper.orbitals.stretches + move.change.sites[0]
    if sweeper.work.parts == 2:
        update_orbitals(sweeper, 2, move.change, weights)
    else:
        update_orbitals(sweeper, 1, move.change, weights)
    stretch[0] += move.size * (1 + stretch[0])
    if stretch[0] > policy.costly_ratio:
        sweeper.penalty, stretch[0] = sweeper.penalty + log(stretch[0]), 0


cdef void take_block(Sweeper *sweeper, const Move *move) noexcept nogil:
    """Right after find_ratio, whose factors of K it needs."""
    cdef Index i, size = move.change.size, length = size * sweeper.work.parts
    cdef Work square = squared(&sweeper.work, size)
    cdef double *weights = square.triangle
    for i in range(size):
        add_penalty(sweeper, square.norms[i],
                    size_of(entry(&square, square.square, i, i), square.parts))
        memset(weights + i * square.ld, 0, square.width * sizeof(double))
        memcpy(weights + i * square.ld, move.change.delta + i * length, length * sizeof(double))
    solve_balanced(&square, &sweeper.inversion, size, weights)
    if sweeper.rank > 0:
        move_orbitals(sweeper, move, weights)
    else:
        update_sites(sweeper, size, move.change.sites, weights)


cdef inline bint take_move(Sweeper *sweeper, const Index parts, const Move *move) noexcept nogil:
    """Return whether G must now be recomputed."""
    cdef double *product = sweeper.product
    cdef double penalty = sweeper.penalty
    cdef double[2] weight
    set_value(sweeper, move.ordinal, move.index, move.value)
    if move.by_determinants or move.size == 0:
        return move.by_determinants
    if move.change.size > 1:
        take_block(sweeper, move)
    else:
        reciprocal(move.ratio, parts, weight)
        multiply_entry(move.change.delta, weight, 1, parts, weight)
        if sweeper.rank > 0:
            move_orbitals(sweeper, move, weight)
        else:
            update_site(sweeper, parts, move.change.sites[0], weight)
        add_penalty(sweeper, move.size, size_of(move.ratio, parts))
    multiply_entry(product, move.ratio, 1, parts, product)
    if not 1e-20 < size_of(product, parts) < 1e20:
        running_logdet(sweeper, sweeper.state.logdet)
        product[0], product[1] = 1, 0
    return sweeper.penalty > penalty and sweeper.penalty + spread_of(&sweeper.growth) > max(
        sweeper.limit, policy.largest_step)


cdef Status recompute_in_place(Sweeper *sweeper) noexcept nogil:
    cdef Index layer = sweeper.layer
    cdef Status status = recompute(sweeper, sweeper.state.time, False, False)
    move_to_layer(sweeper, layer)
    return status


cdef void set_values(Sweeper *sweeper, Index count, const Index *indices,
                     const double *values) noexcept nogil:
    cdef Index i
    for i in range(count):
        set_value(sweeper, layer_of_field(sweeper.field.slice, indices[i]), indices[i],
                  values + i * sweeper.state.phi_parts)


cdef Status find_determinant(Sweeper *sweeper) noexcept nogil:
    """Into inversion.logdet."""
    cdef Status status = invert_at(sweeper, sweeper.state.time, False)
    cdef Report report
    if status == OK and sweeper.doubted_passes > 0 and evaluate_logdet(sweeper, &report) == OK:
        sweeper.inversion.logdet = report.logdet
    return status


cdef Status ratio_of_determinants(Sweeper *sweeper, Index count, const Index *indices,
                                  const double *values, double *log_ratio) noexcept nogil:
    """From two whole determinants. One that rounding cannot tell from zero is zero."""
    cdef Index parts = sweeper.state.phi_parts, i
    cdef double *phi = sweeper.state.phi + sweeper.state.time * sweeper.state.model.nf * parts
    cdef double[2] before
    cdef Status status = find_determinant(sweeper)
    if status != OK:
        return status
    before = sweeper.inversion.logdet
    for i in range(count):
        memcpy(sweeper.saved + i * parts, phi + indices[i] * parts, parts * sizeof(double))
    set_values(sweeper, count, indices, values)
    status = find_determinant(sweeper)
    set_values(sweeper, count, indices, sweeper.saved)
    if status == OK:
        log_ratio[0] = sweeper.inversion.logdet[0] - before[0]
        log_ratio[1] = sweeper.inversion.logdet[1] - before[1]
        if sweeper.inversion.zero_pivot or not amplification(&sweeper.work, &sweeper.inversion) * (
                repeated_rounding(sweeper.field.model) + 8 * DBL_EPSILON) < 1:
            log_ratio[0], log_ratio[1] = -INFINITY, 0
    return status


cdef inline void open_move(Sweeper *sweeper, Index index, const double *value,
                           Move *move) noexcept nogil:
    """Bring G to the layer of this field."""
    move.ordinal, move.index, move.value = layer_of_field(sweeper.field.slice, index), index, value
    move_to_layer(sweeper, sweeper.field.slice.field_layers[move.ordinal])
    move.change = change_of_one(&sweeper.field, sweeper.state.time, move.ordinal, index, value,
                                &sweeper.changes)


cdef bint ratio_from_density(Sweeper *sweeper, Index count, const Index *indices,
                             const double *values, double *ratio) noexcept nogil:
    """Return whether G can give it: the fields must be of one layer, and R must not cancel."""
    cdef const Slice *slice = sweeper.field.slice
    cdef Index i, ordinal = layer_of_field(slice, indices[0]) if count > 0 else 0
    cdef const Couplings *c = &field_layer(slice, ordinal).couplings
    cdef int *sites = sweeper.work.order
    cdef Move move
    for i in range(count):
        if layer_of_field(slice, indices[i]) != ordinal:
            return False
        memcpy(sites + i * c.size, c.sites + (indices[i] - c.first) * c.size, c.size * sizeof(int))
    for i in range(count):
        open_move(sweeper, indices[i], values + i * sweeper.state.phi_parts, &move)
        add_change(sweeper, sweeper.work.parts, move.change, i * c.size, count * c.size, sites)
    return factor_changes(sweeper, count * c.size, ratio)


cdef Status accept_values(Sweeper *sweeper, Index count, const Index *indices,
                          const double *values, bint by_determinants) noexcept nogil:
    """One after the other, for as long as that passes no zero of the determinant."""
    cdef Index done = 0, parts = sweeper.state.phi_parts
    cdef Move move
    while done < count and not by_determinants:
        open_move(sweeper, indices[done], values + done * parts, &move)
        if sweeper.work.parts == 2:
            find_ratio(sweeper, 2, &move)
            by_determinants = take_move(sweeper, 2, &move)
        else:
            find_ratio(sweeper, 1, &move)
            by_determinants = take_move(sweeper, 1, &move)
        done += 1
    set_values(sweeper, count - done, indices + done, values + done * parts)
    return recompute(sweeper, sweeper.state.time, False, False) if by_determinants else OK
