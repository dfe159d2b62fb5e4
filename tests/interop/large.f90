! Matrices that are larger than the stack, and a move of more sites than the module keeps room for.
program large
    use fastudt
    implicit none
    integer, parameter :: nx = 768, moved = 20
    complex(8), allocatable :: b(:, :, :), g(:, :, :)
    real(8), allocatable :: kappa(:, :), phi(:, :)
    complex(8) :: ratio
    type(fastudt_stack) :: stack
    type(fastudt_matrix) :: matrix
    type(fastudt_sweeper) :: sweeper
    integer :: x

    allocate (b(2 * nx, nx, 1), g(2 * nx, nx, 1), source=(0d0, 0d0))
    b(1, nx, 1) = 3
    call fastudt_stack_create(stack, b(::2, :, :), threads=1)
    call fastudt_stack_greens(stack, 0, g(::2, :, 1))
    print *, real(g(1, nx, 1)), real(g(2 * nx - 1, 1, 1))

    allocate (kappa(moved, moved), phi(moved, 1), source=0d0)
    call fastudt_create(matrix, kappa, 1d0, 1, FASTUDT_SPIN)
    call fastudt_sweeper_create(sweeper, matrix, phi)
    call fastudt_sweeper_ratio(sweeper, [(x, x = 1, moved)], phi(:, 1) + log(3d0), ratio)
    print *, real(ratio)
end program
