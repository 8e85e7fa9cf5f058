/*
 * The compression function of SHA-256 (FIPS 180-4), on several independent streams at once.
 * libcrypto exports no such call, so this is the only cryptography that libpfmt implements itself.
 * The tests compare each kernel with libcrypto.
 */
#ifndef PFMT_CORE_HASH_KERNELS_H
#define PFMT_CORE_HASH_KERNELS_H

#include "core/base/bytes.h"
#include "core/base/cpu.h"

#define PFMT_SHA256_BLOCK_SIZE 64
#define PFMT_SHA256_ROUNDS 64
#define PFMT_SHA256_MAX_LANES 16
#define PFMT_SHA256_MAX_KERNELS 2

extern const uint32_t pfmt_sha256_constants[PFMT_SHA256_ROUNDS];

typedef struct {
    uint32_t words[8];
} pfmt_sha256_state;

/* Hashes `size` bytes, a whole number of blocks, from data[lane] into states[lane]. */
typedef void pfmt_sha256_compress(pfmt_sha256_state *states, const uint8_t *const *data,
                                  size_t size);

pfmt_sha256_compress pfmt_sha256_compress_sha, pfmt_sha256_compress_avx2,
    pfmt_sha256_compress_avx512;

typedef struct {
    pfmt_sha256_compress *compress;
    size_t lanes;
    double break_even; /* with fewer busy lanes than this, the next narrower way is faster */
} pfmt_sha256_kernel;

/* Lists the kernels that are worth using on this CPU, widest first, and returns their number. */
size_t pfmt_sha256_kernels_for(pfmt_sha256_kernel kernels[PFMT_SHA256_MAX_KERNELS],
                               pfmt_cpu_level level, bool has_sha);

#endif
