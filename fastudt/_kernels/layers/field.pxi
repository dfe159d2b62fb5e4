# The part of the slices that depends on the field.
#
# For each time and each layer with a field, the eigenvalues exp(lambda phi) of that layer are kept,
# one for each row, with their log moduli. Vertices of several sites also get their small matrices.

cdef struct Field:
    const Model *model
    const Slice *slice
    const double *phi
    Index phi_parts
    bint has_moduli     # some exponent has a real part
    bint has_angles
    Index parts         # 1 if every slice is real
    Index source        # the slice at position zero
    bint is_extreme     # some slice may come near the ends of the range of doubles
    bint underflows     # some slice has lost a part of itself to the range of doubles
    Index layer_size    # doubles, for one layer at one time
    Index time_size     # 0 where all times share their room
    double *values

cdef struct Prepared:
    double *logs
    double *real
    double *imaginary
    double *blocks


cdef inline const Layer *field_layer(const Slice *slice, Index ordinal) noexcept nogil:
    return &slice.layers[slice.field_layers[ordinal]]


cdef inline const Slice *exact_slice(const Model *model) noexcept nogil:
    return &model.slices[model.slice_count - 1]


cdef inline const Levels *levels_at(const Model *model, Index t) noexcept nogil:
    return model.levels if model.is_uniform else model.levels + t


cdef inline Index time_at(const Field *field, Index position) noexcept nogil:
    cdef Index t = field.source + position
    return t - field.model.nt if t >= field.model.nt else t


cdef inline Prepared prepared_at(const Field *field, Index t, Index ordinal) noexcept nogil:
    cdef Index stride = round_up(field.model.nx, LANES)
    cdef double *real = field.values + t * field.time_size + ordinal * field.layer_size
    cdef double *logs = real + stride * (1 + field.has_angles)
    cdef Prepared prepared = Prepared(NULL, real, NULL, logs + stride * field.has_moduli)
    prepared.logs = logs if field.has_moduli else NULL
    prepared.imaginary = real + stride if field.has_angles else NULL
    return prepared


cdef void open_field(const Model *model, const double *phi, Index phi_parts, bint may_change,
                     Field *field) noexcept nogil:
    """If it may change, allow for all that a phi of this type can give."""
    field.model, field.slice, field.phi, field.phi_parts = model, exact_slice(model), phi, phi_parts
    if may_change:
        field.has_moduli = model.real_reach + (phi_parts - 1) * model.imaginary_reach > 0
        field.has_angles = model.imaginary_reach + (phi_parts - 1) * model.real_reach > 0
    else:
        field.has_moduli = gives_exponent(model, phi, phi_parts, 0)
        field.has_angles = gives_exponent(model, phi, phi_parts, 1)
    field.parts, field.source, field.underflows = 2 if field.has_angles else model.parts, 0, False


cdef inline Index entries_of(const Layer *layer) noexcept nogil:
    return layer.couplings.count * layer.couplings.size * layer.couplings.size


cdef void take_field(Arena *arena, Index times, Field *field) noexcept nogil:
    cdef const Slice *slice = field.slice
    cdef Index j, blocks = 0
    for j in range(slice.field_layer_count):
        if field_layer(slice, j).couplings.size > 1:
            blocks = max(blocks, entries_of(field_layer(slice, j)) * field.parts)
    field.layer_size = round_up(blocks, LANES) + round_up(field.model.nx, LANES) * (
        1 + field.has_angles + field.has_moduli)
    field.time_size = field.layer_size * slice.field_layer_count if times > 1 else 0
    field.values = take(arena, times * slice.field_layer_count * field.layer_size)


cdef inline void find_exponents(const Index phi_parts, Index count, Index size,
                                const double *eigenvalues, const int *rows, const double *phi,
                                Prepared result) noexcept nogil:
    """Log moduli, and angles in the place of imaginary parts. Rows of NULL count upwards."""
    cdef Index v, i
    cdef double real, imaginary
    for v in range(count):
        real, imaginary = phi[v * phi_parts], phi[2 * v + 1] if phi_parts == 2 else 0
        for i in range(v * size, (v + 1) * size):
            if result.logs != NULL:
                result.logs[i if rows == NULL else rows[i]] = eigenvalues[2 * i] * real - (
                    eigenvalues[2 * i + 1] * imaginary if phi_parts == 2 else 0)
            if result.imaginary != NULL:
                result.imaginary[i if rows == NULL else rows[i]] = eigenvalues[2 * i + 1] * real + (
                    eigenvalues[2 * i] * imaginary if phi_parts == 2 else 0)


cdef inline void sum_projectors(Index count, Index size, Index parts, const double *projectors,
                                const int *rows, Prepared result) noexcept nogil:
    """Each small matrix from its eigenvalues."""
    cdef Index v, i, j, row, square = size * size
    cdef double real, imaginary
    cdef double *block = result.blocks
    memset(block, 0, count * square * parts * sizeof(double))
    for v in range(count):
        for i in range(v * size, (v + 1) * size):
            row = i if rows == NULL else rows[i]
            real = result.real[row]
            imaginary = 0 if result.imaginary == NULL else result.imaginary[row]
            for j in range(square):
                block[j * parts] += real * projectors[2 * j] - imaginary * projectors[2 * j + 1]
                if parts == 2:
                    block[2 * j + 1] += real * projectors[2 * j + 1] + imaginary * projectors[2 * j]
            projectors += 2 * square
        block += square * parts


