/* What the kernels need from the processor and the operating system. */
#ifndef FASTUDT_HOST_H
#define FASTUDT_HOST_H

#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <sys/mman.h>

/* A host may trap exceptions or round another way. The mode belongs to the thread, and every
   entry point restores it. */
typedef struct {
    fenv_t whole;
    unsigned sse;
    int is_whole;
} float_mode;

/* Scales far below rounding underflow all the time, and x86 takes a slow path for each subnormal
   result. So the kernels flush them to zero. */
#if defined(__x86_64__)
#define FLUSH_TO_ZERO 0x8000
static inline void flush_subnormals(void) {
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | FLUSH_TO_ZERO);
}
#else
static inline void flush_subnormals(void) {}
#endif

static inline void replace_float_mode(float_mode *callers, int flushes) {
#if defined(__x86_64__)
    /* The x87's state is slow to save, and only matters if its traps are on. */
    unsigned short x87;
    __asm__ volatile("fnstcw %0" : "=m"(x87));
    callers->sse = __builtin_ia32_stmxcsr();
    if (!(callers->is_whole = (x87 & 0xc3f) != 0x3f)) {
        __builtin_ia32_ldmxcsr(0x1f80 | flushes * FLUSH_TO_ZERO | (callers->sse & 0x3f));
        return;
    }
#endif
    callers->is_whole = 1;
    fegetenv(&callers->whole);
    fesetenv(FE_DFL_ENV);
    if (flushes) flush_subnormals();
}

static inline void default_float_mode(float_mode *callers) { replace_float_mode(callers, 0); }
static inline void kernel_float_mode(float_mode *callers) { replace_float_mode(callers, 1); }

static inline void restore_float_mode(const float_mode *callers) {
    if (callers->is_whole) fesetenv(&callers->whole);
#if defined(__x86_64__)
    else __builtin_ia32_ldmxcsr(callers->sse);
#endif
}

#if defined(__x86_64__)
static inline int host_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
static inline int host_has_avx512(void) {
    return host_has_avx2() && __builtin_cpu_supports("avx512f") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
}
#else
static inline int host_has_avx2(void) { return 0; }
static inline int host_has_avx512(void) { return 0; }
#endif

/* Advice on the whole pages, of any common size, inside a block; whether it was taken. */
static inline int advise(void *block, size_t bytes, int advice) {
    size_t page = 1 << 16, skip = page - (uintptr_t)block % page;
    return madvise((char *)block + skip, (bytes - skip) / page * page, advice) == 0;
}

static inline void prefer_huge_pages(void *block, size_t bytes) {
#ifdef MADV_HUGEPAGE
    advise(block, bytes, MADV_HUGEPAGE);
#endif
}

/* Lets the system take the pages back whenever it is short of memory. */
static inline int offer_pages(void *block, size_t bytes) {
#ifdef MADV_FREE
    return advise(block, bytes, MADV_FREE);
#else
    return 0;
#endif
}

static inline void *exchange(void **slot, void *value) {
    return __atomic_exchange_n(slot, value, __ATOMIC_ACQ_REL);
}

/* Linux often queues a new thread behind its busy parent, for milliseconds, while another core is
   idle. So the thread starts on any allowed core but this one, and then takes them all back. */
#ifdef __linux__
typedef cpu_set_t core_set;
static inline int start_elsewhere(pthread_t *thread, void *(*body)(void *), void *argument,
                                  core_set *allowed) {
    pthread_attr_t attributes;
    int failed, here = sched_getcpu();
    if (sched_getaffinity(0, sizeof *allowed, allowed)) CPU_ZERO(allowed);
    if (pthread_attr_init(&attributes)) return 0;
    if (here >= 0 && CPU_COUNT(allowed) > 1) {
        core_set others = *allowed;
        CPU_CLR(here, &others);
        pthread_attr_setaffinity_np(&attributes, sizeof others, &others);
    }
    failed = pthread_create(thread, &attributes, body, argument);
    pthread_attr_destroy(&attributes);
    return !failed;
}
static inline void allow_cores(const core_set *allowed) {
    if (CPU_COUNT(allowed) > 1) sched_setaffinity(0, sizeof *allowed, allowed);
}
/* The thread must not have ended. */
static inline void bring_here(pthread_t thread) {
    core_set only;
    int here = sched_getcpu();
    if (here < 0) return;
    CPU_ZERO(&only);
    CPU_SET(here, &only);
    pthread_setaffinity_np(thread, sizeof only, &only);
}
#else
typedef int core_set;
static inline int start_elsewhere(pthread_t *thread, void *(*body)(void *), void *argument,
                                  core_set *allowed) {
    return !pthread_create(thread, NULL, body, argument);
}
static inline void allow_cores(const core_set *allowed) {}
static inline void bring_here(pthread_t thread) {}
#endif

static inline int read_flag(const int *flag) { return __atomic_load_n(flag, __ATOMIC_ACQUIRE); }
static inline void raise_flag(int *flag) { __atomic_store_n(flag, 1, __ATOMIC_RELEASE); }
static inline void lower_flag(int *flag) { __atomic_store_n(flag, 0, __ATOMIC_RELEASE); }
static inline void relax(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}
static inline int first_to_raise(int *flag) { return !__atomic_exchange_n(flag, 1, __ATOMIC_ACQ_REL); }

#endif
