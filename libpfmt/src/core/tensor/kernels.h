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

typedef struct {
    /* Widens `range` to include the values. */
    void (*update_range)(pfmt_range *range, const float *values, size_t count);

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
