#include "core/ldpc/kernels.h"

#include <immintrin.h>

#define WIDTH sizeof(__m256i)
#define UNROLL 8

static __m256i load(const void *bytes)
{
    return _mm256_loadu_si256(bytes);
}

static void store(void *bytes, __m256i value)
{
    _mm256_storeu_si256(bytes, value);
}

static void xor_scatter(uint8_t *const sums[PFMT_CODE_WEIGHT], const uint8_t *row, size_t size)
{
    uint8_t *const targets[PFMT_CODE_WEIGHT] = {sums[0], sums[1], sums[2], sums[3]};
    for (size_t at = 0; at < size; at += WIDTH) {
        const __m256i value = load(row + at);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            store(targets[index] + at, _mm256_xor_si256(load(targets[index] + at), value));
    }
}

/* `vectors` is a constant wherever this is inlined, which keeps the sums in registers. */
static inline void xor_gather_vectors(uint8_t *result, const uint8_t *base, const uint32_t *offsets,
                                      size_t count, size_t vectors)
{
    __m256i sums[UNROLL];
    for (size_t vector = 0; vector < vectors; vector++)
        sums[vector] = _mm256_setzero_si256();
    for (size_t index = 0; index < count; index++)
        for (size_t vector = 0; vector < vectors; vector++)
            sums[vector] =
                _mm256_xor_si256(sums[vector], load(base + offsets[index] + vector * WIDTH));
    for (size_t vector = 0; vector < vectors; vector++)
        store(result + vector * WIDTH, sums[vector]);
}

static void xor_gather(uint8_t *result, const uint8_t *base, const uint32_t *offsets, size_t count,
                       size_t size)
{
    size_t at = 0;
    for (; at + UNROLL * WIDTH <= size; at += UNROLL * WIDTH)
        xor_gather_vectors(result + at, base + at, offsets, count, UNROLL);
    for (; at < size; at += WIDTH)
        xor_gather_vectors(result + at, base + at, offsets, count, 1);
}

/* Byte l is -1 where bit l is set, and 0 elsewhere. */
static __m256i expand_bits(uint32_t bits)
{
    const __m256i owner =
        _mm256_setr_epi64x(0, 0x0101010101010101, 0x0202020202020202, 0x0303030303030303);
    const __m256i bit = _mm256_set1_epi64x((long long)0x8040201008040201);
    const __m256i bytes = _mm256_shuffle_epi8(_mm256_set1_epi32((int)bits), owner);
    return _mm256_cmpeq_epi8(_mm256_and_si256(bytes, bit), bit);
}

static void update_check(pfmt_lanes *beliefs, const uint16_t *variables, pfmt_lanes *messages,
                         size_t degree, uint64_t syndrome)
{
    for (size_t at = 0; at < PFMT_LANE_COUNT; at += WIDTH) {
        __m256i min1 = _mm256_set1_epi8(2 * PFMT_MAX_MESSAGE);
        __m256i min2 = min1;
        __m256i sign_parity = expand_bits((uint32_t)(syndrome >> at)); /* in the sign bits */
        for (size_t index = 0; index < degree; index++) {
            int8_t *slot = beliefs[variables[index]].lane + at;
            const __m256i belief = _mm256_sub_epi8(load(slot), load(messages[index].lane + at));
            const __m256i magnitude = _mm256_abs_epi8(belief);
            min2 = _mm256_min_epu8(min2, _mm256_max_epu8(min1, magnitude));
            min1 = _mm256_min_epu8(min1, magnitude);
            sign_parity = _mm256_xor_si256(sign_parity, belief);
            store(slot, belief);
        }
        const __m256i half_min1 = _mm256_avg_epu8(min1, _mm256_setzero_si256());
        const __m256i half_min2 = _mm256_avg_epu8(min2, _mm256_setzero_si256());
        for (size_t index = 0; index < degree; index++) {
            int8_t *slot = beliefs[variables[index]].lane + at;
            const __m256i belief = load(slot);
            const __m256i is_min1 = _mm256_cmpeq_epi8(_mm256_abs_epi8(belief), min1);
            const __m256i half = _mm256_blendv_epi8(half_min1, half_min2, is_min1);
            /* The low bit keeps the sign operand from being zero, which would erase the result. */
            const __m256i sign =
                _mm256_or_si256(_mm256_xor_si256(sign_parity, belief), _mm256_set1_epi8(1));
            const __m256i message = _mm256_sign_epi8(half, sign);
            store(messages[index].lane + at, message);
            store(slot, _mm256_add_epi8(belief, message));
        }
    }
}

static void hard_decide(uint64_t *flips, const pfmt_lanes *beliefs, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        const uint32_t low = (uint32_t)_mm256_movemask_epi8(load(beliefs[index].lane));
        const uint32_t high = (uint32_t)_mm256_movemask_epi8(load(beliefs[index].lane + WIDTH));
        flips[index] = (uint64_t)high << WIDTH | low;
    }
}

void pfmt_ldpc_use_avx2(pfmt_ldpc_kernels *kernels)
{
    *kernels = (pfmt_ldpc_kernels){xor_scatter, xor_gather, update_check, hard_decide};
}
