#include "support/emulated.h"

#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_NATIVE
#include <simde/x86/avx512.h>

#define pfmt_ldpc_use_avx512 use_emulated_avx512
#include "core/ldpc/kernels_avx512.c" // NOLINT(bugprone-suspicious-include)

#define pfmt_sha256_compress_avx512 emulated_sha256_avx512
#include "core/hash/kernels_avx512.c" // NOLINT(bugprone-suspicious-include)
