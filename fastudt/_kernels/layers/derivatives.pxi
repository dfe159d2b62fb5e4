# Forces. With N = 1 - G just before a layer, and g the generator of one of its fields,
#
#   d logdet / d phi = tr(g N)
#
# which needs only the entries of N among the sites of g. Those of one slice are kept in a row,
# layer after layer, in the shape of the generators and transposed.

cdef Index entries_before(const Slice *slice, Index ordinal) noexcept nogil:
    cdef Index j, total = 0
    for j in range(ordinal):
        total += entries_of(field_layer(slice, j))
    return total


cdef inline bint has_inner_fields(const Slice *slice) noexcept nogil:
    """Whether the forces need N anywhere but between two slices."""
    return slice.field_layer_count > 0 and slice.field_layers[slice.field_layer_count - 1] > 0


cdef inline void add_pairs(const Index parts, const Index width, Index count, const Index size,
                           const int *rows, const double *generators, Panel a, Panel b,
                           double *entries) noexcept nogil:
    cdef Index v, i, j, at = 0
    for v from 0 <= v < count * size by size:
        for i in range(v, v + size):
            for j in range(v, v + size):
                if size == 1 or generators[2 * at] != 0 or generators[2 * at + 1] != 0:
                    add_row_product(a.rows + (j if rows == NULL else rows[j]) * a.ld,
                                    b.rows + (i if rows == NULL else rows[i]) * b.ld, width, parts,
                                    entries + at * parts)
                at += 1


cdef void add_entries(const Couplings *c, Index parts, Index width, Panel a, Panel b,
                      double *entries) noexcept nogil:
    """Those of A B^T, where A and B are in the slice's order."""
    if c.size > 1:
        add_pairs(parts, width, c.count, c.size, c.rows, c.generators, a, b, entries)
    elif parts == 2 and width == PANEL:
        add_pairs(2, PANEL, c.count, 1, c.rows, NULL, a, b, entries)
    elif parts == 2:
        add_pairs(2, width, c.count, 1, c.rows, NULL, a, b, entries)
    elif width == PANEL:
        add_pairs(1, PANEL, c.count, 1, c.rows, NULL, a, b, entries)
    else:
        add_pairs(1, width, c.count, 1, c.rows, NULL, a, b, entries)


cdef void pick_entries(const Field *field, const Work *work, const double *density,
                       bint transposed, double *entries) noexcept nogil:
    """From all of N at the start of a slice, which must have no inner fields."""
    cdef const Couplings *c = &field.slice.layers.couplings
    cdef Index v, i, j, row = work.parts if transposed else work.ld
    cdef Index column = work.ld if transposed else work.parts
    cdef const double *value
    for v from 0 <= v < c.count * c.size by c.size:
        for i in range(v, v + c.size):
            for j in range(v, v + c.size):
                value = density + c.sites[j] * row + c.sites[i] * column
                entries[0], entries[work.parts - 1] = value[0], value[work.parts - 1]
                entries += work.parts


cdef inline Index force_parts(const Model *model, const Request *request) noexcept nogil:
    return 2 if model.imaginary_reach > 0 else request.result_parts


cdef inline void trace_entries(const Index parts, const Index result_parts, Index count,
                               const Index square, const double *g, const double *entries,
                               double *forces) noexcept nogil:
    cdef Index v, i
    cdef double real, imaginary
    for v in range(count):
        real, imaginary = 0, 0
        for i in range(v * square, (v + 1) * square):
            real += g[2 * i] * entries[i * parts]
            imaginary += g[2 * i + 1] * entries[i * parts]
            if parts == 2:
                real -= g[2 * i + 1] * entries[2 * i + 1]
                imaginary += g[2 * i] * entries[2 * i + 1]
        forces[(v + 1) * result_parts - 1] = imaginary
        forces[v * result_parts] = real


cdef inline double *forces_at(const Model *model, const Request *request, Index t) noexcept nogil:
    return request.forces + t * model.nf * force_parts(model, request)


cdef void store_forces(const Field *field, const Request *request, const double *entries,
                       double *slice_forces) noexcept nogil:
    cdef Index ordinal, parts = force_parts(field.model, request)
    cdef const Couplings *c
    cdef double *forces
    for ordinal in range(field.slice.field_layer_count):
        c = &field_layer(field.slice, ordinal).couplings
        forces = slice_forces + c.first * parts
        if c.size == 1 and parts == 1:
            trace_entries(1, 1, c.count, 1, c.generators, entries, forces)
        elif c.size == 1 and field.parts == 2:
            trace_entries(2, 2, c.count, 1, c.generators, entries, forces)
        else:
            trace_entries(field.parts, parts, c.count, c.size * c.size, c.generators, entries,
                          forces)
        entries += c.count * c.size * c.size * field.parts