cdef void exponentiate_couplings(const Field *field, const Couplings *couplings, Index first,
                                 Index count, const int *rows, Index row_count, const double *phi,
                                 Prepared result) noexcept nogil:
    """exp(phi generator) for so many of a layer's fields, from the first on."""
    cdef Index i, size = couplings.size
    cdef const double *eigenvalues = couplings.eigenvalues + 2 * first * size
    cdef Index filled = 0 if count * size < row_count or phi == NULL else row_count // LANES * LANES
    for i from filled <= i < row_count by LANES:
        if result.logs != NULL:
            store(result.logs + i, splat(0))
        if result.imaginary != NULL:
            store(result.imaginary + i, splat(0))
    if phi != NULL and field.phi_parts == 1 and size == 1 and rows == NULL:
        find_exponents(1, count, 1, eigenvalues, NULL, phi, result)
    elif phi != NULL:
        find_exponents(field.phi_parts, count, size, eigenvalues, rows, phi, result)
    exponentiate(row_count, result.logs, result.real, result.imaginary)
    if size == 2 and field.parts == 1:
        sum_projectors(count, 2, 1, couplings.projectors + 16 * first, rows, result)
    elif size > 1:
        sum_projectors(count, size, field.parts, couplings.projectors + 2 * first * size**3, rows,
                       result)


cdef inline const double *values_of(const Field *field, const double *phi, Index t,
                                    Index index) noexcept nogil:
    return phi if phi == NULL else phi + (t * field.model.nf + index) * field.phi_parts


cdef void prepare_layer(const Field *field, Index t, Index ordinal) noexcept nogil:
    cdef const Couplings *couplings = &field_layer(field.slice, ordinal).couplings
    exponentiate_couplings(field, couplings, 0, couplings.count, couplings.rows, field.model.nx,
                           values_of(field, field.phi, t, couplings.first),
                           prepared_at(field, t, ordinal))


cdef void prepare_field(const Field *field) noexcept nogil:
    cdef Index t, ordinal
    for t in range(field.model.nt):
        for ordinal in range(field.slice.field_layer_count):
            prepare_layer(field, t, ordinal)


cdef inline double exponent_bound(const Model *model, const double *value,
                                  Index parts) noexcept nogil:
    """On the log moduli of a slice whose fields are no larger. NaN if the value is not finite."""
    return fabs(value[0]) * model.real_reach + 0 * value[0] + (
        fabs(value[1]) * model.imaginary_reach + 0 * value[1] if parts == 2 else 0)


cdef Index first_beyond(const Model *model, const double *phi, Index parts, Index count,
                        double limit) noexcept nogil:
    """The first value that is not finite or whose exponent_bound passes the limit, or count."""
    cdef Index i, bad = 0
    if parts == 1:
        for i in range(count):
            bad += not exponent_bound(model, phi + i, 1) <= limit
    for i in range(count if bad or parts == 2 else 0):
        if not exponent_bound(model, phi + i * parts, parts) <= limit:
            return i
    return count


cdef Status check_field(Field *field, Report *report) noexcept nogil:
    """Refuse values that are not finite, and slices that overflow. Note those that underflow."""
    cdef const Model *model = field.model
    cdef Index t, i, parts = field.phi_parts, count = model.nt * model.nf
    cdef double room = -log(DBL_MIN / DBL_EPSILON)
    cdef const double *phi = field.phi
    for t in range(1 if model.is_uniform else model.nt):
        room = min(room, -log(DBL_MIN / DBL_EPSILON) - max(model.levels[t].top,
                                                           -model.levels[t].bottom, 0))
    field.is_extreme = phi != NULL and first_beyond(model, phi, parts, count, room) < count
    if not field.is_extreme:
        return OK
    i = first_beyond(model, phi, parts, count, INFINITY)
    if i < count:
        snprintf(report.message, MESSAGE_SIZE, "phi[%td, %td] is not finite: %s", i // model.nf,
                 i % model.nf, <char *>"NaN" if isnan(phi[i * parts]) or isnan(
                     phi[(i + 1) * parts - 1]) else <char *>"infinity")
        return NOT_FINITE
    for t in range(model.nt if field.has_moduli else 0):
        if check_slice(field, t, report) != OK:
            return OVERFLOW
    return OK


cdef Status check_slice(Field *field, Index t, Report *report) noexcept nogil:
    cdef const Levels *levels = levels_at(field.model, t)
    cdef const Couplings *couplings
    cdef double exponent, highest, lowest, top = 0, bottom = 0
    cdef const double *value
    cdef Index ordinal, i, index
    for ordinal in range(field.slice.field_layer_count):
        couplings, highest, lowest = &field_layer(field.slice, ordinal).couplings, 0, 0
        for i in range(couplings.count * couplings.size):
            index = couplings.first + i // couplings.size
            value = values_of(field, field.phi, t, index)
            exponent = couplings.eigenvalues[2 * i] * value[0] - (
                couplings.eigenvalues[2 * i + 1] * value[1] if field.phi_parts == 2 else 0)
            if top + exponent > LARGEST_LOG - max(levels.top, 0):
                snprintf(report.message, MESSAGE_SIZE, "phi[%td, %td] is so large that slice %td "
                         "overflows: it gives a factor exp(%g)", t, index, t, top + exponent)
                return OVERFLOW
            highest, lowest = max(highest, exponent), min(lowest, exponent)
        top, bottom = top + highest, bottom + lowest
    field.underflows |= bottom + min(levels.bottom, 0) < log(DBL_MIN / DBL_EPSILON) and bottom < 0
    return OK
