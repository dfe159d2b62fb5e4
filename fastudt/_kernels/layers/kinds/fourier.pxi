# An exponential on a lattice with two axes, each split into its even and its odd part, on panels.
#
#   Kronecker product:  L = S^T  X Y  S
#   periodic lattice:   L = S^T  X' Y'  W  Y X  S
#
# S takes sums and differences of mirror images. X and Y act along one axis each, with a small dense
# block for either parity; those are the numbers, which are real. On a periodic lattice Y X S is a
# real Fourier transform, and W mixes the few modes of one wavelength. The scratch is two panels,
# each with one more row.

cdef struct Fourier:
    const int *axes       # (2, 2): the size and the stride of each
    Index count
    const int *corners    # (count, 8): four sites, and four rows of S, nx where there is none
    Index width           # of W; 0 if there is none
    const int *partners   # (nx, width)
    const double *weights
    Index weight_parts


cdef inline void combine_corners(const bint undoes, const bint scales, const bint is_complex,
                                 const Action *action, Panel source, Panel target) noexcept nogil:
    """S D, or D S^T. D is one unless it scales."""
    cdef const Fourier *form = <Fourier *>action.form
    cdef const double *reals = action.scales.real
    cdef const double *imaginaries = action.scales.imaginary
    cdef const int *sites = form.corners
    cdef Index width = action.width
    cdef const double *sources[4]
    cdef double *targets[4]
    cdef double real[4]
    cdef double imaginary[4]
    cdef vec x[4]
    cdef vec y[4]
    cdef Index _, i, j
    for _ in range(form.count):
        for i in range(4):
            sources[i] = source.rows + sites[i + 4 * undoes] * source.ld
            targets[i] = target.rows + sites[i + 4 * (not undoes)] * target.ld
            real[i] = reals[sites[i]] if scales else 1
            imaginary[i] = imaginaries[sites[i]] if is_complex else 0
        for j from 0 <= j < width by LANES:
            for i in range(4):
                x[i] = load(sources[i] + j)
                if scales and not undoes:
                    x[i] = times(x[i], real[i], imaginary[i], is_complex)
            y[0], y[1], y[2], y[3] = x[0] + x[1], x[0] - x[1], x[2] + x[3], x[2] - x[3]
            x[0], x[1], x[2], x[3] = y[0] + y[2], y[1] + y[3], y[0] - y[2], y[1] - y[3]
            for i in range(4):
                if scales and undoes:
                    x[i] = times(x[i], real[i], imaginary[i], is_complex)
                store(targets[i] + j, x[i])
        sites += 8


cdef inline void split_parities(const bint undoes, const Action *action, Panel source,
                                Panel target) noexcept nogil:
    if action.scales.real == NULL or undoes == (action.step > 0):
        combine_corners(undoes, False, False, action, source, target)
    elif action.scales.imaginary != NULL:
        combine_corners(undoes, True, True, action, source, target)
    else:
        combine_corners(undoes, True, False, action, source, target)


cdef inline void mix_modes(const Weights kind, const Fourier *form, Index n, Index step,
                           const double *source, double *target) noexcept nogil:
    """W is Hermitian, so its transpose is its conjugate."""
    cdef const double *weight = form.weights
    cdef const int *partners = form.partners
    cdef Index i, j, k, width = form.width, parts = 2 if kind == COMPLEX_WEIGHTS else 1
    cdef vec real[PANEL_VECTORS]
    cdef vec imaginary[PANEL_VECTORS]
    for i in range(n):
        add_neighbour(kind, True, weight, panel_row(source, partners[0]), real, imaginary)
        for k in range(1, width):
            add_neighbour(kind, False, weight + k * parts, panel_row(source, partners[k]), real,
                          imaginary)
        for j in range(PANEL_VECTORS):
            if kind == COMPLEX_WEIGHTS:
                real[j] = real[j] + times_imaginary(imaginary[j], step)
            store(target + i * PANEL + j * LANES, real[j])
        weight, partners = weight + width * parts, partners + width


cdef const double *apply_halves(const Action *action, Index axis, const double *factor,
                                const double *source, double *target) noexcept nogil:
    """Return the factor after those of this axis."""
    cdef const int *axes = (<Fourier *>action.form).axes
    cdef Index n = action.work.n, period = axes[2 * axis], stride = axes[2 * axis + 1]
    cdef Index odd = period // 2, even = period - odd, at = even * stride * PANEL
    apply_axis(Axis(n, even, period, stride), False, 1, action.width // LANES, factor, source,
               PANEL, target, PANEL)
    apply_axis(Axis(n, odd, period, stride), False, 1, action.width // LANES, factor + even * even,
               source + at, PANEL, target + at, PANEL)
    return factor + even * even + odd * odd


cdef void apply_fourier(const Action *action, Panel source, Panel target) noexcept nogil:
    cdef const Fourier *form = <Fourier *>action.form
    cdef const double *factor = action.numbers
    cdef Index n = action.work.n
    cdef double *split = action.scratch.rows
    cdef double *other = split + (n + 1) * PANEL
    split_parities(False, action, source, Panel(split, PANEL))
    factor = apply_halves(action, 0, factor, split, other)
    factor = apply_halves(action, 1, factor, other, split)
    if form.width > 0:
        if form.weight_parts == 2:
            mix_modes(COMPLEX_WEIGHTS, form, n, action.step, split, other)
        else:
            mix_modes(REAL_WEIGHTS, form, n, action.step, split, other)
        factor = apply_halves(action, 0, factor, other, split)
        apply_halves(action, 1, factor, split, other)
        split = other
    memset(split + n * PANEL, 0, PANEL * sizeof(double))
    split_parities(True, action, Panel(split, PANEL), target)


register_kind("fourier", apply_fourier, sizeof(Fourier))
