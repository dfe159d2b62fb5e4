# The functions behind the stacks of fastudt.h.

cdef int wrap_stack(PyObject *stack, Handle **result, Info *info) noexcept with gil:
    cdef CompiledStack compiled
    try:
        compiled = compiled_stack(<object>stack)
        result[0] = new_handle(<object>stack, compiled.state.model, NULL)
        result[0].stack = compiled.state
        return fail(OK, "", info)
    except BaseException as error:
        return report_exception(error, info)


cdef int new_stack(int nx, int count, const double *values, int parts, double tol, int threads,
                   Handle **result, Info *info) noexcept with gil:
    cdef float_mode host
    default_float_mode(&host)
    try:
        shape = (_checks.integer(count, "count"), *[_checks.integer(nx, "nx")] * 2)
        stack = Stack(array_at(values, parts, shape, "matrices"), threads or None, tol=tol)
        return wrap_stack(<PyObject *>stack, result, info)
    except BaseException as error:
        return report_exception(error, info)
    finally:
        restore_float_mode(&host)


cdef int replace_factor(Handle *handle, int index, const double *values, int kind,
                        Info *info) noexcept nogil:
    cdef Layout layout
    cdef Report report
    return read_layout(kind, handle.model.nx, &layout, info) or hand_over(
        handle.model.engine.replace_factor(handle.stack, index, values, layout.parts,
                                           layout.leading, &report), &report, NULL, info)


cdef int read_stack(Handle *handle, int index, double *logdet, double *first, double *second,
                    int kind, Info *info) noexcept nogil:
    cdef Layout layout
    cdef Report report
    if second == NULL and not 0 <= index < handle.model.nt:
        if index != handle.model.nt:
            return fail(BAD_ARGUMENT, "i must be from 0 to the number of factors", info)
        index = 0
    return read_layout(kind, handle.model.nx, &layout, info) or hand_over(
        read_blocks(handle.stack, index, first, second, layout.parts, layout.leading, False,
                    &report), &report, logdet, info)
