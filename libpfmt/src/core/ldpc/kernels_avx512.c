/* Only min-sum is here. The XOR kernels wait for memory, so they stay at AVX2. */
#include "core/ldpc/kernels.h"

/* The tests also build this file over an emulation, for CPUs that cannot run it. */
#ifdef __AVX512BW__
#include <immintrin.h>
#endif

static __m512i load(const pfmt_lanes *lanes)
{
    return _mm512_load_si512(lanes->lane);
}

static void store(pfmt_lanes *lanes, __m512i value)
{
    _mm512_store_si512(lanes->lane, value);
}

static void update_check(pfmt_lanes *beliefs, const uint16_t *members, pfmt_lanes *messages,
                         size_t degree, uint64_t syndrome)
{
    const __m512i zero = _mm512_setzero_si512();
    __m512i least = _mm512_set1_epi8(2 * PFMT_MAX_MESSAGE);
    __m512i second = least;
    __m512i odd = _mm512_movm_epi8(syndrome); /* in the sign bits */
    for (size_t index = 0; index < degree; index++) {
        pfmt_lanes *place = &beliefs[members[index]];
        const __m512i belief = _mm512_sub_epi8(load(place), load(&messages[index]));
        const __m512i sureness = _mm512_abs_epi8(belief);
        second = _mm512_min_epu8(second, _mm512_max_epu8(least, sureness));
        least = _mm512_min_epu8(least, sureness);
        odd = _mm512_xor_si512(odd, belief);
        store(place, belief);
    }
    const __m512i half_least = _mm512_avg_epu8(least, zero);
    const __m512i half_second = _mm512_avg_epu8(second, zero);
    for (size_t index = 0; index < degree; index++) {
        pfmt_lanes *place = &beliefs[members[index]];
        const __m512i belief = load(place);
        const uint64_t is_least = _mm512_cmpeq_epi8_mask(_mm512_abs_epi8(belief), least);
        const uint64_t is_negative = _mm512_movepi8_mask(_mm512_xor_si512(odd, belief));
        const __m512i half = _mm512_mask_blend_epi8(is_least, half_least, half_second);
        const __m512i message = _mm512_mask_sub_epi8(half, is_negative, zero, half);
        store(&messages[index], message);
        store(place, _mm512_add_epi8(belief, message));
    }
}

static void decide(uint64_t *flips, const pfmt_lanes *beliefs, size_t count)
{
    for (size_t index = 0; index < count; index++)
        flips[index] = _mm512_movepi8_mask(load(&beliefs[index]));
}

void pfmt_ldpc_use_avx512(pfmt_ldpc_kernels *kernels)
{
    kernels->update_check = update_check;
    kernels->decide = decide;
}
