# The entry points behind fastudt.linalg. Here Factor.v holds T.

cdef struct Branch:
    Work work
    Grading grading
    Inversion inversion
    Tracker tracker
    Factor product
    Factor operand

cdef struct Tree:
    const Algebra *algebra
    Watch watch
    Arena arena
    const double *matrices
    Index count
    int branch_count
    Branch *branches
    int distance   # between the branches being merged


cdef void take_tree(Arena *arena, void *context) noexcept nogil:
    cdef Tree *tree = <Tree *>context
    cdef const Algebra *algebra = tree.algebra
    cdef Branch branch
    cdef int i
    tree.branches = <Branch *>take_bytes(arena, tree.branch_count * sizeof(Branch))
    for i in range(tree.branch_count):
        take_work(arena, algebra.n, algebra.parts, algebra.threads // tree.branch_count,
                  &tree.watch, &branch.work)
        take_grading(arena, algebra.n, &branch.grading)
        take_inversion(arena, algebra.n, &branch.inversion)
        take_tracker(arena, algebra.n, PAIRS if tree.count > 1 else 0, &branch.tracker)
        branch.product = take_factor(arena, &branch.work)
        branch.operand = take_factor(arena, &branch.work)
        if tree.branches != NULL:
            tree.branches[i] = branch


cdef Status open_tree(const Algebra *algebra, int branch_count, Index count, Tree *tree,
                      Report *report) noexcept nogil:
    tree.algebra, tree.branch_count, tree.count = algebra, branch_count, count
    enter_kernels(&tree.watch, True, algebra.n, report)
    return open_arena(take_tree, tree, algebra.memory_limit, &tree.arena, report)


cdef Status close_tree(Tree *tree, Status status, Report *report) noexcept nogil:
    close_arena(&tree.arena)
    return leave_kernels(&tree.watch, status, report)


cdef void split_logs(const Work *work, const double *logs, double *exponents,
                     double *fractions) noexcept nogil:
    """exp(logs) = fractions 2^exponents."""
    cdef Index i
    for i in range(work.n):
        exponents[i] = min(max(rint(logs[i] / M_LN2), ZERO_SCALE), -ZERO_SCALE)
        fractions[i] = 1
        if fabs(exponents[i]) < -ZERO_SCALE:
            fractions[i] = exp(fma(-exponents[i], M_LN2, logs[i]))


cdef void scale_by_fractions(Work *work, const double *rows, const double *columns,
                             double *matrix) noexcept nogil:
    cdef Index i
    for i in range(work.n):
        set_lanes(work, i, columns[i] if columns != NULL else 1, work.by_lane[1])
        if rows != NULL:
            scale_row(matrix + i * work.ld, work.width, rows[i], 0, False, matrix + i * work.ld)
    scale_columns(work, work.by_lane[1], matrix)


cdef void import_factor(Work *work, const PlainUDT *plain, Factor *factor) noexcept nogil:
    import_matrix(work, plain.u, factor.u)
    import_matrix(work, plain.t, factor.v)
    split_logs(work, plain.log_d, factor.log_scales, work.norms)
    scale_by_fractions(work, NULL, work.norms, factor.u)
    factor.identity = False


cdef Status export_factor(Work *work, Factor *factor, PlainUDT *plain) noexcept nogil:
    """One more update makes U orthogonal to rounding; then normalise it and sort the scales."""
    cdef double *logs = work.exponents
    cdef Index i, j
    copy(work, factor.u, work.advanced)
    update(work, work.advanced, factor, HOLDS_T, factor)
    measure_columns(work, factor.u, True, work.norms)
    for i in range(work.n):
        logs[i] = -INFINITY
        if factor.log_scales[i] > ZERO_SCALE / 2:
            logs[i] = fma(factor.log_scales[i], M_LN2, 0.5 * log(work.norms[i]))
        work.norms[i] = 1 / sqrt(work.norms[i])
        j = i
        while j > 0 and logs[work.order[j - 1]] < logs[i]:
            work.order[j] = work.order[j - 1]
            j -= 1
        work.order[j] = i
    scale_by_fractions(work, NULL, work.norms, factor.u)
    for i in range(work.n):
        convert_entries(work.n, 1, 1, entry(work, factor.u, 0, work.order[i]), work.ld, 0,
                        work.parts, plain.u + i * work.parts, work.n * work.parts, work.parts)
        plain.log_d[i] = logs[work.order[i]]
        memcpy(plain.t + i * work.n * work.parts, entry(work, factor.v, work.order[i], 0),
               work.n * work.parts * sizeof(double))
    return OK if isfinite(largest_entry(work, factor.u, work.n, work.width)
                          + largest_entry(work, factor.v, work.n, work.width)) else OVERFLOW


