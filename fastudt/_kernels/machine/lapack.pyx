"""SciPy's BLAS and LAPACK, for real and complex alike.

The routines come from the tables that `cimport scipy.linalg.cython_lapack` would use. They are
looked up by hand because a cimport compares signatures as text, which ties a wheel to the way
one SciPy spells its integer type.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from scipy.linalg import cython_blas, cython_lapack

ctypedef void (*Gemm)(char *, char *, int *, int *, int *, double *, const double *, int *,
                      const double *, int *, double *, double *, int *) noexcept nogil
ctypedef void (*Getrf)(int *, int *, double *, int *, int *, int *) noexcept nogil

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
    return 0


bind_routines()
