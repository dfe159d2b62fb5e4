cdef extern from "host.h" nogil:
    ctypedef struct float_mode:
        pass

    void default_float_mode(float_mode *callers)
    void kernel_float_mode(float_mode *callers)
    void restore_float_mode(const float_mode *callers)
    void flush_subnormals()
    bint host_has_avx2()
    bint host_has_avx512()
    void prefer_huge_pages(void *start, size_t size)
    bint offer_pages(void *start, size_t size)
    void *exchange(void **slot, void *value)
    bint read_flag(const int *flag)
    bint first_to_raise(int *flag)
    void raise_flag(int *flag)
    void lower_flag(int *flag)
    void relax()

cdef extern from "<pthread.h>" nogil:
    ctypedef unsigned long pthread_t
    ctypedef struct pthread_mutex_t:
        pass

    int pthread_join(pthread_t thread, void **result)
    pthread_t pthread_self()
    bint pthread_equal(pthread_t a, pthread_t b)
    int pthread_mutex_init(pthread_mutex_t *mutex, void *attributes)
    int pthread_mutex_lock(pthread_mutex_t *mutex)
    int pthread_mutex_unlock(pthread_mutex_t *mutex)
    int pthread_atfork(void (*before)() noexcept nogil, void (*in_parent)() noexcept nogil,
                       void (*in_child)() noexcept nogil)

cdef extern from "host.h" nogil:
    ctypedef struct core_set:
        pass

    bint start_elsewhere(pthread_t *thread, void *(*body)(void *) noexcept nogil, void *argument,
                         core_set *allowed)
    void bring_here(pthread_t thread)
    void allow_cores(const core_set *allowed)

cdef extern from "<sched.h>" nogil:
    int sched_yield()
