#include "support/emulated.h"

#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_NATIVE
#include <simde/x86/avx512.h>

/* SIMDe 0.7.2 lacks these two. */
#ifndef _mm512_unpacklo_epi32
static __m512i unpack_low(__m512i left, __m512i right, size_t width)
{
    __m512i mixed;
    for (size_t at = 0; at < sizeof mixed; at += width)
        memcpy((char *)&mixed + at,
               (char *)(at / width % 2 ? &right : &left) + at / 16 * 16 +
                   at % 16 / width / 2 * width,
               width);
    return mixed;
}
#define _mm512_unpacklo_epi32(left, right) unpack_low(left, right, 4)
#define _mm512_unpacklo_epi64(left, right) unpack_low(left, right, 8)
#endif

#define pfmt_ldpc_use_avx512 use_emulated_avx512
#include "core/ldpc/kernels_avx512.c" // NOLINT(bugprone-suspicious-include)

#define pfmt_sha256_compress_avx512 emulated_sha256_avx512
#include "core/hash/kernels_avx512.c" // NOLINT(bugprone-suspicious-include)
