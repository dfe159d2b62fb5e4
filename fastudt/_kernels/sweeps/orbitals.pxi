# With a trial state of k particles, N = 1 - G has rank k, and a sweeper can hold it as X C Z^T.
#
# X and Z have k columns, and C is the inverse of their overlap Z^T X. Wrapping takes X to L X and
# Z to L^-T Z, and leaves C alone. In the symbols of updates.pxi, a change gives
#
#   C <- C - (C Z[s]^T) W (X[s] C)        Z[s] <- (1 + Delta)^T Z[s]
#
# at a cost of k^2 and not nx^2. The updates of C are delayed as those of N are, and X C and C Z^T
# are formed for a few sites ahead, so that products do the work. X lies in sweeper.density.

cdef void start_orbitals(Sweeper *sweeper, const double *weights) noexcept nogil:
    """Z and C, for N = Up W."""
    cdef Orbitals *orbitals = &sweeper.orbitals
    cdef Work narrow = narrowed(&sweeper.work, sweeper.rank)
    clear(&narrow, orbitals.z)
    transpose_part(&sweeper.work, narrow.n, sweeper.rank, weights, orbitals.z)
    set_identity(&orbitals.work, orbitals.c)
    forget_sites(orbitals)
    memset(orbitals.stretches, 0, narrow.n * sizeof(double))


cdef void multiply_orbitals(Sweeper *sweeper, double *density) noexcept nogil:
    """It may take the place of X."""
    cdef Work *work = &sweeper.work
    cdef Orbitals *orbitals = &sweeper.orbitals
    copy(&orbitals.work, orbitals.c, work.spare)
    apply_pending(sweeper, &orbitals.work, work.spare)
    multiply_part(work, work.n, sweeper.rank, sweeper.rank, sweeper.density, work.ld, work.parts,
                  PLAIN, work.spare, work.triangle)
    multiply_transposed(work, sweeper.rank, work.triangle, PLAIN, orbitals.z, density)


cdef inline void take_pending(const Sweeper *sweeper, const Index parts, const double *vector,
                              const double *near, const double *far, double *result) noexcept nogil:
    """result -= (vector near^T) far, over the pending updates."""
    cdef Index j, ld = sweeper.work.ld, width = sweeper.orbitals.work.width
    cdef double[2] total
    for j in range(sweeper.pending):
        total = [0, 0]
        add_row_product(vector, near + j * ld, width, parts, total)
        add_row(far + j * ld, width, -total[0], -total[1], parts == 2, result)


cdef inline void find_row(Sweeper *sweeper, const Index parts, Index site) noexcept nogil:
    """X[site] C, into orbitals.row."""
    cdef Orbitals *orbitals = &sweeper.orbitals
    cdef const Work *work = &orbitals.work
    cdef const double *x = sweeper.density + site * work.ld
    if site == orbitals.site:
        return
    if not 0 <= site - orbitals.first_row < SITES_AHEAD:
        multiply_part(work, min(sweeper.work.n - site, <Index>SITES_AHEAD), work.n, work.n, x,
                      work.ld, parts, PLAIN, orbitals.c, orbitals.rows)
        orbitals.first_row = site
    scale_row(orbitals.rows + (site - orbitals.first_row) * work.ld, work.width, 1, 0, False,
              orbitals.row)
    take_pending(sweeper, parts, x, sweeper.left, sweeper.right, orbitals.row)
    orbitals.site = site


cdef inline void find_column(Sweeper *sweeper, const Index parts, Index site,
                             double *result) noexcept nogil:
    """C Z[site]^T, as a row. Z[site] is about to change, so only later sites stay known."""
    cdef Orbitals *orbitals = &sweeper.orbitals
    cdef Index k = sweeper.rank, ld = sweeper.work.ld, width = 2 * SITES_AHEAD
    cdef const double *z = orbitals.z + site * ld
    cdef Strip s = Strip(k, k, orbitals.c, ld, parts, orbitals.columns + k * width,
                         orbitals.columns, width, NULL, 0, 1)
    if not orbitals.last_column < site < orbitals.first_column + SITES_AHEAD:
        transpose_entries(k, min(sweeper.work.n - site, <Index>SITES_AHEAD), parts, 1, z, ld,
                          <double *>s.b, width)
        multiply_strips(round_up(SITES_AHEAD * parts, LANES) // LANES, parts, &s)
        orbitals.first_column = site
    convert_entries(1, k, 1, orbitals.columns + (site - orbitals.first_column) * parts, 0, width,
                    parts, result, 0, parts)
    take_pending(sweeper, parts, z, sweeper.right, sweeper.left, result)
    orbitals.last_column = site


cdef void density_of_orbitals(Sweeper *sweeper, Index i, Index j, double *result) noexcept nogil:
    cdef const Orbitals *orbitals = &sweeper.orbitals
    if sweeper.work.parts == 2:
        find_row(sweeper, 2, i)
    else:
        find_row(sweeper, 1, i)
    result[0], result[1] = 0, 0
    add_row_product(orbitals.row, orbitals.z + j * sweeper.work.ld, orbitals.work.width,
                    sweeper.work.parts, result)


cdef inline void update_orbitals(Sweeper *sweeper, const Index parts, Change change,
                                 const double *weights) noexcept nogil:
    """W has rows of the length of a work matrix."""
    cdef Orbitals *orbitals = &sweeper.orbitals
    cdef Index i, j, ld = sweeper.work.ld, width = orbitals.work.width, size = change.size
    cdef double *old = sweeper.work.spare
    cdef const double *number
    memset(sweeper.right + sweeper.pending * ld, 0, ((size - 1) * ld + width) * sizeof(double))
    for i in range(size):
        find_row(sweeper, parts, change.sites[i])
        find_column(sweeper, parts, change.sites[i], sweeper.left + (sweeper.pending + i) * ld)
        scale_row(orbitals.z + change.sites[i] * ld, width, 1, 0, False, old + i * ld)
        for j in range(size):
            number = weights + j * ld + i * parts
            add_row(orbitals.row, width, number[0], number[parts - 1], parts == 2,
                    sweeper.right + (sweeper.pending + j) * ld)
    for i in range(size):
        for j in range(size):
            number = change.delta + (i * size + j) * parts
            add_row(old + i * ld, width, number[0], number[parts - 1], parts == 2,
                    orbitals.z + change.sites[j] * ld)
    sweeper.pending, orbitals.site = sweeper.pending + size, -1
    if size > 1:
        forget_sites(orbitals)
    if sweeper.pending >= sweeper.most_pending:
        apply_pending(sweeper, &orbitals.work, orbitals.c)
        sweeper.pending = 0
        forget_sites(orbitals)
