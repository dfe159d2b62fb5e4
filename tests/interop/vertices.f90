! Every type of coupling with every type of operator, and then what is refused.
program vertices
    use fastudt
    implicit none
    integer :: sites(2, 2) = reshape([1, 2, 3, 4], [2, 2])
    real(8) :: a(2, 2, 2) = reshape([1, 2, 2, 0, 1, 2, 2, 0], [2, 2, 2])
    real(8) :: phi(6, 1) = reshape([0.3d0, -0.4d0, 0.1d0, 0.1d0, 0.1d0, 0.1d0], [6, 1])
    complex(8) :: b(2, 2, 2), z = (0.5d0, 1d0), w = (0d0, 2d0)
    type(fastudt_matrix) :: matrix
    type(fastudt_sweeper) :: sweeper
    type(fastudt_info) :: info

    b = a
    b(1, 2, :) = w
    b(2, 1, :) = -w
    call show(fastudt_vertices(sites, a, 0.5d0))
    call show(fastudt_vertices(sites, a, z))
    call show(fastudt_vertices(sites, a, [0.5d0, 2d0]))
    call show(fastudt_vertices(sites, a, [z, w]))
    call show(fastudt_vertices(sites, b, 0.5d0))
    call show(fastudt_vertices(sites, b, z))
    call show(fastudt_vertices(sites, b, [0.5d0, 2d0]))
    call show(fastudt_vertices(sites, b, coupling=[z, w]))

    call fastudt_sweeper_create(sweeper, matrix, phi)
    call fastudt_sweeper_accept(sweeper, [2, 2], [1d0, 1d0], info)
    print "(a)", trim(info%message)
    call show(fastudt_vertices(reshape([1, 3, 3, 4], [2, 2]), a))
    call show(fastudt_vertices(sites, a, [z, w, z]))

contains

    subroutine show(layer)
        type(fastudt_layer), intent(in) :: layer
        complex(8) :: logdet
        call fastudt_destroy(matrix)
        call fastudt_from_layers(matrix, [layer, fastudt_diagonal([1d0, 1d0, 1d0, 1d0])], 4, 1, &
                                 info=info)
        if (info%status /= FASTUDT_OK) then
            print "(a)", trim(info%message)
        else
            call fastudt_logdet(matrix, phi, logdet)
            print *, real(logdet), aimag(logdet)
        end if
    end subroutine
end program
