from .holds cimport Hold
from .host cimport core_set, float_mode, pthread_t

cdef extern from "host.h":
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
    float_mode caller_float_mode
    Hold hold

cdef void begin_call(Watch *watch, bint listens, bint is_large) noexcept nogil
cdef void end_call(Watch *watch) noexcept nogil
cdef bint interrupted(Watch *watch) noexcept nogil
cdef void run_tasks(Task task, void *context, int count, bint parallel,
                    Watch *watch) noexcept nogil

# A thread that stays for one call, and takes every other one of many short tasks.
cdef struct Deputy:
    Task task
    void *context
    int count
    int claimed
    int done
    int stopped
    bint started
    pthread_t thread
    core_set cores

cdef void start_deputy(Deputy *deputy, bint wanted) noexcept nogil
cdef void share_tasks(Deputy *deputy, Task task, void *context, int count) noexcept nogil
cdef void stop_deputy(Deputy *deputy) noexcept nogil
