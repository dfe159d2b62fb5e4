# A new value of one field turns its layer L into L (1 + Delta), where
#
#   Delta = exp((new - old) generator) - 1
#
# is a small matrix on the sites of that generator.

cdef struct Change:
    Index size
    const int *sites
    const double *delta   # (size, size), with the field's parts

# The Delta of one site. A discrete field has only a few, and a host asks for them one by one.
cdef struct Remembered:
    double key[4]         # the difference and the generator, as complex numbers
    double delta[2]

cdef enum:
    REMEMBERED_BITS = 6

# Those of several fields of one layer.
cdef struct Changes:
    const Couplings *couplings
    Index first           # within the layer
    Index parts
    double *differences
    Prepared room
    Remembered *remembered


cdef Index largest_vertex(const Slice *slice) noexcept nogil:
    cdef Index j, size = 1
    for j in range(slice.field_layer_count):
        size = max(size, field_layer(slice, j).couplings.size)
    return size


cdef void take_changes(Arena *arena, const Field *field, Changes *changes) noexcept nogil:
    cdef Index n = field.model.nx
    changes.parts, changes.differences = field.parts, take(arena, 2 * n)
    changes.remembered = <Remembered *>take_zeros(arena, sizeof(Remembered) // 8 << REMEMBERED_BITS)
    changes.room.logs = take(arena, n) if field.has_moduli else NULL
    changes.room.real = take(arena, n)
    changes.room.imaginary = take(arena, n) if field.has_angles else NULL
    changes.room.blocks = take(arena, n * largest_vertex(field.slice) * field.parts)


cdef Index layer_of_field(const Slice *slice, Index index) noexcept nogil:
    """Its ordinal."""
    cdef Index ordinal = slice.field_layer_count - 1
    while field_layer(slice, ordinal).couplings.first > index:
        ordinal -= 1
    return ordinal


cdef void find_changes(const Field *field, Index t, Index ordinal, Index index, Index count,
                       const double *values, Changes *changes) noexcept nogil:
    """For so many fields of one layer, from this index of phi on."""
    cdef const Couplings *c = &field_layer(field.slice, ordinal).couplings
    cdef const double *old = values_of(field, field.phi, t, index)
    cdef Prepared room = changes.room
    cdef Index v, i, parts = field.parts, size = c.size
    changes.couplings, changes.first = c, index - c.first
    for i in range(count * field.phi_parts):
        changes.differences[i] = values[i] - old[i]
    exponentiate_couplings(field, c, changes.first, count, NULL, count * size, changes.differences,
                           room)
    if size > 1:
        for v in range(count):
            for i in range(size):
                room.blocks[(v * size * size + i * (size + 1)) * parts] -= 1
    elif parts == 1:
        for v in range(count):
            room.blocks[v] = room.real[v] - 1
    else:
        for v in range(count):
            room.blocks[2 * v] = room.real[v] - 1
            room.blocks[2 * v + 1] = room.imaginary[v] if field.has_angles else 0


cdef inline Change change_at(const Changes *changes, Index v) noexcept nogil:
    cdef Index size = changes.couplings.size
    return Change(size, changes.couplings.sites + (changes.first + v) * size,
                  changes.room.blocks + v * size * size * changes.parts)


cdef inline Change change_of_one(const Field *field, Index t, Index ordinal, Index index,
                                 const double *value, Changes *changes) noexcept nogil:
    cdef const Couplings *c = &field_layer(field.slice, ordinal).couplings
    cdef const double *old = values_of(field, field.phi, t, index)
    cdef const double *generator = c.eigenvalues + 2 * (index - c.first)
    cdef double real = value[0] - old[0]
    cdef double imaginary = value[1] - old[1] if field.phi_parts == 2 else 0
    cdef double mixed = (real + M_PI * imaginary) * (generator[0] + M_PI * generator[1])
    cdef uint64_t bits
    memcpy(&bits, &mixed, sizeof(bits))
    cdef Remembered *known = changes.remembered + (
        bits * <uint64_t>0x5851F42D4C957F2D >> 64 - REMEMBERED_BITS)
    if c.size > 1 or not (known.key[0] == real and known.key[1] == imaginary
                          and known.key[2] == generator[0] and known.key[3] == generator[1]):
        find_changes(field, t, ordinal, index, 1, value, changes)
        if c.size > 1:
            return change_at(changes, 0)
        known.key = [real, imaginary, generator[0], generator[1]]
        known.delta = [changes.room.blocks[0], changes.room.blocks[changes.parts - 1]]
    return Change(1, c.sites + index - c.first, &known.delta[0])


cdef bint has_same_fields(const Slice *a, const Slice *b) noexcept nogil:
    """Whether they share out their fields among layers in the same way."""
    cdef Index j
    for j in range(min(a.field_layer_count, b.field_layer_count)):
        if field_layer(a, j).couplings.count != field_layer(b, j).couplings.count:
            return False
    return a.field_layer_count == b.field_layer_count
