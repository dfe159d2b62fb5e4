! The body of a module: how arrays that hold a NUMBER reach C, and come back.
!
! Under -Ofast a compiler puts its temporary arrays on the stack, which a large matrix overflows. So
! none is left to the compiler: each copy is an allocatable array, and no argument is `contiguous`.

    use, intrinsic :: iso_c_binding
    implicit none
    private
    public :: address, copy_back, to_c_order, from_c_order

    ! The address of a TARGET if it is contiguous, or else that of a copy, made in `spare`.
    interface address; module procedure address_2, address_3; end interface
    ! Finish a result that C has written to such an address. The second also transposes it.
    interface copy_back; module procedure copy_back_2; end interface
    interface from_c_order; module procedure from_c_order_2, from_c_order_3; end interface
    ! Make a transposed copy.
    interface to_c_order; module procedure to_c_order_2, to_c_order_3; end interface

contains

    type(c_ptr) function address_2(array, spare)
        NUMBER, intent(in), target :: array(:, :)
        NUMBER, intent(out), allocatable, target :: spare(:, :)
        if (is_contiguous(array) .and. all(shape(array) > 0)) then
            address_2 = c_loc(array(1, 1))
        else
            allocate (spare, source=array)
            address_2 = c_loc(spare)
        end if
    end function

    type(c_ptr) function address_3(array, spare)
        NUMBER, intent(in), target :: array(:, :, :)
        NUMBER, intent(out), allocatable, target :: spare(:, :, :)
        if (is_contiguous(array) .and. all(shape(array) > 0)) then
            address_3 = c_loc(array(1, 1, 1))
        else
            allocate (spare, source=array)
            address_3 = c_loc(spare)
        end if
    end function

    subroutine copy_back_2(array, spare)
        NUMBER, intent(inout) :: array(:, :)
        NUMBER, intent(in), allocatable :: spare(:, :)
        if (allocated(spare)) array = spare
    end subroutine

    subroutine transpose_in_place(square)
        NUMBER, intent(inout) :: square(:, :)
        NUMBER :: upper
        integer :: x, y
        do y = 2, size(square, 2)
            do x = 1, y - 1
                upper = square(x, y)
                square(x, y) = square(y, x)
                square(y, x) = upper
            end do
        end do
    end subroutine

    subroutine from_c_order_2(square, spare)
        NUMBER, intent(inout) :: square(:, :)
        NUMBER, intent(in), allocatable :: spare(:, :)
        call copy_back(square, spare)
        call transpose_in_place(square)
    end subroutine

    subroutine from_c_order_3(squares, spare)
        NUMBER, intent(inout) :: squares(:, :, :)
        NUMBER, intent(in), allocatable :: spare(:, :, :)
        integer :: t
        if (allocated(spare)) squares = spare
        do t = 1, size(squares, 3)
            call transpose_in_place(squares(:, :, t))
        end do
    end subroutine

    subroutine to_c_order_2(matrix, rows)
        NUMBER, intent(in) :: matrix(:, :)
        NUMBER, intent(out), allocatable :: rows(:, :)
        allocate (rows(size(matrix, 2), size(matrix, 1)))
        rows(:, :) = transpose(matrix)
    end subroutine

    subroutine to_c_order_3(matrices, rows)
        NUMBER, intent(in) :: matrices(:, :, :)
        NUMBER, intent(out), allocatable :: rows(:, :, :)
        integer :: t
        allocate (rows(size(matrices, 2), size(matrices, 1), size(matrices, 3)))
        do t = 1, size(matrices, 3)
            rows(:, :, t) = transpose(matrices(:, :, t))
        end do
    end subroutine
