# logdet and the forces of a nearly full band, from its holes, most of whose columns die.
#
# The holes' slices are the inverse transposes, so logdet = logdet_h + log det(M_{nt-1}...M_0), and
# the density is one less theirs.

cdef bint suits_holes(const Model *model, const Request *request) noexcept nogil:
    return model.fewer_holes != NULL and not wants_blocks(request) and (
        request.column == request.block == request.inverse == request.solution == NULL)


cdef double sum_of(const Component *component, Index count) noexcept nogil:
    """Compensated, since the terms may be many."""
    cdef double term, after, total = 0, lost = 0
    cdef Index i
    for i in range(count if component.values != NULL else 0):
        term = value_at(component, i) - lost
        after = total + term
        total, lost = after, (after - total) - term
    return total


cdef void turn_field(const Model *model, Field *field) noexcept nogil:
    field.model = model
    field.log_moduli.sign, field.angles.sign = -field.log_moduli.sign, -field.angles.sign


cdef Status answer_by_holes(Call *call) noexcept nogil:
    """Any status but OK leaves the field ready for the particles."""
    cdef const Model *model = call.field.model
    cdef const Request *request = call.request
    cdef Report *report = call.report
    cdef Index i, count = <Index>model.nt * model.nx
    cdef Index parts = 2 if model.charge_basis else request.result_parts
    cdef double unit, volume = model.log_volume + sum_of(&call.field.log_moduli, count)
    cdef double angle = sum_of(&call.field.angles, count)
    cdef Status status
    turn_field(model.fewer_holes, &call.field)
    exponentiate(&call.field)
    status = try_once(call, attempt_scan, 0, first_limit(model, request), FIRST)
    turn_field(model, &call.field)
    if status == OK:
        unit = logdet_unit(report.logdet)
        report.logdet[0] += volume
        report.logdet[1] = remainder(report.logdet[1] + angle, 2 * M_PI) + 0.0
        if call.field.parts == 1 or report.logdet[1] <= -M_PI:
            report.logdet[1] = fabs(report.logdet[1])
        report.error = max(report.error, (report.error * unit + 2 * DBL_EPSILON * (
            fabs(model.log_volume) + fabs(volume) + fabs(angle))) / logdet_unit(report.logdet))
    if status != OK or not report.error <= model.tol:
        exponentiate(&call.field)
        return status if status != OK else INACCURATE
    for i in range(count * parts if request.forces != NULL else 0):
        request.forces[i] = (i % parts == model.charge_basis) - request.forces[i]
    return OK
