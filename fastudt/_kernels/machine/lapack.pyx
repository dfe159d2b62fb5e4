"""SciPy's BLAS and LAPACK, for real and complex alike.

The routines come from the tables that `cimport scipy.linalg.cython_lapack` would use. They are
looked up by hand because a cimport compares signatures as text, which ties a wheel to the way
one SciPy spells its integer type.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from scipy.linalg import cython_blas, cython_lapack

ctypedef void (*Gemm)(char *, char *, int *, int *, int *, double *, const double *, int *,
                      const double *, int *, double *, double *, int *) noexcept nogil
ctypedef void (*Getrf)(int *, int *, double *, int *, int *, int *) noexcept nogil
ctypedef void (*RealGesvd)(char *, char *, int *, int *, double *, int *, double *, double *, int *,
                           double *, int *, double *, int *, int *) noexcept nogil
ctypedef void (*ComplexGesvd)(char *, char *, int *, int *, double *, int *, double *, double *,
                              int *, double *, int *, double *, int *, double *,
                              int *) noexcept nogil

cdef void *gesvds[2]
cdef Gemm gemms[2]
cdef Getrf getrfs[2]


cdef void gemm(int parts, char operation_b, int m, int n, int k, double alpha, const double *a,
               int lda, const double *b, int ldb, double beta, double *c, int ldc) noexcept nogil:
    cdef char plain = b"N"
    cdef double[2] wide_alpha = [alpha, 0]
    cdef double[2] wide_beta = [beta, 0]
    gemms[parts - 1](&plain, &operation_b, &m, &n, &k, wide_alpha, a, &lda, b, &ldb, wide_beta,
                     c, &ldc)


cdef int getrf(int parts, int m, int n, double *a, int lda, int *pivots) noexcept nogil:
    cdef int info = 0
    getrfs[parts - 1](&m, &n, a, &lda, pivots, &info)
    return info


cdef int singular_values(int parts, int n, const double *a, double *values) noexcept nogil:
    """Of a square matrix, falling. It is rarely needed, so it finds its own memory."""
    cdef int info = -1, room = 70 * n   # for blocks of 32 columns
    cdef size_t size = <size_t>parts * n * n
    cdef char no_vectors = b"N"
    cdef double *copy = <double *>malloc((size + parts * room + 5 * n) * sizeof(double))
    if copy == NULL:
        return info
    memcpy(copy, a, size * sizeof(double))
    if parts == 1:
        (<RealGesvd>gesvds[0])(&no_vectors, &no_vectors, &n, &n, copy, &n, values, copy, &n, copy,
                               &n, copy + size, &room, &info)
    else:
        (<ComplexGesvd>gesvds[1])(&no_vectors, &no_vectors, &n, &n, copy, &n, values, copy, &n,
                                  copy, &n, copy + size, &room, copy + size + 2 * room, &info)
    free(copy)
    return info


def require_32_bit_integers(signature, integer_bytes):
    """Refuse an ILP64 SciPy, given the signature of its dgetrf and the size it declares."""
    if integer_bytes not in (None, 4) or (integer_bytes is None and "(int *" not in signature):
        raise ImportError(
            "fastudt needs a SciPy whose Cython LAPACK takes 32-bit integers (LP64), as SciPy's "
            f"own wheels do; this one is an ILP64 build, with dgetrf declared as {signature}"
        )


cdef void *routine(module, str name) except NULL:
    capsule = module.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef int bind_routines() except -1:
    declared_size = getattr(cython_blas, "_blas_int_size", None)
    require_32_bit_integers(
        PyCapsule_GetName(cython_lapack.__pyx_capi__["dgetrf"]).decode(),
        declared_size() if callable(declared_size) else declared_size,
    )
    for index, letter in enumerate("dz"):
        gemms[index] = <Gemm>routine(cython_blas, letter + "gemm")
        getrfs[index] = <Getrf>routine(cython_lapack, letter + "getrf")
        gesvds[index] = routine(cython_lapack, letter + "gesvd")
    return 0


bind_routines()
