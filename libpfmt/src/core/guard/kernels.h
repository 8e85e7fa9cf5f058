/* The keyed check of a row: XXH3 with a random secret, compiled once for each CPU level. */
#ifndef PFMT_CORE_GUARD_KERNELS_H
#define PFMT_CORE_GUARD_KERNELS_H

#include "core/base/cpu.h"

#define PFMT_GUARD_SECRET_SIZE 192

typedef uint64_t pfmt_row_hash(const uint8_t *row, size_t size, const uint8_t *secret);

pfmt_row_hash *pfmt_row_hash_for(pfmt_cpu_level level);

pfmt_row_hash pfmt_row_hash_avx2, pfmt_row_hash_avx512;

#endif
