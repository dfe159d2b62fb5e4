"""Threads that live for one step of one call, so that there is no pool for fork to break."""

from posix.time cimport CLOCK_MONOTONIC, clock_gettime, nanosleep, timespec

from .holds cimport KERNELS, SMALL_KERNELS, hold_blas_threads, hold_worker, release_blas_threads
from .host cimport (
    allow_cores,
    bring_here,
    core_set,
    first_to_raise,
    flush_subnormals,
    kernel_float_mode,
    lower_flag,
    pthread_equal,
    pthread_join,
    pthread_self,
    raise_flag,
    read_flag,
    relax,
    restore_float_mode,
    sched_yield,
    start_elsewhere,
)


cdef extern from * nogil:
    """
    /* In C, because the handler's exception has to stay set after the GIL is given back. */
    static int signal_handler_raised(void) {
        PyGILState_STATE state = PyGILState_Ensure();
        int raised = PyErr_CheckSignals();
        PyGILState_Release(state);
        return raised;
    }
    """
    bint signal_handler_raised()

cdef double POLL_SECONDS = 0.1
cdef double SPIN_SECONDS = 0.002

cdef struct Worker:
    Task task
    void *context
    int index
    int claimed
    int done
    bint started
    pthread_t thread
    core_set cores


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef void begin_call(Watch *watch, bint listens, bint is_large) noexcept nogil:
    """BLAS may start its threads when its setting changes, and they would inherit our mode."""
    hold_blas_threads(KERNELS if is_large else SMALL_KERNELS, &watch.hold)
    watch.listens = listens
    watch.cancelled = False
    watch.owner = pthread_self()
    kernel_float_mode(&watch.caller_float_mode)
    watch.next_poll = now() + POLL_SECONDS if listens else 0


cdef void end_call(Watch *watch) noexcept nogil:
    restore_float_mode(&watch.caller_float_mode)
    release_blas_threads(&watch.hold)


cdef bint interrupted(Watch *watch) noexcept nogil:
    if read_flag(&watch.cancelled):
        return True
    if watch.listens and pthread_equal(watch.owner, pthread_self()) and now() > watch.next_poll:
        restore_float_mode(&watch.caller_float_mode)
        if signal_handler_raised():
            raise_flag(&watch.cancelled)
        kernel_float_mode(&watch.caller_float_mode)
        watch.next_poll = now() + POLL_SECONDS
    return read_flag(&watch.cancelled)


cdef void *work(void *argument) noexcept nogil:
    cdef Worker *worker = <Worker *>argument
    if not first_to_raise(&worker.claimed):
        while not read_flag(&worker.done):
            sched_yield()
        return NULL
    allow_cores(&worker.cores)
    hold_worker()
    flush_subnormals()
    worker.task(worker.context, worker.index)
    raise_flag(&worker.done)
    return NULL


cdef void wait_for(Worker *worker, Watch *watch) noexcept nogil:
    """Join a worker without going deaf to Ctrl-C."""
    cdef timespec pause = timespec(0, 100000)
    cdef double spin_until = now() + SPIN_SECONDS
    while not read_flag(&worker.done):
        if now() < spin_until:
            sched_yield()
        else:
            nanosleep(&pause, NULL)
            interrupted(watch)
    pthread_join(worker.thread, NULL)


cdef void run_tasks(Task task, void *context, int count, bint parallel,
                    Watch *watch) noexcept nogil:
    """Run task(context, i) for i < count <= MAX_THREADS. A task that gets no thread runs here."""
    cdef Worker workers[MAX_THREADS]
    cdef Worker *worker
    cdef int i
    for i in range(1, count):
        worker = &workers[i]
        worker.task, worker.context, worker.index, worker.done = task, context, i, False
        worker.claimed = False
        worker.started = parallel and start_elsewhere(&worker.thread, work, worker, &worker.cores)
    task(context, 0)
    for i in range(1, count):
        worker = &workers[i]
        if not worker.started:
            task(context, i)
        elif first_to_raise(&worker.claimed):
            # Its core is busy with other work. Waiting for its turn there takes milliseconds.
            bring_here(worker.thread)
            raise_flag(&worker.done)
            task(context, i)
            pthread_join(worker.thread, NULL)
        else:
            wait_for(worker, watch)


cdef inline void spin(int *spins) noexcept nogil:
    """Soon give way, in case the thread that is waited for needs this core."""
    if spins[0] < 500:
        spins[0] += 1
        relax()
    else:
        sched_yield()


cdef void run_odd_tasks(Deputy *deputy) noexcept nogil:
    cdef int i
    for i in range(1, deputy.count, 2):
        deputy.task(deputy.context, i)


cdef void *serve(void *argument) noexcept nogil:
    cdef Deputy *deputy = <Deputy *>argument
    cdef int spins = 0
    allow_cores(&deputy.cores)
    hold_worker()
    flush_subnormals()
    while not read_flag(&deputy.stopped):
        if not read_flag(&deputy.claimed) and first_to_raise(&deputy.claimed):
            run_odd_tasks(deputy)
            raise_flag(&deputy.done)
            spins = 0
        spin(&spins)
    return NULL


cdef void start_deputy(Deputy *deputy, bint wanted) noexcept nogil:
    deputy.claimed, deputy.stopped = True, False
    deputy.started = wanted and start_elsewhere(&deputy.thread, serve, deputy, &deputy.cores)


cdef void share_tasks(Deputy *deputy, Task task, void *context, int count) noexcept nogil:
    """If the deputy has not begun its share by the time that ours is done, we do that too."""
    cdef int i, spins = 0
    deputy.task, deputy.context, deputy.count, deputy.done = task, context, count, False
    lower_flag(&deputy.claimed)
    for i in range(0, count, 2):
        task(context, i)
    if not deputy.started or first_to_raise(&deputy.claimed):
        run_odd_tasks(deputy)
        return
    while not read_flag(&deputy.done):
        spin(&spins)


cdef void stop_deputy(Deputy *deputy) noexcept nogil:
    if deputy.started:
        raise_flag(&deputy.stopped)
        pthread_join(deputy.thread, NULL)
