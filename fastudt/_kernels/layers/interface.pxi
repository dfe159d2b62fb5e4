# What a kind of layer must do: multiply some columns of a matrix from the left, by the layer or by
# its transpose. Inverses are layers of their own, which the planner makes.
#
# Each file in kinds/ defines one such function and a struct, and registers them under the name
# that the planner uses. All that depends on the field is the same for every kind, and follows from
# the layer's Couplings: see field.pxi, derivatives.pxi and changes.pxi.

# Columns of a matrix, with ld doubles from one row to the next.
cdef struct Panel:
    double *rows
    Index ld

# A factor for each row. `real` is NULL if there is none, and `imaginary` if they are real.
cdef struct Scales:
    const double *real
    const double *imaginary

cdef struct Action:
    const Work *work
    const void *form
    Index step              # 1 for the layer L D, and -1 for its transpose D L^T
    Index width             # in doubles: whole vectors
    const double *numbers   # of L, at this time
    Index parts             # of those
    Scales scales           # D
    Panel room              # nx rows and one of zeros, for a kind that works in place
    Panel scratch           # the slice's scratch_rows

# The source may be the target.
ctypedef void (*Apply)(const Action *action, Panel source, Panel target) noexcept nogil

kinds = {}


cdef int register_kind(name, Apply apply, size_t form_size) except -1:
    kinds[name] = <size_t>apply, form_size
    return 0


cdef inline Panel panel_after(Panel panel, Index rows) noexcept nogil:
    return Panel(panel.rows + rows * panel.ld, panel.ld)


cdef inline void scale_each_row(Index n, Scales scales, Index width, Panel source,
                                Panel target) noexcept nogil:
    cdef Index i
    if scales.imaginary != NULL:
        for i in range(n):
            scale_row(source.rows + i * source.ld, width, scales.real[i], scales.imaginary[i], True,
                      target.rows + i * target.ld)
    else:
        for i in range(n):
            scale_row(source.rows + i * source.ld, width,
                      1 if scales.real == NULL else scales.real[i], 0, False,
                      target.rows + i * target.ld)


cdef void scale_rows(Index n, Scales scales, Index width, Panel source,
                     Panel target) noexcept nogil:
    if width == PANEL:
        scale_each_row(n, scales, PANEL, source, target)
    else:
        scale_each_row(n, scales, width, source, target)


cdef inline void copy_rows(Index n, Index width, Panel source, Panel target) noexcept nogil:
    if source.rows != target.rows:
        scale_rows(n, Scales(NULL, NULL), width, source, target)
