! The body of a module: the subroutines that take a FIELD, and fill arrays that hold a NUMBER.

    use fastudt_handles
    use fastudt_real_copies
    use fastudt_complex_copies
    implicit none
    private
    public :: fastudt_forces, fastudt_equal_time_greens, fastudt_greens

    interface fastudt_forces; module procedure find_forces; end interface
    interface fastudt_equal_time_greens; module procedure find_equal_times; end interface
    interface fastudt_greens; module procedure find_greens; end interface

contains

    subroutine find_forces(matrix, phi, forces, logdet, info)
        type(fastudt_matrix), intent(in) :: matrix
        FIELD, intent(in), target :: phi(:, :)
        NUMBER, intent(out), target :: forces(:, :)
        complex(c_double_complex), intent(out), optional :: logdet
        type(fastudt_info), intent(out), optional :: info
        complex(c_double_complex) :: found
        FIELD, allocatable, target :: spare_phi(:, :)
        NUMBER, allocatable, target :: spare(:, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(matrix, info)) return
        if (misfits("phi", shape(phi), [matrix%nf, matrix%nt], info)) return
        if (misfits("forces", shape(forces), shape(phi), info)) return
        status = c_logdet_and_forces(matrix%handle, address(phi, spare_phi), FIELD_TYPE, found, &
                                     address(forces, spare), NUMBER_TYPE, details)
        call copy_back(forces, spare)
        if (present(logdet)) logdet = found
        call conclude(status, details, info)
    end subroutine

    subroutine find_equal_times(matrix, phi, equal_time, info)
        type(fastudt_matrix), intent(in) :: matrix
        FIELD, intent(in), target :: phi(:, :)
        NUMBER, intent(out), target :: equal_time(:, :, :)
        type(fastudt_info), intent(out), optional :: info
        FIELD, allocatable, target :: spare_phi(:, :)
        NUMBER, allocatable, target :: spare(:, :, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(matrix, info)) return
        if (misfits("phi", shape(phi), [matrix%nf, matrix%nt], info)) return
        if (misfits("equal_time", shape(equal_time), [matrix%nx, matrix%nx, matrix%nt], &
                    info)) return
        status = c_equal_time_greens(matrix%handle, address(phi, spare_phi), FIELD_TYPE, &
                                     address(equal_time, spare), &
                                     by_columns(NUMBER_TYPE, matrix%nx), details)
        call copy_back(equal_time, spare)
        call conclude(status, details, info)
    end subroutine

    ! G(t, t), G(t, source) and G(source, t). The source is a time from 0 to nt - 1, by default 0.
    subroutine find_greens(matrix, phi, equal_time, column, row, source, info)
        type(fastudt_matrix), intent(in) :: matrix
        FIELD, intent(in), target :: phi(:, :)
        NUMBER, intent(out), target :: equal_time(:, :, :), column(:, :, :), row(:, :, :)
        integer, intent(in), optional :: source
        type(fastudt_info), intent(out), optional :: info
        FIELD, allocatable, target :: spare_phi(:, :)
        NUMBER, allocatable, target :: spare(:, :, :), spare_column(:, :, :), spare_row(:, :, :)
        type(c_info) :: details
        integer :: status
        if (is_missing(matrix, info)) return
        if (misfits("phi", shape(phi), [matrix%nf, matrix%nt], info)) return
        if (misfits("equal_time", shape(equal_time), [matrix%nx, matrix%nx, matrix%nt], &
                    info)) return
        if (misfits("column", shape(column), shape(equal_time), info)) return
        if (misfits("row", shape(row), shape(equal_time), info)) return
        if (overflows("source", source, info)) return
        status = c_greens(matrix%handle, address(phi, spare_phi), FIELD_TYPE, given(source, 0), &
                          address(equal_time, spare), address(column, spare_column), &
                          address(row, spare_row), by_columns(NUMBER_TYPE, matrix%nx), details)
        call copy_back(equal_time, spare)
        call copy_back(column, spare_column)
        call copy_back(row, spare_row)
        call conclude(status, details, info)
    end subroutine
