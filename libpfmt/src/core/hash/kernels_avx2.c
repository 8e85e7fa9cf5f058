/* Eight streams with AVX2. */
#define PFMT_SHA256_LANES 8
#include "core/hash/rounds.h"

#include <immintrin.h>

/* Loads four words from each of two lanes, into the two halves of a vector. */
static __m256i load_halves(const uint8_t *low, const uint8_t *high)
{
    const __m256i swap = _mm256_set_epi64x(0x0c0d0e0f08090a0b, 0x0405060700010203,
                                           0x0c0d0e0f08090a0b, 0x0405060700010203);
    return _mm256_shuffle_epi8(_mm256_loadu2_m128i((const void *)high, (const void *)low), swap);
}

static inline void load_block(lanes words[16], const uint8_t *const *data, size_t at)
{
    for (unsigned word = 0; word < 16; word += 4, at += 16) {
        __m256i rows[4];
        for (unsigned lane = 0; lane < 4; lane++)
            rows[lane] = load_halves(data[lane] + at, data[lane + 4] + at);
        const __m256i low01 = _mm256_unpacklo_epi32(rows[0], rows[1]);
        const __m256i low23 = _mm256_unpacklo_epi32(rows[2], rows[3]);
        const __m256i high01 = _mm256_unpackhi_epi32(rows[0], rows[1]);
        const __m256i high23 = _mm256_unpackhi_epi32(rows[2], rows[3]);
        words[word] = (lanes)_mm256_unpacklo_epi64(low01, low23);
        words[word + 1] = (lanes)_mm256_unpackhi_epi64(low01, low23);
        words[word + 2] = (lanes)_mm256_unpacklo_epi64(high01, high23);
        words[word + 3] = (lanes)_mm256_unpackhi_epi64(high01, high23);
    }
}

void pfmt_sha256_compress_avx2(pfmt_sha256_state *states, const uint8_t *const *data, size_t size)
{
    compress_lanes(states, data, size);
}
