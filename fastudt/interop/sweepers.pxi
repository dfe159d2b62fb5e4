# The functions behind the sweepers of fastudt.h.

cdef int hand_out(sweeper, Handle **result, Info *info) except -1:
    cdef CompiledSweeper compiled = compiled_sweeper(sweeper)
    result[0] = new_handle(sweeper, compiled.state.model, compiled.state)
    return fail(OK, "", info)


cdef int new_sweeper(const Handle *matrix, const double *phi, int parts, const double *progress,
                     Handle **result, Info *info) noexcept with gil:
    cdef Py_ssize_t sites = <Py_ssize_t>matrix.model.nt * matrix.model.nf
    cdef float_mode host
    default_float_mode(&host)
    try:
        if parts not in (1, 2):
            raise ValueError("phi_type must be FASTUDT_REAL or FASTUDT_COMPLEX")
        field = np.zeros((matrix.model.nt, matrix.model.nf), "f8" if parts == 1 else "c16")
        if phi != NULL:
            memory = PyMemoryView_FromMemory(<char *>phi, sites * parts * 8, PyBUF_READ)
            field.flat = np.frombuffer(memory, field.dtype)
        with collecting_inaccuracies() as caught:
            if progress == NULL:
                sweeper = Sweeper(<object>matrix.owner, field)
            else:
                sweeper = sweeper_at(<object>matrix.owner, field,
                                     [progress[i] for i in range(FASTUDT_PROGRESS_SIZE)])
        hand_out(sweeper, result, info)
        message = "".join([each.message for each in caught[:1]]).encode()
        return fail(INACCURATE if message else OK, message, info)
    except BaseException as error:
        return report_exception(error, info)
    finally:
        restore_float_mode(&host)


cdef int wrap_sweeper(PyObject *sweeper, const Handle *original, Handle **result,
                      Info *info) noexcept with gil:
    try:
        return hand_out(<object>sweeper if original == NULL else (<object>original.owner).copy(),
                        result, info)
    except BaseException as error:
        return report_exception(error, info)


cdef int conclude(const Handle *handle, Status status, const Report *report,
                  Info *info) noexcept nogil:
    fail(status, <char *>"" if status == OK else <char *>report.message, info)
    if info != NULL:
        info.error = handle.state.error
    return status


cdef int time_of(const Handle *handle) noexcept nogil:
    return handle.state.time


cdef int read_sweeper(Handle *handle, double *logdet, double *phi, double *greens, int kind,
                      double *progress, Info *info) noexcept nogil:
    cdef SweepState *state = handle.state
    cdef Request request
    cdef Report report
    cdef Status status
    if open_request(kind, handle.model.nx, &request, info) != OK:
        return BAD_ARGUMENT
    request.block = greens
    status = handle.model.engine.read_sweeper(state, phi, &request, &report)
    if logdet != NULL:
        logdet[0], logdet[1] = report.logdet[0], report.logdet[1]
    if progress != NULL:
        memset(progress, 0, FASTUDT_PROGRESS_SIZE * sizeof(double))
        progress[0], progress[1], progress[2] = state.time, state.step, state.clusters
        progress[3], progress[4], progress[5] = state.offset, state.scatter, state.error
        progress[6] = state.margin
    return conclude(handle, status, &report, info)


cdef int read_after(Handle *handle, double *greens, int kind, Info *info) noexcept nogil:
    cdef Request request
    cdef Report report
    if open_request(kind, handle.model.nx, &request, info) != OK:
        return BAD_ARGUMENT
    request.block, request.block_time = greens, 1
    return conclude(handle, handle.model.engine.read_sweeper(handle.state, NULL, &request, &report),
                    &report, info)


cdef int read_displaced(Handle *handle, int source, double *equal_time, double *column, double *row,
                        int kind, Info *info) noexcept nogil:
    cdef Request request
    cdef Report report
    if open_request(kind, handle.model.nx, &request, info) != OK:
        return BAD_ARGUMENT
    if not 0 <= source < handle.model.nt:
        return fail(BAD_ARGUMENT, "source must be from 0 to nt - 1", info)
    request.source, request.equal_time = source, equal_time
    request.column, request.row = column, row
    return hand_over(handle.model.engine.read_sweeper(handle.state, NULL, &request, &report),
                     &report, NULL, info)


cdef int refuse_type(Info *info) noexcept nogil:
    return fail(BAD_ARGUMENT, "values must be of the type of the sweeper's phi: only a sweeper "
                "with a complex phi takes complex values", info)


cdef int move_sweeper(Handle *handle, int count, const int *sites, const double *values, int parts,
                      bint accepts, double *ratio, Info *info) noexcept nogil:
    cdef Py_ssize_t few[16]
    cdef Py_ssize_t *wide = few
    cdef Report report
    cdef Status status
    cdef int i
    if parts != handle.state.phi_parts:
        return refuse_type(info)
    if not 0 <= count <= handle.model.nf:
        return fail(BAD_ARGUMENT, "count must be from 0 to the number of fields", info)
    if count > 16:
        wide = <Py_ssize_t *>malloc(count * sizeof(Py_ssize_t))
    if wide == NULL:
        return fail(NO_MEMORY, "no memory for the sites", info)
    for i in range(count):
        wide[i] = sites[i]
    status = handle.model.engine.move_sweeper(handle.state, count, wide, values, accepts, ratio,
                                              &report)
    if count > 16:
        free(wide)
    return conclude(handle, status, &report, info)


cdef int advance_sweeper(Handle *handle, Info *info) noexcept nogil:
    cdef Report report
    return conclude(handle, handle.model.engine.advance_sweeper(handle.state, &report), &report,
                    info)


cdef int metropolis(int count, Handle **handles, const double **proposals, int parts,
                    const double *thresholds, int steps, unsigned char *accepted,
                    Info *info) noexcept nogil:
    """For programs that were built with an earlier header."""
    return metropolis_in_order(count, handles, proposals, parts, thresholds, NULL, steps, accepted,
                               info)


cdef int metropolis_in_order(int count, Handle **handles, const double **proposals, int parts,
                             const double *thresholds, const int *order, int steps,
                             unsigned char *accepted, Info *info) noexcept nogil:
    cdef const Model *model = handles[0].model
    cdef Rules rules = Rules(thresholds, order, accepted)
    cdef Offer offers[MOST_SWEEPERS]
    cdef Report report
    cdef Status status
    cdef int i
    for i in range(min(count, <int>MOST_SWEEPERS)):
        if handles[i] == NULL or proposals[i] == NULL:
            return fail(BAD_ARGUMENT, "a sweeper or its proposals are NULL", info)
        if parts != handles[i].state.phi_parts:
            return refuse_type(info)
        offers[i] = Offer(handles[i].state, proposals[i])
    memset(accepted, 0, <size_t>model.nt * model.nf)
    status = model.engine.metropolis(count, offers, &rules, steps, False, &report)
    return conclude(handles[0], status, &report, info)
