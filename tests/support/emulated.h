/* The AVX-512 kernels, built over SIMDe so that every CPU can test them. */
#ifndef PFMT_TESTS_EMULATED_H
#define PFMT_TESTS_EMULATED_H

#include "ldpc/kernels.h"

void use_emulated_avx512(pfmt_ldpc_kernels *kernels);

#endif
