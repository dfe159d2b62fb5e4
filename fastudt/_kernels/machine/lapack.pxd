# Column-major, as in Fortran. `parts` is 1 for real and 2 for complex; sizes count elements.
# The factorisations and solves return LAPACK's info.

cdef void gemm(int parts, char operation_b, int m, int n, int k, double alpha, const double *a,
               int lda, const double *b, int ldb, double beta, double *c, int ldc) noexcept nogil
cdef int getrf(int parts, int n, double *a, int lda, int *pivots) noexcept nogil
cdef int gbsv(int parts, int n, int bandwidth, int columns, double *band, int *pivots,
              double *b) noexcept nogil

cdef void hold_blas_threads() noexcept nogil
cdef void release_blas_threads() noexcept nogil
