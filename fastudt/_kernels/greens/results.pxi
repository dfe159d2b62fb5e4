# Handing forces and blocks to the caller, and keeping a sample of those at the boundaries.

cdef Index STREAMED_DOUBLES = 1 << 18   # a larger result would not stay in cache anyway


cdef inline double *sample_of(const Scan *scan, Sample kind, Index cluster,
                              Index end) noexcept nogil:
    return scan.samples + ((kind * scan.inversions + cluster) * 2 + end) * sample_length(scan)


cdef double *sample_at(const Scan *scan, Sample kind, Index cluster, Index position) noexcept nogil:
    """NULL inside the cluster."""
    if scan.plan.bounds[cluster] < position < scan.plan.bounds[cluster + 1]:
        return NULL
    return sample_of(scan, kind, cluster, position != scan.plan.bounds[cluster])


cdef void choose_signs(Side *side) noexcept nogil:
    cdef Index j
    for j in range(side.work.n):
        set_lanes(&side.work, j, probe_entry(j), side.signs)


cdef void record_sample(const Side *side, const double *block, bint transposed,
                        double *sample) noexcept nogil:
    """Keep the block times a vector of random signs, and a size to hold differences against.

    The sum over a row magnifies the entries of a dense block as much as it does their errors.
    """
    cdef const Work *work = &side.work
    cdef double *sums = work.by_lane[0]
    cdef const double *row
    cdef double[2] total
    cdef Index i, j
    cdef vec x, lanes, largest = splat(0)
    if sample == NULL:
        return
    memset(sums, 0, work.width * sizeof(double))
    for i in range(work.n):
        row, lanes, total[0], total[1] = block + i * work.ld, splat(0), 0, 0
        x = splat(0)
        for j from 0 <= j < work.width by LANES:
            x = larger(x, magnitude(load(row + j)))
            lanes = lanes + load(row + j) * load(side.signs + j)
        largest = larger(largest, x)
        add_pair_sum(total, lanes)
        if transposed:
            add_row(row, work.width, side.signs[i * work.parts], 0, False, sums)
        elif work.parts == 2:
            sums[2 * i], sums[2 * i + 1] = total[0], total[1]
        else:
            sums[i] = total[0] + total[1]
    memcpy(sample, sums, work.n * work.parts * sizeof(double))
    sample[work.n * work.parts] = worse(largest_lane(largest),
                                        largest_entry(work, sums, 1, work.width))


cdef double distance_from_result(const Request *request, const Work *work, const double *block,
                                 double factor, bint transposed,
                                 const double *result) noexcept nogil:
    cdef Index x, y, part, line = line_of_result(request, work.n)
    cdef bint is_turned = transposed != (request.leading > 0)
    cdef const double *new
    cdef const double *old
    cdef double distance = 0
    for x in range(work.n):
        for y in range(work.n):
            new = entry(work, block, y, x) if is_turned else entry(work, block, x, y)
            old = result + x * line + y * request.result_parts
            for part in range(work.parts):
                distance = worse(distance, fabs(factor * new[part] - old[part]))
    return distance


cdef void write_result(const Scan *scan, Side *side, const double *block, double factor,
                       bint transposed, bint is_displaced, double *results,
                       Index index) noexcept nogil:
    """A perturbed scan only holds its block against the one that the caller already has."""
    cdef const Request *request = scan.request
    cdef const Work *work = &side.work
    cdef Index line = line_of_result(request, work.n)
    cdef double *result = results + index * work.n * line
    cdef double least = policy.underflowed if is_displaced else 1
    if scan.is_perturbed:
        side.change = worse(
            side.change, distance_from_result(request, work, block, factor, transposed, result)
            / worse(largest_entry(work, block, work.n, work.width), least))
    elif (request.result_parts == work.parts
          and work.n * line * scan.field.model.nt > STREAMED_DOUBLES):
        stream_matrix(work, block, factor, transposed != (request.leading > 0), result, line)
    else:
        export_block(work, block, factor, transposed, request, result)


cdef void write_forces(const Scan *scan, Side *side, Index position,
                       const double *entries) noexcept nogil:
    """Or in a perturbed scan, hold them against those that the caller already has."""
    cdef const Model *model = scan.field.model
    cdef Index i, length = model.nf * force_parts(model, scan.request)
    cdef double *forces = forces_at(model, scan.request, time_at(scan.field, position))
    cdef double distance = 0, largest = 1
    store_forces(scan.field, scan.request, entries, side.forces if scan.is_perturbed else forces)
    for i in range(length if scan.is_perturbed else 0):
        distance = worse(distance, fabs(side.forces[i] - forces[i]))
        largest = max(largest, fabs(forces[i]))
    side.change = worse(side.change, distance / largest)


cdef void write_equal_time(const Scan *scan, Side *side, Index cluster, Index position,
                           double *density, bint transposed) noexcept nogil:
    """From density = 1 - G(t, t), or its transpose, which is overwritten."""
    cdef const Work *work = &side.work
    cdef double *diagonal = sample_at(scan, DIAGONAL_SAMPLE, cluster, position)
    cdef Index x
    for x in range(work.n if diagonal != NULL else 0):
        memcpy(diagonal + x * work.parts, entry(work, density, x, x), work.parts * sizeof(double))
    if (scan.request.forces != NULL and position < scan.plan.bounds[cluster + 1]
            and not has_inner_fields(scan.field.slice)):
        pick_entries(scan.field, work, density, transposed, met_entries(&side.propagator, 0, 0))
        write_forces(scan, side, position, met_entries(&side.propagator, 0, 0))
    record_sample(side, density, transposed, sample_at(scan, EQUAL_TIME_SAMPLE, cluster, position))
    if scan.request.gradient != NULL:
        if scan.request.gradient_form == SUM_OF_DENSITIES and position > scan.plan.bounds[cluster]:
            add_to_total(side, density, transposed)
    elif position < scan.plan.bounds[cluster + 1]:
        for x in range(work.n):
            entry(work, density, x, x)[0] -= 1
        write_result(scan, side, density, -1, transposed, False, scan.request.equal_time,
                     time_at(scan.field, position))
