# Handing forces and blocks to the caller, and keeping a sample of those at the seams.

cdef Index STREAMED_DOUBLES = 1 << 18   # a larger result would not stay in cache anyway


cdef inline double *seam_of(const Scan *scan, Seam kind, Index cluster, Index end) noexcept nogil:
    cdef Index length = scan.field.model.nx * scan.field.parts + 1
    return scan.seams + ((kind * scan.joins + cluster) * 2 + end) * length


cdef double *seam_at(const Scan *scan, Seam kind, Index cluster, Index position) noexcept nogil:
    """NULL inside the cluster."""
    if scan.plan.bounds[cluster] < position < scan.plan.bounds[cluster + 1]:
        return NULL
    return seam_of(scan, kind, cluster, position != scan.plan.bounds[cluster])


cdef void choose_signs(Side *side) noexcept nogil:
    cdef Index j
    for j in range(side.work.n):
        set_lanes(&side.work, j, probe_entry(j), side.signs)


cdef void record_seam(const Side *side, const double *block, bint transposed,
                      double *seam) noexcept nogil:
    """Keep the block times a vector of random signs, and a size to hold differences against.

    The sum over a row magnifies the entries of a dense block as much as it does their errors.
    """
    cdef const Work *work = &side.work
    cdef double *sums = work.by_lane[0]
    cdef const double *row
    cdef double[2] total
    cdef Index i, j
    cdef vec lanes
    if seam == NULL:
        return
    memset(sums, 0, work.width * sizeof(double))
    for i in range(work.n):
        row = block + i * work.ld
        if transposed:
            add_row(row, work.width, side.signs[i * work.parts], 0, False, sums)
            continue
        lanes, total[0], total[1] = splat(0), 0, 0
        for j from 0 <= j < work.width by LANES:
            lanes = lanes + load(row + j) * load(side.signs + j)
        add_pair_sum(total, lanes)
        if work.parts == 2:
            sums[2 * i], sums[2 * i + 1] = total[0], total[1]
        else:
            sums[i] = total[0] + total[1]
    memcpy(seam, sums, work.n * work.parts * sizeof(double))
    seam[work.n * work.parts] = worse(largest_entry(work, block, work.n, work.width),
                                      largest_entry(work, sums, 1, work.width))


cdef void write_result(const Scan *scan, const Work *work, const double *block, double factor,
                       bint transposed, double *results, Index index) noexcept nogil:
    cdef Index parts = scan.request.result_parts, size = work.n * work.n * parts
    if scan.rehearsal:
        return
    if parts == work.parts and size * scan.field.model.nt > STREAMED_DOUBLES:
        stream_matrix(work, block, factor, transposed, results + index * size)
    else:
        convert(work, block, work.ld, factor, transposed, results + index * size, work.n * parts,
                parts)


cdef void store_forces(const Field *field, const Request *request, Index t,
                       const double *densities, Index stride) noexcept nogil:
    """forces[t] = z diag(1 - G(t, t))."""
    cdef bint charge = field.model.charge_basis
    cdef Index x, n = field.model.nx, force_parts = 2 if charge else request.result_parts
    cdef double *forces = request.forces + t * n * force_parts
    cdef double imaginary
    for x in range(n):
        imaginary = densities[x * stride + 1] if field.parts == 2 else 0
        if charge:
            forces[2 * x], forces[2 * x + 1] = -imaginary, densities[x * stride]
        elif force_parts == 2:
            forces[2 * x], forces[2 * x + 1] = densities[x * stride], imaginary
        else:
            forces[x] = densities[x * stride]


cdef void write_forces(const Scan *scan, Index cluster, Index position, const double *densities,
                       Index stride) noexcept nogil:
    cdef Index x, parts = scan.field.parts
    cdef double *seam = seam_at(scan, FORCE_SEAM, cluster, position)
    for x in range(scan.field.model.nx if seam != NULL else 0):
        seam[x * parts] = densities[x * stride]
        seam[(x + 1) * parts - 1] = densities[x * stride + parts - 1]
    if (scan.request.forces != NULL and position < scan.plan.bounds[cluster + 1]
            and not scan.rehearsal):
        store_forces(scan.field, scan.request, time_at(scan.field, position), densities, stride)


cdef void write_equal_time(const Scan *scan, const Side *side, Index cluster, Index position,
                           double *density, bint transposed) noexcept nogil:
    """From density = 1 - G(t, t), or its transpose, which is overwritten."""
    cdef const Work *work = &side.work
    cdef Index x
    write_forces(scan, cluster, position, density, work.ld + work.parts)
    record_seam(side, density, transposed, seam_at(scan, EQUAL_TIME_SEAM, cluster, position))
    if side.total != NULL and position > scan.plan.bounds[cluster]:
        add_to_total(side, density, transposed)
    elif side.total == NULL and position < scan.plan.bounds[cluster + 1]:
        for x in range(work.n):
            entry(work, density, x, x)[0] -= 1
        write_result(scan, work, density, -1, transposed, scan.request.equal_time,
                     time_at(scan.field, position))
