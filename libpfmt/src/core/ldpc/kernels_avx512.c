/* Only min-sum has AVX-512 kernels. The XOR kernels are memory-bound, so they keep using AVX2. */
#include "core/ldpc/kernels.h"

/* The tests also build this file with emulated intrinsics, for CPUs without AVX-512. */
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

static void update_check(pfmt_lanes *beliefs, const uint16_t *variables, pfmt_lanes *messages,
                         size_t degree, uint64_t syndrome)
{
    const __m512i zero = _mm512_setzero_si512();
    __m512i min1 = _mm512_set1_epi8(2 * PFMT_MAX_MESSAGE);
    __m512i min2 = min1;
    __m512i sign_parity = _mm512_movm_epi8(syndrome); /* in the sign bits */
    for (size_t index = 0; index < degree; index++) {
        pfmt_lanes *slot = &beliefs[variables[index]];
        const __m512i belief = _mm512_sub_epi8(load(slot), load(&messages[index]));
        const __m512i magnitude = _mm512_abs_epi8(belief);
        min2 = _mm512_min_epu8(min2, _mm512_max_epu8(min1, magnitude));
        min1 = _mm512_min_epu8(min1, magnitude);
        sign_parity = _mm512_xor_si512(sign_parity, belief);
        store(slot, belief);
    }
    const __m512i half_min1 = _mm512_avg_epu8(min1, zero);
    const __m512i half_min2 = _mm512_avg_epu8(min2, zero);
    for (size_t index = 0; index < degree; index++) {
        pfmt_lanes *slot = &beliefs[variables[index]];
        const __m512i belief = load(slot);
        const uint64_t is_min1 = _mm512_cmpeq_epi8_mask(_mm512_abs_epi8(belief), min1);
        const uint64_t is_negative = _mm512_movepi8_mask(_mm512_xor_si512(sign_parity, belief));
        const __m512i half = _mm512_mask_blend_epi8(is_min1, half_min1, half_min2);
        const __m512i message = _mm512_mask_sub_epi8(half, is_negative, zero, half);
        store(&messages[index], message);
        store(slot, _mm512_add_epi8(belief, message));
    }
}

static void hard_decide(uint64_t *flips, const pfmt_lanes *beliefs, size_t count)
{
    for (size_t index = 0; index < count; index++)
        flips[index] = _mm512_movepi8_mask(load(&beliefs[index]));
}

void pfmt_ldpc_use_avx512(pfmt_ldpc_kernels *kernels)
{
    kernels->update_check = update_check;
    kernels->hard_decide = hard_decide;
}