cdef void note_loss(Branch *branch) noexcept nogil:
    """The tracker is exact near the scales of one. Elsewhere, look for gaps that close."""
    cdef const Tracker *tracker = &branch.tracker
    cdef double *widest = branch.inversion.row_small
    cdef double *loss = &branch.grading.loss
    cdef Index k, above = 0
    for k in range(tracker.n):
        above += branch.product.log_scales[k] > 0
    for k in range(1, tracker.n):
        widest[k] = max(tracker.gaps[k], widest[k] if tracker.steps > 1 else 0)
        loss[0] = worse(loss[0], two_to(widest[k] - tracker.gaps[k]))
        if above - 1 <= k <= above + 1:
            loss[0] = worse(loss[0], tracker.last[k])
    loss[0] = worse(loss[0], tracker.last[tracker.n])


cdef void multiply_from_left(Branch *branch, const double *matrix) noexcept nogil:
    cdef Work *work = &branch.work
    cdef Factor *product = &branch.product
    cdef Index i, n = work.n
    cdef bint tame = True
    cdef double sign
    multiply_part(work, n, n, n, matrix, n * work.parts, work.parts, PLAIN, product.u,
                  work.advanced)
    sign = order_columns(work, work.advanced, product.log_scales)
    for i in range(n):
        tame &= work.residuals[i] > policy.well_conditioned * work.norms[i] > 0
    if tame:
        finish_update(work, work.advanced, product, sign, HOLDS_T, product)
        if branch.tracker.width > 0:
            track_update(work, work.advanced, product, False, &branch.tracker)
            note_loss(branch)
    else:
        branch.grading.loss = HUGE_ERROR
        factor_matrix(work, matrix, &branch.grading, &branch.operand)
        merge_factors(work, &branch.operand, product, &branch.grading, product)


