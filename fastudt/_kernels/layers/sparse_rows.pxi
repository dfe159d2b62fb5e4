# Sums of a few rows of a panel, for sparse matrices.

# Loads set the pace, so it pays to leave out those of weights that are all one.
cdef enum Weights:
    UNIT_WEIGHTS
    REAL_WEIGHTS
    COMPLEX_WEIGHTS


cdef inline void add_neighbour(const Weights kind, bint first, const double *weight,
                               const double *row, vec *real, vec *imaginary) noexcept nogil:
    cdef Index j
    cdef vec x, term
    for j in range(PANEL_VECTORS):
        x = load(row + j * LANES)
        term = x if kind == UNIT_WEIGHTS else splat(weight[0]) * x
        real[j] = term if first else real[j] + term
        if kind == COMPLEX_WEIGHTS:
            imaginary[j] = splat(weight[1]) * x if first else imaginary[j] + splat(weight[1]) * x
