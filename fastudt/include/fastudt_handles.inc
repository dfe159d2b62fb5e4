! The types, the handling of errors, and the subroutines that take no array of numbers.

module fastudt_handles
    use, intrinsic :: iso_fortran_env, only: error_unit
    use fastudt_bindings
    implicit none

    type :: fastudt_info
        integer :: status = FASTUDT_OK
        real(c_double) :: error = 0
        character(MESSAGE_SIZE) :: message = ""
    end type

    ! Each of these three is a handle: an assignment copies nothing. The sizes are only to be read.
    ! The serial tells a handle from a later one at the same address. It is 0 if no call made it.
    type :: fastudt_matrix
        type(c_ptr) :: handle = c_null_ptr
        integer :: nx = 0, nt = 0, nf = 0
        integer(c_long_long) :: serial = 0
    end type

    type :: fastudt_sweeper
        type(c_ptr) :: handle = c_null_ptr
        integer :: nx = 0, nt = 0, nf = 0, phi_type = 0
        integer(c_long_long) :: serial = 0
    end type

    type :: fastudt_stack
        type(c_ptr) :: handle = c_null_ptr
        integer :: nx = 0, n = 0
        integer(c_long_long) :: serial = 0
    end type

    ! From fastudt_exponential, fastudt_diagonal or fastudt_vertices. Its sites count from 0.
    type :: fastudt_layer
        integer(c_int) :: kind = -1
        complex(c_double_complex), allocatable :: values(:, :, :)
        complex(c_double_complex) :: coupling = 1
        integer(c_int), allocatable :: sites(:, :)
        complex(c_double_complex), allocatable :: couplings(:)  ! of each vertex
    end type

    interface fastudt_destroy
        module procedure destroy_matrix, destroy_sweeper, destroy_stack
    end interface

    interface is_missing
        module procedure matrix_is_missing, sweeper_is_missing, stack_is_missing
    end interface

    interface given
        module procedure given_integer, given_real
    end interface

    real(c_double), parameter :: DEFAULT_TOL = 1e-10_c_double
    integer, parameter :: LARGEST = huge(1_c_int)

