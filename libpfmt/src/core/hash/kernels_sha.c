/*
 * Two streams with the SHA extensions. Each round must wait for the one before, so a second stream
 * runs in the gaps of the first at almost no cost.
 */
#include "core/hash/kernels.h"

#include <immintrin.h>

#define LANES 2

/* The instructions keep the words a to h in two registers, in this order from high to low. */
typedef struct {
    __m128i abef, cdgh;
} packed_state;

static packed_state pack_state(const pfmt_sha256_state *state)
{
    const int32_t *word = (const int32_t *)state->words;
    return (packed_state){_mm_set_epi32(word[0], word[1], word[4], word[5]),
                          _mm_set_epi32(word[2], word[3], word[6], word[7])};
}

static pfmt_sha256_state unpack_state(packed_state state)
{
    uint32_t feba[4], hgdc[4];
    memcpy(feba, &state.abef, sizeof feba);
    memcpy(hgdc, &state.cdgh, sizeof hgdc);
    return (pfmt_sha256_state){
        {feba[3], feba[2], hgdc[3], hgdc[2], feba[1], feba[0], hgdc[1], hgdc[0]}};
}

static __m128i load_big_endian(const uint8_t *bytes)
{
    const __m128i swap = _mm_set_epi64x(0x0c0d0e0f08090a0b, 0x0405060700010203);
    return _mm_shuffle_epi8(_mm_loadu_si128((const void *)bytes), swap);
}

/* `words` holds the last sixteen words of the schedule, in fours. Returns the four of `step`. */
static inline __m128i next_words(const __m128i words[4], unsigned step)
{
    const __m128i newest = words[(step + 3) % 4];
    const __m128i partial = _mm_sha256msg1_epu32(words[step % 4], words[(step + 1) % 4]);
    const __m128i seven_back = _mm_alignr_epi8(newest, words[(step + 2) % 4], 4);
    return _mm_sha256msg2_epu32(_mm_add_epi32(partial, seven_back), newest);
}

static inline void four_rounds(packed_state *state, __m128i words, unsigned step)
{
    const __m128i sums =
        _mm_add_epi32(words, _mm_load_si128((const void *)&pfmt_sha256_constants[4 * step]));
    state->cdgh = _mm_sha256rnds2_epu32(state->cdgh, state->abef, sums);
    state->abef = _mm_sha256rnds2_epu32(state->abef, state->cdgh, _mm_unpackhi_epi64(sums, sums));
}

void pfmt_sha256_compress_sha(pfmt_sha256_state *states, const uint8_t *const *data, size_t size)
{
    packed_state now[LANES] = {pack_state(&states[0]), pack_state(&states[1])};
    for (size_t at = 0; at < size; at += PFMT_SHA256_BLOCK_SIZE) {
        const packed_state before[LANES] = {now[0], now[1]};
        __m128i words[LANES][4];
#pragma GCC unroll 16
        for (unsigned step = 0; step < PFMT_SHA256_ROUNDS / 4; step++) {
            for (unsigned lane = 0; lane < LANES; lane++) {
                words[lane][step % 4] = step < 4 ? load_big_endian(data[lane] + at + 16 * step)
                                                 : next_words(words[lane], step);
                four_rounds(&now[lane], words[lane][step % 4], step);
            }
        }
        for (unsigned lane = 0; lane < LANES; lane++) {
            now[lane].abef = _mm_add_epi32(now[lane].abef, before[lane].abef);
            now[lane].cdgh = _mm_add_epi32(now[lane].cdgh, before[lane].cdgh);
        }
    }
    for (unsigned lane = 0; lane < LANES; lane++)
        states[lane] = unpack_state(now[lane]);
}
