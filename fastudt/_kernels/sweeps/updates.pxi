# Low-rank updates of N = 1 - G. A change Delta on the sites s gives
#
#   K = 1 + Delta N[s, s]      R = det K      W = K^-1 Delta      N <- N - N[:, s] W (N - 1)[s, :]
#
# The updates wait as rows of `left` and `right`, and are applied together as one product.

cdef enum:
    NARROW_WIDTH = 16

cdef double[2 * NARROW_WIDTH] UNIT_ROW
UNIT_ROW[NARROW_WIDTH] = 1


cdef void gather_density(Sweeper *sweeper, double *density) noexcept nogil:
    """All of it, with every update. It may take the place of sweeper.density."""
    if sweeper.rank > 0:
        multiply_orbitals(sweeper, density)
    else:
        copy(&sweeper.work, sweeper.density, density)
        apply_pending(sweeper, &sweeper.work, density)


cdef inline void density_at(Sweeper *sweeper, const Index parts, Index i, Index j,
                            double *result) noexcept nogil:
    """Of the matrix as it is stored, with the pending updates."""
    cdef Index k, ld = sweeper.work.ld
    cdef const double *a = sweeper.left + i * parts
    cdef const double *b = sweeper.right + j * parts
    cdef double real = sweeper.density[i * ld + j * parts]
    cdef double imaginary = sweeper.density[i * ld + 2 * j + 1] if parts == 2 else 0
    if sweeper.rank > 0:
        density_of_orbitals(sweeper, i, j, result)
        return
    for k in range(sweeper.pending):
        real -= a[k * ld] * b[k * ld]
        if parts == 2:
            real += a[k * ld + 1] * b[k * ld + 1]
            imaginary -= a[k * ld] * b[k * ld + 1] + a[k * ld + 1] * b[k * ld]
    result[0], result[1] = real, imaginary


cdef inline void catch_up(const Sweeper *sweeper, const Index parts, const Index vectors,
                          Index lane, Index x, Index slot, const double *weight) noexcept nogil:
    """Take the pending updates from a stretch of the new column, and of the row, into theirs."""
    cdef Index j, k, ld = sweeper.work.ld
    cdef const double *row = sweeper.density + x * ld
    cdef double *left = sweeper.left
    cdef double *right = sweeper.right
    cdef vec column[4]
    cdef vec across[4]
    for j in range(vectors):
        column[j] = load(left + slot * ld + lane + j * LANES)
        across[j] = load(row + lane + j * LANES)
    for k in range(sweeper.pending):
        for j in range(vectors):
            column[j] = column[j] - times(load(left + lane + j * LANES), right[x * parts],
                                          right[(x + 1) * parts - 1], parts == 2)
            across[j] = across[j] - times(load(right + lane + j * LANES), left[x * parts],
                                          left[(x + 1) * parts - 1], parts == 2)
        left, right = left + ld, right + ld
    for j in range(vectors):
        store(sweeper.left + slot * ld + lane + j * LANES, column[j])
        store(sweeper.right + slot * ld + lane + j * LANES,
              times(across[j], weight[0], weight[1], parts == 2))


cdef inline void update_at_once(Sweeper *sweeper, const Index parts, Index x,
                                const double *weight) noexcept nogil:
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
                       weight[0], weight[1], parts == 2)
    for i in range(sweeper.work.n):
        real, imaginary = line[x * parts] - (i == x_line), line[(x + 1) * parts - 1]
        for j in range(NARROW_WIDTH // LANES):
            if j < vectors:
                store(line + j * LANES,
                      load(line + j * LANES) - times(row[j], real, imaginary, parts == 2))
        line += ld


cdef inline void take_site(Sweeper *sweeper, const Index parts, Index x, Index slot,
                           const double *weight) noexcept nogil:
    """Column x of N into a row of `left`, and row x of N - 1 times a weight into one of `right`."""
    cdef const Work *work = &sweeper.work
    cdef Index i, lane = 0, ld = work.ld
    cdef double *column = sweeper.left + slot * ld
    cdef const double *source = sweeper.density + x * parts
    for i in range(work.n):
        memcpy(column + i * parts, source + i * ld, parts * sizeof(double))
    while lane + 4 * LANES <= work.width:
        catch_up(sweeper, parts, 4, lane, x, slot, weight)
        lane += 4 * LANES
    while lane < work.width:
        catch_up(sweeper, parts, 1, lane, x, slot, weight)
        lane += LANES
    if sweeper.transposed:
        column[x * parts] -= 1
    else:
        for i in range(parts):
            sweeper.right[slot * ld + x * parts + i] -= weight[i]


cdef inline void add_pending(Sweeper *sweeper, Index count) noexcept nogil:
    sweeper.pending += count
    if sweeper.pending >= sweeper.most_pending or sweeper.work.width <= NARROW_WIDTH:
        apply_pending(sweeper, &sweeper.work, sweeper.density)
        sweeper.pending = 0


cdef inline void update_site(Sweeper *sweeper, const Index parts, Index x,
                             const double *weight) noexcept nogil:
    if sweeper.work.width <= NARROW_WIDTH:
        update_at_once(sweeper, parts, x, weight)
    else:
        take_site(sweeper, parts, x, sweeper.pending, weight)
        add_pending(sweeper, 1)


cdef void update_sites(Sweeper *sweeper, Index size, const int *sites,
                       const double *weights) noexcept nogil:
    """W lies in a work matrix."""
    cdef const Work *work = &sweeper.work
    cdef double *rows = sweeper.right + sweeper.pending * work.ld
    cdef double[2] one = [1, 0]
    cdef Index i
    for i in range(size):
        if work.parts == 2:
            take_site(sweeper, 2, sites[i], sweeper.pending + i, one)
        else:
            take_site(sweeper, 1, sites[i], sweeper.pending + i, one)
    memcpy(work.spare, rows, size * work.ld * sizeof(double))
    multiply_part(work, size, work.n, size, weights, work.ld, work.parts,
                  TRANSPOSE if sweeper.transposed else PLAIN, work.spare, rows)
    add_pending(sweeper, size)
