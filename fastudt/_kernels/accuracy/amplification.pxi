# How much an inversion magnifies rounding, from a solve with two random columns. The symbols are
# those of dense/inversion.pxi.

cdef Index probe_inverse(Work *work, const Inversion *inversion,
                         const double *exponents) noexcept nogil:
    """K^-1 diag(2^exponents) times two random columns, into work.spare. Return their width."""
    cdef Index i, j, columns = min(2, work.n), width = round_up(columns * work.parts, LANES)
    for i in range(work.span):
        memset(entry(work, work.spare, i, 0), 0, width * sizeof(double))
        for j in range(columns):
            entry(work, work.spare, i, j)[0] = probe_entry(2 * i + j) * (
                1 if exponents == NULL else two_to(exponents[i]))
    solve_balanced(work, inversion, columns, work.spare)
    return width


cdef double amplification(Work *work, const Inversion *inversion) noexcept nogil:
    """The size of K^-1. Small entries of K are no more accurate than the others."""
    cdef Index probes = probe_inverse(work, inversion, NULL)
    return worse(largest_entry(work, work.spare, work.span, probes), 1)


cdef double weighted_amplification(Work *work, const Inversion *inversion, const double *rows,
                                   const double *columns) noexcept nogil:
    cdef Index i, width = probe_inverse(work, inversion, rows)
    cdef double result = 0
    for i in range(work.span):
        result = worse(result, two_to(columns[i])
                       * largest_entry(work, work.spare + i * work.ld, 1, width))
    return result


cdef double graded_amplification(Work *work, const Inversion *inversion) noexcept nogil:
    """The size of Small_c K^-1 Small_r, which takes errors in H to the results."""
    return weighted_amplification(work, inversion, inversion.row_small, inversion.column_small)


cdef double origin_amplification(Work *work, const Inversion *inversion) noexcept nogil:
    """That of Big_c^-1 K^-1 Big_r^-1, which does so for errors in A, and is G(0, 0)."""
    return worse(weighted_amplification(work, inversion, inversion.row_inverse_big,
                                        inversion.column_inverse_big), 1)


cdef double round_trip(Work *work, const Inversion *inversion, double size) noexcept nogil:
    """Errors in A reach G(t, t) as G(t, 0) dA G(0, t). Against G(t, t), that is most often below
    `size`, the amplification. It is its square where two scales have changed places.
    """
    if size < policy.notable_amplification:
        return size
    return (weighted_amplification(work, inversion, inversion.row_inverse_big,
                                   inversion.column_small)
            * weighted_amplification(work, inversion, inversion.row_small,
                                     inversion.column_inverse_big)
            / worse(graded_amplification(work, inversion), 1))


cdef inline bint repays_refining(const Model *model, double trip) noexcept nogil:
    """Where the rounding of an inversion, magnified so many times, nears tol."""
    return DBL_EPSILON * model.nx * trip > model.tol / policy.digit and not has_trial(model)


cdef double misalignment(Index n, const double *weights) noexcept nogil:
    """Sizes are those of the worst directions. With many scales near one, those of the tracker and
    the inversion seldom agree, and their product overstates the error by about this factor.
    """
    cdef double active = 0, total
    cdef Index k
    for k in range(n):
        total = (weights[k + 1] - weights[k]) / policy.active_bits
        active += 1 / (1 + total * total)
    return max(min(active * active, <double>n) / policy.safety, 1)
