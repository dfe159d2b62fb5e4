# The diagonal factors exp(z phi), with vectorised exponentials, sines and cosines.

# One real number of z phi per site and slice; values is NULL where all are zero.
cdef struct Component:
    const double *values
    Index stride
    double sign

cdef struct Field:
    const Model *model
    Index parts           # 1 if every slice is real
    Index source          # the slice at position zero
    Component log_moduli
    Component angles
    double *real          # (nt, nx)
    double *imaginary

cdef double LARGEST_LOG = 700
cdef double LARGEST_ANGLE = 1e5   # beyond it, two terms of pi are too few


cdef inline vec exponential(vec x) noexcept nogil:
    cdef vec clamped = larger(x, splat(-800))
    cdef vec halves = nearest_integer(clamped * splat(1 / M_LN2))
    cdef vec r = (clamped - halves * splat(0.693147180369123816490)
                  - halves * splat(1.90821492927058770002e-10))
    cdef vec total = splat(1)
    cdef int k
    for k in range(13, 0, -1):
        total = splat(1) + total * (r * splat(1.0 / k))
    return total * power_of_two(halves)


cdef inline void sine_and_cosine(vec x, double *sines, double *cosines) noexcept nogil:
    cdef vec turns = nearest_integer(x * splat(1 / M_PI))
    cdef vec r = (x - turns * splat(3.14159265346825122834)
                  - turns * splat(1.21542010130123844986e-10))
    cdef vec half = turns * splat(0.5)
    cdef vec sign = splat(1) - splat(4) * magnitude(half - nearest_integer(half))
    cdef vec square = r * r, sine = splat(1), cosine = splat(1)
    cdef int k
    for k in range(22, 0, -2):
        sine = splat(1) - sine * (square * splat(1.0 / (k * (k + 1))))
        cosine = splat(1) - cosine * (square * splat(1.0 / (k * (k - 1))))
    store(sines, sign * r * sine)
    store(cosines, sign * cosine)


