#include "support/emulated.h"

#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_NATIVE
#include <simde/x86/avx512.h>

#define pfmt_ldpc_use_avx512 use_emulated_avx512
#include "core/ldpc/kernels_avx512.c" // NOLINT(bugprone-suspicious-include)
