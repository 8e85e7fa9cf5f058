#include "core/tensor/floats.h"

#include <math.h>

#define NARROW_BATCH 256

const float *pfmt_floats_widen(float *buffer, const void *elements, pfmt_dtype dtype, size_t count,
                               const pfmt_tensor_kernels *kernels)
{
    if (dtype == PFMT_F32)
        return elements;
    if (dtype == PFMT_F16) {
        kernels->widen_half(buffer, elements, count);
    } else if (dtype == PFMT_BF16) {
        kernels->widen_bfloat(buffer, elements, count);
    } else {
        for (size_t index = 0; index < count; index++)
            buffer[index] = (float)((const double *)elements)[index];
    }
    return buffer;
}

pfmt_range pfmt_floats_range(float *buffer, const void *elements, pfmt_dtype dtype, size_t count,
                             const pfmt_tensor_kernels *kernels)
{
    pfmt_range range = PFMT_EMPTY_RANGE;
    uint16_t extremes[2];
    /* Widening keeps the order, so of 16-bit floats only the two extremes need it. */
    if ((dtype == PFMT_F16 || dtype == PFMT_BF16) && count > PFMT_COUNT_OF(extremes)) {
        range.has_zero = kernels->find_half_extremes(extremes, elements, count);
        elements = extremes;
        count = PFMT_COUNT_OF(extremes);
    }
    kernels->update_range(&range, pfmt_floats_widen(buffer, elements, dtype, count, kernels),
                          count);
    return range;
}

bool pfmt_dtype_is_number(pfmt_dtype dtype)
{
    return dtype <= PFMT_F64;
}

void pfmt_floats_convert(float *values, const void *elements, pfmt_dtype dtype, size_t count)
{
    const pfmt_tensor_kernels kernels = pfmt_tensor_kernels_for(PFMT_CPU_PORTABLE);
    if (pfmt_dtype_is_weight(dtype)) {
        memmove(values, pfmt_floats_widen(values, elements, dtype, count, &kernels),
                count * sizeof *values);
        return;
    }
    const unsigned width = pfmt_dtype_bits(dtype) / 8;
    for (size_t index = 0; index < count; index++) {
        const uint64_t bits = pfmt_load_le((const uint8_t *)elements + index * width, width);
        values[index] = (float)pfmt_element_value(dtype, bits);
    }
}

bool pfmt_dtype_is_float(pfmt_dtype dtype)
{
    return pfmt_dtype_is_weight(dtype) || (dtype >= PFMT_F8_E5M2 && dtype <= PFMT_F8_E4M3FNUZ);
}

/*
 * Decodes a small float laid out as sign, exponent, fraction. The caller handles infinities and
 * NaN.
 */
static double minifloat_value(uint64_t bits, int exponent_bits, int fraction_bits, int bias)
{
    const int exponent = (int)(bits >> fraction_bits) & ((1 << exponent_bits) - 1);
    const uint64_t one = 1U << fraction_bits, fraction = bits & (one - 1);
    const double magnitude = ldexp((double)(exponent ? one + fraction : fraction),
                                   (exponent ? exponent : 1) - bias - fraction_bits);
    return bits >> (exponent_bits + fraction_bits) & 1 ? -magnitude : magnitude;
}

static double half_value(uint64_t bits)
{
    if ((bits & 0x7c00) != 0x7c00)
        return minifloat_value(bits, 5, 10, 15);
    return bits & 0x3ff ? NAN : bits & 0x8000 ? -INFINITY : INFINITY;
}

double pfmt_element_value(pfmt_dtype dtype, uint64_t bits)
{
    const unsigned unused = 64 - pfmt_dtype_bits(dtype);
    float single;
    double wide;
    switch (dtype) {
    case PFMT_F64:
        memcpy(&wide, &bits, sizeof wide);
        return wide;
    case PFMT_F32:
    case PFMT_BF16:
        pfmt_store_le(&single, sizeof single, dtype == PFMT_F32 ? bits : bits << 16);
        return single;
    case PFMT_F16:
    case PFMT_F8_E5M2:
        return half_value(dtype == PFMT_F16 ? bits : bits << 8);
    case PFMT_F8_E4M3:
        return (bits & 0x7f) == 0x7f ? NAN : minifloat_value(bits, 4, 3, 7);
    case PFMT_F8_E5M2FNUZ:
        return bits == 0x80 ? NAN : minifloat_value(bits, 5, 2, 16);
    case PFMT_F8_E4M3FNUZ:
        return bits == 0x80 ? NAN : minifloat_value(bits, 4, 3, 8);
    case PFMT_F8_E8M0:
        return bits == 0xff ? NAN : ldexp(1, (int)bits - 127);
    default:
        return pfmt_dtype_name(dtype)[0] == 'I' ? (double)((int64_t)(bits << unused) >> unused)
                                                : (double)bits;
    }
}

