# Column-major, as in Fortran. `parts` is 1 for real and 2 for complex; sizes count elements.
# The factorisations return LAPACK's info.

cdef void gemm(int parts, char operation_b, int m, int n, int k, double alpha, const double *a,
               int lda, const double *b, int ldb, double beta, double *c, int ldc) noexcept nogil
cdef int getrf(int parts, int m, int n, double *a, int lda, int *pivots) noexcept nogil
cdef int singular_values(int parts, int n, const double *a, double *values) noexcept nogil
