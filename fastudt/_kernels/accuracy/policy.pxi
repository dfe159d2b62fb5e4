# The constants of policy.py, which says what each one means.

from .accuracy.policy import POLICY

cdef struct Policy:
    double tol, long_product, repaired_share, most_repaired
    double promise, digit, safety, noise, underflowed, perturbation, chance, most_repeats, empty
    double singular_slice, wholesale, well_conditioned, few_sites, many_sites, headroom
    double block_headroom, gain_of_many, loosest_plan, spread, spread_of_many, confinement
    double split_of_few, split_of_many, split_of_middle, truncation_headroom, loosest_truncation
    double leader_weight, refresh, mild, overestimate, seen, inside, active_bits
    double notable_amplification, least_planned, drift_room, scatter_room, loosest_sweep
    double early_end, largest_step, first_offset, first_scatter, scatter_of_one_site
    double first_margin, learning_rate, urgent_learning_rate, least_replanning, compared_share
    double displaced_gain_of_many, short_cut_tol, cancellation, costly_ratio, seen_inside
    double wall_contrast, least_wall

cdef Policy policy = POLICY


def use_policy(values):
    """For the script that measures what each constant does."""
    global policy
    policy = values


cdef inline double by_size(const Model *model, double of_few, double of_many) noexcept nogil:
    """Linear in log nx, between the two sizes of the policy."""
    cdef double share = log(model.nx / policy.few_sites) / log(policy.many_sites / policy.few_sites)
    return of_few + min(max(share, 0), 1) * (of_many - of_few)


cdef double truncation_floor(const Model *model) noexcept nogil:
    if model.interval > 0 or has_trial(model):
        return -INFINITY
    return log(min(model.tol, policy.loosest_truncation) / policy.truncation_headroom) / M_LN2


cdef Truncation truncation_for(const Model *model, bint is_displaced, double depth) noexcept nogil:
    """With its floor so many bits below the usual one."""
    return Truncation(truncation_floor(model) - depth, is_displaced, policy.empty,
                      policy.leader_weight if is_displaced else 1)


cdef inline bint is_equal_time(const Request *request) noexcept nogil:
    """Whether no result depends on the origin of time."""
    return request.column == request.block == request.inverse == request.solution == NULL


cdef Limits limits_for(const Model *model, const Request *request) noexcept nogil:
    """Of a first attempt."""
    cdef double growth = model.nt * (model.levels.top - model.levels.bottom) / 2
    cdef double headroom = policy.headroom * sqrt(max(growth / policy.long_product, 1))
    cdef double spread = policy.spread, tol = min(model.tol, policy.loosest_plan)
    if request.block != NULL:
        headroom *= policy.block_headroom
    elif request.solution == NULL:
        headroom /= by_size(model, 1, policy.gain_of_many if is_equal_time(request)
                            else policy.displaced_gain_of_many)
        spread = by_size(model, spread, policy.spread_of_many)
    if request.forces != NULL or request.equal_time != NULL:
        # A second pass of the update then costs less than the inversions that it saves. The spread
        # has the growth on either side of the Fermi level.
        spread += 2 * log(max(tol / policy.tol, 1))
    return Limits(log(tol / (DBL_EPSILON * headroom)), spread, policy.confinement)


cdef const Slice *quickest_slice(const Field *field) noexcept nogil:
    """One that mixes rows spreads the rounding of large ones over small ones, which a strong field
    can make large again.
    """
    cdef const Model *model = field.model
    cdef const Slice *slice = model.slices
    cdef double squares = 0
    cdef Index i
    for i in range(model.nt * model.nf if slice.mixes_rows and field.has_moduli else 0):
        squares += exponent_bound(model, field.phi + i * field.phi_parts, field.phi_parts)**2
    return slice if squares <= policy.mild * model.nf else slice + 1
