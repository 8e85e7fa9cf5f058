#include "core/guard/kernels.h"

/* Inlined, the library uses the widest vectors that this file is compiled for. */
#define XXH_INLINE_ALL
/* A scan reads rows in order, and waits for memory unless it asks well ahead. */
#define XXH_PREFETCH_DIST 8192
#include <xxhash.h>

uint64_t pfmt_row_hash_avx512(const uint8_t *row, size_t size, const uint8_t *secret)
{
    return XXH3_64bits_withSecret(row, size, secret, PFMT_GUARD_SECRET_SIZE);
}
