# Proving a fermion matrix singular. That needs slices that are given, not rounded exponentials.

cdef bint is_exactly_singular(const Field *field, Watch *watch) noexcept nogil:
    cdef const Model *model = field.model
    cdef Index t, i, k, n = model.nx
    cdef Residue *memory = <Residue *>calloc(2 * n * n, sizeof(Residue))
    if memory == NULL:
        return False
    cdef Residue *product = memory
    cdef Residue *after = memory + n * n
    cdef const Layer *layers = exact_slice(model).layers
    cdef const double *slice
    cdef Index parts = layers[1].parts
    cdef double[2] exponent
    cdef Residue factor
    cdef bint vanishes
    for i in range(n):
        product[i * n + i] = 1
    for t in range(model.nt):
        slice = layers[1].numbers + t * layers[1].time_stride
        memset(after, 0, n * n * sizeof(Residue))
        for k in range(n):
            exponent = [0, 0]
            if field.phi != NULL:
                find_exponents(field.phi_parts, 1, 1, layers.couplings.eigenvalues + 2 * k, NULL,
                               values_of(field, field.phi, t, k),
                               Prepared(&exponent[0], NULL, &exponent[1], NULL))
            factor = exponential_residue(exponent[0], exponent[1])
            for i in range(0 if interrupted(watch) else n):
                add_residues(n, entry_residue(slice + (i * n + k) * parts, parts)
                             * factor % PRIME, product + k * n, after + i * n)
        product, after = after, product
    for i in range(n):
        product[i * n + i] = (product[i * n + i] + 1) % PRIME
    vanishes = determinant_vanishes(n, product, watch)
    free(memory)
    return vanishes
