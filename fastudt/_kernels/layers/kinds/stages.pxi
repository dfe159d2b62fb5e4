# A Hermitian layer as a product of stages. A stage multiplies disjoint lines of sites by
#
#   S^T diag(B_0, ..., B_{order-1}) S
#
# The sites of a line fall into orbits of some commuting swaps. S takes the sums and differences
# within each orbit, one for each parity, and the small dense B mix the orbits of one parity. Either
# S may be left out. A Kronecker product has a stage for each axis, a symmetric molecule one for all
# its sites, and a Fourier transform one for each axis either way, and one for the modes.

cdef struct Stage:
    Index lines
    Index size          # orbits in a line
    Index order         # sites in an orbit, and parities. A smaller orbit repeats its sites
    Index splits        # by S
    Index joins         # by S^T
    Index parts
    Index first         # of its numbers
    Index stride        # from the numbers of one line to those of the next
    const int *rows     # (lines, size, order)
    const int *sizes    # (order,): of each B. NULL if all are of full size, and unrolled below
    const int *places   # (size, order): the row of the scratch for each parity, or one after all

cdef struct Stages:
    Index count
    const Stage *stages

# What a stage does besides its products. These are constants once inlined.
cdef enum:
    SPLITS = 1
    JOINS = 2
    SCALES_FIRST = 4
    SCALES_LAST = 8

    MOST_IN_REGISTERS = 16


cdef inline void butterflies(const int order, const int count, vec *x) noexcept nogil:
    """S or S^T on the orbits in so many vectors."""
    cdef int i, level
    for level in range(4):
        for i in range(count):
            if i % order & (1 << level):
                x[i ^ (1 << level)], x[i] = x[i ^ (1 << level)] + x[i], x[i ^ (1 << level)] - x[i]


cdef inline void pass_in_registers(const int steps, const int order, const int size, Stage stage,
                                   const Action *action, Panel panel) noexcept nogil:
    cdef const double *numbers = action.numbers + stage.first
    cdef const double *scales = action.scales.real
    cdef double *rows[MOST_IN_REGISTERS]
    cdef vec weights[8 * MOST_IN_REGISTERS]
    cdef vec factors[MOST_IN_REGISTERS]
    cdef vec x[MOST_IN_REGISTERS]
    cdef vec y[MOST_IN_REGISTERS]
    cdef vec term
    cdef int i, k, count = order * size
    cdef Index _, lane, width = action.width
    for i in range(count * size if order > 1 else 0):
        weights[i] = splat(numbers[i])
    for _ in range(stage.lines):
        for i in range(count):
            rows[i] = panel.rows + stage.rows[i] * panel.ld
            factors[i] = splat(scales[stage.rows[i]] if steps >= SCALES_FIRST else 1)
        for lane from 0 <= lane < width by LANES:
            for i in range(count):
                x[i] = load(rows[i] + lane) * (factors[i] if steps & SCALES_FIRST else splat(1))
            butterflies(order, count if steps & SPLITS else 0, x)
            # Of a row that is listed twice, the first value stays.
            for i in range(count - 1, -1, -1):
                for k in range(size):
                    term = x[k * order + i % order] * (
                        weights[i * size + k] if order > 1 else splat(numbers[i * size + k]))
                    y[i] = y[i] + term if k > 0 else term
                if i % order == 0:
                    butterflies(order, order if steps & JOINS else 0, y + i)
                    for k in range(order - 1, -1, -1):
                        store(rows[i + k] + lane,
                              y[i + k] * (factors[i + k] if steps & SCALES_LAST else splat(1)))
        stage.rows, numbers = stage.rows + count, numbers + stage.stride


cdef inline void pass_of_size(const int order, const int size, int scaling, const Stage *stage,
                              const Action *action, Panel panel) noexcept nogil:
    if order * size > MOST_IN_REGISTERS:
        return
    if scaling == SCALES_FIRST:
        pass_in_registers(SPLITS | JOINS | SCALES_FIRST, order, size, stage[0], action, panel)
    elif scaling == SCALES_LAST:
        pass_in_registers(SPLITS | JOINS | SCALES_LAST, order, size, stage[0], action, panel)
    elif order == 1 or stage.splits == stage.joins:
        pass_in_registers(SPLITS | JOINS, order, size, stage[0], action, panel)
    elif stage.splits:
        pass_in_registers(SPLITS, order, size, stage[0], action, panel)
    else:
        pass_in_registers(JOINS, order, size, stage[0], action, panel)


cdef inline void pass_of_order(const int order, int scaling, const Stage *stage,
                               const Action *action, Panel panel) noexcept nogil:
    """The planner knows which sizes are unrolled."""
    if stage.size == 2:
        pass_of_size(order, 2, scaling, stage, action, panel)
    elif stage.size == 3:
        pass_of_size(order, 3, scaling, stage, action, panel)
    elif stage.size == 4:
        pass_of_size(order, 4, scaling, stage, action, panel)
    elif stage.size == 5:
        pass_of_size(order, 5, scaling, stage, action, panel)
    elif stage.size == 6:
        pass_of_size(order, 6, scaling, stage, action, panel)
    elif stage.size == 7:
        pass_of_size(order, 7, scaling, stage, action, panel)
    elif stage.size == 8:
        pass_of_size(order, 8, scaling, stage, action, panel)
    elif stage.size == 10:
        pass_of_size(order, 10, scaling, stage, action, panel)
    elif stage.size == 12:
        pass_of_size(order, 12, scaling, stage, action, panel)
    else:
        pass_of_size(order, 16, scaling, stage, action, panel)