cdef void grow_branch(void *context, int index) noexcept nogil:
    """Branch 0 takes the rightmost matrices."""
    cdef Tree *tree = <Tree *>context
    cdef Branch *branch = &tree.branches[index]
    cdef Index i, size = branch.work.n * branch.work.n * branch.work.parts
    cdef const double *matrix
    for i in range(index * tree.count // tree.branch_count,
                   (index + 1) * tree.count // tree.branch_count):
        matrix = tree.matrices + (tree.count - 1 - i) * size
        if interrupted(&tree.watch):
            return
        if branch.product.identity:
            factor_matrix(&branch.work, matrix, &branch.grading, &branch.product)
        else:
            multiply_from_left(branch, matrix)


cdef void merge_branches(void *context, int index) noexcept nogil:
    cdef Tree *tree = <Tree *>context
    cdef Branch *right = &tree.branches[2 * index * tree.distance]
    merge_factors(&right.work, &right[tree.distance].product, &right.product, &right.grading,
                  &right.product)


cdef Status multiply_out(const Algebra *algebra, const double *matrices, Index count,
                         const PlainUDT *start, PlainUDT *result, Report *report) noexcept nogil:
    """matrices[0] matrices[1] ... start, as a tree with one branch for each thread.

    The error is the most by which rounding has been magnified on the way.
    """
    cdef double multiplications = 3.0 * count * algebra.parts**2 * (<double>algebra.n)**3
    cdef int i, branch_count = <int>max(1.0, min(<double>min(algebra.threads, count // 4),
                                                 multiplications / 4e6))
    cdef Tree tree
    cdef Status status = open_tree(algebra, branch_count, count, &tree, report)
    if status == OK:
        tree.matrices, tree.distance = matrices, 1
        for i in range(branch_count):
            tree.branches[i].product.identity = True
            reset_tracker(&tree.branches[i].tracker)
        if start != NULL:
            import_factor(&tree.branches.work, start, &tree.branches.product)
        run_tasks(grow_branch, &tree, branch_count, True, &tree.watch)
        while tree.distance < branch_count and not interrupted(&tree.watch):
            run_tasks(merge_branches, &tree,
                      (branch_count + tree.distance - 1) // (2 * tree.distance), True, &tree.watch)
            tree.distance *= 2
        for i in range(branch_count):
            report.error = worse(report.error, tree.branches[i].grading.loss)
        if not interrupted(&tree.watch):
            status = export_factor(&tree.branches.work, &tree.branches.product, result)
    return close_tree(&tree, status, report)


cdef Status merge(const Algebra *algebra, const PlainUDT *left, const PlainUDT *right,
                  PlainUDT *result, Report *report) noexcept nogil:
    cdef Tree tree
    cdef Status status = open_tree(algebra, 1, 0, &tree, report)
    cdef Branch *branch = tree.branches
    if status == OK:
        import_factor(&branch.work, left, &branch.operand)
        import_factor(&branch.work, right, &branch.product)
        merge_factors(&branch.work, &branch.operand, &branch.product, &branch.grading,
                      &branch.product)
        status = export_factor(&branch.work, &branch.product, result)
    return close_tree(&tree, status, report)


cdef bint sum_vanishes(Work *work, const double *plain, const double *row_logs,
                       const double *graded, const double *column_logs) noexcept nogil:
    """Exactly. A column whose scale is infinite counts as divided by it."""
    cdef Residue *matrix = <Residue *>work.spare
    cdef Index i, j, at, n = work.n
    cdef Residue row
    for i in range(n):
        row = exponential_residue(row_logs[i], 0) if isfinite(row_logs[i]) else 0
        for j in range(n):
            at = (i * n + j) * work.parts
            matrix[i * n + j] = entry_residue(graded + at, work.parts) * row % PRIME
    for j in range(n):
        row = exponential_residue(column_logs[j], 0) if isfinite(column_logs[j]) else 0
        for i in range(n if column_logs[j] < INFINITY else 0):
            at = i * n + j
            matrix[at] = (matrix[at] * row + entry_residue(plain + at * work.parts, work.parts)
                          ) % PRIME
    return determinant_vanishes(n, matrix, work.watch)


cdef Status divide(const Algebra *algebra, const double *plain, const double *row_logs,
                   const double *graded, const double *column_logs, double *result,
                   Report *report) noexcept nogil:
    """result = Dc (plain + Dr graded Dc)^-1 unless it is NULL, and the logdet of the sum."""
    cdef Tree tree
    cdef Status status = open_tree(algebra, 1, 0, &tree, report)
    if status != OK:
        return close_tree(&tree, status, report)
    cdef Work *work = &tree.branches.work
    cdef Inversion *inversion = &tree.branches.inversion
    cdef Grading *grading = &tree.branches.grading
    cdef double *row_fractions = tree.branches.product.log_scales
    cdef double *column_fractions = tree.branches.operand.log_scales
    import_matrix(work, plain, work.square)
    import_matrix(work, graded, work.advanced)
    split_logs(work, row_logs, grading.row_scales, row_fractions)
    split_logs(work, column_logs, grading.column_scales, column_fractions)
    scale_by_fractions(work, row_fractions, column_fractions, work.advanced)
    split_scales(work, grading.row_scales, grading.column_scales, 0, inversion)
    status = factor_sum(work, work.advanced, 1, inversion)
    if status == OK:
        memcpy(report.logdet, inversion.logdet, 2 * sizeof(double))
        report.error = (1 if inversion.zero_pivot
                        else DBL_EPSILON * amplification(work, inversion) / 4)
        if report.error > policy.noise and sum_vanishes(work, plain, row_logs, graded, column_logs):
            status = SINGULAR
    if status == OK and result != NULL:
        set_identity(work, work.spare)
        scale_rows_by_powers(work, work.spare, inversion.row_inverse_big, 0, work.spare)
        solve_balanced(work, inversion, work.n, work.spare)
        scale_rows_by_powers(work, work.spare, inversion.column_small, inversion.shift, work.spare)
        scale_by_fractions(work, column_fractions, NULL, work.spare)
        export_matrix(work, work.spare, result)
        if not largest_entry(work, work.spare, work.n, work.width) < 1e300:
            status = OVERFLOW
    return close_tree(&tree, status, report)
