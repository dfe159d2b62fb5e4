# A diagonal that no other layer applies in passing.

cdef void apply_diagonal(const Action *action, Panel source, Panel target) noexcept nogil:
    scale_rows(action.work.n, action.scales, action.width, source, target)


register_kind("diagonal", apply_diagonal, 0)
