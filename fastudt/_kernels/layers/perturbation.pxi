# The same slices with other rounding, for a perturbed recomputation.

cdef struct Perturbed:
    Slice slice
    Layer *layers
    double *numbers


cdef void take_perturbed(Arena *arena, const Slice *slice, Perturbed *perturbed) noexcept nogil:
    cdef Index i, total = 0
    for i in range(slice.count):
        total += slice.layers[i].rounded
    perturbed.layers = <Layer *>take_bytes(arena, slice.count * sizeof(Layer))
    perturbed.numbers = take(arena, total)


cdef void perturb_constants(const Slice *slice, Index seed, double size,
                            Perturbed *perturbed) noexcept nogil:
    cdef const double *exact
    cdef Index i, j, at = 0
    perturbed.slice = slice[0]
    perturbed.slice.layers = perturbed.layers
    for i in range(slice.count):
        perturbed.layers[i], exact = slice.layers[i], slice.layers[i].numbers
        if slice.layers[i].rounded > 0:
            perturbed.layers[i].numbers = perturbed.numbers + at
        for j in range(slice.layers[i].rounded):
            perturbed.numbers[at] = exact[j] + size * random_share(~((seed << 40) + at)) * exact[j]
            at += 1


cdef void perturb_field(const Field *field, Index seed, double size) noexcept nogil:
    """A third as much again is alike at all times, and so adds up. What has underflowed may have
    been as large as the smallest double.
    """
    cdef Index t, ordinal, i, count, n = field.model.nx, at = 0
    cdef const Layer *layer
    cdef Prepared prepared
    cdef double share, lost = 0
    cdef double *values
    for t in range(field.model.nt):
        if field.underflows:
            lost = exp(log(4 * DBL_MIN) - max(min(levels_at(field.model, t).bottom, 0), -30))
        for ordinal in range(field.slice.field_layer_count):
            layer, prepared = field_layer(field.slice, ordinal), prepared_at(field, t, ordinal)
            values, count = prepared.real, n
            if layer.couplings.size > 1:
                values, count = prepared.blocks, entries_of(layer) * field.parts
            for i in range(count):
                share = size * (random_share((2 * seed << 40) + ordinal * n + i) / 3
                                + random_share(((2 * seed + 1) << 40) + at))
                values[i] += share * values[i] + lost
                if values == prepared.real and field.has_angles:
                    prepared.imaginary[i] += share * prepared.imaginary[i]
                at += 1
