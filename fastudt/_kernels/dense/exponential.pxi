# Exponentials of complex numbers, by whole vectors.

import math

cdef double LARGEST_LOG = 700
cdef double LARGEST_ANGLE = 1e5   # beyond it, two terms of pi are too few
cdef double[22] TAYLOR = [1 / math.factorial(power) for power in range(22)]


cdef inline vec exponential(vec x) noexcept nogil:
    cdef vec clamped = larger(x, splat(-800))
    cdef vec halves = nearest_integer(clamped * splat(1 / M_LN2))
    cdef vec r = (clamped - halves * splat(0.693147180369123816490)
                  - halves * splat(1.90821492927058770002e-10))
    cdef vec total = splat(TAYLOR[13])
    cdef int k
    for k in range(12, -1, -1):
        total = splat(TAYLOR[k]) + total * r
    return total * power_of_two(halves)


cdef inline void sine_and_cosine(vec x, double *sines, double *cosines) noexcept nogil:
    cdef vec turns = nearest_integer(x * splat(1 / M_PI))
    cdef vec r = (x - turns * splat(3.14159265346825122834)
                  - turns * splat(1.21542010130123844986e-10))
    cdef vec half = turns * splat(0.5)
    cdef vec sign = splat(1) - splat(4) * magnitude(half - nearest_integer(half))
    cdef vec square = r * r, sine = splat(0), cosine = splat(0)
    cdef int k
    for k in range(20, -1, -2):
        sine = splat(TAYLOR[k + 1]) - sine * square
        cosine = splat(TAYLOR[k]) - cosine * square
    store(sines, sign * r * sine)
    store(cosines, sign * cosine)


cdef inline void exponentiate(Index count, const double *logs, double *real,
                              double *imaginary) noexcept nogil:
    """exp(logs + i angles), with the angles in `imaginary`. NULL stands for zeros.

    Each result depends on its own exponent alone, to the last bit.
    """
    cdef double angles[LANES]
    cdef vec modulus, largest = splat(0)
    cdef Index i, j
    for i from 0 <= i < (0 if imaginary == NULL else count) by LANES:
        largest = larger(largest, magnitude(load(imaginary + i)))
    cdef Index huge_lanes = LANES if largest_lane(largest) > LARGEST_ANGLE else 0
    for i from 0 <= i < count by LANES:
        modulus = splat(1) if logs == NULL else exponential(load(logs + i))
        if imaginary == NULL:
            store(real + i, modulus)
            continue
        store(angles, load(imaginary + i))
        sine_and_cosine(load(angles), imaginary + i, real + i)
        for j in range(huge_lanes):
            if fabs(angles[j]) > LARGEST_ANGLE:
                real[i + j], imaginary[i + j] = cos(angles[j]), sin(angles[j])
        if logs != NULL:
            store(real + i, modulus * load(real + i))
            store(imaginary + i, modulus * load(imaginary + i))
