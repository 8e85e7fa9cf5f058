/* Sixteen streams with AVX-512, which rotates, and combines three inputs, in one instruction. */
#define PFMT_SHA256_LANES 16
#include "core/hash/rounds.h"

/* The tests also build this file with emulated intrinsics, for CPUs without AVX-512. */
#ifdef __AVX512BW__
#include <immintrin.h>
#endif

static __m128i load_quarter(const uint8_t *bytes)
{
    return _mm_loadu_si128((const void *)bytes);
}

/* Loads four words from every fourth lane, into the four quarters of a vector. */
static inline __m512i load_quarters(const uint8_t *const *data, size_t at)
{
    const __m512i swap = _mm512_set4_epi64(0x0c0d0e0f08090a0b, 0x0405060700010203,
                                           0x0c0d0e0f08090a0b, 0x0405060700010203);
    __m512i row = _mm512_castsi128_si512(load_quarter(data[0] + at));
    row = _mm512_inserti32x4(row, load_quarter(data[4] + at), 1);
    row = _mm512_inserti32x4(row, load_quarter(data[8] + at), 2);
    row = _mm512_inserti32x4(row, load_quarter(data[12] + at), 3);
    return _mm512_shuffle_epi8(row, swap);
}

static inline void load_block(lanes words[16], const uint8_t *const *data, size_t at)
{
    for (unsigned word = 0; word < 16; word += 4, at += 16) {
        __m512i rows[4];
        for (unsigned lane = 0; lane < 4; lane++)
            rows[lane] = load_quarters(data + lane, at);
        const __m512i low01 = _mm512_unpacklo_epi32(rows[0], rows[1]);
        const __m512i low23 = _mm512_unpacklo_epi32(rows[2], rows[3]);
        const __m512i high01 = _mm512_unpackhi_epi32(rows[0], rows[1]);
        const __m512i high23 = _mm512_unpackhi_epi32(rows[2], rows[3]);
        words[word] = (lanes)_mm512_unpacklo_epi64(low01, low23);
        words[word + 1] = (lanes)_mm512_unpackhi_epi64(low01, low23);
        words[word + 2] = (lanes)_mm512_unpacklo_epi64(high01, high23);
        words[word + 3] = (lanes)_mm512_unpackhi_epi64(high01, high23);
    }
}

void pfmt_sha256_compress_avx512(pfmt_sha256_state *states, const uint8_t *const *data, size_t size)
{
    compress_lanes(states, data, size);
}
