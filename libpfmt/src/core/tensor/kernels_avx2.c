/* Each kernel processes whole vectors, and passes the remaining elements to the portable kernel. */
#include "core/tensor/kernels.h"

#include <immintrin.h>

#define LANES 8

static pfmt_tensor_kernels portable(void)
{
    return pfmt_tensor_kernels_for(PFMT_CPU_PORTABLE);
}

static void update_range(pfmt_range *range, const float *values, size_t count)
{
    const __m256i magnitude = _mm256_set1_epi32(INT32_MAX);
    __m256i low = _mm256_set1_epi32(range->low);
    __m256i high = _mm256_set1_epi32(range->high);
    __m256i min_magnitude = magnitude;
    size_t at = 0;
    for (; at + LANES <= count; at += LANES) {
        const __m256i bits = _mm256_castps_si256(_mm256_loadu_ps(values + at));
        const __m256i key =
            _mm256_xor_si256(bits, _mm256_and_si256(_mm256_srai_epi32(bits, 31), magnitude));
        low = _mm256_min_epi32(low, key);
        high = _mm256_max_epi32(high, key);
        min_magnitude = _mm256_min_epi32(min_magnitude, _mm256_and_si256(bits, magnitude));
    }
    int32_t lows[LANES], highs[LANES], min_magnitudes[LANES];
    _mm256_storeu_si256((void *)lows, low);
    _mm256_storeu_si256((void *)highs, high);
    _mm256_storeu_si256((void *)min_magnitudes, min_magnitude);
    for (unsigned lane = 0; lane < LANES; lane++) {
        range->low = lows[lane] < range->low ? lows[lane] : range->low;
        range->high = highs[lane] > range->high ? highs[lane] : range->high;
        range->has_zero |= min_magnitudes[lane] == 0;
    }
    portable().update_range(range, values + at, count - at);
}

static void quantize(uint16_t *indices, const float *values, size_t count, float low, float scale,
                     float max_index)
{
    size_t at = 0;
    for (; at + LANES <= count; at += LANES) {
        __m256 position = _mm256_sub_ps(_mm256_loadu_ps(values + at), _mm256_set1_ps(low));
        position =
            _mm256_add_ps(_mm256_mul_ps(position, _mm256_set1_ps(scale)), _mm256_set1_ps(0.5F));
        position =
            _mm256_min_ps(_mm256_max_ps(position, _mm256_setzero_ps()), _mm256_set1_ps(max_index));
        const __m256i truncated = _mm256_cvttps_epi32(position);
        _mm_storeu_si128((void *)(indices + at),
                         _mm_packus_epi32(_mm256_castsi256_si128(truncated),
                                          _mm256_extracti128_si256(truncated, 1)));
    }
    portable().quantize(indices + at, values + at, count - at, low, scale, max_index);
}

static void widen_half(float *values, const uint16_t *halves, size_t count)
{
    size_t at = 0;
    for (; at + LANES <= count; at += LANES)
        _mm256_storeu_ps(values + at,
                         _mm256_cvtph_ps(_mm_loadu_si128((const void *)(halves + at))));
    portable().widen_half(values + at, halves + at, count - at);
}

static void narrow_half(uint16_t *halves, const float *values, size_t count)
{
    size_t at = 0;
    for (; at + LANES <= count; at += LANES)
        _mm_storeu_si128((void *)(halves + at),
                         _mm256_cvtps_ph(_mm256_loadu_ps(values + at), _MM_FROUND_TO_NEAREST_INT));
    portable().narrow_half(halves + at, values + at, count - at);
}

static void widen_bfloat(float *values, const uint16_t *halves, size_t count)
{
    size_t at = 0;
    for (; at + LANES <= count; at += LANES) {
        const __m256i wide = _mm256_cvtepu16_epi32(_mm_loadu_si128((const void *)(halves + at)));
        _mm256_storeu_si256((void *)(values + at), _mm256_slli_epi32(wide, 16));
    }
    portable().widen_bfloat(values + at, halves + at, count - at);
}

void pfmt_tensor_use_avx2(pfmt_tensor_kernels *kernels)
{
    *kernels = (pfmt_tensor_kernels){
        update_range, pfmt_find_half_extremes, quantize, widen_half, narrow_half, widen_bfloat};
}
