#include "support/emulated.h"

#define pfmt_infer_kernels_avx512 emulated_infer_avx512
#include "model/infer/kernels_avx512.c" // NOLINT(bugprone-suspicious-include)
