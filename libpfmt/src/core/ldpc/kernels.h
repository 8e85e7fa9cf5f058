/* The inner loops of the encoder and the decoders. Every CPU level gives the same bytes. */
#ifndef PFMT_CORE_LDPC_KERNELS_H
#define PFMT_CORE_LDPC_KERNELS_H

#include "core/base/cpu.h"
#include "core/ldpc/code.h"

/*
 * Min-sum decodes 64 codewords side by side. A belief below zero means "this bit is flipped". The
 * prior and four messages sum to at most 124, so nothing ever saturates.
 */
#define PFMT_LANE_COUNT 64
#define PFMT_PRIOR_BELIEF 24
#define PFMT_MAX_MESSAGE 25

typedef struct {
    _Alignas(PFMT_CACHE_LINE) int8_t lane[PFMT_LANE_COUNT];
} pfmt_lanes;

/* Each `size` is a multiple of 32. */
typedef struct {
    /* sums[i] ^= row, for all four sums. */
    void (*xor_scatter)(uint8_t *const sums[PFMT_CODE_WEIGHT], const uint8_t *row, size_t size);

    /* result = the XOR of the `count` rows at base + offsets[i]. */
    void (*xor_gather)(uint8_t *result, const uint8_t *base, const uint32_t *offsets, size_t count,
                       size_t size);

    /*
     * Runs one layered min-sum step, with factor 1/2, for the parity check over
     * beliefs[variables[i]]. messages[i] holds the check's previous message to that variable, and
     * is updated. Bit l of `syndrome` is the check's value in lane l.
     */
    void (*update_check)(pfmt_lanes *beliefs, const uint16_t *variables, pfmt_lanes *messages,
                         size_t degree, uint64_t syndrome);

    /* Bit l of flips[i] = whether lane l of beliefs[i] is below zero. */
    void (*hard_decide)(uint64_t *flips, const pfmt_lanes *beliefs, size_t count);
} pfmt_ldpc_kernels;

pfmt_ldpc_kernels pfmt_ldpc_kernels_for(pfmt_cpu_level level);

void pfmt_ldpc_use_avx2(pfmt_ldpc_kernels *kernels);
void pfmt_ldpc_use_avx512(pfmt_ldpc_kernels *kernels);

#endif
