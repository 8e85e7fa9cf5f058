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

static void spread(uint8_t *const sums[PFMT_CODE_WEIGHT], const uint8_t *row, size_t size)
{
    uint8_t *const targets[PFMT_CODE_WEIGHT] = {sums[0], sums[1], sums[2], sums[3]};
    for (size_t at = 0; at < size; at += WIDTH) {
        const __m256i value = load(row + at);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            store(targets[index] + at, _mm256_xor_si256(load(targets[index] + at), value));
    }
}

/* `vectors` is a constant wherever this is inlined, which keeps the sums in registers. */
static inline void combine_vectors(uint8_t *result, const uint8_t *base, const uint32_t *offsets,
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

static void combine(uint8_t *result, const uint8_t *base, const uint32_t *offsets, size_t count,
                    size_t size)
{
    size_t at = 0;
    for (; at + UNROLL * WIDTH <= size; at += UNROLL * WIDTH)
        combine_vectors(result + at, base + at, offsets, count, UNROLL);
    for (; at < size; at += WIDTH)
        combine_vectors(result + at, base + at, offsets, count, 1);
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

static void update_check(pfmt_lanes *beliefs, const uint16_t *members, pfmt_lanes *messages,
                         size_t degree, uint64_t syndrome)
{
    for (size_t at = 0; at < PFMT_LANE_COUNT; at += WIDTH) {
        __m256i least = _mm256_set1_epi8(2 * PFMT_MAX_MESSAGE);
        __m256i second = least;
        __m256i odd = expand_bits((uint32_t)(syndrome >> at)); /* in the sign bits */
        for (size_t index = 0; index < degree; index++) {
            int8_t *place = beliefs[members[index]].lane + at;
            const __m256i belief = _mm256_sub_epi8(load(place), load(messages[index].lane + at));
            const __m256i sureness = _mm256_abs_epi8(belief);
            second = _mm256_min_epu8(second, _mm256_max_epu8(least, sureness));
            least = _mm256_min_epu8(least, sureness);
            odd = _mm256_xor_si256(odd, belief);
            store(place, belief);
        }
        const __m256i half_least = _mm256_avg_epu8(least, _mm256_setzero_si256());
        const __m256i half_second = _mm256_avg_epu8(second, _mm256_setzero_si256());
        for (size_t index = 0; index < degree; index++) {
            int8_t *place = beliefs[members[index]].lane + at;
            const __m256i belief = load(place);
            const __m256i is_least = _mm256_cmpeq_epi8(_mm256_abs_epi8(belief), least);
            const __m256i half = _mm256_blendv_epi8(half_least, half_second, is_least);
            /* The low bit keeps the sign operand from being zero, which would erase the result. */
            const __m256i sign =
                _mm256_or_si256(_mm256_xor_si256(odd, belief), _mm256_set1_epi8(1));
            const __m256i message = _mm256_sign_epi8(half, sign);
            store(messages[index].lane + at, message);
            store(place, _mm256_add_epi8(belief, message));
        }
    }
}

static void decide(uint64_t *flips, const pfmt_lanes *beliefs, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        const uint32_t low = (uint32_t)_mm256_movemask_epi8(load(beliefs[index].lane));
        const uint32_t high = (uint32_t)_mm256_movemask_epi8(load(beliefs[index].lane + WIDTH));
        flips[index] = (uint64_t)high << WIDTH | low;
    }
}

void pfmt_ldpc_use_avx2(pfmt_ldpc_kernels *kernels)
{
    *kernels = (pfmt_ldpc_kernels){spread, combine, update_check, decide};
}
