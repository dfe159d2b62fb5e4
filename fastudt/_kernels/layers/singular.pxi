# Proving a fermion matrix singular. That needs slices that are given, not rounded exponentials.

cdef inline double value_or_zero(const Component *component, Index i) noexcept nogil:
    return value_at(component, i) if component.values != NULL else 0


cdef bint is_exactly_singular(const Field *field, Watch *watch) noexcept nogil:
    cdef const Model *model = field.model
    cdef Index t, i, k, n = model.nx
    cdef Residue *memory = <Residue *>calloc(2 * n * n, sizeof(Residue))
    if memory == NULL:
        return False
    cdef Residue *product = memory
    cdef Residue *after = memory + n * n
    cdef const double *slice
    cdef Residue factor
    cdef bint vanishes
    for i in range(n):
        product[i * n + i] = 1
    for t in range(model.nt):
        slice = model.slices + (0 if model.uniform else t * n * n * model.parts)
        memset(after, 0, n * n * sizeof(Residue))
        for k in range(n):
            factor = exponential_residue(value_or_zero(&field.log_moduli, t * n + k),
                                         value_or_zero(&field.angles, t * n + k))
            for i in range(0 if interrupted(watch) else n):
                add_residues(n, entry_residue(slice + (i * n + k) * model.parts, model.parts)
                             * factor % PRIME, product + k * n, after + i * n)
        product, after = after, product
    for i in range(n):
        product[i * n + i] = (product[i * n + i] + 1) % PRIME
    vanishes = determinant_vanishes(n, product, watch)
    free(memory)
    return vanishes
