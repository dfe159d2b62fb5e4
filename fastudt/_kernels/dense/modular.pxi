# Whether a determinant is exactly zero, by arithmetic modulo a prime. Rounding can neither prove
# nor disprove that: a regular matrix can give a pivot of zero.
#
# A double is a fraction with a power of two below, and so has a residue. Exponentials of
# different fractions are linearly independent, so exp(a + ib) may stand for 16^a 81^b, with the
# exponents taken modulo the order of those two. A regular matrix vanishes once in 2e9 cases.

ctypedef unsigned long long Residue

cdef extern from *:
    """
    #define ORDER 500000089ULL
    #define PRIME (4 * ORDER + 1)
    """
    const Residue ORDER   # a prime too
    const Residue PRIME


cdef Residue power_modulo(Residue base, Residue exponent, Residue modulus) noexcept nogil:
    cdef Residue result = 1
    while exponent > 0:
        if exponent & 1:
            result = result * base % modulus
        base, exponent = base * base % modulus, exponent >> 1
    return result


cdef Residue residue_of(double value, Residue modulus) noexcept nogil:
    cdef int exponent
    cdef Residue result = <Residue>ldexp(frexp(fabs(value), &exponent), 53) % modulus
    exponent -= 53
    result = result * power_modulo(2 if exponent > 0 else (modulus + 1) // 2, abs(exponent),
                                   modulus) % modulus
    return result if value >= 0 else (modulus - result) % modulus


cdef Residue entry_residue(const double *number, Index parts) noexcept nogil:
    """2^ORDER squares to -1."""
    cdef Residue result = residue_of(number[0], PRIME)
    if parts == 2 and number[1] != 0:
        result += power_modulo(2, ORDER, PRIME) * residue_of(number[1], PRIME)
    return result % PRIME


cdef Residue exponential_residue(double real, double imaginary) noexcept nogil:
    return (power_modulo(16, residue_of(real, ORDER), PRIME)
            * power_modulo(81, residue_of(imaginary, ORDER), PRIME) % PRIME)


cdef inline void add_residues(Index n, Residue factor, const Residue *row,
                              Residue *target) noexcept nogil:
    cdef Index j
    for j in range(n if factor != 0 else 0):
        target[j] = (target[j] + factor * row[j]) % PRIME


cdef bint determinant_vanishes(Index n, Residue *matrix, Watch *watch) noexcept nogil:
    """The matrix is overwritten."""
    cdef Index i, k
    cdef Residue inverse
    for k in range(n):
        for i in range(k + 1, n):
            if matrix[k * n + k] == 0:
                add_residues(n, 1, matrix + i * n, matrix + k * n)
        if matrix[k * n + k] == 0 or interrupted(watch):
            return True
        inverse = PRIME - power_modulo(matrix[k * n + k], PRIME - 2, PRIME)
        for i in range(k + 1, n):
            add_residues(n, matrix[i * n + k] * inverse % PRIME, matrix + k * n, matrix + i * n)
    return False
