! Every call on handles that were never made, are destroyed, or are copies of destroyed ones.
program handles
    use, intrinsic :: iso_c_binding, only: c_associated
    use fastudt
    implicit none
    real(8) :: a(1, 1) = 0, b(1, 1) = 0, g(1, 1, 1, 3) = 1
    complex(8) :: logdet
    logical :: accepted(1, 1)
    type(fastudt_matrix) :: matrix, old_matrix, projector
    type(fastudt_sweeper) :: sweeper, old_sweeper, other
    type(fastudt_stack) :: stack, old_stack
    type(fastudt_info) :: info

    call use_all(matrix, sweeper, stack)
    call make()
    old_matrix = matrix
    old_sweeper = sweeper
    old_stack = stack
    call fastudt_destroy(stack)
    call fastudt_destroy(sweeper)
    call fastudt_destroy(matrix)
    call use_all(matrix, sweeper, stack)
    if (fastudt_sweeper_time(sweeper) /= -1) error stop "a time without a sweeper"
    call use_all(old_matrix, old_sweeper, old_stack)

    call make()
    if (.not. c_associated(stack%handle, old_stack%handle)) error stop "no address came back"
    call use_all(old_matrix, old_sweeper, old_stack)
    other = old_sweeper
    call fastudt_destroy(old_stack)
    call fastudt_destroy(other)
    call fastudt_destroy(old_matrix)
    call use_all(matrix, sweeper, stack)
    ! A handle that the host has from C has no serial.
    call fastudt_logdet(fastudt_matrix(matrix%handle, 1, 1, 1), a, logdet)
    if (fastudt_sweeper_time(old_sweeper) >= -1) error stop "a time of a destroyed sweeper"

contains

    subroutine make()
        call fastudt_create(matrix, a, 1d0, 1, FASTUDT_SPIN)
        call fastudt_sweeper_create(sweeper, matrix, a)
        call fastudt_stack_create(stack, g(:, :, :, 1))
    end subroutine

    subroutine tell()
        print "(i0, 1x, a)", info%status, trim(info%message)
    end subroutine

    subroutine use_all(matrix, sweeper, stack)
        type(fastudt_matrix) :: matrix
        type(fastudt_sweeper) :: sweeper, team(1)
        type(fastudt_stack) :: stack
        call fastudt_with_trial(projector, matrix, g(:, :, 1, 1), info); call tell()
        call fastudt_logdet(matrix, a, logdet, info); call tell()
        call fastudt_forces(matrix, a, b, info=info); call tell()
        call fastudt_equal_time_greens(matrix, a, g(:, :, :, 1), info); call tell()
        call fastudt_greens(matrix, a, g(:, :, :, 1), g(:, :, :, 2), g(:, :, :, 3), info=info)
        call tell()
        call fastudt_sweeper_create(other, matrix, a, info=info); call tell()

        team = sweeper
        call fastudt_sweeper_copy(other, sweeper, info); call tell()
        call fastudt_sweeper_greens(sweeper, b, info); call tell()
        call fastudt_sweeper_save(sweeper, b, info=info); call tell()
        call fastudt_sweeper_ratio(sweeper, [1], [1d0], logdet, info); call tell()
        call fastudt_sweeper_accept(sweeper, [1], [1d0], info); call tell()
        call fastudt_sweeper_advance(sweeper, info); call tell()
        call fastudt_sweeper_logdet(sweeper, logdet, info); call tell()
        call fastudt_metropolis(team, g(:, :, :, 1), a, accepted, info=info); call tell()

        call fastudt_stack_set(stack, 1, g(:, :, 1, 1), info); call tell()
        call fastudt_stack_greens(stack, 0, b, info); call tell()
        call fastudt_stack_displaced(stack, 0, b, g(:, :, 1, 2), info); call tell()
        call fastudt_stack_logdet(stack, logdet, info); call tell()
    end subroutine
end program
