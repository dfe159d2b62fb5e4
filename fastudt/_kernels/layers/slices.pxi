# Applying a stretch of the layers of one slice.

cdef inline void apply_layers(const Field *field, Index t, Index first, Index last, Action *action,
                              Panel source, Panel between, Panel target) noexcept nogil:
    """Layers first to last - 1, or for a step of -1 the transpose of their product."""
    cdef const Layer *layers = field.slice.layers
    cdef const Layer *layer
    cdef Index i, span
    cdef Prepared prepared
    while first < last:
        i = first if action.step > 0 else last - 1
        span = 1 + (layers[i - (action.step < 0)].is_fused if last - first > 1 else 0)
        i = first if action.step > 0 else last - span
        layer, action.scales = &layers[i + span - 1], Scales(NULL, NULL)
        action.numbers, action.parts = layer.numbers + t * layer.time_stride, layer.parts
        if layers[i].couplings.count > 0:
            prepared = prepared_at(field, t, layers[i].ordinal)
            if layers[i].couplings.size == 1:
                action.scales = Scales(prepared.real, prepared.imaginary)
            else:
                action.numbers, action.parts = prepared.blocks, field.parts
        first, last = (first + span, last) if action.step > 0 else (first, last - span)
        action.form = layer.form
        (<Apply>layer.apply)(action, source, between if first < last else target)
        source = between