cdef Status read_field(const Model *model, const Request *request, Field *field,
                       Report *report) noexcept nogil:
    """Check phi, and find out which of modulus and phase vary."""
    cdef Index i, parts = max(request.phi_parts, 1)
    cdef Index count = <Index>model.nt * model.nx * parts
    cdef const double *phi = request.phi
    cdef Index finite = 0
    if phi != NULL:
        for i in range(count):
            finite += fabs(phi[i]) <= DBL_MAX
        for i in range(count if finite != count else 0):
            if not isfinite(phi[i]):
                snprintf(report.message, MESSAGE_SIZE, "phi[%td, %td] is not finite: %s",
                         i // parts // model.nx, i // parts % model.nx,
                         <char *>"NaN" if phi[i] != phi[i] else <char *>"infinity")
                return NOT_FINITE
    choose_components(model, phi, parts, field)
    if not is_nonzero(&field.log_moduli, count // parts):
        field.log_moduli.values = NULL
    if not is_nonzero(&field.angles, count // parts):
        field.angles.values, field.parts = NULL, max(model.parts, model.trial.parts)
    field.source = request.source
    return check_range(field, report)


cdef inline bint is_nonzero(const Component *component, Index count) noexcept nogil:
    return component.values != NULL and any_nonzero(component.values, count, component.stride)


cdef void choose_components(const Model *model, const double *phi, Index parts,
                            Field *field) noexcept nogil:
    """Those that a phi of this type can have."""
    cdef Component real = Component(phi, parts, 1), imaginary = Component(NULL, parts, 1)
    if parts == 2 and phi != NULL:
        imaginary.values = phi + 1
    field.model, field.source = model, 0
    field.log_moduli, field.angles = real, imaginary
    if model.charge_basis:
        field.log_moduli, field.angles = imaginary, real
        field.log_moduli.sign = -1
    field.parts = 2 if field.angles.values != NULL else max(model.parts, model.trial.parts)


cdef inline double value_at(const Component *component, Index i) noexcept nogil:
    return component.sign * component.values[i * component.stride]


cdef inline const Levels *levels_at(const Model *model, Index t) noexcept nogil:
    return model.levels if model.uniform else model.levels + t


cdef Status check_range(const Field *field, Report *report) noexcept nogil:
    cdef Index t, x, nx = field.model.nx
    cdef double room
    for t in range(field.model.nt if field.log_moduli.values != NULL else 0):
        room = LARGEST_LOG - max(levels_at(field.model, t).top, 0)
        for x in range(nx):
            if value_at(&field.log_moduli, t * nx + x) > room:
                snprintf(report.message, MESSAGE_SIZE,
                         "phi[%td, %td] is so large that slice %td overflows: it gives a factor "
                         "exp(%g)", t, x, t, value_at(&field.log_moduli, t * nx + x))
                return OVERFLOW
    return OK


cdef void take_field(Arena *arena, Field *field) noexcept nogil:
    cdef Index count = <Index>field.model.nt * field.model.nx
    field.real = take(arena, count)
    field.imaginary = take(arena, count) if field.angles.values != NULL else NULL


cdef void gather(const Component *component, Index first, Index count,
                 double *values) noexcept nogil:
    cdef Index i
    if component.stride == 1:
        for i in range(count):
            values[i] = component.sign * component.values[first + i]
    else:
        for i in range(count):
            values[i] = value_at(component, first + i)
    for i in range(count, round_up(count, LANES)):
        values[i] = 0


cdef void exponentiate_stretch(const Field *field, Index start, Index total, double *real_parts,
                               double *imaginary_parts) noexcept nogil:
    """Each factor depends on its own value alone, to the last bit."""
    cdef Index first, count, i, huge
    cdef double values[256]
    cdef double *real
    cdef double *imaginary = NULL
    cdef vec modulus
    for first in range(0, total, 256):
        count, real = min(256, total - first), real_parts + first
        if field.angles.values == NULL:
            for i in range(round_up(count, LANES)):
                real[i] = 1
        else:
            imaginary, huge = imaginary_parts + first, 0
            gather(&field.angles, start + first, count, values)
            for i from 0 <= i < count by LANES:
                sine_and_cosine(load(values + i), imaginary + i, real + i)
            for i in range(count):
                huge += fabs(values[i]) > LARGEST_ANGLE
            for i in range(count if huge else 0):
                if fabs(values[i]) > LARGEST_ANGLE:
                    real[i], imaginary[i] = cos(values[i]), sin(values[i])
        if field.log_moduli.values != NULL:
            gather(&field.log_moduli, start + first, count, values)
            for i from 0 <= i < count by LANES:
                modulus = exponential(load(values + i))
                store(real + i, load(real + i) * modulus)
                if imaginary != NULL:
                    store(imaginary + i, load(imaginary + i) * modulus)


cdef void exponentiate(Field *field) noexcept nogil:
    exponentiate_stretch(field, 0, <Index>field.model.nt * field.model.nx, field.real,
                         field.imaginary)


cdef inline Index shaken_doubles(const Model *model) noexcept nogil:
    """Only dense exponentials have rounding of their own in every entry."""
    cdef const int *sizes = &model.kronecker.sizes[0]
    if model.slices == NULL or model.given_slices:
        return (sizes[0] * sizes[0] + sizes[1] * sizes[1] + sizes[2] * sizes[2]) * model.parts
    return <Index>model.nx * model.nx * model.parts


cdef void shake_slice(const Model *model, Index trial, double *room, Model *shaken) noexcept nogil:
    cdef const double *exact = model.slices if model.slices != NULL else model.kronecker.factors
    cdef Index i
    for i in range(shaken_doubles(model)):
        room[i] = exact[i] + 1.5 * DBL_EPSILON * random_share(~((trial << 40) + i)) * exact[i]
    if model.kronecker.count > 0:
        shaken.kronecker.factors = room
    elif shaken_doubles(model) > 0:
        shaken.slices, shaken.mirror.pairs = room, 0


cdef void shake_field(Field *field, Index trial) noexcept nogil:
    """Move each factor by about its rounding: in part alike at all times, which adds up."""
    cdef Index t, x, at, n = field.model.nx
    cdef double share
    for t in range(field.model.nt):
        for x in range(n):
            at = t * n + x
            share = DBL_EPSILON * (0.5 * random_share((2 * trial << 40) + x)
                                   + 1.5 * random_share(((2 * trial + 1) << 40) + at))
            field.real[at] += share * field.real[at]
            if field.imaginary != NULL:
                field.imaginary[at] += share * field.imaginary[at]


cdef inline Index time_at(const Field *field, Index position) noexcept nogil:
    cdef Index t = field.source + position
    return t - field.model.nt if t >= field.model.nt else t
