# logdet and the forces of a nearly full band, from its holes, most of whose columns are negligible.
#
# The holes' slices are the inverse transposes, so logdet = logdet_h + log det(M_{nt-1}...M_0), and
# the last term is linear in the field.

cdef bint suits_holes(const Model *model, const Request *request) noexcept nogil:
    return model.fewer_holes != NULL and not wants_blocks(request) and is_equal_time(request)


cdef void add_volume(const Field *field, const double *traces, double *total) noexcept nogil:
    """Of the field's layers. The sums are compensated, since the terms may be many."""
    cdef double[2] value = [0, 0], lost = [0, 0], term
    cdef double after
    cdef Index t, f, part
    for t in range(field.model.nt if field.phi != NULL else 0):
        for f in range(field.model.nf):
            for part in range(field.phi_parts):
                value[part] = values_of(field, field.phi, t, f)[part]
            multiply_entry(value, traces + 2 * f, 1, 2, term)
            for part in range(2):
                after = total[part] + (term[part] - lost[part])
                total[part], lost[part] = after, (after - total[part]) - (term[part] - lost[part])


cdef Status answer_by_holes(Call *call, Attempt attempt) noexcept nogil:
    cdef const Model *model = call.field.model
    cdef Report *report = call.report
    cdef Index t, f, part, parts = force_parts(model, call.request)
    cdef double[2] volume = [model.log_volume, 0]
    cdef double *forces = call.request.forces
    cdef double unit
    cdef Status status = INACCURATE
    call.field.model = model.fewer_holes
    if not call.field.is_extreme:
        status = try_first(call, attempt)
    call.field.model = model
    if status != OK:
        return status
    add_volume(&call.field, model.traces, volume)
    unit = logdet_unit(report.logdet)
    report.logdet[0] += volume[0]
    report.logdet[1] = remainder(report.logdet[1] + volume[1], 2 * M_PI) + 0.0
    if call.field.parts == 1 or report.logdet[1] <= -M_PI:
        report.logdet[1] = fabs(report.logdet[1])
    report.error = max(report.error, (report.error * unit + 2 * DBL_EPSILON * (
        fabs(model.log_volume) + fabs(volume[0]) + fabs(volume[1]))) / logdet_unit(report.logdet))
    for t in range(model.nt if forces != NULL else 0):
        for f in range(model.nf):
            for part in range(parts):
                forces[(t * model.nf + f) * parts + part] += model.traces[2 * f + part]
    return OK if report.error <= model.tol else INACCURATE
