/* The one vector type of the kernels, as wide as the instruction set being compiled for.
   Cython has no vector types, so the few operations that are not + - * are spelled out here. */
#ifndef FASTUDT_VECTOR_H
#define FASTUDT_VECTOR_H

#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#define FOR_PAIRS(f) f(0), f(2), f(4), f(6)
#elif defined(__AVX2__)
#define LANES 4
#define FOR_PAIRS(f) f(0), f(2)
#else
#define LANES 2
#define FOR_PAIRS(f) f(0)
#endif

/* Sums of a product's register tile: they must leave four registers free. */
#if defined(__AVX512F__) || defined(__aarch64__)
#define TILE_SUMS 24
#else
#define TILE_SUMS 12
#endif

/* Width of the panels that sparse slices work on, in vectors and in doubles. */
#define PANEL_VECTORS (LANES == 8 ? 3 : 4)
#define PANEL (PANEL_VECTORS * LANES)

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t vec_bits __attribute__((vector_size(8 * LANES), aligned(8)));
typedef double vec_pair __attribute__((vector_size(16), aligned(8), may_alias));

#if defined(__clang__)
#define SHUFFLE(a, b, f) __builtin_shufflevector(a, b, FOR_PAIRS(f))
#else
#define SHUFFLE(a, b, f) __builtin_shuffle(a, b, (vec_bits){FOR_PAIRS(f)})
#endif
#define SWAPPED(i) i + 1, i
#define ACROSS_2(i) (i ^ 2) % LANES, (i ^ 3) % LANES
#define ACROSS_4(i) (i ^ 4) % LANES, (i ^ 5) % LANES
#define EVENS(i) i, LANES + i
#define ODDS(i) i + 1, LANES + i + 1
#define MINUS_PLUS(i) -1.0, 1.0
#define VECTOR_OP static inline __attribute__((always_inline))

VECTOR_OP vec load(const double *from) { return *(const vec *)from; }
VECTOR_OP void store(double *to, vec value) { *(vec *)to = value; }
VECTOR_OP vec splat(double value) { return value - (vec){0}; }
VECTOR_OP vec magnitude(vec x) { return (vec)((vec_bits)x & INT64_MAX); }

/* A store that goes past the caches, to an aligned address. Others see it after end_streams. */
#if defined(__x86_64__)
#if defined(__AVX__)
#define STREAM "vmovntpd %1, %0"
#else
#define STREAM "movntpd %1, %0"
#endif
VECTOR_OP void stream(double *to, vec value) { __asm__(STREAM : "=m"(*(vec *)to) : "x"(value)); }
VECTOR_OP void end_streams(void) { __asm__ volatile("sfence" ::: "memory"); }
#else
VECTOR_OP void stream(double *to, vec value) { store(to, value); }
VECTOR_OP void end_streams(void) {}
#endif

/* Keeps the sum in a register: a load from base + index costs Intel cores a second slot. */
VECTOR_OP const double *panel_row(const double *panel, int row) {
    const double *start = panel + (int64_t)row * PANEL;
    __asm__("" : "+r"(start));
    return start;
}

VECTOR_OP void prefetch_panel_row(const double *row) {
    for (int i = 0; i < PANEL; i += 8) __builtin_prefetch(row + i);
}

/* b if either is NaN. */
VECTOR_OP vec larger(vec a, vec b) {
#if defined(__AVX__)
    __asm__("vmaxpd %2, %1, %0" : "=v"(a) : "v"(a), "v"(b));
    return a;
#else
    vec_bits first = (vec_bits)(a > b);
    return (vec)((first & (vec_bits)a) | (~first & (vec_bits)b));
#endif
}

VECTOR_OP vec swap_parts(vec z) { return SHUFFLE(z, z, SWAPPED); }

