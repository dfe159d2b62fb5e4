! The body of a module: the subroutines whose arrays all hold a NUMBER.

    use fastudt_handles
    use fastudt_real_copies
    use fastudt_complex_copies
    implicit none
    private
    public :: fastudt_create, fastudt_from_slices, fastudt_with_trial, fastudt_logdet
    public :: fastudt_exponential, fastudt_diagonal, fastudt_vertices
    public :: fastudt_sweeper_create, fastudt_sweeper_greens, fastudt_sweeper_save
    public :: fastudt_sweeper_ratio, fastudt_sweeper_accept, fastudt_metropolis
    public :: fastudt_sweeper_displaced
    public :: fastudt_stack_create, fastudt_stack_set, fastudt_stack_greens, fastudt_stack_displaced

    interface fastudt_create; module procedure create; end interface
    interface fastudt_from_slices; module procedure from_slices; end interface
    interface fastudt_with_trial; module procedure with_trial; end interface
    interface fastudt_logdet; module procedure find_logdet; end interface
    interface fastudt_exponential; module procedure exponential; end interface
    interface fastudt_diagonal; module procedure diagonal; end interface
    interface fastudt_vertices
        module procedure vertices, mixed_vertices, vertices_with_each, mixed_vertices_with_each
    end interface
    interface fastudt_sweeper_create; module procedure sweeper_create; end interface
    interface fastudt_sweeper_greens; module procedure sweeper_greens; end interface
    interface fastudt_sweeper_displaced; module procedure sweeper_displaced; end interface
    interface fastudt_sweeper_save; module procedure sweeper_save; end interface
    interface fastudt_sweeper_ratio; module procedure sweeper_ratio; end interface
    interface fastudt_sweeper_accept; module procedure sweeper_accept; end interface
    interface fastudt_metropolis; module procedure metropolis; end interface
    interface fastudt_stack_create; module procedure stack_create; end interface
    interface fastudt_stack_set; module procedure stack_set; end interface
    interface fastudt_stack_greens; module procedure stack_greens; end interface
    interface fastudt_stack_displaced; module procedure stack_displaced; end interface

