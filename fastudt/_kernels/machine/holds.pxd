cdef enum:
    MAX_CONTROLS = 8

cdef enum Reach:
    SMALL_KERNELS   # too small for OpenBLAS to use its pool
    KERNELS
    EVERYTHING      # NumPy's BLAS too

cdef struct Hold:
    Reach reach
    long before[MAX_CONTROLS]

cdef void hold_blas_threads(Reach reach, Hold *hold) noexcept nogil
cdef void release_blas_threads(const Hold *hold) noexcept nogil
cdef void hold_worker() noexcept nogil
