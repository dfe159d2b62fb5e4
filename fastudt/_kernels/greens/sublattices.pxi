# Where every bond joins two sublattices and the field is a pure phase, holes are like particles.
# With s the signs of the sublattices, s M_t s = M_t^-H, and so
#
#   1 - G(t, t) = s G(t, t)^H s        -G(0, t) = s G(t, 0)^H s
#
# Half of the Green's functions are then images of the other half.

cdef inline bint has_images(const Field *field) noexcept nogil:
    return field.model.sublattices != NULL and not field.has_moduli


cdef void take_image(const Work *work, const double *signs, const double *block,
                     double *image) noexcept nogil:
    """s conj(block) s."""
    cdef double *lanes = work.by_lane[1]
    cdef Index i, j
    for j in range(work.n):
        lanes[(j + 1) * work.parts - 1] = -signs[j]
        lanes[j * work.parts] = signs[j]
    for i in range(work.n):
        for j from 0 <= j < work.width by LANES:
            store(image + i * work.ld + j,
                  splat(signs[i]) * load(lanes + j) * load(block + i * work.ld + j))


cdef void complete_density(const Work *work, const double *signs, double *density) noexcept nogil:
    """1 - G(t, t), from its upper triangle."""
    cdef Index i, j, ld = work.ld
    cdef double sign
    for i in range(work.n):
        if work.parts == 2:
            for j in range(i):
                sign = signs[i] * signs[j]
                density[i * ld + 2 * j] = -sign * density[j * ld + 2 * i]
                density[i * ld + 2 * j + 1] = sign * density[j * ld + 2 * i + 1]
        else:
            for j in range(i):
                density[i * ld + j] = -signs[i] * signs[j] * density[j * ld + i]
