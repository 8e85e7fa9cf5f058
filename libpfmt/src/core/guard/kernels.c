#include "core/guard/kernels.h"

#include <xxhash.h>

static uint64_t hash_portably(const uint8_t *row, size_t size, const uint8_t *secret)
{
    return XXH3_64bits_withSecret(row, size, secret, PFMT_GUARD_SECRET_SIZE);
}

pfmt_row_hash *pfmt_row_hash_for(pfmt_cpu_level level)
{
#ifdef __x86_64__
    if (level == PFMT_CPU_AVX512)
        return pfmt_row_hash_avx512;
    if (level == PFMT_CPU_AVX2)
        return pfmt_row_hash_avx2;
#endif
    (void)level;
    return hash_portably;
}
