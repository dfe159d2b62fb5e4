! The body of a module: how arrays that hold a NUMBER reach C, and come back.
!
! Under -Ofast a compiler puts its temporary arrays on the stack, which a large matrix overflows. So
! none is left to the compiler: each copy is an allocatable array, and no argument is `contiguous`.

    use, intrinsic :: iso_c_binding
    implicit none
    private
    public :: address, copy_back

    ! The address of a TARGET if it is contiguous, or else that of a copy, made in `spare`.
    interface address; module procedure address_2, address_3; end interface
    ! Finish a result that C has written to such an address.
    interface copy_back; module procedure copy_back_2, copy_back_3; end interface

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

    subroutine copy_back_3(array, spare)
        NUMBER, intent(inout) :: array(:, :, :)
        NUMBER, intent(in), allocatable :: spare(:, :, :)
        if (allocated(spare)) array = spare
    end subroutine
