! The functions of fastudt.h, as Fortran sees them.

module fastudt_bindings
    use, intrinsic :: iso_c_binding
    implicit none

    integer(c_int), parameter :: FASTUDT_REAL = 1, FASTUDT_COMPLEX = 2
    integer(c_int), parameter :: EXPONENTIAL_KIND = 0, DIAGONAL_KIND = 1, VERTICES_KIND = 2
    integer(c_int), parameter :: COUPLINGS_KIND = 3
    ! The host's own kind, which a flag may have made wider than C's.
    integer, parameter :: FASTUDT_CHARGE = 0, FASTUDT_SPIN = 1
    integer, parameter :: FASTUDT_OK = 0, FASTUDT_INACCURATE = 1, FASTUDT_SINGULAR = 2, &
        FASTUDT_NOT_FINITE = 3, FASTUDT_OVERFLOW = 4, FASTUDT_BAD_ARGUMENT = 5, &
        FASTUDT_NO_MEMORY = 6, FASTUDT_LAPACK_FAILED = 7, FASTUDT_PYTHON_FAILED = 9
    integer, parameter :: FASTUDT_PROGRESS_SIZE = 16, MESSAGE_SIZE = 320

    type, bind(c) :: c_info
        real(c_double) :: error
        character(kind=c_char) :: message(MESSAGE_SIZE)
    end type

    type, bind(c) :: c_layer
        integer(c_int) :: kind, value_type
        type(c_ptr) :: values
        complex(c_double_complex) :: coupling
        integer(c_int) :: count, size
        type(c_ptr) :: sites
    end type

    abstract interface
        integer(c_int) function c_query(handle) bind(c)
            import
            type(c_ptr), value :: handle
        end function
    end interface
    procedure(c_query), bind(c, name="fastudt_nf") :: c_nf
    procedure(c_query), bind(c, name="fastudt_sweeper_time") :: c_sweeper_time

    interface
        integer(c_long_long) function c_serial(handle) bind(c, name="fastudt_serial_")
            import
            type(c_ptr), value :: handle
        end function
        subroutine c_destroy(handle) bind(c, name="fastudt_destroy")
            import
            type(c_ptr), value :: handle
        end subroutine
        integer(c_int) function c_create(nx, nt, kappa, kappa_type, beta, mu, basis, tol, &
                interval, threads, made, info) bind(c, name="fastudt_create")
            import
            integer(c_int), value :: nx, nt, kappa_type, basis, interval, threads
            type(c_ptr), value :: kappa
            real(c_double), value :: beta, mu, tol
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_from_slices(nx, nt, slices, slices_type, basis, tol, interval, &
                threads, made, info) bind(c, name="fastudt_from_slices")
            import
            integer(c_int), value :: nx, nt, slices_type, basis, interval, threads
            type(c_ptr), value :: slices
            real(c_double), value :: tol
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_from_layers(nx, nt, layers, count, tol, interval, threads, made, &
                info) bind(c, name="fastudt_from_layers")
            import
            integer(c_int), value :: nx, nt, count, interval, threads
            type(c_layer) :: layers(*)
            real(c_double), value :: tol
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_with_trial(matrix, particles, trial, trial_type, made, info) &
                bind(c, name="fastudt_with_trial")
            import
            type(c_ptr), value :: matrix
            integer(c_int), value :: particles, trial_type
            type(c_ptr), value :: trial
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_logdet(matrix, phi, phi_type, logdet, info) &
                bind(c, name="fastudt_logdet")
            import
            type(c_ptr), value :: matrix
            type(c_ptr), value :: phi
            integer(c_int), value :: phi_type
            complex(c_double_complex) :: logdet
            type(c_info) :: info
        end function
        integer(c_int) function c_logdet_and_forces(matrix, phi, phi_type, logdet, forces, &
                out_type, info) bind(c, name="fastudt_logdet_and_forces")
            import
            type(c_ptr), value :: matrix
            type(c_ptr), value :: phi, forces
            integer(c_int), value :: phi_type, out_type
            complex(c_double_complex) :: logdet
            type(c_info) :: info
        end function
        integer(c_int) function c_equal_time_greens(matrix, phi, phi_type, equal_time, out_type, &
                info) bind(c, name="fastudt_equal_time_greens")
            import
            type(c_ptr), value :: matrix
            type(c_ptr), value :: phi, equal_time
            integer(c_int), value :: phi_type, out_type
            type(c_info) :: info
        end function
        integer(c_int) function c_greens(matrix, phi, phi_type, source, equal_time, column, row, &
                out_type, info) bind(c, name="fastudt_greens")
            import
            type(c_ptr), value :: matrix
            type(c_ptr), value :: phi, equal_time, column, row
            integer(c_int), value :: phi_type, source, out_type
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_create(matrix, phi, phi_type, saved, made, info) &
                bind(c, name="fastudt_sweeper_create")
            import
            type(c_ptr), value :: matrix, saved
            type(c_ptr), value :: phi
            integer(c_int), value :: phi_type
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_copy(sweeper, made, info) &
                bind(c, name="fastudt_sweeper_copy")
            import
            type(c_ptr), value :: sweeper
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_logdet(sweeper, logdet, info) &
                bind(c, name="fastudt_sweeper_logdet")
            import
            type(c_ptr), value :: sweeper
            complex(c_double_complex) :: logdet
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_greens(sweeper, greens, out_type, info) &
                bind(c, name="fastudt_sweeper_greens")
            import
            type(c_ptr), value :: sweeper
            type(c_ptr), value :: greens
            integer(c_int), value :: out_type
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_greens_after(sweeper, greens, out_type, info) &
                bind(c, name="fastudt_sweeper_greens_after")
            import
            type(c_ptr), value :: sweeper, greens
            integer(c_int), value :: out_type
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_displaced(sweeper, source, equal_time, column, row, &
                out_type, info) bind(c, name="fastudt_sweeper_displaced")
            import
            type(c_ptr), value :: sweeper, equal_time, column, row
            integer(c_int), value :: source, out_type
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_save(sweeper, phi, progress, info) &
                bind(c, name="fastudt_sweeper_save")
            import
            type(c_ptr), value :: sweeper
            type(c_ptr), value :: phi, progress
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_ratio(sweeper, count, sites, values, value_type, ratio, &
                info) bind(c, name="fastudt_sweeper_ratio")
            import
            type(c_ptr), value :: sweeper
            integer(c_int), value :: count, value_type
            type(c_ptr), value :: sites, values
            complex(c_double_complex) :: ratio
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_accept(sweeper, count, sites, values, value_type, info) &
                bind(c, name="fastudt_sweeper_accept")
            import
            type(c_ptr), value :: sweeper
            integer(c_int), value :: count, value_type
            type(c_ptr), value :: sites, values
            type(c_info) :: info
        end function
        integer(c_int) function c_sweeper_advance(sweeper, info) &
                bind(c, name="fastudt_sweeper_advance")
            import
            type(c_ptr), value :: sweeper
            type(c_info) :: info
        end function
        integer(c_int) function c_metropolis(count, sweepers, proposals, value_type, thresholds, &
                order, steps, accepted, info) bind(c, name="fastudt_metropolis_in_order")
            import
            integer(c_int), value :: count, value_type, steps
            type(c_ptr) :: sweepers(*), proposals(*)
            type(c_ptr), value :: thresholds, order, accepted
            type(c_info) :: info
        end function
        integer(c_int) function c_stack_create(nx, count, matrices, value_type, tol, threads, &
                made, info) bind(c, name="fastudt_stack_create")
            import
            integer(c_int), value :: nx, count, value_type, threads
            type(c_ptr), value :: matrices
            real(c_double), value :: tol
            type(c_ptr) :: made
            type(c_info) :: info
        end function
        integer(c_int) function c_stack_set(stack, i, factor, value_type, info) &
                bind(c, name="fastudt_stack_set")
            import
            type(c_ptr), value :: stack
            integer(c_int), value :: i, value_type
            type(c_ptr), value :: factor
            type(c_info) :: info
        end function
        integer(c_int) function c_stack_greens(stack, i, greens, out_type, info) &
                bind(c, name="fastudt_stack_greens")
            import
            type(c_ptr), value :: stack
            integer(c_int), value :: i, out_type
            type(c_ptr), value :: greens
            type(c_info) :: info
        end function
        integer(c_int) function c_stack_displaced(stack, i, column, row, out_type, info) &
                bind(c, name="fastudt_stack_displaced")
            import
            type(c_ptr), value :: stack
            integer(c_int), value :: i, out_type
            type(c_ptr), value :: column, row
            type(c_info) :: info
        end function
        integer(c_int) function c_stack_logdet(stack, logdet, info) &
                bind(c, name="fastudt_stack_logdet")
            import
            type(c_ptr), value :: stack
            complex(c_double_complex) :: logdet
            type(c_info) :: info
        end function
    end interface
end module
