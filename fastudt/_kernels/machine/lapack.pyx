"""SciPy's BLAS and LAPACK, for real and complex alike, and its thread count.

The routines come from the tables that `cimport scipy.linalg.cython_lapack` would use. They are
looked up by hand because a cimport compares signatures as text, which ties a wheel to the way
one SciPy spells its integer type.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from posix.dlfcn cimport RTLD_LAZY, dlopen, dlsym

from .host cimport (
    pthread_atfork,
    pthread_mutex_init,
    pthread_mutex_lock,
    pthread_mutex_t,
    pthread_mutex_unlock,
)

import os

from scipy.linalg import cython_blas, cython_lapack

ctypedef void (*Gemm)(char *, char *, int *, int *, int *, double *, const double *, int *,
                      const double *, int *, double *, double *, int *) noexcept nogil
ctypedef void (*Getrf)(int *, int *, double *, int *, int *, int *) noexcept nogil
ctypedef void (*Gbsv)(int *, int *, int *, int *, double *, int *, int *, double *, int *,
                      int *) noexcept nogil
ctypedef int (*GetThreads)() noexcept nogil
ctypedef void (*SetThreads)(int) noexcept nogil

cdef Gemm gemms[2]
cdef Getrf getrfs[2]
cdef Gbsv gbsvs[2]

cdef GetThreads get_threads = NULL
cdef SetThreads set_threads = NULL
cdef pthread_mutex_t holders_lock
cdef int holders = 0
cdef int threads_before = 1


cdef void gemm(int parts, char operation_b, int m, int n, int k, double alpha, const double *a,
               int lda, const double *b, int ldb, double beta, double *c, int ldc) noexcept nogil:
    cdef char plain = b"N"
    cdef double[2] wide_alpha = [alpha, 0]
    cdef double[2] wide_beta = [beta, 0]
    gemms[parts - 1](&plain, &operation_b, &m, &n, &k, wide_alpha, a, &lda, b, &ldb, wide_beta,
                     c, &ldc)


cdef int getrf(int parts, int n, double *a, int lda, int *pivots) noexcept nogil:
    cdef int info = 0
    getrfs[parts - 1](&n, &n, a, &lda, pivots, &info)
    return info


cdef int gbsv(int parts, int n, int bandwidth, int columns, double *band, int *pivots,
              double *b) noexcept nogil:
    cdef int info = 0, band_rows = 3 * bandwidth + 1
    gbsvs[parts - 1](&n, &bandwidth, &bandwidth, &columns, band, &band_rows, pivots, b, &n, &info)
    return info


cdef void hold_blas_threads() noexcept nogil:
    """Keep BLAS on one thread until the last of the calls now running has released it."""
    global holders, threads_before
    lock_holders()
    if holders == 0 and set_threads != NULL:
        threads_before = get_threads()
        if threads_before > 1:
            set_threads(1)
    holders += 1
    unlock_holders()


cdef void release_blas_threads() noexcept nogil:
    global holders
    lock_holders()
    holders -= 1
    if holders == 0 and threads_before > 1:
        set_threads(threads_before)
    unlock_holders()


cdef void lock_holders() noexcept nogil:
    pthread_mutex_lock(&holders_lock)


cdef void unlock_holders() noexcept nogil:
    pthread_mutex_unlock(&holders_lock)


cdef void forget_holders() noexcept nogil:
    """In a forked child, the threads that held BLAS are gone."""
    global holders
    cdef bint held = holders > 0
    holders = min(holders, 1)
    unlock_holders()
    if held:
        release_blas_threads()


cdef class OneBlasThread:
    """Context in which SciPy's results do not depend on its thread count."""

    def __enter__(self):
        hold_blas_threads()

    def __exit__(self, *_):
        release_blas_threads()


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
        gbsvs[index] = <Gbsv>routine(cython_lapack, letter + "gbsv")
    return 0


cdef int bind_thread_controls() except -1:
    """Search from SciPy's own module, which reaches its BLAS and not NumPy's."""
    global get_threads, set_threads
    cdef void *library = dlopen(os.fsencode(cython_blas.__file__), RTLD_LAZY)
    if library == NULL:
        return 0
    for getter, setter in (
        (b"scipy_openblas_get_num_threads", b"scipy_openblas_set_num_threads"),
        (b"openblas_get_num_threads", b"openblas_set_num_threads"),
        (b"MKL_Get_Max_Threads", b"MKL_Set_Num_Threads"),
    ):
        if dlsym(library, getter) != NULL and dlsym(library, setter) != NULL:
            get_threads = <GetThreads>dlsym(library, getter)
            set_threads = <SetThreads>dlsym(library, setter)
            break
    return 0


bind_routines()
bind_thread_controls()
pthread_mutex_init(&holders_lock, NULL)
pthread_atfork(lock_holders, unlock_holders, forget_holders)