contains

    subroutine create(matrix, kappa, beta, nt, basis, mu, tol, interval, threads, info)
        type(fastudt_matrix), intent(out) :: matrix
        NUMBER, intent(in), target :: kappa(:, :)
        real(c_double), intent(in) :: beta
        integer, intent(in) :: nt
        integer, intent(in), optional :: basis, interval, threads
        real(c_double), intent(in), optional :: mu, tol
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (misfits("kappa", shape(kappa), [size(kappa, 1), size(kappa, 1)], info)) return
        if (overflows("nt", nt, info)) return
        if (overflows("basis", basis, info)) return
        if (overflows("interval", interval, info)) return
        if (overflows("threads", threads, info)) return
        status = c_create(size(kappa, 1, kind=c_int), int(nt, c_int), address(kappa, spare), &
                          by_columns(NUMBER_TYPE, size(kappa, 1)), beta, given(mu, 0.0_c_double), &
                          given(basis, FASTUDT_CHARGE), given(tol, DEFAULT_TOL), &
                          given(interval, 0), given(threads, 0), matrix%handle, details)
        call note_sizes(matrix, size(kappa, 1), nt)
        call conclude(status, details, info)
    end subroutine

    subroutine from_slices(matrix, slices, basis, tol, interval, threads, info)
        type(fastudt_matrix), intent(out) :: matrix
        NUMBER, intent(in), target :: slices(:, :, :)
        integer, intent(in), optional :: basis, interval, threads
        real(c_double), intent(in), optional :: tol
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :, :)
        type(c_info) :: details
        integer :: nx, nt, status
        nx = size(slices, 1)
        nt = size(slices, 3)
        if (misfits("slices", shape(slices), [nx, nx, nt], info)) return
        if (overflows("basis", basis, info)) return
        if (overflows("interval", interval, info)) return
        if (overflows("threads", threads, info)) return
        status = c_from_slices(int(nx, c_int), int(nt, c_int), address(slices, spare), &
                               by_columns(NUMBER_TYPE, nx), given(basis, FASTUDT_CHARGE), &
                               given(tol, DEFAULT_TOL), given(interval, 0), given(threads, 0), &
                               matrix%handle, details)
        call note_sizes(matrix, nx, nt)
        call conclude(status, details, info)
    end subroutine

    ! trial(nx, particles) has one orbital in each column.
    subroutine with_trial(projector, matrix, trial, info)
        type(fastudt_matrix), intent(out) :: projector
        type(fastudt_matrix), intent(in) :: matrix
        NUMBER, intent(in), target :: trial(:, :)
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(matrix, info)) return
        if (misfits("trial", shape(trial), [matrix%nx, size(trial, 2)], info)) return
        status = c_with_trial(matrix%handle, size(trial, 2, kind=c_int), address(trial, spare), &
                              by_columns(NUMBER_TYPE, matrix%nx), projector%handle, details)
        call note_sizes(projector, matrix%nx, matrix%nt)
        call conclude(status, details, info)
    end subroutine

    subroutine find_logdet(matrix, phi, logdet, info)
        type(fastudt_matrix), intent(in) :: matrix
        NUMBER, intent(in), target :: phi(:, :)
        complex(c_double_complex), intent(out) :: logdet
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(matrix, info)) return
        if (misfits("phi", shape(phi), [matrix%nf, matrix%nt], info)) return
        status = c_logdet(matrix%handle, address(phi, spare), NUMBER_TYPE, logdet, details)
        call conclude(status, details, info)
    end subroutine

    type(fastudt_layer) function exponential(h) result(layer)
        NUMBER, intent(in) :: h(:, :)
        layer%kind = EXPONENTIAL_KIND
        allocate (layer%values(size(h, 1), size(h, 2), 1))
        layer%values(:, :, 1) = h
    end function

    type(fastudt_layer) function diagonal(couplings) result(layer)
        NUMBER, intent(in) :: couplings(:)
        layer%kind = DIAGONAL_KIND
        allocate (layer%values(size(couplings), 1, 1))
        layer%values(:, 1, 1) = couplings
    end function

    ! sites(k, n) and operators(k, k, n), for n vertices of k sites each.
    type(fastudt_layer) function vertices(sites, operators, coupling) result(layer)
        integer, intent(in) :: sites(:, :)
        NUMBER, intent(in) :: operators(:, :, :)
        NUMBER, intent(in), optional :: coupling
        layer%kind = VERTICES_KIND
        allocate (layer%sites(size(sites, 1), size(sites, 2)))
        allocate (layer%values(size(operators, 1), size(operators, 2), size(operators, 3)))
        ! A site beyond C's integers stays outside the lattice.
        layer%sites(:, :) = int(max(-LARGEST + 1, min(sites, LARGEST)) - 1, c_int)
        layer%values(:, :, :) = operators
        if (present(coupling)) layer%coupling = coupling
    end function

    type(fastudt_layer) function mixed_vertices(sites, operators, coupling) result(layer)
        integer, intent(in) :: sites(:, :)
        NUMBER, intent(in) :: operators(:, :, :)
        OTHER_NUMBER, intent(in) :: coupling
        layer = vertices(sites, operators)
        layer%coupling = coupling
    end function

    type(fastudt_layer) function vertices_with_each(sites, operators, coupling) result(layer)
        integer, intent(in) :: sites(:, :)
        NUMBER, intent(in) :: operators(:, :, :)
        NUMBER, intent(in) :: coupling(:)
        layer = vertices(sites, operators)
        allocate (layer%couplings(size(coupling)))
        layer%couplings(:) = coupling
    end function

    type(fastudt_layer) function mixed_vertices_with_each(sites, operators, coupling) result(layer)
        integer, intent(in) :: sites(:, :)
        NUMBER, intent(in) :: operators(:, :, :)
        OTHER_NUMBER, intent(in) :: coupling(:)
        layer = vertices(sites, operators)
        allocate (layer%couplings(size(coupling)))
        layer%couplings(:) = coupling
    end function

    ! To resume, give the phi and the progress of fastudt_sweeper_save.
    subroutine sweeper_create(sweeper, matrix, phi, progress, info)
        type(fastudt_sweeper), intent(out) :: sweeper
        type(fastudt_matrix), intent(in) :: matrix
        NUMBER, intent(in), target :: phi(:, :)
        real(c_double), intent(in), optional, target :: progress(FASTUDT_PROGRESS_SIZE)
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        type(c_ptr) :: saved
        integer :: status
        if (is_missing(matrix, info)) return
        if (misfits("phi", shape(phi), [matrix%nf, matrix%nt], info)) return
        saved = c_null_ptr
        if (present(progress)) saved = c_loc(progress)
        sweeper = fastudt_sweeper(c_null_ptr, matrix%nx, matrix%nt, matrix%nf, NUMBER_TYPE)
        status = c_sweeper_create(matrix%handle, address(phi, spare), NUMBER_TYPE, saved, &
                                  sweeper%handle, details)
        sweeper%serial = c_serial(sweeper%handle)
        call conclude(status, details, info)
    end subroutine

    subroutine sweeper_greens(sweeper, greens, info, after)
        type(fastudt_sweeper), intent(inout) :: sweeper
        NUMBER, intent(out), target :: greens(:, :)
        type(fastudt_info), intent(out), optional :: info
        logical, intent(in), optional :: after
        NUMBER, allocatable, target :: spare(:, :)
        procedure(c_sweeper_greens), pointer :: read_greens
        type(c_info) :: details
        integer :: status
        if (is_missing(sweeper, info)) return
        if (misfits("greens", shape(greens), [sweeper%nx, sweeper%nx], info)) return
        read_greens => c_sweeper_greens
        if (present(after)) then
            if (after) read_greens => c_sweeper_greens_after
        end if
        status = read_greens(sweeper%handle, address(greens, spare), &
                             by_columns(NUMBER_TYPE, sweeper%nx), details)
        call copy_back(greens, spare)
        call conclude(status, details, info)
    end subroutine

    ! As fastudt_greens, for the present field.
    subroutine sweeper_displaced(sweeper, equal_time, column, row, source, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        NUMBER, intent(out), target :: equal_time(:, :, :), column(:, :, :), row(:, :, :)
        integer, intent(in), optional :: source
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :, :), spare_column(:, :, :), spare_row(:, :, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(sweeper, info)) return
        if (misfits("equal_time", shape(equal_time), [sweeper%nx, sweeper%nx, sweeper%nt], &
                    info)) return
        if (misfits("column", shape(column), shape(equal_time), info)) return
        if (misfits("row", shape(row), shape(equal_time), info)) return
        if (overflows("source", source, info)) return
        status = c_sweeper_displaced(sweeper%handle, given(source, 0), address(equal_time, spare), &
                                     address(column, spare_column), address(row, spare_row), &
                                     by_columns(NUMBER_TYPE, sweeper%nx), details)
        call copy_back(equal_time, spare)
        call copy_back(column, spare_column)
        call copy_back(row, spare_row)
        call conclude(status, details, info)
    end subroutine

    subroutine sweeper_save(sweeper, phi, progress, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        NUMBER, intent(out), target :: phi(:, :)
        real(c_double), intent(out), optional :: progress(FASTUDT_PROGRESS_SIZE)
        type(fastudt_info), intent(out), optional :: info
        real(c_double), target :: saved(FASTUDT_PROGRESS_SIZE)
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(sweeper, info)) return
        if (misfits("phi", shape(phi), [sweeper%nf, sweeper%nt], info)) return
        if (sweeper%phi_type /= NUMBER_TYPE) then
            call deliver(fastudt_info(FASTUDT_BAD_ARGUMENT, 0, &
                                      "phi must have the type of the sweeper's own"), info)
            return
        end if
        status = c_sweeper_save(sweeper%handle, address(phi, spare), c_loc(saved), details)
        call copy_back(phi, spare)
        if (present(progress)) progress = saved
        call conclude(status, details, info)
    end subroutine

    ! Find the ratio, or without one accept. A move of a few sites allocates nothing.
    subroutine move(sweeper, sites, values, ratio, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        integer, intent(in) :: sites(:)
        NUMBER, intent(in) :: values(:)
        complex(c_double_complex), intent(out), optional :: ratio
        type(fastudt_info), intent(inout), optional :: info
        integer, parameter :: FEW = 16
        integer(c_int) :: few_sites(FEW)
        NUMBER :: few_values(FEW)
        integer(c_int), allocatable :: many_sites(:)
        NUMBER, allocatable :: many_values(:)
        if (is_missing(sweeper, info)) return
        if (misfits("values", shape(values), shape(sites), info)) return
        if (is_outside("sites", sites, 1, sweeper%nf, info)) return
        if (size(sites) <= FEW) then
            call move_through(few_sites, few_values)
        else
            allocate (many_sites(size(sites)), many_values(size(sites)))
            call move_through(many_sites, many_values)
        end if
    contains
        subroutine move_through(c_sites, c_values)
            integer(c_int), target :: c_sites(*)
            NUMBER, target :: c_values(*)
            type(c_info) :: details
            integer :: i, status
            do i = 1, size(sites)
                c_sites(i) = int(sites(i) - 1, c_int)
                c_values(i) = values(i)
            end do
            if (present(ratio)) then
                status = c_sweeper_ratio(sweeper%handle, size(sites, kind=c_int), c_loc(c_sites), &
                                         c_loc(c_values), NUMBER_TYPE, ratio, details)
            else
                status = c_sweeper_accept(sweeper%handle, size(sites, kind=c_int), c_loc(c_sites), &
                                          c_loc(c_values), NUMBER_TYPE, details)
            end if
            if (status == FASTUDT_BAD_ARGUMENT) then
                if (repeats(size(sites), c_sites, sweeper%nf, info)) return
            end if
            call conclude(status, details, info)
        end subroutine
    end subroutine

    subroutine sweeper_ratio(sweeper, sites, values, ratio, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        integer, intent(in) :: sites(:)
        NUMBER, intent(in) :: values(:)
        complex(c_double_complex), intent(out) :: ratio
        type(fastudt_info), intent(out), optional :: info
        call move(sweeper, sites, values, ratio, info)
    end subroutine

    subroutine sweeper_accept(sweeper, sites, values, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        integer, intent(in) :: sites(:)
        NUMBER, intent(in) :: values(:)
        type(fastudt_info), intent(out), optional :: info
        call move(sweeper, sites, values, info=info)
    end subroutine

    ! proposals(nf, nt, size(sweepers)). Without steps, it makes a whole pass.
    subroutine metropolis(sweepers, proposals, thresholds, accepted, steps, info, order)
        type(fastudt_sweeper), intent(inout) :: sweepers(:)
        NUMBER, intent(in), target :: proposals(:, :, :)
        real(c_double), intent(in), target :: thresholds(:, :)
        logical, intent(out) :: accepted(:, :)
        integer, intent(in), optional :: steps
        type(fastudt_info), intent(out), optional :: info
        integer, intent(in), optional :: order(:, :)
        integer(c_signed_char), allocatable, target :: flags(:, :)
        integer(c_int), allocatable, target :: turns(:, :)
        type(c_ptr) :: order_address
        real(c_double), allocatable, target :: spare_thresholds(:, :)
        type :: spare_field
            NUMBER, allocatable :: values(:, :)
        end type
        type(spare_field), allocatable, target :: spares(:)
        type(c_ptr), allocatable :: handles(:), offers(:)
        type(c_info) :: details
        integer :: i, status, fields(2)
        if (is_outside("the count of sweepers", shape(sweepers), 1, huge(1), info)) return
        do i = 1, size(sweepers)
            if (is_missing(sweepers(i), info)) return
        end do
        fields = [sweepers(1)%nf, sweepers(1)%nt]
        if (misfits("proposals", shape(proposals), [fields, size(sweepers)], info)) return
        if (misfits("thresholds", shape(thresholds), fields, info)) return
        if (misfits("accepted", shape(accepted), fields, info)) return
        if (overflows("steps", steps, info)) return
        order_address = c_null_ptr
        if (present(order)) then
            if (misfits("order", shape(order), fields, info)) return
            allocate (turns(fields(1), fields(2)))
            turns(:, :) = int(max(0, min(order, LARGEST)) - 1, c_int)
            order_address = c_loc(turns)
        end if
        allocate (handles(size(sweepers)), offers(size(sweepers)), spares(size(sweepers)))
        do i = 1, size(sweepers)
            handles(i) = sweepers(i)%handle
            offers(i) = address(proposals(:, :, i), spares(i)%values)
        end do
        allocate (flags(fields(1), fields(2)), source=0_c_signed_char)
        status = c_metropolis(size(sweepers, kind=c_int), handles, offers, NUMBER_TYPE, &
                              address(thresholds, spare_thresholds), order_address, &
                              given(steps, fields(2)), c_loc(flags), details)
        accepted = flags /= 0
        call conclude(status, details, info)
    end subroutine

    ! matrices(nx, nx, n) come in the order in which they act.
    subroutine stack_create(stack, matrices, tol, threads, info)
        type(fastudt_stack), intent(out) :: stack
        NUMBER, intent(in), target :: matrices(:, :, :)
        real(c_double), intent(in), optional :: tol
        integer, intent(in), optional :: threads
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :, :)
        type(c_info) :: details
        integer :: status
        stack = fastudt_stack(c_null_ptr, size(matrices, 1), size(matrices, 3))
        if (misfits("matrices", shape(matrices), [stack%nx, stack%nx, stack%n], info)) return
        if (overflows("threads", threads, info)) return
        status = c_stack_create(int(stack%nx, c_int), int(stack%n, c_int), &
                                address(matrices, spare), by_columns(NUMBER_TYPE, stack%nx), &
                                given(tol, DEFAULT_TOL), given(threads, 0), stack%handle, details)
        stack%serial = c_serial(stack%handle)
        call conclude(status, details, info)
    end subroutine

    subroutine stack_set(stack, i, matrix, info)
        type(fastudt_stack), intent(inout) :: stack
        integer, intent(in) :: i
        NUMBER, intent(in), target :: matrix(:, :)
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(stack, info)) return
        if (is_outside("i", [i], 1, stack%n, info)) return
        if (misfits("matrix", shape(matrix), [stack%nx, stack%nx], info)) return
        status = c_stack_set(stack%handle, int(i - 1, c_int), address(matrix, spare), &
                             by_columns(NUMBER_TYPE, stack%nx), details)
        call conclude(status, details, info)
    end subroutine

    ! G after so many factors have acted. Time n is time 0.
    subroutine stack_greens(stack, time, greens, info)
        type(fastudt_stack), intent(inout) :: stack
        integer, intent(in) :: time
        NUMBER, intent(out), target :: greens(:, :)
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(stack, info)) return
        if (is_outside("time", [time], 0, stack%n, info)) return
        if (misfits("greens", shape(greens), [stack%nx, stack%nx], info)) return
        status = c_stack_greens(stack%handle, int(time, c_int), address(greens, spare), &
                                by_columns(NUMBER_TYPE, stack%nx), details)
        call copy_back(greens, spare)
        call conclude(status, details, info)
    end subroutine

    ! G(time, 0) and G(0, time). At time 0 both are G(0, 0).
    subroutine stack_displaced(stack, time, column, row, info)
        type(fastudt_stack), intent(inout) :: stack
        integer, intent(in) :: time
        NUMBER, intent(out), target :: column(:, :), row(:, :)
        type(fastudt_info), intent(out), optional :: info
        NUMBER, allocatable, target :: spare_column(:, :), spare_row(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(stack, info)) return
        if (is_outside("time", [time], 0, stack%n - 1, info)) return
        if (misfits("column", shape(column), [stack%nx, stack%nx], info)) return
        if (misfits("row", shape(row), [stack%nx, stack%nx], info)) return
        status = c_stack_displaced(stack%handle, int(time, c_int), address(column, spare_column), &
                                   address(row, spare_row), by_columns(NUMBER_TYPE, stack%nx), &
                                   details)
        call copy_back(column, spare_column)
        call copy_back(row, spare_row)
        call conclude(status, details, info)
    end subroutine
