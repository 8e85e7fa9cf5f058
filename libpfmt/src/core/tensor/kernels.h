/* The inner loops of quantization. Every CPU level gives the same bytes. */
#ifndef PFMT_CORE_TENSOR_KERNELS_H
#define PFMT_CORE_TENSOR_KERNELS_H

#include "core/base/bytes.h"
#include "core/base/cpu.h"

/*
 * The minimum and maximum of some floats. Both are sort keys from pfmt_float_key, which gives NaN,
 * -0 and +0 a fixed order.
 */
typedef struct {
    int32_t low;
    int32_t high;
    bool has_zero;
} pfmt_range;

#define PFMT_EMPTY_RANGE ((pfmt_range){INT32_MAX, INT32_MIN, false})

/* Turns the bits of a float into an integer that sorts as the float does, and back again. */
static inline int32_t pfmt_float_key(int32_t bits)
{
    return bits < 0 ? bits ^ INT32_MAX : bits;
}

/* Each CPU level compiles this loop for its own vectors. */
static inline bool pfmt_find_half_extremes(uint16_t extremes[2], const uint16_t *halves,
                                           size_t count)
{
    int16_t low = INT16_MAX, high = INT16_MIN, least = INT16_MAX;
    for (size_t index = 0; index < count; index++) {
        const int16_t bits = (int16_t)halves[index], magnitude = (int16_t)(bits & INT16_MAX);
        const int16_t key = (int16_t)(bits ^ (bits >> 15 & INT16_MAX));
        low = (int16_t)(key < low ? key : low);
        high = (int16_t)(key > high ? key : high);
        least = (int16_t)(magnitude < least ? magnitude : least);
    }
    extremes[0] = (uint16_t)(low ^ (low >> 15 & INT16_MAX));
    extremes[1] = (uint16_t)(high ^ (high >> 15 & INT16_MAX));
    return least == 0;
}

typedef struct {
    /* Widens `range` to include the values. */
    void (*update_range)(pfmt_range *range, const float *values, size_t count);

    /* Stores the lowest and the highest of some F16 or BF16 values. Returns whether one is zero. */
    bool (*find_half_extremes)(uint16_t extremes[2], const uint16_t *halves, size_t count);

    /* indices[i] = (values[i] - low) * scale, rounded and clamped to 0..max_index. */
    void (*quantize)(uint16_t *indices, const float *values, size_t count, float low, float scale,
                     float max_index);

    /*
     * Convert between IEEE half and single precision. Narrowing rounds to the nearest, ties to
     * even. NaN stays NaN.
     */
    void (*widen_half)(float *values, const uint16_t *halves, size_t count);
    void (*narrow_half)(uint16_t *halves, const float *values, size_t count);

    void (*widen_bfloat)(float *values, const uint16_t *halves, size_t count);
} pfmt_tensor_kernels;

pfmt_tensor_kernels pfmt_tensor_kernels_for(pfmt_cpu_level level);

void pfmt_tensor_use_avx2(pfmt_tensor_kernels *kernels);

#endif
