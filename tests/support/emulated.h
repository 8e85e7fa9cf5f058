/* The AVX-512 kernels, built without their instructions, so that every CPU can test them. */
#ifndef PFMT_TESTS_EMULATED_H
#define PFMT_TESTS_EMULATED_H

#include "core/hash/kernels.h"
#include "core/ldpc/kernels.h"
#include "model/infer/kernels.h"

void use_emulated_avx512(pfmt_ldpc_kernels *kernels);
pfmt_sha256_compress emulated_sha256_avx512;
pfmt_infer_kernels emulated_infer_avx512(void);

#endif
