/* Vectors of LANES floats, which the including file defines, and arithmetic on them. */
#ifndef PFMT_MODEL_INFER_VECTORS_H
#define PFMT_MODEL_INFER_VECTORS_H

#include "core/base/bytes.h"

#include <math.h>

#ifndef LANES
#define LANES 4
#endif

#define INLINE static inline __attribute__((always_inline))

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t integers __attribute__((vector_size(4 * LANES)));
typedef uint32_t words __attribute__((vector_size(4 * LANES)));

/* NATIVE names the intrinsic for this width. It is defined only if the compiler may use it. */
#if LANES == 16 && defined __AVX512F__
#define NATIVE(name) _mm512_##name##_ps
#elif LANES == 8 && defined __AVX2__
#define NATIVE(name) _mm256_##name##_ps
#endif

#ifdef NATIVE
#include <immintrin.h>
#endif

INLINE floats splat(float value)
{
    return value - (floats){0};
}

INLINE floats load(const float *from)
{
    floats loaded;
    memcpy(&loaded, from, sizeof loaded);
    return loaded;
}

/* Stores the first `count` lanes, or all lanes if `count` is at least LANES. */
INLINE void store(float *to, floats value, size_t count)
{
    if (count >= LANES)
        memcpy(to, &value, sizeof value);
    else
#if LANES == 16 && defined NATIVE
        _mm512_mask_storeu_ps(to, (__mmask16)((1U << count) - 1), value);
#else
        for (size_t lane = 0; lane < count; lane++)
            to[lane] = value[lane];
#endif
}

INLINE floats select_lanes(integers mask, floats chosen, floats otherwise)
{
    return (floats)((mask & (integers)chosen) | (~mask & (integers)otherwise));
}

