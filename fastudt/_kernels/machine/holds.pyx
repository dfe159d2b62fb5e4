"""Keeping BLAS on one thread while we work, and putting its setting back. blas.py finds how."""

from .host cimport (
    pthread_atfork,
    pthread_mutex_init,
    pthread_mutex_lock,
    pthread_mutex_t,
    pthread_mutex_unlock,
)

SCOPES = ("large calls", "process", "thread", "swap")

cdef enum Scope:
    LARGE_CALLS   # one setting for the process, which small calls ignore
    PROCESS
    THREAD
    SWAP          # one for each thread, and its setter returns the old one

# BLIS counts in 64 bits and the others in 32; both come in the same registers.
ctypedef int (*GetThreads)() noexcept nogil
ctypedef int (*SetThreads)(long) noexcept nogil

cdef struct Control:
    GetThreads get
    SetThreads set
    Scope scope
    bint serves_kernels
    int holders
    long before

cdef Control controls[MAX_CONTROLS]
cdef int control_count = 0
cdef pthread_mutex_t holders_lock


def set_controls(found):
    """Each is a getter, a setter, a scope and whether the kernels call that library."""
    global control_count
    control_count = 0
    for getter, setter, scope, serves_kernels in found[:MAX_CONTROLS]:
        controls[control_count] = Control(<GetThreads><size_t>getter, <SetThreads><size_t>setter,
                                          SCOPES.index(scope), serves_kernels, 0, 1)
        control_count += 1


cdef inline bint applies(const Control *control, Reach reach) noexcept nogil:
    if reach == EVERYTHING:
        return True
    return control.serves_kernels and (reach == KERNELS or control.scope != LARGE_CALLS)


cdef long set_to_one(const Control *control) noexcept nogil:
    if control.scope == SWAP:
        return control.set(1)
    cdef long before = control.get()
    if before > 1:
        control.set(1)
    return before


cdef void put_back(const Control *control, long before) noexcept nogil:
    if before > 1 or control.scope == SWAP:
        control.set(before)


cdef void hold_blas_threads(Reach reach, Hold *hold) noexcept nogil:
    """A setting of the process is held until the last of the calls now running has ended."""
    cdef Control *control
    cdef int i
    hold.reach = reach
    for i in range(control_count):
        control = &controls[i]
        if applies(control, reach) and control.scope >= THREAD:
            hold.before[i] = set_to_one(control)
        elif applies(control, reach):
            lock_holders()
            if control.holders == 0:
                control.before = set_to_one(control)
            control.holders += 1
            unlock_holders()


cdef void release_blas_threads(const Hold *hold) noexcept nogil:
    cdef Control *control
    cdef int i
    # Backwards, as two libraries may share one OpenMP.
    for i in range(control_count - 1, -1, -1):
        control = &controls[i]
        if applies(control, hold.reach) and control.scope >= THREAD:
            put_back(control, hold.before[i])
        elif applies(control, hold.reach):
            lock_holders()
            if control.holders == 1:
                put_back(control, control.before)
            control.holders = max(control.holders - 1, 0)
            unlock_holders()


cdef void hold_worker() noexcept nogil:
    """For a thread that ends with the call."""
    cdef int i
    for i in range(control_count):
        if controls[i].serves_kernels and controls[i].scope >= THREAD:
            set_to_one(&controls[i])


cdef void lock_holders() noexcept nogil:
    pthread_mutex_lock(&holders_lock)


cdef void unlock_holders() noexcept nogil:
    pthread_mutex_unlock(&holders_lock)


cdef void forget_holders() noexcept nogil:
    """In a forked child, the threads that held BLAS are gone."""
    cdef int i
    for i in range(control_count):
        if controls[i].holders > 0:
            controls[i].holders = 0
            put_back(&controls[i], controls[i].before)
    unlock_holders()


cdef class OneBlasThread:
    """Context in which no BLAS uses threads."""

    cdef Hold hold

    def __enter__(self):
        hold_blas_threads(EVERYTHING, &self.hold)

    def __exit__(self, *_):
        release_blas_threads(&self.hold)


pthread_mutex_init(&holders_lock, NULL)
pthread_atfork(lock_holders, unlock_holders, forget_holders)
