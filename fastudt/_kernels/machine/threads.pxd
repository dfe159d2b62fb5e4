from .holds cimport Hold
from .host cimport fenv_t, pthread_t

cdef extern from "<fenv.h>":
    pass

cdef enum:
    MAX_THREADS = 256

ctypedef void (*Task)(void *context, int index) noexcept nogil

# Lets all the threads of one call stop when the calling thread sees a signal handler raise.
cdef struct Watch:
    bint listens
    int cancelled
    pthread_t owner
    double next_poll
    fenv_t caller_float_mode
    Hold hold

cdef void begin_call(Watch *watch, bint listens, bint is_large) noexcept nogil
cdef void end_call(Watch *watch) noexcept nogil
cdef bint interrupted(Watch *watch) noexcept nogil
cdef void run_tasks(Task task, void *context, int count, bint parallel,
                    Watch *watch) noexcept nogil
