! `use fastudt`. Compile this file with the program, and link libfastudt.
!
! Matrices are a(row, column) and need no transposing. Time is the last axis: phi(nf, nt) and
! g(nx, nx, nt), whose first entries are those of time 0. Sites and factors count from 1.
!
! Every subroutine checks the shapes, and takes an optional `info` last. Without it, an error stops
! the program with its message, and an inaccurate result is reported on standard error.
!
! The subroutines on arrays are written once, and included below for each type of number.

#include "fastudt_bindings.inc"
#include "fastudt_handles.inc"

#define NUMBER complex(c_double_complex)
module fastudt_complex_copies
#include "fastudt_copies.inc"
end module

#undef NUMBER
#define NUMBER real(c_double)
module fastudt_real_copies
#include "fastudt_copies.inc"
end module

#define OTHER_NUMBER complex(c_double_complex)
#define NUMBER_TYPE FASTUDT_REAL
#define FIELD real(c_double)
#define FIELD_TYPE FASTUDT_REAL
module fastudt_real_arrays
#include "fastudt_arrays.inc"
end module
module fastudt_real_results
#include "fastudt_results.inc"
end module

#undef NUMBER
#undef OTHER_NUMBER
#undef NUMBER_TYPE
#define NUMBER complex(c_double_complex)
#define OTHER_NUMBER real(c_double)
#define NUMBER_TYPE FASTUDT_COMPLEX
module fastudt_complex_arrays
#include "fastudt_arrays.inc"
end module
module fastudt_mixed_results
#include "fastudt_results.inc"
end module

#undef FIELD
#undef FIELD_TYPE
#define FIELD complex(c_double_complex)
#define FIELD_TYPE FASTUDT_COMPLEX
module fastudt_complex_results
#include "fastudt_results.inc"
end module

module fastudt
    use fastudt_bindings, only: FASTUDT_CHARGE, FASTUDT_SPIN, FASTUDT_OK, FASTUDT_INACCURATE, &
        FASTUDT_SINGULAR, FASTUDT_NOT_FINITE, FASTUDT_OVERFLOW, FASTUDT_BAD_ARGUMENT, &
        FASTUDT_NO_MEMORY, FASTUDT_LAPACK_FAILED, FASTUDT_PYTHON_FAILED, FASTUDT_PROGRESS_SIZE
    use fastudt_handles, only: fastudt_info, fastudt_matrix, fastudt_sweeper, fastudt_stack, &
        fastudt_layer, fastudt_from_layers, fastudt_destroy, fastudt_sweeper_copy, &
        fastudt_sweeper_time, fastudt_sweeper_advance, fastudt_sweeper_logdet, fastudt_stack_logdet
    use fastudt_real_arrays
    use fastudt_complex_arrays
    use fastudt_real_results
    use fastudt_mixed_results
    use fastudt_complex_results
    implicit none
end module
