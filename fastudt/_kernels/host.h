/* What the kernels need from the processor and the operating system. */
#ifndef FASTUDT_HOST_H
#define FASTUDT_HOST_H

#include <stdint.h>
#include <sys/mman.h>

/* Scales far below rounding underflow all the time, and x86 takes a slow path for each
   subnormal result. The mode belongs to the thread, and every entry point restores it. */
#if defined(__x86_64__)
#include <xmmintrin.h>
static inline unsigned flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8000);
    return mode;
}
static inline void restore_float_mode(unsigned mode) { _mm_setcsr(mode); }
static inline int host_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
static inline int host_has_avx512(void) {
    return host_has_avx2() && __builtin_cpu_supports("avx512f") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
}
#else
static inline unsigned flush_subnormals(void) { return 0; }
static inline void restore_float_mode(unsigned mode) { (void)mode; }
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

static inline int read_flag(const int *flag) { return __atomic_load_n(flag, __ATOMIC_ACQUIRE); }
static inline void raise_flag(int *flag) { __atomic_store_n(flag, 1, __ATOMIC_RELEASE); }

#endif
