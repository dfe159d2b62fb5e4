! Every call of `use fastudt`, on arrays of a NUMBER that have no symmetry. It reads input.bin and
! writes output.bin, in the order of test_fortran.py. The entries of its results are a STEP apart.
program everything
    use fastudt
    implicit none
    integer, parameter :: nx = 3, nt = 4
    NUMBER :: kappa(nx, nx), slices(nx, nx, nt), trial(nx, 2), operators(2, 2, 1), wide(2 * nx, nt)
    NUMBER, target :: blocks(STEP * nx, nx, nt, 3), fields(STEP * nx, nt, 2)
    NUMBER, pointer :: phi(:, :), g(:, :, :), column(:, :, :), row(:, :, :)
    NUMBER :: layered(STEP * (nx + 1), nt)
    complex(8) :: logdet, forces(nx, nt), ratio
    real(8) :: thresholds(STEP * nx, nt), progress(FASTUDT_PROGRESS_SIZE)
    logical :: accepted(nx, nt)
    type(fastudt_matrix) :: matrix, other
    type(fastudt_layer) :: layers(3)
    type(fastudt_sweeper) :: sweepers(1), copy
    type(fastudt_stack) :: stack
    type(fastudt_info) :: info

    open (1, file="input.bin", access="stream")
    open (2, file="output.bin", access="stream")
    read (1) kappa, slices, trial, operators, wide, thresholds(::STEP, :)
    g => blocks(::STEP, :, :, 1)
    column => blocks(::STEP, :, :, 2)
    row => blocks(::STEP, :, :, 3)
    phi => fields(::STEP, :, 1)
    phi = wide(::2, :)

    call fastudt_create(matrix, kappa, 2d0, nt, FASTUDT_SPIN, mu=0.3d0, threads=1)
    call fastudt_forces(matrix, wide(::2, :), forces, logdet)
    call fastudt_greens(matrix, phi, g, column, row, source=1)
    call put([logdet, [forces], cmplx([g, column, row], kind=8)])
    call fastudt_with_trial(other, matrix, trial)
    call fastudt_equal_time_greens(other, phi, g)
    call put(cmplx([g], kind=8))
    call fastudt_destroy(other)
    call fastudt_from_slices(other, slices)
    call fastudt_logdet(other, phi, logdet)
    call put([logdet])
    call fastudt_destroy(other)
    layers(1) = fastudt_vertices(reshape([3, 1], [2, 1]), operators, trial(1, 1))
    layers(2) = fastudt_exponential(kappa)
    layers(3) = fastudt_diagonal(trial(:, 2))
    call fastudt_from_layers(other, layers, nx, nt)
    call fastudt_forces(other, wide(:nx + 1, :), layered(::STEP, :))
    call put(cmplx([layered(::STEP, :)], kind=8))

    call fastudt_sweeper_create(sweepers(1), matrix, phi)
    call fastudt_sweeper_ratio(sweepers(1), [3, 1], trial(:2, 1), ratio)
    call fastudt_sweeper_accept(sweepers(1), [2], trial(:1, 2))
    call fastudt_sweeper_advance(sweepers(1))
    fields(::STEP, :, 2) = -phi
    call fastudt_metropolis(sweepers, fields(::STEP, :, 2:), thresholds(::STEP, :), accepted, 2, &
                            order=spread([2, 3, 1], 2, nt))
    call fastudt_sweeper_copy(copy, sweepers(1))
    call fastudt_sweeper_save(copy, phi, progress)
    call fastudt_destroy(copy)
    call fastudt_sweeper_create(copy, matrix, phi, progress)
    call fastudt_sweeper_greens(copy, g(:, :, 1))
    call fastudt_sweeper_logdet(copy, logdet)
    call put([ratio, logdet, cmplx([fastudt_sweeper_time(copy), merge(1, 0, accepted)], kind=8)])
    call put(cmplx([phi, g(:, :, 1)], kind=8))
    call fastudt_sweeper_displaced(copy, g, column, row, source=2)
    call fastudt_sweeper_greens(copy, g(:, :, 1), after=.true.)
    call put(cmplx([g, column, row], kind=8))

    call fastudt_stack_create(stack, slices)
    call fastudt_stack_set(stack, 2, transpose(slices(:, :, 1)))
    call refuse_bad_input()
    call fastudt_stack_greens(stack, 1, g(:, 1, :nx))
    call fastudt_stack_greens(stack, nt, row(:, :, 2))
    call fastudt_stack_displaced(stack, 3, column(:, :, 1), row(:, :, 1))
    call fastudt_stack_logdet(stack, logdet)
    call put([logdet, cmplx([g(:, 1, :nx), row(:, :, 2), column(:, :, 1), row(:, :, 1)], kind=8)])
    close (2)
    call fastudt_destroy(stack)
    call fastudt_stack_logdet(stack, logdet)

contains

    subroutine put(values)
        complex(8), intent(in) :: values(:)
        write (2) values
    end subroutine

    subroutine tell()
        print "(i0, 1x, a)", info%status, trim(info%message)
    end subroutine

    subroutine refuse_bad_input()
        use ieee_arithmetic
        call fastudt_stack_set(stack, 0, kappa, info); call tell()
        call fastudt_stack_set(stack, 1, trial, info); call tell()
        kappa(1, 2) = ieee_value(1d0, ieee_quiet_nan)
        call fastudt_stack_set(stack, 1, kappa, info); call tell()
        call fastudt_logdet(matrix, transpose(phi), logdet, info); call tell()
        call fastudt_sweeper_accept(copy, [4], trial(:1, 1), info); call tell()
        call fastudt_from_layers(other, layers, 2, nt, info=info); call tell()
        call fastudt_stack_logdet(stack, logdet, info); call tell()
    end subroutine
end program