cdef inline void move_orbits(const int order, const bint returns, const Index scale_parts,
                             Index count, const int *rows, const int *places, const Action *action,
                             Panel sites, Panel scratch) noexcept nogil:
    """So many sites into the scratch, through S, or back."""
    cdef double *outer[MOST_IN_REGISTERS]
    cdef double *inner[MOST_IN_REGISTERS]
    cdef double real[MOST_IN_REGISTERS]
    cdef double imaginary[MOST_IN_REGISTERS]
    cdef vec x[MOST_IN_REGISTERS]
    cdef Index at, lane, width = action.width
    cdef int i
    for at from count - order >= at >= 0 by order:
        for i in range(order):
            outer[i] = sites.rows + rows[at + i] * sites.ld
            inner[i] = scratch.rows + places[at + i] * scratch.ld
            real[i] = action.scales.real[rows[at + i]] if scale_parts > 0 else 1
            imaginary[i] = action.scales.imaginary[rows[at + i]] if scale_parts == 2 else 0
        for lane from 0 <= lane < width by LANES:
            for i in range(order):
                x[i] = load(inner[i] + lane) if returns else times(
                    load(outer[i] + lane), real[i], imaginary[i], scale_parts == 2)
            butterflies(order, order, x)
            for i in range(order - 1, -1, -1):
                store((outer[i] if returns else inner[i]) + lane,
                      times(x[i], real[i], imaginary[i], scale_parts == 2) if returns else x[i])


cdef inline void move_scaled(const int order, const bint returns, bint scales, Index count,
                             const int *rows, const int *places, const Action *action, Panel sites,
                             Panel scratch) noexcept nogil:
    if not scales:
        move_orbits(order, returns, 0, count, rows, places, action, sites, scratch)
    elif action.scales.imaginary == NULL:
        move_orbits(order, returns, 1, count, rows, places, action, sites, scratch)
    else:
        move_orbits(order, returns, 2, count, rows, places, action, sites, scratch)


cdef inline void move_line(const bint returns, bint scales, const Stage *stage, Index line,
                           const Action *action, Panel sites, Panel scratch) noexcept nogil:
    cdef Index count = stage.size * stage.order
    cdef Index order = stage.order if (stage.joins if returns else stage.splits) else 1
    cdef const int *rows = stage.rows + line * count
    if order == 1:
        move_scaled(1, returns, scales, count, rows, stage.places, action, sites, scratch)
    elif order == 2:
        move_scaled(2, returns, scales, count, rows, stage.places, action, sites, scratch)
    elif order == 4:
        move_scaled(4, returns, scales, count, rows, stage.places, action, sites, scratch)
    elif order == 8:
        move_scaled(8, returns, scales, count, rows, stage.places, action, sites, scratch)
    else:
        move_scaled(16, returns, scales, count, rows, stage.places, action, sites, scratch)


cdef void pass_by_products(int scaling, const Stage *stage, const Action *action, Panel source,
                           Panel target) noexcept nogil:
    """The scratch holds a line before and after the products, and a row of zeros."""
    cdef Index line, parity, size, count = stage.size * stage.order, ld = action.scratch.ld
    cdef Panel before = action.scratch, after = panel_after(before, count + 1)
    cdef Strip s = Strip(0, 0, NULL, 0, stage.parts, NULL, NULL, ld, NULL, 0, action.step)
    memset(after.rows + count * ld, 0, action.width * sizeof(double))
    for line in range(stage.lines):
        move_line(False, scaling == SCALES_FIRST, stage, line, action, source, before)
        s.a, s.b, s.c = action.numbers + stage.first + line * stage.stride, before.rows, after.rows
        for parity in range(stage.order):
            size = stage.sizes[parity]
            s.rows, s.depth, s.a_row = size, size, size * stage.parts
            multiply_strips(action.width // LANES, stage.parts, &s)
            s.a, s.b, s.c = s.a + size * s.a_row, s.b + size * ld, s.c + size * ld
        move_line(True, scaling == SCALES_LAST, stage, line, action, target, after)


cdef void pass_unrolled(int scaling, const Stage *stage, const Action *action, Panel source,
                        Panel target) noexcept nogil:
    """The registers suffice only for work in place, with real factors."""
    cdef bint fuses = action.scales.imaginary == NULL and stage.splits == stage.joins
    if scaling == SCALES_FIRST and not (fuses and source.rows == target.rows):
        scale_rows(action.work.n, action.scales, action.width, source, target)
        scaling = 0
    else:
        copy_rows(action.work.n, action.width, source, target)
    if stage.order == 1:
        pass_of_order(1, scaling * fuses, stage, action, target)
    elif stage.order == 2:
        pass_of_order(2, scaling * fuses, stage, action, target)
    else:
        pass_of_order(4, scaling * fuses, stage, action, target)
    if scaling == SCALES_LAST and not fuses:
        scale_rows(action.work.n, action.scales, action.width, target, target)


cdef void apply_stages(const Action *action, Panel source, Panel target) noexcept nogil:
    """The transpose of the layer is its conjugate."""
    cdef const Stages *form = <Stages *>action.form
    cdef Index i
    cdef int scaling
    for i in range(form.count):
        scaling = 0
        if action.scales.real != NULL and i == (0 if action.step > 0 else form.count - 1):
            scaling = SCALES_FIRST if action.step > 0 else SCALES_LAST
        if form.stages[i].sizes == NULL:
            pass_unrolled(scaling, &form.stages[i], action, source, target)
        else:
            pass_by_products(scaling, &form.stages[i], action, source, target)
        source = target


for kind in ("kronecker", "parity", "fourier"):
    register_kind(kind, apply_stages, sizeof(Stages))
