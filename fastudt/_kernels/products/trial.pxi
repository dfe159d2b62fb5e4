# Where products start: from the identity, or from a trial state P.
#
# det(P^H B P) is the limit of det(1 + B) when the columns of P start with an infinite scale, and
# all others with none. So the update and the inversion serve as they are. Of the others, only a few
# random ones are kept: they show the tracker how fast rounding leaves the trial's space.

cdef inline bint has_trial(const Model *model) noexcept nogil:
    return model.trial.particles > 0


cdef void take_model_work(Arena *arena, const Field *field, int threads, Watch *watch, Work *work,
                          Inversion *inversion) noexcept nogil:
    cdef const Model *model = field.model
    take_work(arena, model.nx, field.parts, threads, watch, work)
    work.mixes_rows = field.slice.mixes_rows
    take_inversion(arena, model.nx, inversion)
    if has_trial(model):
        work.span = whole_vectors(work, model.trial.particles + 1)
        inversion.bias = [2 * TRIAL_SCALE * model.trial.particles, model.trial.log_norm]


cdef void restart_scales(const Work *work, const Model *model, Factor *factor) noexcept nogil:
    """Keep U, and forget how it came about."""
    cdef Work square = squared(work, work.span)
    cdef Index j
    set_identity(&square, factor.v)
    for j in range(work.span):
        factor.log_scales[j] = TRIAL_SCALE if j < model.trial.particles else -TRIAL_SCALE
    factor.columns, factor.sign, factor.identity = work.span, 1, False


cdef void start_factor(const Work *work, const Model *model, Index step,
                       Factor *factor) noexcept nogil:
    """A suffix is transposed, and so starts from the conjugate of P."""
    cdef const Trial *trial = &model.trial
    cdef Index i, j, parts = model.trial_parts
    reset_factor(work, factor)
    if not has_trial(model):
        return
    convert_entries(work.n, work.span, 1, trial.basis, trial.columns * parts, parts, parts,
                    factor.u, work.ld, work.parts)
    for i in range(work.n if step < 0 and parts == 2 else 0):
        for j in range(work.span):
            entry(work, factor.u, i, j)[1] *= -1
    restart_scales(work, model, factor)
