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

INLINE float sum_of_lanes(floats value)
{
    float sum = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        sum += value[lane];
    return sum;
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
