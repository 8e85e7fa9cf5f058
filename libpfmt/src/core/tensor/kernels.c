#include "core/tensor/kernels.h"

#include <math.h>

#define HALF_SIGN 0x8000U
#define HALF_INFINITY 0x7c00U
#define HALF_QUIET 0x0200U
#define HALF_FRACTION 0x03ffU
#define FLOAT_INFINITY 0x7f800000U
#define EXTRA_FRACTION_BITS 13
#define BIAS_DIFFERENCE ((127U - 15U) << 23)

static uint32_t bits_of(float value)
{
    return (uint32_t)pfmt_load_le(&value, sizeof value);
}

static void update_range(pfmt_range *range, const float *values, size_t count)
{
    int32_t low = range->low, high = range->high, zeros = range->has_zero;
    for (size_t index = 0; index < count; index++) {
        int32_t bits;
        memcpy(&bits, &values[index], sizeof bits);
        const int32_t key = pfmt_float_key(bits);
        low = key < low ? key : low;
        high = key > high ? key : high;
        zeros |= (bits & INT32_MAX) == 0;
    }
    *range = (pfmt_range){low, high, zeros};
}

static void quantize(uint16_t *indices, const float *values, size_t count, float low, float scale,
                     float max_index)
{
    for (size_t index = 0; index < count; index++) {
        float position = (values[index] - low) * scale + 0.5F;
        position = position > 0 ? position : 0;
        position = position < max_index ? position : max_index;
        indices[index] = (uint16_t)position;
    }
}

static void widen_half(float *values, const uint16_t *halves, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        const uint32_t magnitude = halves[index] & ~HALF_SIGN;
        uint32_t bits = (magnitude << EXTRA_FRACTION_BITS) + BIAS_DIFFERENCE;
        if (magnitude <= HALF_FRACTION)
            bits = bits_of((float)magnitude * 0x1p-24F);
        else if (magnitude == HALF_INFINITY)
            bits = FLOAT_INFINITY;
        else if (magnitude > HALF_INFINITY)
            bits = FLOAT_INFINITY | (magnitude | HALF_QUIET) << EXTRA_FRACTION_BITS;
        pfmt_store_le(&values[index], sizeof *values, (halves[index] & HALF_SIGN) << 16 | bits);
    }
}

static uint32_t narrow_magnitude(float magnitude)
{
    const uint32_t bits = bits_of(magnitude);
    if (isnan(magnitude))
        return HALF_INFINITY | HALF_QUIET | (bits >> EXTRA_FRACTION_BITS & HALF_FRACTION);
    if (magnitude >= 0x1p16F)
        return HALF_INFINITY;
    if (magnitude < 0x1p-14F)
        return (uint32_t)rintf(magnitude * 0x1p24F);
    const uint32_t almost_half = (1U << (EXTRA_FRACTION_BITS - 1)) - 1;
    const uint32_t is_odd = bits >> EXTRA_FRACTION_BITS & 1;
    return (bits - BIAS_DIFFERENCE + almost_half + is_odd) >> EXTRA_FRACTION_BITS;
}

static void narrow_half(uint16_t *halves, const float *values, size_t count)
{
    for (size_t index = 0; index < count; index++)
        halves[index] = (uint16_t)((bits_of(values[index]) >> 16 & HALF_SIGN) |
                                   narrow_magnitude(fabsf(values[index])));
}

static void widen_bfloat(float *values, const uint16_t *halves, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        const uint32_t bits = (uint32_t)halves[index] << 16;
        memcpy(&values[index], &bits, sizeof bits);
    }
}

pfmt_tensor_kernels pfmt_tensor_kernels_for(pfmt_cpu_level level)
{
    pfmt_tensor_kernels kernels = {
        update_range, pfmt_find_half_extremes, quantize, widen_half, narrow_half, widen_bfloat};
#ifdef __x86_64__
    if (level >= PFMT_CPU_AVX2)
        pfmt_tensor_use_avx2(&kernels);
#else
    (void)level;
#endif
    return kernels;
}