contains

    integer(c_int) function given_integer(value, default)
        integer, intent(in), optional :: value
        integer, intent(in) :: default
        given_integer = int(default, c_int)
        if (present(value)) given_integer = int(value, c_int)
    end function

    real(c_double) function given_real(value, default)
        real(c_double), intent(in), optional :: value
        real(c_double), intent(in) :: default
        given_real = default
        if (present(value)) given_real = value
    end function

    ! FASTUDT_BY_COLUMNS of fastudt.h.
    integer(c_int) function by_columns(number_type, rows)
        integer(c_int), intent(in) :: number_type
        integer, intent(in) :: rows
        by_columns = number_type + int(4 * (rows + 1), c_int)
    end function

    subroutine deliver(outcome, info)
        type(fastudt_info), intent(in) :: outcome
        type(fastudt_info), intent(inout), optional :: info
        if (present(info)) then
            info = outcome
        else if (outcome%status /= FASTUDT_OK) then
            write (error_unit, "(2a)") "fastudt: ", trim(outcome%message)
            flush (error_unit)
            if (outcome%status /= FASTUDT_INACCURATE) error stop 1
        end if
    end subroutine

    subroutine conclude(status, details, info)
        integer, intent(in) :: status
        type(c_info), intent(in) :: details
        type(fastudt_info), intent(inout), optional :: info
        character(MESSAGE_SIZE) :: message
        if (status == FASTUDT_OK) then  ! short, for the calls site by site
            if (present(info)) info = fastudt_info(error=details%error)
            return
        end if
        message = transfer(details%message, message)
        message(index(message, c_null_char):) = ""
        call deliver(fastudt_info(status, details%error, message), info)
    end subroutine

    logical function is_alive(handle, serial)
        type(c_ptr), intent(in) :: handle
        integer(c_long_long), intent(in) :: serial
        is_alive = c_associated(handle)
        if (serial /= 0) is_alive = c_serial(handle) == serial
    end function

    logical function handle_is_missing(name, handle, serial, info) result(missing)
        character(*), intent(in) :: name
        type(c_ptr), intent(in) :: handle
        integer(c_long_long), intent(in) :: serial
        type(fastudt_info), intent(inout), optional :: info
        character(:), allocatable :: cause
        missing = .not. is_alive(handle, serial)
        if (.not. missing) return
        if (serial == 0) then
            cause = " was never made, or the call to make it failed"
        else if (c_associated(handle)) then
            cause = " has been destroyed through a copy: an assignment makes no new " // name
        else
            cause = " has been destroyed"
        end if
        call deliver(fastudt_info(FASTUDT_BAD_ARGUMENT, 0, "the " // name // cause), info)
    end function

    logical function matrix_is_missing(matrix, info) result(missing)
        type(fastudt_matrix), intent(in) :: matrix
        type(fastudt_info), intent(inout), optional :: info
        missing = handle_is_missing("matrix", matrix%handle, matrix%serial, info)
    end function

    logical function sweeper_is_missing(sweeper, info) result(missing)
        type(fastudt_sweeper), intent(in) :: sweeper
        type(fastudt_info), intent(inout), optional :: info
        missing = handle_is_missing("sweeper", sweeper%handle, sweeper%serial, info)
    end function

    logical function stack_is_missing(stack, info) result(missing)
        type(fastudt_stack), intent(in) :: stack
        type(fastudt_info), intent(inout), optional :: info
        missing = handle_is_missing("stack", stack%handle, stack%serial, info)
    end function

    logical function misfits(name, actual, wanted, info)
        character(*), intent(in) :: name
        integer, intent(in) :: actual(:), wanted(:)
        type(fastudt_info), intent(inout), optional :: info
        character(80) :: got, expected
        misfits = any(actual /= wanted)
        if (.not. misfits) return
        write (got, "(*(i0, :, ', '))") actual
        write (expected, "(*(i0, :, ', '))") wanted
        call deliver(fastudt_info(FASTUDT_BAD_ARGUMENT, 0, name // " must have shape (" // &
                                  trim(expected) // "), got (" // trim(got) // ")"), info)
    end function

    logical function is_outside(name, values, low, high, info)
        character(*), intent(in) :: name
        integer, intent(in) :: values(:), low, high
        type(fastudt_info), intent(inout), optional :: info
        character(MESSAGE_SIZE) :: message
        is_outside = any(values < low .or. values > high)
        if (.not. is_outside) return
        write (message, "(a, 3(a, i0))") name, " must be from ", low, " to ", high, ", got ", &
            merge(minval(values), maxval(values), minval(values) < low)
        call deliver(fastudt_info(FASTUDT_BAD_ARGUMENT, 0, message), info)
    end function

    ! The sites are those for C, from 0 to n - 1. The message counts them from 1.
    logical function repeats(count, sites, n, info)
        integer, intent(in) :: count, n
        integer(c_int), intent(in) :: sites(count)
        type(fastudt_info), intent(inout), optional :: info
        character(MESSAGE_SIZE) :: message
        logical, allocatable :: is_seen(:)
        integer :: i
        repeats = .false.
        allocate (is_seen(0:n - 1), source=.false.)
        do i = 1, count
            repeats = is_seen(sites(i))
            if (repeats) exit
            is_seen(sites(i)) = .true.
        end do
        if (.not. repeats) return
        write (message, "(a, i0, a)") "sites has site ", sites(i) + 1, " twice"
        call deliver(fastudt_info(FASTUDT_BAD_ARGUMENT, 0, message), info)
    end function

    ! For the integers that only C checks, and that would wrap around on the way there.
    logical function overflows(name, value, info)
        character(*), intent(in) :: name
        integer, intent(in), optional :: value
        type(fastudt_info), intent(inout), optional :: info
        overflows = .false.
        if (present(value)) overflows = is_outside(name, [value], -LARGEST, LARGEST, info)
    end function

    subroutine note_sizes(matrix, nx, nt)
        type(fastudt_matrix), intent(inout) :: matrix
        integer, intent(in) :: nx, nt
        matrix = fastudt_matrix(matrix%handle, nx, nt, c_nf(matrix%handle), c_serial(matrix%handle))
    end subroutine

    logical function layer_misfits(layer, nx, info)
        type(fastudt_layer), intent(in) :: layer
        integer, intent(in) :: nx
        type(fastudt_info), intent(inout), optional :: info
        select case (layer%kind)
        case (EXPONENTIAL_KIND)
            layer_misfits = misfits("h", [size(layer%values, 1), size(layer%values, 2)], &
                                    [nx, nx], info)
        case (DIAGONAL_KIND)
            layer_misfits = misfits("couplings", [size(layer%values)], [nx], info)
        case (VERTICES_KIND)
            layer_misfits = misfits("operators", shape(layer%values), &
                                    [size(layer%sites, 1), shape(layer%sites)], info)
            if (layer_misfits .or. size(layer%sites) == 0) return
            layer_misfits = is_outside("sites", [minval(layer%sites) + 1, &
                                                 maxval(layer%sites) + 1], 1, nx, info)
            if (layer_misfits) return
            layer_misfits = repeats(size(layer%sites), layer%sites, nx, info)
            if (layer_misfits .or. .not. allocated(layer%couplings)) return
            layer_misfits = misfits("coupling", shape(layer%couplings), [size(layer%sites, 2)], &
                                    info)
        case default
            layer_misfits = .true.
            call deliver(fastudt_info(FASTUDT_BAD_ARGUMENT, 0, "a layer has not been set"), info)
        end select
    end function

    ! The layers come in the order in which they act.
    subroutine fastudt_from_layers(matrix, layers, nx, nt, tol, interval, threads, info)
        type(fastudt_matrix), intent(out) :: matrix
        type(fastudt_layer), intent(in), target :: layers(:)
        integer, intent(in) :: nx, nt
        real(c_double), intent(in), optional :: tol
        integer, intent(in), optional :: interval, threads
        type(fastudt_info), intent(out), optional :: info
        type(c_layer), allocatable :: plain(:)
        integer(c_int) :: layout
        type(c_info) :: details
        integer :: i, last, status
        if (overflows("nx", nx, info)) return
        if (overflows("nt", nt, info)) return
        if (overflows("interval", interval, info)) return
        if (overflows("threads", threads, info)) return
        allocate (plain(2 * size(layers)))
        last = 0
        do i = 1, size(layers)
            if (layer_misfits(layers(i), nx, info)) return
            layout = by_columns(FASTUDT_COMPLEX, size(layers(i)%values, 1))
            if (layers(i)%kind == DIAGONAL_KIND) layout = FASTUDT_COMPLEX
            last = last + 1
            plain(last) = c_layer(layers(i)%kind, layout, c_loc(layers(i)%values), &
                                  layers(i)%coupling, size(layers(i)%values, 3, c_int), &
                                  size(layers(i)%values, 1, c_int), c_null_ptr)
            if (allocated(layers(i)%sites)) plain(last)%sites = c_loc(layers(i)%sites)
            if (.not. allocated(layers(i)%couplings)) cycle
            last = last + 1
            plain(last) = c_layer(COUPLINGS_KIND, FASTUDT_COMPLEX, c_loc(layers(i)%couplings), &
                                  1, 0, 0, c_null_ptr)
        end do
        status = c_from_layers(int(nx, c_int), int(nt, c_int), plain, int(last, c_int), &
                               given(tol, DEFAULT_TOL), given(interval, 0), given(threads, 0), &
                               matrix%handle, details)
        call note_sizes(matrix, nx, nt)
        call conclude(status, details, info)
    end subroutine

    subroutine destroy_matrix(matrix)
        type(fastudt_matrix), intent(inout) :: matrix
        if (is_alive(matrix%handle, matrix%serial)) call c_destroy(matrix%handle)
        matrix = fastudt_matrix(serial=matrix%serial)
    end subroutine

    subroutine destroy_sweeper(sweeper)
        type(fastudt_sweeper), intent(inout) :: sweeper
        if (is_alive(sweeper%handle, sweeper%serial)) call c_destroy(sweeper%handle)
        sweeper = fastudt_sweeper(serial=sweeper%serial)
    end subroutine

    subroutine destroy_stack(stack)
        type(fastudt_stack), intent(inout) :: stack
        if (is_alive(stack%handle, stack%serial)) call c_destroy(stack%handle)
        stack = fastudt_stack(serial=stack%serial)
    end subroutine

    subroutine fastudt_sweeper_copy(copy, sweeper, info)
        type(fastudt_sweeper), intent(out) :: copy
        type(fastudt_sweeper), intent(in) :: sweeper
        type(fastudt_info), intent(out), optional :: info
        type(c_info) :: details
        integer :: status
        if (is_missing(sweeper, info)) return
        copy = sweeper
        status = c_sweeper_copy(sweeper%handle, copy%handle, details)
        copy%serial = c_serial(copy%handle)
        call conclude(status, details, info)
    end subroutine

    ! From 0 to nt - 1, or -1 without a handle. The fields of that time are phi(:, time + 1).
    integer function fastudt_sweeper_time(sweeper)
        type(fastudt_sweeper), intent(in) :: sweeper
        fastudt_sweeper_time = -1
        if (.not. c_associated(sweeper%handle)) return
        if (.not. is_missing(sweeper)) fastudt_sweeper_time = c_sweeper_time(sweeper%handle)
    end function

    subroutine fastudt_sweeper_advance(sweeper, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        type(fastudt_info), intent(out), optional :: info
        type(c_info) :: details
        integer :: status
        if (is_missing(sweeper, info)) return
        status = c_sweeper_advance(sweeper%handle, details)
        call conclude(status, details, info)
    end subroutine

    subroutine fastudt_sweeper_logdet(sweeper, logdet, info)
        type(fastudt_sweeper), intent(inout) :: sweeper
        complex(c_double_complex), intent(out) :: logdet
        type(fastudt_info), intent(out), optional :: info
        type(c_info) :: details
        integer :: status
        if (is_missing(sweeper, info)) return
        status = c_sweeper_logdet(sweeper%handle, logdet, details)
        call conclude(status, details, info)
    end subroutine

    subroutine fastudt_stack_logdet(stack, logdet, info)
        type(fastudt_stack), intent(inout) :: stack
        complex(c_double_complex), intent(out) :: logdet
        type(fastudt_info), intent(out), optional :: info
        type(c_info) :: details
        integer :: status
        if (is_missing(stack, info)) return
        status = c_stack_logdet(stack%handle, logdet, details)
        call conclude(status, details, info)
    end subroutine
end module