/* Like load, but the lanes from `count` on hold `filler`. */
INLINE floats load_first(const float *from, size_t count, float filler)
{
    static const float places[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return count >= LANES ? load(from)
                          : select_lanes(load(places) < (float)count, load(from), splat(filler));
}

/* at_least and at_most both pass a NaN in `value` through. */
#ifdef NATIVE
#define multiply_add NATIVE(fmadd)
#define square_root NATIVE(sqrt)
#define at_least NATIVE(max)
#define at_most NATIVE(min)
#else
INLINE floats multiply_add(floats left, floats right, floats addend)
{
    return left * right + addend;
}

INLINE floats square_root(floats value)
{
    for (size_t lane = 0; lane < LANES; lane++)
        value[lane] = sqrtf(value[lane]);
    return value;
}

INLINE floats at_least(floats bound, floats value)
{
    return select_lanes(bound > value, bound, value);
}

INLINE floats at_most(floats bound, floats value)
{
    return select_lanes(bound < value, bound, value);
}
#endif

/* Folding the lanes in halves takes log2(LANES) dependent steps, instead of LANES. */
INLINE float fold_lanes(floats value, bool takes_max)
{
#if LANES == 16 && defined NATIVE
    return takes_max ? _mm512_reduce_max_ps(value) : _mm512_reduce_add_ps(value);
#else
#pragma GCC unroll 4
    for (size_t half = LANES / 2; half > 0; half /= 2)
#pragma GCC unroll 8
        for (size_t lane = 0; lane < half; lane++) {
            const float low = value[lane], high = value[lane + half];
            value[lane] = !takes_max ? low + high : high > low ? high : low;
        }
    return value[0];
#endif
}

INLINE float sum_of_lanes(floats value)
{
    return fold_lanes(value, false);
}

INLINE float max_of_lanes(floats value)
{
    return fold_lanes(value, true);
}

#ifdef NATIVE
/* Transposes each of the 4 x 4 matrices that four vectors hold side by side. */
INLINE void transpose_quads(floats rows[4])
{
    const floats low01 = NATIVE(unpacklo)(rows[0], rows[1]),
                 low23 = NATIVE(unpacklo)(rows[2], rows[3]);
    const floats high01 = NATIVE(unpackhi)(rows[0], rows[1]),
                 high23 = NATIVE(unpackhi)(rows[2], rows[3]);
    rows[0] = NATIVE(shuffle)(low01, low23, 0x44);
    rows[1] = NATIVE(shuffle)(low01, low23, 0xee);
    rows[2] = NATIVE(shuffle)(high01, high23, 0x44);
    rows[3] = NATIVE(shuffle)(high01, high23, 0xee);
}
#endif

/* columns[j][lane] = from[offsets[lane] + j]. This is several times as fast as four gathers. */
INLINE void load_columns(floats columns[4], const float *from, const uint32_t *offsets)
{
#pragma GCC unroll 4
    for (size_t j = 0; j < 4; j++) {
#if LANES == 16 && defined NATIVE
        __m512 quads = _mm512_broadcast_f32x4(_mm_loadu_ps(from + offsets[j]));
        quads = _mm512_insertf32x4(quads, _mm_loadu_ps(from + offsets[j + 4]), 1);
        quads = _mm512_insertf32x4(quads, _mm_loadu_ps(from + offsets[j + 8]), 2);
        columns[j] = _mm512_insertf32x4(quads, _mm_loadu_ps(from + offsets[j + 12]), 3);
#elif defined NATIVE
        columns[j] = _mm256_loadu2_m128(from + offsets[j + 4], from + offsets[j]);
#else
        floats column = {0};
        for (size_t lane = 0; lane < LANES; lane++)
            column[lane] = from[offsets[lane] + j];
        columns[j] = column;
#endif
    }
#ifdef NATIVE
    transpose_quads(columns);
#endif
}

/* The reverse of load_columns. It overwrites `columns`. */
INLINE void store_columns(float *to, const uint32_t *offsets, floats columns[4])
{
#ifdef NATIVE
    transpose_quads(columns);
#endif
#pragma GCC unroll 4
    for (size_t j = 0; j < 4; j++) {
#if LANES == 16 && defined NATIVE
        _mm_storeu_ps(to + offsets[j], _mm512_castps512_ps128(columns[j]));
        _mm_storeu_ps(to + offsets[j + 4], _mm512_extractf32x4_ps(columns[j], 1));
        _mm_storeu_ps(to + offsets[j + 8], _mm512_extractf32x4_ps(columns[j], 2));
        _mm_storeu_ps(to + offsets[j + 12], _mm512_extractf32x4_ps(columns[j], 3));
#elif defined NATIVE
        _mm256_storeu2_m128(to + offsets[j + 4], to + offsets[j], columns[j]);
#else
        for (size_t lane = 0; lane < LANES; lane++)
            to[offsets[lane] + j] = columns[j][lane];
#endif
    }
}

/* Evaluates a polynomial by Horner's rule. The coefficients start at the highest power. */
INLINE floats polynomial(floats x, const float *coefficients, size_t count)
{
    floats sum = splat(coefficients[0]);
#pragma GCC unroll 8
    for (size_t index = 1; index < count; index++)
        sum = multiply_add(sum, x, splat(coefficients[index]));
    return sum;
}

#define POLYNOMIAL(x, ...) \
    polynomial(x, (const float[]){__VA_ARGS__}, sizeof((float[]){__VA_ARGS__}) / sizeof(float))

/*
 * Computes e^x as 2^n * e^r, with a Taylor series for the small remainder r. Returns 0 for x below
 * -87.7.
 */
INLINE floats exponential(floats x)
{
    const floats shifter = splat(0x1.8p23F);
    x = at_most(splat(88), at_least(splat(-88), x));
    const floats shifted = multiply_add(x, splat((float)M_LOG2E), shifter), n = shifted - shifter;
    const floats rest =
        multiply_add(n, splat(2.12194440e-4F), multiply_add(n, splat(-0.693359375F), x));
    return POLYNOMIAL(rest, 1.F / 720, 1.F / 120, 1.F / 24, 1.F / 6, 0.5F, 1, 1) *
           (floats)(((words)shifted + 127) << 23);
}

/* Computes 1 - erf(|x|) by formula 7.1.26 of Abramowitz and Stegun, accurate to 1.5e-7. */
INLINE floats erfc_of_abs(floats x)
{
    const floats t = 1 / multiply_add((floats)((words)x & INT32_MAX), splat(0.3275911F), splat(1));
    return POLYNOMIAL(t, 1.061405429F, -1.453152027F, 1.421413741F, -0.284496736F, 0.254829592F,
                      0) *
           exponential(-x * x);
}

/* Computes ln(x) for a positive, normal x = 2^n * m, by the series 2 atanh((m - 1) / (m + 1)). */
INLINE floats logarithm(floats x)
{
    const integers n = ((integers)x - (integers)splat((float)M_SQRT1_2)) >> 23;
    const floats m = (floats)((words)x - ((words)n << 23)), s = (m - 1) / (m + 1);
    return multiply_add(__builtin_convertvector(n, floats), splat((float)M_LN2),
                        s * POLYNOMIAL(s * s, 2.F / 5, 2.F / 3, 2));
}

#endif
