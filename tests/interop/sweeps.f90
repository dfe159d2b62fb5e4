program one_pass
    use iso_c_binding
    implicit none
    interface
        subroutine fastudt_start_python() bind(c)
        end subroutine
        integer(c_int) function fastudt_create(nx, nt, kappa, kappa_type, beta, mu, basis, tol, &
                                               interval, threads, matrix, info) bind(c)
            import
            integer(c_int), value :: nx, nt, kappa_type, basis, interval, threads
            real(c_double), value :: beta, mu, tol
            real(c_double) :: kappa(*)
            type(c_ptr) :: matrix
            type(c_ptr), value :: info
        end function
        integer(c_int) function fastudt_sweeper_create(matrix, phi, phi_type, progress, sweeper, &
                                                       info) bind(c)
            import
            type(c_ptr), value :: matrix, phi, progress, info
            integer(c_int), value :: phi_type
            type(c_ptr) :: sweeper
        end function
        integer(c_int) function fastudt_metropolis(count, sweepers, proposals, value_type, &
                                                   thresholds, steps, accepted, info) bind(c)
            import
            integer(c_int), value :: count, value_type, steps
            type(c_ptr) :: sweepers(*), proposals(*)
            real(c_double) :: thresholds(*)
            integer(c_signed_char) :: accepted(*)
            type(c_ptr), value :: info
        end function
        integer(c_int) function fastudt_sweeper_logdet(sweeper, logdet, info) bind(c)
            import
            type(c_ptr), value :: sweeper, info
            complex(c_double_complex) :: logdet
        end function
    end interface
    real(c_double), target :: kappa(4) = [0, 1, 1, 0], offers(2, 12) = -0.5d0, bounds(2, 12) = -0.1d0
    integer(c_signed_char) :: accepted(2, 12)
    complex(c_double_complex) :: logdet
    type(c_ptr) :: matrix, team(1)

    call fastudt_start_python()
    if (fastudt_create(2, 12, kappa, 1, 3d0, 0d0, 1, 1d-10, 0, 1, matrix, c_null_ptr) /= 0) error stop
    if (fastudt_sweeper_create(matrix, c_null_ptr, 1, c_null_ptr, team(1), c_null_ptr) /= 0) error stop
    if (fastudt_metropolis(1, team, [c_loc(offers)], 1, bounds, 12, accepted, c_null_ptr) /= 0) error stop
    if (fastudt_sweeper_logdet(team(1), logdet, c_null_ptr) /= 0) error stop
    print *, real(logdet)
end program