static uint16_t narrow_to_bf16(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (uint16_t)(isnan(value) ? bits >> 16 | 0x40 : (bits + 0x7fff + (bits >> 16 & 1)) >> 16);
}

void pfmt_floats_narrow(void *elements, const float *values, pfmt_dtype dtype, size_t count,
                        const pfmt_tensor_kernels *kernels)
{
    uint8_t *bytes = elements;
    if (dtype == PFMT_F32) {
        memcpy(bytes, values, count * sizeof *values);
    } else if (dtype == PFMT_F16) {
        uint16_t halves[NARROW_BATCH];
        for (size_t at = 0; at < count; at += NARROW_BATCH) {
            const size_t batch = pfmt_min(NARROW_BATCH, count - at);
            kernels->narrow_half(halves, values + at, batch);
            memcpy(bytes + at * sizeof *halves, halves, batch * sizeof *halves);
        }
    } else if (dtype == PFMT_BF16) {
        for (size_t index = 0; index < count; index++) {
            const uint16_t narrow = narrow_to_bf16(values[index]);
            memcpy(bytes + index * sizeof narrow, &narrow, sizeof narrow);
        }
    } else {
        for (size_t index = 0; index < count; index++) {
            const double wide = values[index];
            memcpy(bytes + index * sizeof wide, &wide, sizeof wide);
        }
    }
}

/*
 * Scales by adding to the exponent field, which is exact while the number stays normal. Returns
 * false unless every nonzero element is normal and stays normal when `down` or `up` is added. If
 * `scaled` is not NULL, it receives the nonzero elements with `up` added.
 */
static inline bool shift_exponents(uint8_t *scaled, const uint8_t *elements, size_t count,
                                   size_t width, unsigned fraction_bits, int down, int up)
{
    const uint64_t magnitude_mask = ((uint64_t)1 << (8 * width - 1)) - 1;
    const int64_t infinite = (int64_t)(magnitude_mask >> fraction_bits);
    for (size_t at = 0; at < count * width; at += width) {
        const uint64_t bits = pfmt_load_le(elements + at, width);
        const int64_t field = (int64_t)((bits & magnitude_mask) >> fraction_bits);
        if ((bits & magnitude_mask) == 0)
            continue;
        if (field == 0 || field == infinite || field + down <= 0 || field + up >= infinite)
            return false;
        if (scaled)
            pfmt_store_le(scaled + at, width, bits + ((uint64_t)up << fraction_bits));
    }
    return true;
}

static bool shift_exponents_by_dtype(void *scaled, const void *elements, pfmt_dtype dtype,
                                     size_t count, int down, int up)
{
    switch (dtype) {
    case PFMT_F16:
        return shift_exponents(scaled, elements, count, 2, 10, down, up);
    case PFMT_BF16:
        return shift_exponents(scaled, elements, count, 2, 7, down, up);
    case PFMT_F32:
        return shift_exponents(scaled, elements, count, 4, 23, down, up);
    default:
        return shift_exponents(scaled, elements, count, 8, 52, down, up);
    }
}

bool pfmt_floats_have_headroom(const void *elements, pfmt_dtype dtype, size_t count)
{
    return shift_exponents_by_dtype(NULL, elements, dtype, count, -PFMT_MAX_SCALING,
                                    PFMT_MAX_SCALING);
}

bool pfmt_floats_scale(void *elements, pfmt_dtype dtype, size_t count, int exponent)
{
    return exponent == 0 ||
           shift_exponents_by_dtype(elements, elements, dtype, count, exponent, exponent);
}
