! The Hubbard model on a ring, by the local updates of Blankenbecler, Scalapino and Sugar.
! The program does its own updates and wraps. fastudt only stabilises: look for "call fastudt".
program bss
    use fastudt
    implicit none
    integer, parameter :: dp = kind(1d0)
    integer, parameter :: nx = 4, nt = 80, cluster = 5, clusters = nt / cluster
    integer, parameter :: bins = 40, sweeps_per_bin = 150
    real(dp), parameter :: u = 4, mu = -2, step = 0.1_dp, pi = acos(-1.0_dp)
    real(dp), parameter :: lambda = acosh(exp(u * step / 2)), spin(2) = [1, -1]
    character(*), parameter :: names(3) = [character(16) :: "density", "double_occupancy", "greens"]

    type(fastudt_stack) :: stacks(2)
    real(dp) :: hop(nx, nx), unhop(nx, nx), field(nx, nt), factors(nx, nx, clusters), g(nx, nx, 2)
    real(dp) :: sums(0:3, 0:bins), values(bins)
    integer :: bin, sweep, c, s, i

    call random_init(repeatable=.true., image_distinct=.false.)
    call random_number(field)
    field = sign(lambda, field - 0.5_dp)
    hop = free_propagator(step)
    unhop = free_propagator(-step)
    do s = 1, 2
        do c = 1, clusters
            factors(:, :, c) = cluster_product(c, s)
        end do
        call fastudt_stack_create(stacks(s), factors, tol=1e-8_dp, threads=1)
        call fastudt_stack_greens(stacks(s), 0, g(:, :, s))
    end do

    sums = 0
    do bin = 0, bins  ! the first one thermalises
        do sweep = 1, sweeps_per_bin
            do c = 1, clusters
                do i = (c - 1) * cluster + 1, c * cluster
                    call update_and_wrap(field(:, i))
                end do
                do s = 1, 2
                    call fastudt_stack_set(stacks(s), c, cluster_product(c, s))
                    call fastudt_stack_greens(stacks(s), c, g(:, :, s))
                end do
                if (c == clusters / 2) sums(:, bin) = sums(:, bin) + measurement(c)
            end do
        end do
    end do

    do i = 1, 3  ! by the jackknife
        values = (sum(sums(i, 1:)) - sums(i, 1:)) / (sum(sums(0, 1:)) - sums(0, 1:))
        print "(a, f9.5, ' +- ', f7.5)", names(i), sum(values) / bins, &
            sqrt(sum((values - sum(values) / bins)**2) * (bins - 1) / bins)
    end do
    call fastudt_destroy(stacks(1))
    call fastudt_destroy(stacks(2))

contains

    ! exp(time (kappa + mu)), as a sum over plane waves.
    function free_propagator(time) result(matrix)
        real(dp), intent(in) :: time
        real(dp) :: matrix(nx, nx), k(nx)
        integer :: x, y
        k = [(2 * pi * x / nx, x = 1, nx)]
        do concurrent (x = 1:nx, y = 1:nx)
            matrix(x, y) = sum(cos(k * (x - y)) * exp(time * (2 * cos(k) + mu))) / nx
        end do
    end function

    ! Each slice is hop diag(exp(spin field)).
    function cluster_product(c, s) result(matrix)
        integer, intent(in) :: c, s
        real(dp) :: matrix(nx, nx)
        integer :: t
        matrix = hop * spread(exp(spin(s) * field(:, (c - 1) * cluster + 1)), 1, nx)
        do t = (c - 1) * cluster + 2, c * cluster
            matrix = matmul(hop * spread(exp(spin(s) * field(:, t)), 1, nx), matrix)
        end do
    end function

    ! Offer every flip of one slice, by the heat bath, and take G through that slice.
    subroutine update_and_wrap(slice)
        real(dp), intent(inout) :: slice(nx)
        real(dp) :: change(2), ratio(2), column(nx), draw
        integer :: x, s
        do x = 1, nx
            change = exp(-2 * spin * slice(x)) - 1
            ratio = 1 + change * (1 - g(x, x, :))
            call random_number(draw)
            if (draw * (1 + abs(product(ratio))) > abs(product(ratio))) cycle
            slice(x) = -slice(x)
            do s = 1, 2
                column = g(:, x, s)
                column(x) = column(x) - 1
                column = column * change(s) / ratio(s)
                g(:, :, s) = g(:, :, s) + spread(column, 2, nx) * spread(g(x, :, s), 1, nx)
            end do
        end do
        do s = 1, 2
            g(:, :, s) = g(:, :, s) * exp(spin(s) * (spread(slice, 2, nx) - spread(slice, 1, nx)))
            g(:, :, s) = matmul(hop, matmul(g(:, :, s), unhop))
        end do
    end subroutine

    ! The sign, and with it the density, the double occupancy and the local G(time, 0).
    function measurement(time) result(row)
        integer, intent(in) :: time
        real(dp) :: row(0:3), forward(nx, nx, 2), backward(nx, nx), n(nx, 2)
        complex(dp) :: logdets(2)
        integer :: x, s
        do s = 1, 2
            call fastudt_stack_logdet(stacks(s), logdets(s))
            call fastudt_stack_displaced(stacks(s), time, forward(:, :, s), backward)
            n(:, s) = [(1 - g(x, x, s), x = 1, nx)]
        end do
        row(0) = nx
        row(1:) = [sum(n), sum(n(:, 1) * n(:, 2)), sum([(forward(x, x, :), x = 1, nx)]) / 2]
        row = row * cos(aimag(sum(logdets))) / nx
    end function
end program