/* One of the log2 steps of a transposition: exchange the off-diagonal runs of s lanes. */
#define LOWER_RUNS(j, s) ((j) & s ? LANES + (j) - s : (j))
#define UPPER_RUNS(j, s) (((j) & s ? LANES + (j) : (j) + s) % (2 * LANES))
#define LOWER_1(i) LOWER_RUNS(i, 1), LOWER_RUNS(i + 1, 1)
#define LOWER_2(i) LOWER_RUNS(i, 2), LOWER_RUNS(i + 1, 2)
#define LOWER_4(i) LOWER_RUNS(i, 4), LOWER_RUNS(i + 1, 4)
#define UPPER_1(i) UPPER_RUNS(i, 1), UPPER_RUNS(i + 1, 1)
#define UPPER_2(i) UPPER_RUNS(i, 2), UPPER_RUNS(i + 1, 2)
#define UPPER_4(i) UPPER_RUNS(i, 4), UPPER_RUNS(i + 1, 4)
#define EXCHANGE_RUNS(s) \
    for (int i = 0; parts <= s && s < LANES && i < LANES / parts; i++) \
        if (!(i & s / parts)) { \
            vec a = rows[i], b = rows[i + s / parts]; \
            rows[i] = SHUFFLE(a, b, LOWER_##s); \
            rows[i + s / parts] = SHUFFLE(a, b, UPPER_##s); \
        }

/* Transposes the square of LANES / parts numbers a side that these vectors hold. */
VECTOR_OP void transpose_square(vec *rows, int parts) {
    EXCHANGE_RUNS(1)
    EXCHANGE_RUNS(2)
    EXCHANGE_RUNS(4)
}

/* i * factor * z; the first product is the same all along a row. */
VECTOR_OP vec times_imaginary(vec z, double factor) {
    return (factor * (vec){FOR_PAIRS(MINUS_PLUS)}) * swap_parts(z);
}

/* Exact for |x| < 2^51. */
VECTOR_OP vec nearest_integer(vec x) { return (x + 0x1.8p52) - 0x1.8p52; }

/* For whole exponents; zero below the normal range, 2^1023 above it. */
VECTOR_OP vec power_of_two(vec exponent) {
    vec clamped = -larger(-larger(exponent, splat(-1023)), splat(-1023));
    return (vec)((vec_bits)(clamped + (0x1p52 + 1023)) << 52);
}

VECTOR_OP double largest_lane(vec x) {
    x = larger(x, swap_parts(x));
    if (LANES > 2) x = larger(x, SHUFFLE(x, x, ACROSS_2));
    if (LANES > 4) x = larger(x, SHUFFLE(x, x, ACROSS_4));
    return x[0];
}

VECTOR_OP vec_pair sum_pairs(vec x) {
    union { vec whole; vec_pair pairs[LANES / 2]; } view = {x};
    vec_pair total = view.pairs[0];
    for (int i = 1; i < LANES / 2; i++) total += view.pairs[i];
    return total;
}

VECTOR_OP double sum_lanes(vec x) {
    vec_pair total = sum_pairs(x);
    return total[0] + total[1];
}

VECTOR_OP void add_pair_sum(double *total, vec x) { *(vec_pair *)total += sum_pairs(x); }

/* Adds the sum of a*b over complex lanes, given straight = a*b and crossed = a*swap_parts(b). */
VECTOR_OP void add_complex_sum(double *total, vec straight, vec crossed) {
    vec real = -straight * (vec){FOR_PAIRS(MINUS_PLUS)};
    add_pair_sum(total, SHUFFLE(real, crossed, EVENS) + SHUFFLE(real, crossed, ODDS));
}

/* floor(log2 |x|); -1023 for zero. */
VECTOR_OP double binary_exponent(double x) {
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return (int)((bits >> 52) & 0x7ff) - 1023;
}

/* log2 x, with straight lines between the powers of two: cheap, and in the same order. What is not
   positive counts as zero. */
VECTOR_OP vec approximate_log2(vec x) {
    typedef uint64_t vec_words __attribute__((vector_size(8 * LANES)));
    return 4096 * (vec)((vec_words)larger(x, splat(0)) >> 12 | (vec_words)splat(1)) - (4096 + 1023);
}

VECTOR_OP double first_lane(vec x) { return x[0]; }

VECTOR_OP double two_to(double exponent) {
    int64_t bits = (int64_t)(exponent > 1023 ? 2046 : exponent > -1023 ? exponent + 1023 : 0) << 52;
    double power;
    memcpy(&power, &bits, sizeof power);
    return power;
}

#endif
