#include "core/hash/kernels.h"

/* The first 32 bits of the fractions of the cube roots of the first 64 primes. */
_Alignas(PFMT_CACHE_LINE) const uint32_t pfmt_sha256_constants[PFMT_SHA256_ROUNDS] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

size_t pfmt_sha256_kernels_for(pfmt_sha256_kernel kernels[PFMT_SHA256_MAX_KERNELS],
                               pfmt_cpu_level level, bool has_sha)
{
    size_t count = 0;
#ifdef __x86_64__
    /* The SHA extensions make one stream several times faster, so wide kernels need more work. */
    if (level >= PFMT_CPU_AVX512)
        kernels[count++] = (pfmt_sha256_kernel){pfmt_sha256_compress_avx512, 16, has_sha ? 11 : 3};
    if (level >= PFMT_CPU_AVX2 && has_sha)
        kernels[count++] = (pfmt_sha256_kernel){pfmt_sha256_compress_sha, 2, 1.25};
    else if (level >= PFMT_CPU_AVX2)
        kernels[count++] = (pfmt_sha256_kernel){pfmt_sha256_compress_avx2, 8, 3};
#else
    (void)kernels, (void)level, (void)has_sha;
#endif
    return count;
}
